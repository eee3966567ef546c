"""A state matrix with the mass matrix E and the sampling time that its file or object holds beside it."""

import os
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sylvnet.files.matrices import as_matrix, is_sparse, shape_of
from sylvnet.files.read import is_square, load, locate, read_value, read_variables
from sylvnet.files.table import Fits
from sylvnet.files.variables import MASS_NAMES, SAMPLING_NAMES, Variables, choose, describes_model, field_of, find
from sylvnet.nodes.algebra.share import dense
from sylvnet.schemas.base import Matrix
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.plan import Part

_BY_NAME = "read A alone and pass discrete=True to the solver"


class Model(NamedTuple):
    """E ẋ = A x, or E x⁺ = A x. `e` is None for the identity; `dt` is 0 in continuous time, and −1 if unspecified."""

    a: Any  # as stored, with any labels
    e: Matrix | None = None
    dt: float = 0.0
    source: str = ""
    e_name: str = "E"
    dt_name: str = "dt"
    alone: str = ""  # how to ask for A alone
    notes: tuple[str, ...] = ()
    is_continuous: bool = False  # it says so, by a sampling time of 0


def state_matrix(model: Model, discrete: bool = False, remedy: str = "") -> Any:
    """A, unless the model is not of the form asked for. `remedy` says how to ask for the other time domain."""
    causes, remedies = [], []
    if model.e is not None:
        causes.append(f"has a mass matrix {model.e_name} that is not the identity")
        remedies.append("multiply A and the input matrix by the inverse of E")
    if model.is_continuous if discrete else model.dt:
        causes.append(f"is {'continuous' if discrete else 'discrete'}-time ({model.dt_name}={model.dt:g})")
        remedies.append(remedy or ("sample it" if discrete else "convert it to continuous time"))
    if causes:
        form = "x⁺ = A x" if discrete else "dx/dt = A x"
        raise InputError(
            f"{model.source} {' and '.join(causes)}, and here sylvnet takes only {form}. "
            f"To use the model, {' and '.join(remedies)}. {model.alone}"
        )
    return model.a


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
        state_matrix(_model(found, path, key), remedy=_BY_NAME)  # this says more than that there are several variables
    key = _state_key(found, path, name, ())
    if name is not None and field_of(key).lower() != "a":
        return as_matrix(load(found, path, key), argument)
    model = _model(found, path, key) if name is None else _alone(found, path, key)
    for note in model.notes:
        warnings.warn(note, stacklevel=2)
    return as_matrix(state_matrix(model, remedy=_BY_NAME), argument)


def read_model(argument: str, obvious: str = "A", fits: Fits = is_square, part: Part | None = None) -> Model:
    """FILE brings its E and sampling time along; FILE:NAME leaves them, with a note. The file may hold a `part`."""
    path, name = locate(argument)
    if path is None:
        return Model(read_value(argument, (), fits))
    found = read_variables(path, fits)
    key = _state_key(found, path, name, [obvious])
    return (_model if name is None else _alone)(found, path, key, part)


def is_system(value: Any) -> bool:
    # np.matrix has an A as well, and so has a DataFrame with such a column.
    return hasattr(value, "A") and not hasattr(value, "__array__") and not is_sparse(value)


def as_model(value: Any) -> Model:
    """From a matrix, or an object with an attribute A, such as a StateSpace."""
    if not is_system(value):
        return Model(value)
    names = [name for name in MASS_NAMES + SAMPLING_NAMES if getattr(value, name, None) is not None]
    model = Model(value.A, source=f"The {type(value).__name__}", alone="To take A alone, pass its attribute A.")
    return _with_companions(model, {name: getattr(value, name) for name in names}, None)


def _state_key(found: Variables, path: Path, name: str | None, obvious: Sequence[str]) -> str:
    matrices = [key for key in found if not describes_model(key)]
    return matrices[0] if name is None and len(matrices) == 1 else choose(found, path, name, obvious)


def _model(found: Variables, path: Path, key: str, part: Part | None = None) -> Model:
    model = Model(load(found, path, key), source=str(path), alone=f"To take {key} alone, write {path}:{key}.")
    try:
        return _with_companions(model, {name: load(found, path, name) for name in _companions(found, key)}, part)
    except InputError as error:
        raise InputError(f"{error} {model.alone}") from None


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
    """The names of E and of the sampling time: in A's own struct, or failing that in one around it."""
    fields = key.split(".")[:-1]
    scopes = ["".join(f"{field}." for field in fields[:depth]) for depth in range(len(fields), -1, -1)]
    scopes.insert(1, f"{scopes[0]}lti.")  # where ss objects of the old kind keep their sampling time
    names = []
    for spellings in (MASS_NAMES, SAMPLING_NAMES):
        for scope in scopes:
            matches = []
            for wanted in (scope + spelling for spelling in spellings):
                matches += [wanted] if wanted in found else [name for name in found if name.lower() == wanted.lower()]
            if matches:
                names += matches
                break
    return [name for name in names if name != key]


def _with_companions(model: Model, stored: dict[str, Any], part: Part | None) -> Model:
    times = {}
    for name, value in stored.items():
        if 0 in getattr(value, "shape", ()) or (isinstance(value, list | tuple) and not value):
            continue
        matrix = as_matrix(value, f"{name} in {model.source}")
        if field_of(name).upper() in MASS_NAMES:
            model = model if _is_identity(matrix, part) else model._replace(e=matrix, e_name=name)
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
