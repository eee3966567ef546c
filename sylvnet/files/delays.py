"""The time delays that a model's fields give."""

import re
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Literal, NamedTuple

import numpy as np

from sylvnet.files.labels import Labelled
from sylvnet.files.matrices import as_labelled, is_empty, is_sparse
from sylvnet.nodes.algebra.share import dense
from sylvnet.schemas.base import Array, Matrix
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.job import HIGHEST_PADE_ORDER

Side = Literal["input", "output", "pair", "inner"]

_SIDES: dict[Side, str] = {
    "input": r"in(put)?delays?|delays?\.input",
    "output": r"out(put)?delays?|delays?\.output",
    "pair": r"iodelay(s|matrix)?|delays?\.io",
}


@dataclass(frozen=True)
class InnerDelays:
    """Delays inside a model. Each leads from a further output to a further input."""

    times: Array
    b: Matrix
    c: Matrix
    d: Matrix
    """Between all inputs and outputs, of which the further ones come last."""


class Delay(NamedTuple):
    """A `pair` has one number for each output and input."""

    side: Side
    values: Array
    source: str
    inner: InnerDelays | None = None


def delay_of(name: str, value: Any, source: str) -> Delay | None:
    """None where it is zero. One whose place in the model is not known is refused."""
    if isinstance(value, InnerDelays):
        b, c, d = (
            np.zeros(part.shape) if is_empty(part) else dense(as_labelled(part, source).values)
            for part in (value.b, value.c, value.d)
        )
        times = _times(value.times, source).ravel()
        return Delay("inner", times, source, InnerDelays(times, b, c, d))
    if _is_zero(value):
        return None
    spelling = name.lower().replace("_", "")
    side = next((side for side, pattern in _SIDES.items() if re.search(rf"(^|\.)({pattern})$", spelling)), None)
    if side is None or isinstance(value, dict) or getattr(value, "dtype", None) == np.dtype(object):
        raise InputError(
            f"{source} is a time delay, which can change a model's stability, and sylvnet cannot tell where it acts. "
            "Save a delay at the ports as numbers in InputDelay or OutputDelay. For one inside the model, save "
            "MATLAB's ss object itself, or cut the model there, and give the new output and input one name."
        )
    return Delay(side, _times(value, source), source)


def _times(value: Any, source: str) -> Array:
    values = dense(as_labelled(value, source).values)
    if (values < 0).any():
        raise InputError(f"{source} is negative, and no model can know the future. Correct it.")
    return values


def require_usable(delay: Delay, is_discrete: bool, pade: int | None) -> None:
    is_whole = isinstance(pade, Integral) and not isinstance(pade, bool)
    if pade is not None and not (is_whole and 1 <= pade <= HIGHEST_PADE_ORDER):
        raise InputError(f"--pade is {pade!r}. Give a whole number from 1 to {HIGHEST_PADE_ORDER}.")
    if is_discrete and (delay.values != delay.values.round()).any():
        raise InputError(
            f"{delay.source} is a time delay in a discrete model, where it counts samples, but is no whole number. "
            "Divide it by the sampling time, or sample the continuous model with its delay."
        )
    if not (is_discrete or pade) and delay.values.any():
        raise InputError(
            f"{delay.source} is a time delay, which can change a model's stability. Pass --pade N, or set job.pade in "
            "cluster.toml, to judge the model with a Padé approximant of order N in its place. If it counts samples, "
            "save the model with its sampling time."
        )


def _is_zero(value: Any) -> bool:
    value = value.values if isinstance(value, Labelled) else value.data if is_sparse(value) else value
    if isinstance(value, dict):
        return all(map(_is_zero, value.values()))
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.dtype == object):
        return all(map(_is_zero, np.ravel(value) if isinstance(value, np.ndarray) else value))
    return bool(np.all(np.asarray(value) == 0))
