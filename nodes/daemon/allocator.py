"""Tuning of the C allocator, for a process that is nothing but a node."""

import ctypes
import sys

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3


def keep_freed_memory(*, generously: bool = False) -> None:
    """Have glibc reuse the large buffers of each round, not return them and fault them in again.

    A sealed job asks `generously`, as each of its products takes and frees several whole matrices of shares.
    """
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None) if sys.platform == "linux" else None
    if mallopt:
        mallopt(_TRIM_THRESHOLD, (256 if generously else 32) << 20)
        mallopt(_MMAP_THRESHOLD, (32 if generously else 8) << 20)
