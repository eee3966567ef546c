"""What a model's fields say of time: its sampling time and its unit."""

from typing import Any, get_args

import numpy as np

from sylvnet.files.matrices import as_labelled, shape_of
from sylvnet.files.signal_names import strings_of
from sylvnet.nodes.algebra.share import dense
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.time_units import TimeUnit

_UNSPECIFIED, _STATIC_GAIN = -1.0, -2.0
_SYMBOLS = {"ns": "nanoseconds", "us": "microseconds", "ms": "milliseconds", "s": "seconds", "sec": "seconds"}
_SYMBOLS |= {"min": "minutes", "h": "hours"}


def sampling_time(value: Any, source: str, *, has_states: bool) -> float | None:
    """0 in continuous time, −1 where it is discrete but not stated, and None where a model fits any time."""
    matrix = as_labelled(value, source).values
    if matrix.shape != (1, 1):
        raise InputError(f"{source} is {shape_of(matrix)}, but a sampling time is one number.")
    time = float(dense(matrix)[0, 0])
    if time and np.asarray(value).dtype == bool:
        return _UNSPECIFIED
    if time == _STATIC_GAIN and has_states:
        raise InputError(
            f"{source} is -2, Octave's mark of a static gain, but the model has states. Set it to 0 for continuous "
            "time, or to the sampling time."
        )
    return None if time == _STATIC_GAIN else time


def time_unit(value: Any, source: str) -> TimeUnit | None:
    word = "".join(strings_of(value, source)).strip("\0 ").lower()
    units: tuple[TimeUnit, ...] = get_args(TimeUnit)
    unit = next((unit for unit in units if unit in (word, f"{word}s", _SYMBOLS.get(word))), None)
    if word and unit is None:
        raise InputError(f"{source} is {word[:40]!r}, which is no unit of time. Use one of {', '.join(units)}.")
    return unit
