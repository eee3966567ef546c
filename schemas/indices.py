"""Sets of row or column numbers, written as in "0-12,20"."""

import re

import numpy as np

from sylvnet.schemas.base import Indices
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.job import MAX_DIMENSION


def parse_indices(text: str) -> Indices:
    runs = [np.arange(0)]
    for word in filter(None, (word.strip() for word in text.split(","))):
        found = re.fullmatch(r"(\d{1,9})(?:\s*[-–]\s*(\d{1,9}))?", word)
        first, last = (int(found[1]), int(found[2] or found[1])) if found else (0, -1)
        if not first <= last < MAX_DIMENSION:
            raise InputError(f"{word!r} is not a number or a rising range. Write a block as in 0-12,20.")
        runs.append(np.arange(first, last + 1))
    return np.concatenate(runs)


def format_indices(indices: Indices, most: int | None = None) -> str:
    """The inverse of parse_indices; `most` cuts a long list short for messages."""
    if not len(indices):
        return ""
    breaks = np.flatnonzero(np.diff(indices) != 1)
    firsts, lasts = indices[np.r_[0, breaks + 1]], indices[np.r_[breaks, -1]]
    words = [f"{a}-{b}" if b > a else f"{a}" for a, b in zip(firsts[:most], lasts[:most], strict=True)]
    return ",".join(words) + (",…" if len(words) < len(firsts) else "")
