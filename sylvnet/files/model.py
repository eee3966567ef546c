"""A state matrix with what its file or object holds beside it: a mass matrix, and what it says of time."""

import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sylvnet.files.companions import beside
from sylvnet.files.delays import Delay, delay_of
from sylvnet.files.fields import Role, describes_model, role_of
from sylvnet.files.matrices import as_labelled, as_matrix, is_empty
from sylvnet.files.objects import attributes_of, conversion_of, is_system, state_space
from sylvnet.files.read import is_square, load, locate, read_value, read_variables
from sylvnet.files.signal_names import Names, as_names, state_names, stored_names
from sylvnet.files.table import Fits
from sylvnet.files.timing import sampling_time, time_unit
from sylvnet.files.transfer import Conversion
from sylvnet.files.transfer_file import with_realisation
from sylvnet.files.variables import Attribute, OtherSheet, Variables, choose, field_of, find, numeric
from sylvnet.schemas.base import Matrix, require_version, some_of
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.plan import Part
from sylvnet.schemas.time_units import TimeUnit

REDUCTION_VERSION = 1
_BY_NAME = "read A alone and pass discrete=True to the solver"
_ROLES = Role.MASS | Role.SAMPLING | Role.DELAY | Role.TIME_UNIT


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
    time_unit: TimeUnit | None = None
    block_path: str = ""  # what Simulink put before the names of its ports
    state_names: Names | None = None  # their number is not checked
    delays: tuple[Delay, ...] = ()  # that are not yet states
    pade: int | None = None  # the order of the approximants that have replaced some
    own_loop: str = ""  # in a model with delays, a name that both an input and an output have
    conversion: Conversion | None = None  # where the model was given as a transfer matrix
    input_units: Names = ()  # one for each input, or none at all
    output_units: Names = ()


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
    for delay in model.delays:
        raise InputError(
            f"{delay.source} is a time delay, and only verdicts on whole models or subsystems, and `reduce`, take "
            f"one. Turn it into states first. {model.alone}".strip()
        )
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
    if model.conversion:
        model.conversion.require_clear(discrete)


def of_conversion(model: Model, conversion: Conversion | None) -> Model:
    """The model with what the realisation of its transfer matrix has found, if it had one."""
    return model._replace(conversion=conversion, notes=(*model.notes, *conversion.notes)) if conversion else model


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
    matrix square. A model with a mass matrix, a sampling time or a delay is refused; FILE:A takes its A, with a
    warning.
    """

    def fits(matrix: Matrix) -> bool:
        return is_square(matrix) and matrix.shape != (1, 1)  # above one number, a 0 is an entry and no header

    argument = os.fspath(argument)
    path, name = locate(argument)
    if path is None:
        return as_matrix(read_value(argument, (), fits), argument)
    found = read_variables(path, name)
    if name is None and len(matrices := _matrices(found)) > 1 and (key := find(matrices, "A")):
        state_matrix(model_at(found, path, key), remedy=_BY_NAME)  # it says more than that there are several variables
    key = _state_key(found, path, name, ())
    if name is not None and field_of(key).lower() != "a":
        return as_matrix(load(found, path, key, fits), argument)
    model = (model_at if name is None else _alone)(found, path, key, fits)
    for note in model.notes:
        warnings.warn(note, stacklevel=2)
    return as_matrix(state_matrix(model, remedy=_BY_NAME), argument)


def read_model(
    argument: str, obvious: str = "A", fits: Fits = is_square, part: Part | None = None, *, takes_e: bool = True
) -> Model:
    """A file or struct brings its E and sampling time along, and a named matrix does not. It may be only a `part`."""
    path, name = locate(argument)
    if path is None:
        return Model(read_value(argument, (), fits))
    found, key, conversion = _state_matrix_in(path, name, obvious)
    if not takes_e:
        found = {other: found[other] for other in found if other == key or role_of(other) is not Role.MASS}
    is_alone = name is not None and not key.startswith(f"{name}.")
    return of_conversion((_alone if is_alone else model_at)(found, path, key, fits, part), conversion)


def read_state_names(argument: str) -> Names | None:
    path, name = locate(argument)
    if path is None:
        return None
    found, key, _ = _state_matrix_in(path, name, "A")
    return _state_names(found, path, key)


def _state_matrix_in(path: Path, name: str | None, obvious: str) -> tuple[Variables, str, Conversion | None]:
    """The file's variables, and which of them is meant. `name` is a variable, or a struct or object with a model."""
    found = read_variables(path, name)
    is_struct = name not in found and any(key.startswith(f"{name}.") for key in found)
    if name is not None and not is_struct:
        return found, choose(found, path, name, [obvious]), None
    found, conversion = with_realisation(found, path, name, is_whole=True)
    return found, _state_key(found, path, name and f"{name}.{obvious}", [obvious]), conversion


def as_model(value: Any, e: Any = None, source: str = "") -> Model:
    """From a matrix, or an object such as a StateSpace or a transfer function. `e` replaces the object's own."""
    if not is_system(value):
        if hasattr(value, "input_labels"):  # a frequency response unpacks into rows, which would pass for a matrix
            raise InputError(f"A {type(value).__name__} has no linear equations. Fit or linearise a StateSpace first.")
        return Model(value, e)
    alone = "To take A alone, pass its attribute A." * (not source and hasattr(value, "A"))
    source = source or f"The {type(value).__name__}"
    value = state_space(value, source)
    stored = attributes_of(value, _ROLES if e is None else _ROLES & ~Role.MASS)
    if "E" in stored:
        stored.pop("e", None)
    names = state_names(lambda: list(attributes_of(value, Role.STATES).values())[:1])
    model = of_conversion(Model(value.A, e, source=source, alone=alone, state_names=names), conversion_of(value))
    try:
        model = _with_companions(model, {name: (role_of(name), stored[name]) for name in stored}, None)
        return _with_own_loop(model, partial(words_of, value, source))
    except InputError as error:
        raise InputError(f"{error} {alone}".strip()) from None


def _matrices(found: Variables) -> list[str]:
    return [key for key in numeric(found) if not describes_model(key)]


def _state_key(found: Variables, path: Path, name: str | None, obvious: Sequence[str]) -> str:
    matrices = _matrices(found)
    return matrices[0] if name is None and len(matrices) == 1 else choose(found, path, name, obvious)


def model_at(
    found: Variables, path: Path, key: str, fits: Fits = is_square, part: Part | None = None, source: str = ""
) -> Model:
    """The variable `key`, with what describes it. With a `source`, A alone would be of no use."""
    if {"hsv", "error_bound", "version"} <= found.keys():  # what `sylvnet reduce` saves
        require_version(
            int(as_matrix(load(found, path, "version"), f"version in {path}")[0, 0]), REDUCTION_VERSION, path
        )
    alone = "" if source else f"To take {key} alone, write {path}:{key}."
    model = Model(
        load(found, path, key, fits),
        source=source or str(path),
        alone=alone,
        state_names=_state_names(found, path, key),
    )
    try:
        roles = _companions(found, key)
        strays = [name for name, role in roles.items() if _is_stray(found, path, name, role, key, model.a)]
        stored = {name: _companion(found, path, name, role, fits) for name, role in roles.items() if name not in strays}
        note = (
            f"{path} also holds {' and '.join(strays)}, which is left out, as it is outside {key.rpartition('.')[0]}."
        )
        notes = [note] if strays else []
        if unused := [repr(name) for name in found if name != key and isinstance(found[name], OtherSheet)]:
            notes.append(
                f"{path} also has numbers in the sheets {some_of(unused)}, which are not taken as part of the model. "
                "If one is, name it as the matrix, such as D or E."
            )
        model = _with_companions(model._replace(notes=tuple(notes)), stored, part)
        return _with_own_loop(model, partial(words_beside, found, path, key))
    except InputError as error:
        raise InputError(f"{error} {alone}".strip()) from None


def words_beside(found: Variables, path: Path, key: str, role: Role) -> Names | None:
    """The names or units that a file lists for the model of the state matrix `key`."""
    return stored_names(beside(found, key, role), partial(load, found, path), path)


def words_of(value: Any, source: str, role: Role) -> Names | None:
    """The names or units that an object lists."""
    lists = (as_names(stored, f"{name} of {source}") for name, stored in attributes_of(value, role).items())
    return next(filter(None, lists), None)


def _with_own_loop(model: Model, words: Callable[[Role], Names | None]) -> Model:
    if all(delay.inner for delay in model.delays):
        return model
    shared = {*(words(Role.INPUTS) or ())} & {*(words(Role.OUTPUTS) or ())}
    return model._replace(own_loop=max(shared, default=""))


def _is_stray(found: Variables, path: Path, name: str, role: Role, key: str, a: Any) -> bool:
    """A saved workspace may have a `dt` or an `e` of its own beside a model's struct."""
    is_outside = not name.startswith(key.removesuffix(field_of(key))) and not isinstance(found[name], Attribute)
    if not is_outside or role not in Role.MASS | Role.SAMPLING:
        return False
    with suppress(InputError):
        value = as_labelled(load(found, path, name), name)
        if role is Role.MASS:
            return bool(value.shape != np.shape(a))
        return value.shape != (1, 1) or bool(value.values[0, 0] > 0)  # no solver has a step of 0 or −1
    return True


def _alone(found: Variables, path: Path, key: str, fits: Fits, part: Part | None = None) -> Model:
    def matters(name: str, role: Role) -> bool:
        try:
            model = _with_companions(Model([1]), {name: _companion(found, path, name, role, fits)}, part)
        except InputError:
            return True
        return model.e is not None or bool(model.dt or model.notes or model.delays)

    left = " and ".join(name for name, role in _companions(found, key).items() if matters(name, role))
    note = f"{key} is taken alone, so only --discrete makes time discrete. {path} also holds {left}, which is left out."
    return Model(
        load(found, path, key, fits), notes=(note,) if left else (), state_names=_state_names(found, path, key)
    )


def _state_names(found: Variables, path: Path, key: str) -> Names | None:
    return state_names(lambda: [load(found, path, name) for name in beside(found, key, Role.STATES)])


def _companions(found: Variables, key: str) -> dict[str, Role]:
    return {name: role for role in _ROLES for name in beside(found, key, role)}


def _companion(found: Variables, path: Path, name: str, role: Role, fits: Fits) -> tuple[Role, Any]:
    value = load(found, path, name, fits if role is Role.MASS else is_square)
    return role, 0.0 if value is None and role is Role.SAMPLING else value  # as scipy writes continuous time


def _with_companions(model: Model, stored: dict[str, tuple[Role, Any]], part: Part | None) -> Model:
    times = {}
    for name, (role, value) in stored.items():
        source = f"{name} in {model.source}"
        if is_empty(value):
            continue
        if role is Role.DELAY:
            model = model._replace(delays=(*model.delays, *filter(None, [delay_of(name, value, source)])))
        elif role is Role.TIME_UNIT:
            model = model._replace(time_unit=time_unit(value, source))
        elif role is Role.MASS:
            table = as_labelled(value, source)
            is_plain = _is_identity(table.values, part) and not table.column_order()
            model = model if is_plain else model._replace(e=table, e_name=name)
        elif (time := sampling_time(value, source, has_states=not is_empty(model.a))) is not None:
            times[name] = time
            model = model._replace(dt=time, dt_name=name, is_continuous=not time)
    if len(set(times.values())) > 1:
        listing = " and ".join(f"{name}={time:g}" for name, time in times.items())
        raise InputError(f"{model.source} has different sampling times, {listing}. Keep one.")
    if model.time_unit not in (None, "seconds"):
        model = model._replace(notes=(*model.notes, f"{model.source} counts time in {model.time_unit}."))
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
