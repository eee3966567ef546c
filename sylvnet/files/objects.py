"""The model objects of python-control, scipy and pyMOR, each as an object with the attributes A, B, C and D."""

import sys
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from sylvnet.files.fields import USUAL_NAMES, Role, role_of
from sylvnet.files.matrices import is_sparse
from sylvnet.files.transfer import Conversion, converted, of_polynomials, of_roots
from sylvnet.schemas.errors import InputError

_DESCRIBING = ~(Role.OTHER | Role.MASS)


class _Converted(SimpleNamespace):
    conversion: Conversion | None = None


def is_system(value: Any) -> bool:
    # np.matrix has an A as well, and so has a DataFrame with such a column.
    if hasattr(value, "__array__") or is_sparse(value):
        return False
    return hasattr(value, "A") or _has(value, "num", "den") or _has(value, "zeros", "poles", "gain")


def _has(value: Any, *names: str) -> bool:
    return all(hasattr(value, name) for name in names)


def attributes_of(value: Any, roles: Role) -> dict[str, Any]:
    """An object's own, and not its methods."""
    names = dict.fromkeys([*USUAL_NAMES, *dir(value)])  # `dir` misses those that an object makes up on demand
    found = {name: getattr(value, name, None) for name in names if name[0] != "_" and role_of(name) in roles}
    signal = sys.modules.get("scipy.signal")
    if Role.SAMPLING in roles and signal and isinstance(value, signal.lti):
        found["dt"] = 0.0  # it is None, which in python-control leaves time open
    return {name: stored for name, stored in found.items() if stored is not None and not callable(stored)}


def conversion_of(value: Any) -> Conversion | None:
    return value.conversion if isinstance(value, _Converted) else None


def state_space(value: Any, source: str = "", *, is_whole: bool = True) -> Any:
    """Anything that is no model, or has its matrices already, is passed through."""
    source = source or f"The {type(value).__name__}"
    if hasattr(value, "to_abcde_matrices"):
        return _Converted(**attributes_of(value, _DESCRIBING), **_of_operators(value, source))
    if not is_system(value) or hasattr(value, "A"):
        return value
    if _has(value, "num", "den"):
        transfer = of_polynomials(value.num, value.den, source)
    elif np.ndim(value.zeros) == 2:  # scipy's form for several outputs
        zeros = [[row] for row in value.zeros]
        transfer = of_roots(zeros, value.poles, np.resize(value.gain, (len(zeros), 1)), source)
    else:
        transfer = of_roots(value.zeros, value.poles, value.gain, source)
    is_discrete = any(np.any(step) for step in attributes_of(value, Role.SAMPLING).values())
    matrices, conversion = converted(transfer, discrete=is_discrete, is_whole=is_whole)
    return _Converted(**attributes_of(value, _DESCRIBING & ~Role.STATES), **matrices, conversion=conversion)


def _of_operators(model: Any, source: str) -> dict[str, Any]:
    if getattr(model, "parametric", False):
        raise InputError(
            f"{source} depends on parameters. Pass LTIModel.from_matrices(*model.to_abcde_matrices(mu=mu))."
        )
    try:
        return dict(zip("ABCDE", model.to_abcde_matrices(), strict=True))
    except Exception as error:  # each kind of operator has its own way to fail
        raise InputError(f"The operators of {source} give no matrices ({error}). Assemble them first.") from None


def subsystem(
    model: Any,
    inputs: str | Sequence[str] | None = None,
    outputs: str | Sequence[str] | None = None,
    *,
    input_delay: Any = None,
    output_delay: Any = None,
    io_delay: Any = None,
    input_unit: str | Sequence[str] | None = None,
    output_unit: str | Sequence[str] | None = None,
    name: str | None = None,
) -> Any:
    """Any model, or a tuple (A, B, C[, D]), with names and units for its signals, and delays.

    A delay or a unit is one for all ports, or one for each. `io_delay` has a delay for each output and input. In
    discrete time a delay counts samples. The model is not changed.
    """
    if isinstance(model, tuple) and len(model) in (3, 4):
        model = SimpleNamespace(**dict(zip("ABCD", model, strict=False)))
    if not is_system(model):
        raise InputError(
            f"{name or 'That'} is no model. Give a StateSpace, a transfer function or a tuple (A, B, C, D)."
        )
    own = state_space(model, name or "", is_whole=False)
    texts = {"InputName": inputs, "OutputName": outputs, "InputUnit": input_unit, "OutputUnit": output_unit}
    texts = {key: words for key, words in texts.items() if words is not None}
    replaced = list(map(role_of, texts))
    fields = {key: value for key, value in attributes_of(own, ~Role.OTHER).items() if role_of(key) not in replaced}
    fields |= texts
    for key, times in (("input_delay", input_delay), ("output_delay", output_delay), ("io_delay", io_delay)):
        if times is not None:
            fields[key] = np.add(times, fields[key]) if key in fields else times
    matrices = {letter: getattr(own, letter, None) for letter in "ABCD"}
    return _Converted(**fields, **matrices, name=name or getattr(model, "name", None), conversion=conversion_of(own))
