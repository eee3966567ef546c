"""A state matrix with the mass matrix E and the sampling time that its file or object holds beside it."""

import os
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sylvnet.files.matrices import as_labelled, as_matrix, is_empty, is_sparse, shape_of
from sylvnet.files.read import is_square, load, locate, read_value, read_variables
from sylvnet.files.table import Fits
from sylvnet.files.variables import (
    MASS_NAMES,
    SAMPLING_NAMES,
    Variables,
    beside,
    choose,
    describes_model,
    field_of,
    find,
)
from sylvnet.nodes.algebra.share import dense
from sylvnet.schemas.base import Matrix, require_version
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.plan import Part

REDUCTION_VERSION = 1
_BY_NAME = "read A alone and pass discrete=True to the solver"


class Model(NamedTuple):
    """E ẋ = A x, or E x⁺ = A x. `e` is None for the identity; `dt` is 0 in continuous time, and −1 if unspecified."""

    a: Any  # as stored, with any labels
    e: Any = None
    dt: float = 0.0
    source: str = ""
    e_name: str = "E"
    dt_name: str = "dt"
    alone: str = ""  # how to ask for A alone
    notes: tuple[str, ...] = ()
    is_continuous: bool = False  # it says so, by a sampling time of 0


def state_matrix(model: Model, discrete: bool = False, remedy: str = "") -> Any:
    """A, for what takes no E. `remedy` says how to ask for the other time domain."""
    _refuse_other_form(model, model.e is not None, discrete, remedy)
    return model.a


def pencil(model: Model, discrete: bool, remedy: str = "") -> dict[str, Any]:
    """A, and E if there is one."""
    require_time_domain(model, discrete, remedy)
    return {"A": model.a} | ({} if model.e is None else {"E": model.e})


def require_time_domain(model: Model, discrete: bool, remedy: str = "") -> None:
    _refuse_other_form(model, False, discrete, remedy)


def _refuse_other_form(model: Model, for_its_e: bool, discrete: bool, remedy: str) -> None:
    causes, remedies = [], []
    if for_its_e:
        causes.append(f"has a mass matrix {model.e_name} that is not the identity")
        remedies.append("multiply A and the input matrix by the inverse of E")
    if model.is_continuous if discrete else model.dt:
        causes.append(f"is {'continuous' if discrete else 'discrete'}-time ({model.dt_name}={model.dt:g})")
        remedies.append(remedy or ("sample it" if discrete else "convert it to continuous time"))
    if causes:
        form = "x⁺ = A x" if discrete else "dx/dt = A x"
        raise InputError(
            f"{model.source} {' and '.join(causes)}, and here sylvnet takes only {form}. "
            f"To use the model, {' and '.join(remedies)}. {model.alone}".strip()
        )


def time_domain(models: Iterable[Model], discrete: bool | None) -> tuple[bool, list[str]]:
    """Whether time is discrete: as the user said, or else as the models imply, with a note."""
    sampled = [model for model in models if model.dt]
    if discrete is not None or not sampled:
        return discrete or False, []
    model = sampled[0]
    return True, [f"{model.source} has a sampling time ({model.dt_name}={model.dt:g}), so time is discrete: x⁺ = A x."]


def read_matrix(argument: str | os.PathLike[str]) -> Matrix:
    """A float64 array, or scipy CSR array, from FILE, FILE:NAME or a literal such as "[1 2; 3 4]".

    Labels are dropped. A first row or column of 0, 1, 2, ... beside decimals is taken for labels if that makes the
    matrix square. A model with a mass matrix or a sampling time is refused; FILE:A takes its A, with a warning.
    """
    argument = os.fspath(argument)
    path, name = locate(argument)
    if path is None:
        return as_matrix(read_value(argument, (), is_square), argument)
    found = read_variables(path)
    if name is None and sum(not describes_model(key) for key in found) > 1 and (key := find(found, "A")):
        state_matrix(
            model_at(found, path, key), remedy=_BY_NAME
        )  # this says more than that there are several variables
    key = _state_key(found, path, name, ())
    if name is not None and field_of(key).lower() != "a":
        return as_matrix(load(found, path, key), argument)
    model = model_at(found, path, key) if name is None else _alone(found, path, key)
    for note in model.notes:
        warnings.warn(note, stacklevel=2)
    return as_matrix(state_matrix(model, remedy=_BY_NAME), argument)


def read_model(
    argument: str, obvious: str = "A", fits: Fits = is_square, part: Part | None = None, *, takes_e: bool = True
) -> Model:
    """FILE brings its E and sampling time along; FILE:NAME leaves them, with a note. The file may hold a `part`."""
    path, name = locate(argument)
    if path is None:
        return Model(read_value(argument, (), fits))
    found = read_variables(path, fits)
    key = _state_key(found, path, name, [obvious])
    if not takes_e:
        found = {other: found[other] for other in found if other == key or field_of(other).upper() not in MASS_NAMES}
    return (model_at if name is None else _alone)(found, path, key, part)


def is_system(value: Any) -> bool:
    # np.matrix has an A as well, and so has a DataFrame with such a column.
    return hasattr(value, "A") and not hasattr(value, "__array__") and not is_sparse(value)


def as_model(value: Any, e: Any = None, source: str = "") -> Model:
    """From a matrix, or an object with an attribute A, such as a StateSpace. `e` replaces the object's own."""
    if not is_system(value):
        return Model(value, e)
    wanted = SAMPLING_NAMES + (MASS_NAMES if e is None else ())
    alone = "" if source else "To take A alone, pass its attribute A."
    model = Model(value.A, e, source=source or f"The {type(value).__name__}", alone=alone)
    return _with_companions(model, {name: getattr(value, name, None) for name in wanted}, None)


def _state_key(found: Variables, path: Path, name: str | None, obvious: Sequence[str]) -> str:
    matrices = [key for key in found if not describes_model(key)]
    return matrices[0] if name is None and len(matrices) == 1 else choose(found, path, name, obvious)


def model_at(found: Variables, path: Path, key: str, part: Part | None = None, source: str = "") -> Model:
    """The variable `key`, with the E and sampling time beside it. With a `source`, A alone would be of no use."""
    if {"hsv", "error_bound", "version"} <= found.keys():  # what `sylvnet reduce` saves
        require_version(
            int(as_matrix(load(found, path, "version"), f"version in {path}")[0, 0]), REDUCTION_VERSION, path
        )
    alone = "" if source else f"To take {key} alone, write {path}:{key}."
    model = Model(load(found, path, key), source=source or str(path), alone=alone)
    try:
        return _with_companions(model, {name: load(found, path, name) for name in _companions(found, key)}, part)
    except InputError as error:
        raise InputError(f"{error} {alone}".strip()) from None


def _alone(found: Variables, path: Path, key: str, part: Part | None = None) -> Model:
    def matters(name: str) -> bool:
        try:
            model = _with_companions(Model(None), {name: load(found, path, name)}, part)
        except InputError:
            return True
        return model.e is not None or bool(model.dt)

    left = " and ".join(filter(matters, _companions(found, key)))
    note = f"{key} is taken alone, so only --discrete makes time discrete. {path} also holds {left}, which is left out."
    return Model(load(found, path, key), notes=(note,) if left else ())


def _companions(found: Variables, key: str) -> list[str]:
    return beside(found, key, MASS_NAMES) + beside(found, key, SAMPLING_NAMES)


def _with_companions(model: Model, stored: dict[str, Any], part: Part | None) -> Model:
    times = {}
    for name, value in stored.items():
        if is_empty(value):
            continue
        table = as_labelled(value, f"{name} in {model.source}")
        matrix = table.values
        if field_of(name).upper() in MASS_NAMES:
            is_plain = _is_identity(matrix, part) and not table.column_order()
            model = model if is_plain else model._replace(e=table, e_name=name)
        elif matrix.shape != (1, 1):
            raise InputError(f"{name} in {model.source} is {shape_of(matrix)}, but a sampling time is one number.")
        else:
            times[name] = -1.0 if value is True else float(dense(matrix)[0, 0])
            model = model._replace(dt=times[name], dt_name=name, is_continuous=not times[name])
    if len(set(times.values())) > 1:
        listing = " and ".join(f"{name}={time:g}" for name, time in times.items())
        raise InputError(f"{model.source} has different sampling times, {listing}. Keep one.")
    return model


def _is_identity(e: Matrix, part: Part | None) -> bool:
    """Whether E is the identity, or where it has the shape of `part`, that part of the identity."""
    rows, columns = map(np.arange, e.shape)
    if part is not None and not part.paired and e.shape == part.shape:
        rows = rows if part.rows is None else part.rows
        columns = columns if part.columns is None else part.columns
    elif not is_square(e):
        return False
    i, j = e.nonzero()
    on_diagonal = len(i) == len(np.intersect1d(rows, columns)) and (rows[i] == columns[j]).all()
    return bool(on_diagonal and (not len(i) or (e[i, j] == 1).all()))
