"""The names of a model's inputs and outputs, however a file or an object holds them."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sylvnet.schemas.errors import InputError

Names = tuple[str, ...]
_LONGEST = 100  # what a cluster file takes


def as_names(value: Any, source: str) -> Names | None:
    """From one string, or any nesting of arrays and lists of them. None if all are empty."""
    names = tuple(name.strip("\0").strip() for name in _strings(value, source))
    for name in names:
        if len(name) > _LONGEST or any(unicodedata.category(letter) == "Cc" or letter == "\ufffd" for letter in name):
            raise InputError(f"{source} holds the name {name[:40]!r}. Use up to {_LONGEST} printable characters.")
    return names if any(names) else None


def stored_names(keys: Sequence[str], load: Callable[[str], Any], path: Path) -> Names | None:
    """`keys` are one variable, or the elements of an Octave cell."""
    stems = [re.sub(r"\{\d+\}$", "", key) for key in keys]
    values = [load(key) for key, stem in zip(keys, stems, strict=True) if stem == stems[0]]
    return as_names(values, f"{stems[0]} in {path}") if keys else None


def _strings(value: Any, source: str) -> list[str]:
    if isinstance(value, bytes):
        return [value.decode(errors="replace")]
    if isinstance(value, str):
        return [str(value)]
    if isinstance(value, np.ndarray):
        value = list(value.ravel(order="F"))
    if not isinstance(value, list | tuple):
        raise InputError(f"{source} is not text. Save the names as a cell array or an array of strings.")
    return [name for item in value for name in _strings(item, source) or [""]]
