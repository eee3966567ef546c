"""The memory limit that Linux control groups, or whoever started it, put on this process."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")
MEMORY_SETTING = "SYLVNET_MEMORY_BYTES"
"""A node's share of a limit that no group enforces, such as a Dask worker's."""


def memory_limit() -> int | None:
    """The lowest limit, in bytes, of that share, the process's own group and its visible ancestors (v2 or v1)."""
    share = os.environ.get(MEMORY_SETTING, "")
    limits = [int(share)] if share.isdecimal() else []
    with suppress(OSError, ValueError):  # not Linux, or no /proc
        for path in _limit_files():
            with suppress(OSError, ValueError):  # absent, or "max"
                limits.append(int(path.read_text()))
    return min(limits, default=None)


def _limit_files() -> Iterator[Path]:
    groups: dict[str, PurePosixPath] = {}
    for line in _lines("cgroup"):
        _, controllers, path = line.split(":", 2)
        groups |= dict.fromkeys(controllers.split(","), PurePosixPath(path))
    for line in _lines("mountinfo"):
        mount, _, system = line.partition(" - ")
        kind, *_, options = system.split(" ")
        if kind == "cgroup2" and "" in groups:
            group, names = groups[""], ["memory.max", "memory.high"]  # above `high` a process all but stops
        elif kind == "cgroup" and "memory" in options.split(",") and "memory" in groups:
            group, names = groups["memory"], ["memory.limit_in_bytes"]
        else:
            continue
        root, point = (re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), at) for at in mount.split(" ")[3:5])
        # A container's mount starts at its own group, which `cgroup` may still name by the host's path.
        inside = group.relative_to(root) if group.is_relative_to(root) else PurePosixPath()
        yield from (Path(point, folder, name) for folder in (inside, *inside.parents) for name in names)


def _lines(name: str) -> list[str]:
    return os.fsdecode((_PROCESS / name).read_bytes()).strip().split("\n")
