"""The names of a model's inputs, outputs and states, however a file or an object holds them."""

import re
import string
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sylvnet.schemas.errors import InputError
from sylvnet.schemas.names import LONGEST_NAME, is_printable

Names = tuple[str, ...]


def as_names(value: Any, source: str) -> Names | None:
    """From one string, or any nesting of arrays and lists of them. None if all are empty."""
    names = tuple(name.strip("\0" + string.whitespace).strip() for name in strings_of(value, source))
    for name in names:
        if len(name) > LONGEST_NAME or not is_printable(name):
            raise InputError(f"{source} holds the name {name[:40]!r}. Use up to {LONGEST_NAME} printable characters.")
    return names if any(names) else None


def stored_names(keys: Sequence[str], load: Callable[[str], Any], path: Path) -> Names | None:
    """`keys` are variables that should say the same, or the elements of an Octave cell."""
    values: dict[str, list[Any]] = {}
    for key in keys:
        values.setdefault(re.sub(r"\{\d+\}$", "", key), []).append(load(key))
    lists = {stem: names for stem, value in values.items() if (names := as_names(value, f"{stem} in {path}"))}
    if len(set(lists.values())) > 1:
        raise InputError(f"In {path}, {' and '.join(lists)} differ. Keep one.")
    return next(iter(lists.values()), None)


def strings_of(value: Any, source: str) -> list[str]:
    if isinstance(value, bytes):
        return [value.decode(errors="replace")]
    if isinstance(value, str):
        return [str(value)]
    if isinstance(value, np.ndarray):
        value = list(value.ravel(order="F"))
    if not isinstance(value, list | tuple):
        raise InputError(f"{source} is not text. Save the names as a cell array or an array of strings.")
    return [name for item in value for name in strings_of(item, source) or [""]]


def state_names(load: Callable[[], Any]) -> Names | None:
    """They only label what is printed, so a list that cannot be read is no reason to refuse a model."""
    try:
        names = strings_of(load(), "")
    except InputError:
        return None
    return tuple(" ".join(filter(is_printable, name.strip("\0").split()))[:LONGEST_NAME] for name in names) or None


def names_for(given: Sequence[str] | None, numbers: Sequence[int]) -> Names:
    """One for each of these variables, and no two alike. Variable 3, counted from 0, is x[3] unless it has a name."""
    names = given if given and len(given) == len(numbers) else [""] * len(numbers)
    uses = Counter(names)
    return tuple(
        name if name and uses[name] == 1 else f"{name} x[{number}]".strip()
        for name, number in zip(names, numbers, strict=True)
    )
