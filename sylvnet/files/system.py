"""A state-space model with its inputs and outputs, from a file or an object."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sylvnet.files.labels import COLUMNS, ROWS, align
from sylvnet.files.matrices import as_labelled, is_empty, shape_of
from sylvnet.files.model import Model, as_model, is_system, model_at, require_time_domain, time_domain
from sylvnet.files.read import load, locate, read_variables
from sylvnet.files.signal_names import Names, as_names, stored_names
from sylvnet.files.variables import INPUT_NAMES, OUTPUT_NAMES, Variables, beside, field_of, find
from sylvnet.schemas.base import Matrix
from sylvnet.schemas.errors import InputError

_NEEDED = "Save the model's A, B, C and D in it."


class System(NamedTuple):
    """E ẋ = A x + B u, y = C x + D u, or the same with x⁺. The shapes fit, and may be empty."""

    model: Model
    b: Matrix
    c: Matrix
    d: Matrix
    inputs: Names | None = None
    outputs: Names | None = None
    """None where the model names none. A port with an empty name is not connected."""

    @property
    def order(self) -> int:
        return int(self.b.shape[0])


def read_system(argument: str, e: Any = None) -> System:
    """From FILE, or from FILE:NAME where NAME is a struct or group. `e` replaces the file's own."""
    path, name = locate(argument)
    if path is None:
        raise InputError(f"{argument[:40]} is a single matrix, and a model has A, B, C and D. Name a file with those.")
    found = read_variables(path)
    within = [key for key in found if name is None or key.startswith(f"{name}.")]
    key = find(within, "A") or find(within, "D")
    if key is None:
        structs = dict.fromkeys(key.rpartition(".")[0] for key in found if field_of(key).lower() == "a" and "." in key)
        choices = " or ".join(f"{path}:{struct}" for struct in structs)
        remedy = f"Write {choices}." if choices else f"Leave out :{name}." if name and find(found, "A") else _NEEDED
        raise InputError(f"{argument} is not one model with a matrix called A. {remedy}")
    scope = key.removesuffix(field_of(key))

    def matrix(letter: str) -> Any:
        stored = next((scope + spelling for spelling in (letter, letter.lower()) if scope + spelling in found), None)
        return stored and load(found, path, stored)

    def names(spellings: Sequence[str]) -> Names | None:
        return stored_names(beside(found, key, spellings), lambda k: load(found, path, k), path)

    model = model_at(_without_other_models(found, scope), path, key, source=argument)
    if e is None and model.e is not None:
        model = model._replace(notes=(f"{argument} has a mass matrix {model.e_name}, which multiplies the left side.",))
    return _fitted(
        model._replace(a=matrix("A"), e=model.e if e is None else e), matrix, names(INPUT_NAMES), names(OUTPUT_NAMES)
    )


def _without_other_models(found: Variables, scope: str) -> Variables:
    """An E outside the model's struct belongs to the A that stands beside it, if one does."""
    has_outer = scope and any(key.lower() == "a" for key in found)
    return {key: value for key, value in found.items() if not has_outer or key.startswith(scope)}


def as_system(value: Any, source: str, e: Any = None) -> System:
    """From an object with the attributes A, B, C and D, or a tuple of those matrices."""
    if is_system(value):

        def names(spellings: Sequence[str]) -> Names | None:
            name = next((name for name in spellings if getattr(value, name, None) is not None), None)
            return as_names(getattr(value, name), f"{name} of {source}") if name else None

        model = as_model(value, e, source)
        return _fitted(model, lambda letter: getattr(value, letter, None), names(INPUT_NAMES), names(OUTPUT_NAMES))
    if not isinstance(value, tuple) or len(value) not in (3, 4):
        raise InputError(f"{source} is not a state-space model. Give a StateSpace, or a tuple (A, B, C, D).")
    return _fitted(Model(value[0], e, source=source), dict(zip("ABCD", value, strict=False)).get, None, None)


def common_time(systems: Sequence[System], discrete: bool | None) -> tuple[bool, float | None, list[str]]:
    """Whether time is discrete, the sampling time if one is stated, and notes. A static gain fits any time."""
    models = [system.model for system in systems if system.order or system.model.dt]
    sampled = [model for model in models if model.dt]
    for model in models if sampled else ():
        if model.is_continuous or not (model.dt or discrete):
            cause = "is continuous-time" if model.is_continuous else "has no sampling time"
            raise InputError(
                f"{sampled[0].source} is discrete-time ({sampled[0].dt_name}={sampled[0].dt:g}), and {model.source} "
                f"{cause}. Give all subsystems one time domain and one sampling time."
            )
    stated = [model for model in sampled if model.dt > 0]
    for model in stated:
        if not is_same_time(model.dt, stated[0].dt):
            raise InputError(
                f"{stated[0].source} has the sampling time {stated[0].dt:.12g}, and {model.source} has "
                f"{model.dt:.12g}. Sample all subsystems alike."
            )
    discrete, notes = time_domain(models, discrete)
    for model in models:
        require_time_domain(model, discrete)
    return discrete, stated[0].dt if stated else None, notes


def is_same_time(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=1e-9)


def _fitted(model: Model, stored: Callable[[str], Any], inputs: Names | None, outputs: Names | None) -> System:
    source = model.source
    given = {"A": model.a, "E": model.e} | {letter: stored(letter) for letter in "BCD"}
    sources = {letter: f"{letter} in {source}" for letter in given}
    tables = {letter: as_labelled(value, sources[letter]) for letter, value in given.items() if not is_empty(value)}
    n = tables["A"].shape[0] if "A" in tables else 0
    for letter, side in (("B", ROWS), ("C", COLUMNS)):
        if letter in tables and tables[letter].shape[side] != n and tables[letter].shape[1 - side] == n:
            tables[letter] = tables[letter].transposed() if 1 in tables[letter].shape else tables[letter]
    d = tables.get("D")
    is_zero = d is not None and d.shape == (1, 1) and not d.values[0, 0]
    sizes = d.shape if d is not None and not (is_zero and (n or inputs or outputs)) else None
    p = tables["B"].shape[1] if "B" in tables else sizes[1] if sizes else len(inputs or ())
    q = tables["C"].shape[0] if "C" in tables else sizes[0] if sizes else len(outputs or ())
    if is_zero:
        del tables["D"]
    elif d is not None and np.ndim(given["D"]) == 1 and ("B" in tables or inputs) and d.shape == (p, 1):
        tables["D"], q = (d.transposed(), 1) if q == 1 or "C" not in tables else (d, q)
    shapes = {"A": (n, n), "E": (n, n), "B": (n, p), "C": (q, n), "D": (q, p)}
    for letter, table in tables.items():
        if table.shape != shapes[letter]:
            raise InputError(
                f"{sources[letter]} is {shape_of(table)}, but must be {shapes[letter][0]}×{shapes[letter][1]} for a "
                f"model with states: {n}, inputs: {p}, outputs: {q}. Check the shapes of A, B, C and D."
            )
    for letter, noun, names, count in (("B", "input", inputs, p), ("C", "output", outputs, q)):
        if names and len(names) != count:
            raise InputError(f"{source} has {count} {noun}s and {len(names)} {noun} names. Give one name for each.")
        if names and n and given[letter] is None and "D" not in tables:
            raise InputError(f"{source} names its {noun}s, but has no {letter}. {_NEEDED}")
    sides = [("E", ROWS), ("E", COLUMNS), ("B", ROWS), ("C", COLUMNS)]
    notes = align(tables, "A", [side for side in sides if side[0] in tables], sources) if n else []
    a, b, c, direct = (tables[letter].values if letter in tables else np.zeros(shapes[letter]) for letter in "ABCD")
    e = tables["E"].values if "E" in tables else None
    return System(model._replace(a=a, e=e, notes=(*model.notes, *notes)), b, c, direct, inputs, outputs)
