"""Files with several models: 3-D stacks of matrices, and arrays of structs. FILE(k) is the k-th, counted from 1."""

import math
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from sylvnet.files.variables import UNNAMED, StructArray, Variables, field_of, numeric
from sylvnet.schemas.errors import InputError

_MATRICES = (*"ABCDE", *"abcde", UNNAMED)
_OF_OCTAVE = re.compile(r"(.+)\.[Aa]\{\d+\}")  # it saves an array of structs as one struct of cells


class StackError(InputError):
    """A file holds several models, but too many, or it is not clear which."""


class Stack(NamedTuple):
    size: int
    page: Callable[[int], Variables]
    """The variables of one model, counted from 0."""

    @classmethod
    def of(cls, found: Variables, load: Callable[[str], Any], path: Path, name: str | None = None) -> Self | None:
        """`name` is the variable or struct that the user has named, if any."""
        keys = [key for key in numeric(found) if name is None or key == name or key.startswith(f"{name}.")]
        arrays = {key: struct for key in keys if isinstance(struct := found[key], StructArray)}
        cells = [match[1] for key in keys if (match := _OF_OCTAVE.fullmatch(key))]
        matrices = [key for key in keys if field_of(key) in _MATRICES or len(keys) == 1]
        stacks = {} if arrays or cells else {key: value for key in matrices if np.ndim(value := load(key)) > 2}
        holders = {key.rpartition(".")[0] for key in (*arrays, *stacks)} | {*cells}
        if len(holders) > 1:
            raise StackError(f"{path} holds several sets of models. Name one, as in {path}:{max(holders)}.")
        if arrays:
            key, array = arrays.popitem()
            others = {name: load for name, load in found.items() if name != key}
            return cls(array.size, lambda place: others | array.element(place))
        if cells:
            return cls(len(cells), partial(_of_cells, found, cells[0]))
        return cls(*_of_stacks(found, stacks, path)) if stacks else None


def _of_cells(found: Variables, struct: str, place: int) -> Variables:
    own = re.compile(rf"({re.escape(struct)}\.[^.{{]+)\{{{place + 1}\}}(.*)")
    others = {name: load for name, load in found.items() if not name.startswith(f"{struct}.")}
    return others | {match[1] + match[2]: load for name, load in found.items() if (match := own.fullmatch(name))}


def _of_stacks(found: Variables, stacks: dict[str, Any], path: Path) -> tuple[int, Callable[[int], Variables]]:
    """MATLAB stacks along the last axis, and numpy mostly along the first. A square A tells which."""
    shape = next((stack.shape for key, stack in stacks.items() if field_of(key) not in [*"BCDbcd"]), (0, 0, 0))
    is_last, is_first = shape[0] == shape[1], len(shape) == 3 and shape[1] == shape[2]
    if is_first and is_last and path.suffix.lower() in (".npy", ".npz"):
        raise StackError(
            f"The shapes in {path} do not show along which axis its models are stacked. Save one file for each, and "
            "put {case} in the path."
        )
    pages = {
        key: stack if is_first and not is_last else np.moveaxis(_in_three_axes(stack), 2, 0)
        for key, stack in stacks.items()
    }
    if len(sizes := {len(own) for own in pages.values()}) > 1:
        listing = ", ".join(f"{len(own)} of {key}" for key, own in pages.items())
        raise StackError(f"{path} stacks different numbers of matrices: {listing}. Give one of each for every case.")
    return sizes.pop(), lambda place: found | {key: own[place].copy for key, own in pages.items()}


def _in_three_axes(stack: Any) -> Any:
    return stack.reshape(*stack.shape[:2], math.prod(stack.shape[2:]), order="F")
