"""The model objects of python-control, scipy and pyMOR, each as an object with the attributes A, B, C and D."""

import sys
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from sylvnet.files.fields import USUAL_NAMES, Role, role_of
from sylvnet.files.matrices import is_sparse
from sylvnet.files.transfer import of_polynomials, of_roots
from sylvnet.schemas.errors import InputError

_DESCRIBING = ~(Role.OTHER | Role.MASS)


class _Converted(SimpleNamespace):
    notes: tuple[str, ...] = ()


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


def notes_of(value: Any) -> tuple[str, ...]:
    return value.notes if isinstance(value, _Converted) else ()


def state_space(value: Any, source: str = "", *, is_whole: bool = True) -> Any:
    """Anything that is no model, or has its matrices already, is passed through."""
    source = source or f"The {type(value).__name__}"
    if hasattr(value, "to_abcde_matrices"):
        return _Converted(**attributes_of(value, _DESCRIBING), **_of_operators(value, source))
    if not is_system(value) or hasattr(value, "A"):
        return value
    if not _has(value, "num", "den") and np.ndim(value.zeros) == 1 and len(value.zeros) <= len(value.poles):
        found = of_roots(value.zeros, value.poles, value.gain, source)
    else:
        ratio = value if _has(value, "num", "den") else value.to_tf()
        found = of_polynomials(ratio.num, ratio.den, source)
    described = attributes_of(value, _DESCRIBING & ~Role.STATES)
    return _Converted(
        **described, **found.matrices(is_whole=is_whole), notes=found.all_notes(source, is_whole=is_whole)
    )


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
    name: str | None = None,
) -> Any:
    """Any model, or a tuple (A, B, C[, D]), with names for its signals and delays at its ports.

    A delay is one number for all ports, or one for each. In discrete time it counts samples. The model is not changed.
    """
    if isinstance(model, tuple) and len(model) in (3, 4):
        model = SimpleNamespace(**dict(zip("ABCD", model, strict=False)))
    if not is_system(model):
        raise InputError(
            f"{name or 'That'} is no model. Give a StateSpace, a transfer function or a tuple (A, B, C, D)."
        )
    own = state_space(model, name or "", is_whole=False)
    renamed = [role for role, names in ((Role.INPUTS, inputs), (Role.OUTPUTS, outputs)) if names is not None]
    fields = {key: value for key, value in attributes_of(own, ~Role.OTHER).items() if role_of(key) not in renamed}
    given = {"InputName": inputs, "OutputName": outputs, "input_delay": input_delay, "output_delay": output_delay}
    for key, value in given.items():
        if value is not None:
            fields[key] = np.add(value, fields[key]) if key in fields else value
    matrices = {letter: getattr(own, letter, None) for letter in "ABCD"}
    return _Converted(**fields, **matrices, name=name or getattr(model, "name", None), notes=notes_of(own))
