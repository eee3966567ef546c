"""A state-space model with its inputs and outputs, from a file or an object."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sylvnet.files.companions import beside
from sylvnet.files.delays import require_usable
from sylvnet.files.fields import Role
from sylvnet.files.labels import COLUMNS, ROWS, Labelled, align, align_ports
from sylvnet.files.limits import require_size
from sylvnet.files.matrices import as_labelled, is_empty, shape_of
from sylvnet.files.model import Model, as_model, model_at, of_conversion, words_beside, words_of
from sylvnet.files.objects import is_system, state_space
from sylvnet.files.read import load, locate, read_variables
from sylvnet.files.signal_names import Names, as_names
from sylvnet.files.table import Fits
from sylvnet.files.transfer_file import with_realisation
from sylvnet.files.variables import ByRows, SheetText, Unreadable, Variables, field_of, find, numeric
from sylvnet.schemas.base import Matrix
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.signals import Ports

_NEEDED = "Save the model's A, B, C and D in it."
_PORTS = {"B": COLUMNS, "C": ROWS}  # the side of each that has the ports
_COPIES = 4  # of a model, on the way to its node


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


def read_system(argument: str, e: Any = None, pade: int | None = None, hidden: Ports | None = None) -> System:
    """From FILE, or from FILE:NAME where NAME is a struct or group. `e` replaces the file's own.

    The caller will drop the `hidden` ports and those without a name, so their delays get no states.
    """
    path, name = locate(argument)
    if path is None:
        raise InputError(f"{argument[:40]} is a single matrix, and a model has A, B, C and D. Name a file with those.")
    found, conversion = with_realisation(read_variables(path, name), path, name, is_whole=False)
    matrices = numeric(found)
    within = [key for key in matrices if name is None or key.startswith(f"{name}.")]
    state_key = find(within, "A")
    key = state_key or find(within, "D")
    if key is None:
        if isinstance(only := found.get(name or "".join(matrices)), Unreadable):
            only()  # its refusal says more
        structs = dict.fromkeys(key.rpartition(".")[0] for key in matrices if key.lower().endswith(".a"))
        choices = " or ".join(f"{path}:{struct}" for struct in structs)
        remedy = f"Write {choices}." if choices else f"Leave out :{name}." if name and find(matrices, "A") else _NEEDED
        raise InputError(f"{argument} is not one model with a matrix called A. {remedy}")
    scope = key.removesuffix(field_of(key))

    def matrix(letter: str, fits: Fits) -> Any:
        spellings = scope + letter, scope + letter.lower()
        stored = next((key for key in spellings if key in matrices), spellings[0] if spellings[0] in found else None)
        return stored and load(found, path, stored, fits)

    if state_key is None:
        key = f"{scope}A"
        found = found | {key: lambda: None}
    model = model_at(found, path, key, source=argument)
    if e is None and model.e is not None and conversion is None:
        note = f"{argument} has a mass matrix {model.e_name}, which multiplies the left side."
        model = model._replace(notes=(*model.notes, note))
    model = of_conversion(model if e is None else model._replace(e=e), conversion)
    system = _fitted(model, matrix, partial(words_beside, found, path, key))
    for role, ports in ((Role.INPUT_UNITS, system.b.shape[1]), (Role.OUTPUT_UNITS, system.c.shape[0])):
        sheets = [name for name in beside(found, key, role) if isinstance(found[name], SheetText)]
        if sheets and len(words_beside(found, path, key, role) or ()) == 1 < ports:
            raise InputError(f"{path}, sheet {sheets[0]}, has one unit for {ports} ports. Write each port's unit.")
    return _without_delays(_noting_block_path(_noting_order(system, found, key), found, scope), pade, hidden)


def with_open_ports(model: Model, pade: int | None) -> Model:
    """For a verdict on one whole model, where only the delays inside it lie on a loop."""
    for delay in model.delays:
        require_usable(delay, bool(model.dt), pade)
    if model.own_loop:
        raise InputError(
            f"{model.source} has a delay, and an input and an output called {model.own_loop!r}. That loop is closed "
            "only among subsystems, so give it with the others, or in Python in a list. If it is no loop, rename one."
        )
    inside = tuple(delay for delay in model.delays if delay.inner)
    if len(inside) < len(model.delays):
        note = (
            f"Nothing is joined to the ports of {model.source}, so their delays move no eigenvalue, and are left out."
        )
        model = model._replace(delays=inside, notes=(*model.notes, note))
    if not (inside and (inner := inside[0].inner)):
        return model
    count = len(inner.times)
    unported = inside[0]._replace(inner=replace(inner, d=inner.d[-count:, -count:]))
    return _without_delays(_fitted(model._replace(delays=(unported,)), lambda *_: None, lambda _: None), pade).model


def pade_order(systems: Iterable[System]) -> int | None:
    """That of the approximants, if any of these has one."""
    return next(filter(None, (system.model.pade for system in systems)), None)


def _without_delays(system: System, pade: int | None, hidden: Ports | None = None) -> System:
    if not system.model.delays:
        return system
    from sylvnet.files.delay_states import with_delay_states

    return with_delay_states(system, pade, hidden)


def _noting_order(system: System, found: Variables, key: str) -> System:
    """Where B and C are square too, their shapes cannot show that the file holds transposes."""
    model = system.model
    if not (isinstance(found[key], ByRows) and system.order > 1 and system.b.shape == system.c.shape == model.a.shape):
        return system
    note = f"{model.source} is read by rows. If MATLAB's h5write made it, it holds transposes: use `save -v7.3`."
    return system._replace(model=model._replace(notes=(*model.notes, note)))


def _noting_block_path(system: System, found: Variables, scope: str) -> System:
    """linmod, whose struct has an OperPoint, names each port by its path in the Simulink model."""
    names = [*(system.inputs or ()), *(system.outputs or ())]
    paths = {name.partition("/")[0] + "/" * ("/" in name) for name in names}
    is_linmod = any(key.startswith(f"{scope}OperPoint.") for key in found)
    if is_linmod and len(paths) == 1 and (path := paths.pop()).endswith("/"):
        return system._replace(model=system.model._replace(block_path=path))
    return system


def as_system(value: Any, source: str, e: Any = None, pade: int | None = None) -> System:
    """From a library's model, an object with the attributes A, B, C and D, or a tuple of those matrices."""
    if is_system(value):
        value = state_space(value, source, is_whole=False)
        model = as_model(value, e, source)
        return _without_delays(
            _fitted(model, lambda letter, _: getattr(value, letter, None), partial(words_of, value, source)), pade
        )
    if not isinstance(value, tuple) or len(value) not in (3, 4):
        raise InputError(
            f"{source} is not a state-space model. Give a StateSpace, a transfer function or a tuple (A, B, C, D)."
        )
    given = dict(zip("ABCD", value, strict=False))
    return _fitted(Model(value[0], e, source=source), lambda letter, _: given.get(letter), lambda _: None)


def _fitted(model: Model, stored: Callable[[str, Fits], Any], words: Callable[[Role], Names | None]) -> System:
    """`stored` gives a matrix by its letter, and `words` a list of names or units."""
    source, inputs, outputs = model.source, words(Role.INPUTS), words(Role.OUTPUTS)
    sources = {letter: f"{letter} in {source}" for letter in "ABCDE"}
    given: dict[str, Any] = {"A": model.a, "E": model.e}
    tables = {letter: as_labelled(value, sources[letter]) for letter, value in given.items() if not is_empty(value)}
    n = tables["A"].shape[0] if "A" in tables else 0

    def take(letter: str, rows: int | None, columns: int | None) -> None:
        """None stands for any number. Only an array of one dimension is neither a row nor a column."""

        def fits(matrix: Matrix) -> bool:
            return rows in (None, matrix.shape[0]) and columns in (None, matrix.shape[1])

        given[letter] = stored(letter, fits)
        if not is_empty(given[letter]):
            table = as_labelled(given[letter], sources[letter])
            tables[letter] = table.transposed() if np.ndim(given[letter]) == 1 and not fits(table) else table

    def count(letter: str, names: Names | None) -> int | None:
        return tables[letter].shape[_PORTS[letter]] if letter in tables else len(names) if names else None

    take("B", n, count("B", inputs))
    take("C", count("C", outputs), n)
    notes = _turn_lone_vector(tables, n, sources)
    p, q = count("B", inputs), count("C", outputs)
    take("D", q, p)
    d = tables.get("D")
    if d is not None and d.shape == (1, 1) and not d.values[0, 0]:  # a lone 0 stands for zeros of any shape
        del tables["D"]
        d = None if n or inputs or outputs else d
    p = tables["B"].shape[1] if "B" in tables else d.shape[1] if d else p or 0
    q = tables["C"].shape[0] if "C" in tables else d.shape[0] if d else q or 0
    shapes = {"A": (n, n), "E": (n, n), "B": (n, p), "C": (q, n), "D": (q, p)}
    _check_shapes(tables, shapes, sources)
    for letter, noun, names, ports in (("B", "input", inputs, p), ("C", "output", outputs, q)):
        if names and len(names) != ports:
            raise InputError(f"{source} has {ports} {noun}s and {len(names)} {noun} names. Give one name for each.")
        if names and n and given[letter] is None and "D" not in tables:
            raise InputError(f"{source} names its {noun}s, but has no {letter}. {_NEEDED}")
    sides = [("E", ROWS), ("E", COLUMNS), ("B", ROWS), ("C", COLUMNS)]
    notes += align(tables, "A", [side for side in sides if side[0] in tables], sources) if n else []
    inputs, outputs = (
        as_names(align_ports(tables, letter, _PORTS[letter], names, sources) or (), sources[letter])
        for letter, names in (("B", inputs), ("C", outputs))
    )
    zeros = sum(shapes[letter][0] * shapes[letter][1] for letter in "BCD" if letter not in tables)
    remedy = "Keep only the ports that are joined."
    require_size(8 * _COPIES * zeros, f"With its {p:,} inputs and {q:,} outputs, {source}", remedy=remedy)
    a, b, c, direct = (tables[letter].values if letter in tables else np.zeros(shapes[letter]) for letter in "ABCD")
    e = tables["E"].values if "E" in tables else None
    states = model.state_names or (tables["A"].rows if n else None)
    model = model._replace(a=a, e=e, notes=(*model.notes, *notes), state_names=states)
    model = model._replace(
        input_units=_units(words(Role.INPUT_UNITS), p, "input", source),
        output_units=_units(words(Role.OUTPUT_UNITS), q, "output", source),
    )
    return System(model, b, c, direct, inputs, outputs)


def _units(given: Names | None, ports: int, noun: str, source: str) -> Names:
    if given and len(given) not in (1, ports):
        raise InputError(f"{source} has {ports} {noun}s and {len(given)} {noun} units. Give one for all, or for each.")
    return (given * ports if len(given) == 1 else given) if given else ()


def _turn_lone_vector(tables: dict[str, Labelled], n: int, sources: Mapping[str, str]) -> list[str]:
    """scipy's savemat makes every vector a row. That is told from a file of transposes only if B and C differ in it."""
    for letter, other, shape in (("B", "C", (1, n)), ("C", "B", (n, 1))):
        if n > 1 and {letter, other} <= tables.keys() and tables[letter].shape == shape:
            witness = tables[other].shape
            if witness[1 - _PORTS[other]] == n != witness[_PORTS[other]]:
                tables[letter] = tables[letter].transposed()
                return [f"{sources[letter]} is {shape[0]}×{shape[1]}, and is taken as {shape[1]}×{shape[0]}."]
    return []


def _check_shapes(
    tables: Mapping[str, Labelled], shapes: Mapping[str, tuple[int, int]], sources: Mapping[str, str]
) -> None:
    n, (q, p) = shapes["A"][0], shapes["D"]
    for letter, table in tables.items():
        if letter in _PORTS and table.shape[_PORTS[letter]] == n != table.shape[1 - _PORTS[letter]]:
            raise InputError(
                f"{sources[letter]} is {shape_of(table)}, and fits the {n} states only if it is transposed. Then A may "
                "be transposed too, which its shape cannot show. Save each matrix as in dx/dt = A x + B u, y = C x."
            )
        if table.shape != shapes[letter]:
            raise InputError(
                f"{sources[letter]} is {shape_of(table)}, but must be {shapes[letter][0]}×{shapes[letter][1]} for a "
                f"model with states: {n}, inputs: {p}, outputs: {q}. Check the shapes of A, B, C and D."
            )
