"""The id that ties checkpoints, results and reports to one run. It is random, so it says nothing about a shard."""

import secrets
from typing import Annotated

import numpy as np
from pydantic import Field

from sylvnet.schemas.base import Array

RUN_WORDS = 3
_WORD = 1 << 32  # a sum over all nodes stays exact in float64
RunId = Annotated[str, Field(pattern=r"^([0-9a-f]{24})?$")]
"""Empty where there is no run to name, as in the files of format version 1."""


def draw_words() -> Array:
    return np.array([secrets.randbelow(_WORD) for _ in range(RUN_WORDS)], dtype=float)


def run_of(words: Array) -> RunId:
    return "".join(f"{int(word) % _WORD:08x}" for word in words)


def words_of(run: RunId) -> Array:
    """The id as numbers that a frame can carry."""
    return np.array([int(run[8 * k : 8 * k + 8] or "0", 16) for k in range(RUN_WORDS)], dtype=float)
