"""Free loopback ports."""

import random
import socket
from collections.abc import Sequence

from sylvnet.schemas.errors import ClusterError

# Below the range of outgoing connections, where a reconnecting socket could connect to itself.
_PORTS = range(10_000, 32_768)


def free_ranges(lengths: Sequence[int]) -> list[int]:
    """The first port of a free run of each length."""
    firsts: list[int] = []
    offset, run = random.SystemRandom().randrange(len(_PORTS)), 0
    for step in range(len(_PORTS)):
        port = _PORTS[(offset + step) % len(_PORTS)]
        run = (1 if port == _PORTS.start else run + 1) if _is_free(port) else 0
        if run >= lengths[len(firsts)]:
            firsts.append(port - run + 1)
            run = 0
            if len(firsts) == len(lengths):
                return firsts
    raise ClusterError(f"There are not {sum(lengths)} free ports. Use a sparser graph, or --backend memory.")


def _is_free(port: int) -> bool:
    with socket.socket() as probe:
        try:
            probe.bind(("127.0.0.1", port))
        except OSError:
            return False
    return True
