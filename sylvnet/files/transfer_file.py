"""A file that holds a transfer function, as coefficients or as zeros, poles and a gain."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from sylvnet.files.companions import beside
from sylvnet.files.fields import Role
from sylvnet.files.labels import Labelled
from sylvnet.files.matrices import is_empty
from sylvnet.files.read import load
from sylvnet.files.signal_names import strings_of
from sylvnet.files.timing import sampling_time
from sylvnet.files.transfer import Conversion, converted, of_polynomials, of_roots
from sylvnet.files.variables import Variables, field_of, find
from sylvnet.schemas.errors import InputError

_COEFFICIENTS = (("num", "numerator"), ("den", "denominator"))
_ROOTS = (("z", "zeros"), ("p", "poles"), ("k", "gain"))
_CONTINUOUS, _DISCRETE, _IN_DELAYS = ("s", "p"), ("z", "q"), ("z^-1", "q^-1")
_POWER = re.compile(r"[szq]\s*\^?\s*[({]?(-?\d+)[)}]?")


def with_realisation(
    found: Variables, path: Path, struct: str | None, *, is_whole: bool
) -> tuple[Variables, Conversion | None]:
    """The variables with A, B, C and D in the place of the transfer function. Any other file is unchanged."""
    within = [key for key in found if struct is None or key.startswith(f"{struct}.")]
    keys = _all_of(within, _COEFFICIENTS) or _all_of(within, _ROOTS)
    if not keys or any(field_of(key) in [*"ABCDEabcde"] for key in within):
        return found, None
    scope, variable = keys[0].removesuffix(field_of(keys[0])), _variable(found, path, keys[0])
    lists = [_without_labels(load(found, path, key), key, path, variable) for key in keys]
    if len(keys) == len(_ROOTS):
        transfer = of_roots(lists[0], lists[1], lists[2], str(path))
    else:
        transfer = of_polynomials(lists[0], lists[1], str(path), in_delays=variable in _IN_DELAYS)
    step = _sampling_time(found, path, keys[0])
    is_discrete = bool(step) if step is not None else variable in _DISCRETE + _IN_DELAYS
    if variable in (_CONTINUOUS if is_discrete else _DISCRETE + _IN_DELAYS):
        raise InputError(
            f"{path} has the Variable {variable!r} and the sampling time {step:g}, which belong to different time "
            "domains. Correct one of them."
        )
    matrices, conversion = converted(transfer, discrete=is_discrete, is_whole=is_whole)
    added: Variables = {scope + letter: matrix.copy for letter, matrix in matrices.items()}
    if variable and step is None and any(entry.order for entry in transfer.entries.values()):
        added[f"{scope}Ts"] = np.array(-1.0 if is_discrete else 0.0).copy
    return {key: found[key] for key in found if key not in keys} | added, conversion


def _all_of(names: list[str], spellings: tuple[tuple[str, str], ...]) -> list[str]:
    keys = [key for short, full in spellings if (key := find(names, short) or find(names, full))]
    return keys if len(keys) == len(spellings) else []


def _variable(found: Variables, path: Path, key: str) -> str:
    """MATLAB's name for the variable of the polynomials, or nothing."""
    scope = key.removesuffix(field_of(key))
    name = next((name for name in found if name.lower() == f"{scope}variable".lower()), None)
    word = "".join(strings_of(load(found, path, name), f"{name} in {path}")).strip("\0 ") if name else ""
    if word not in (known := ("", *_CONTINUOUS, *_DISCRETE, *_IN_DELAYS)):
        raise InputError(f"{name} in {path} is {word[:40]!r}. Use one of {', '.join(known[1:])}.")
    return word


def _sampling_time(found: Variables, path: Path, key: str) -> float | None:
    for name in beside(found, key, Role.SAMPLING):
        is_in_scope = name.startswith(key.removesuffix(field_of(key)))
        if is_in_scope and not is_empty(value := load(found, path, name)):
            return sampling_time(value, f"{name} in {path}", has_states=False)
    return None


def _without_labels(value: Any, key: str, path: Path, variable: str) -> Any:
    """A list has no fixed length, so nothing else would show that a mistyped number was taken for a label."""
    if not isinstance(value, Labelled):
        return value
    own_names = next(names for names in _COEFFICIENTS + _ROOTS if field_of(key).lower() in names)
    if value.rows and len(value.rows) == 1 and value.rows[0].lower().strip(":= ") not in (*own_names, "0"):
        raise InputError(
            f"{key} in {path} starts with {value.rows[0][:40]!r}, which is not a number. Write a number there, or "
            "remove the cell if it is a label."
        )
    if value.columns and len(value.columns) == 1 and own_names in _ROOTS and value.columns[0].lower() not in own_names:
        raise InputError(f"{key} in {path} starts with {value.columns[0][:40]!r}, which is not a number. Correct it.")
    powers = [int(match[1]) for label in value.columns or () if (match := _POWER.fullmatch(label))]
    if powers != sorted(powers, reverse=True) or (min(powers, default=0) < 0 and variable not in _IN_DELAYS):
        raise InputError(
            f"The header of {key} in {path} does not run from the highest power down to the constant. Write the "
            "coefficients in that order, or for powers of 1/z add a Variable that says z^-1."
        )
    return value.values
