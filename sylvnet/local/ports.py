"""Free ports on this machine."""

import random
import socket
import sys
from collections.abc import Sequence
from contextlib import ExitStack

from sylvnet.schemas.errors import ClusterError

# Below the range of outgoing connections, where a reconnecting socket could connect to itself.
_PORTS = range(10_000, 32_768)
_MOST_HELD = 256  # each takes a file descriptor


def free_ranges(lengths: Sequence[int], hold: ExitStack | None = None, host: str = "127.0.0.1") -> list[int]:
    """The first port of a free run of each length. Until `hold` closes, other searches pass them over."""
    if sys.platform != "linux" or sum(lengths) > _MOST_HELD:
        hold = None
    firsts: list[int] = []
    offset, run = random.SystemRandom().randrange(len(_PORTS)), 0
    for step in range(len(_PORTS)):
        port = _PORTS[(offset + step) % len(_PORTS)]
        run = (1 if port == _PORTS.start else run + 1) if _is_free(host, port, hold) else 0
        if run >= lengths[len(firsts)]:
            firsts.append(port - run + 1)
            run = 0
            if len(firsts) == len(lengths):
                return firsts
    raise ClusterError(f"There are not {sum(lengths)} free ports at {host}. Use a sparser graph, or --backend memory.")


def can_bind(host: str) -> bool:
    return _is_free(host, 0, None)


def _is_free(host: str, port: int, hold: ExitStack | None) -> bool:
    with ExitStack() as own:
        probe = own.enter_context(socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET))
        try:
            probe.bind((host, port))
        except OSError:
            return False
        if hold:
            # Linux lets a listener with this option share the port, but not a probe, which binds without it.
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            hold.push(own.pop_all())
    return True
