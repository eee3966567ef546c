"""From a command's matrix arguments to a problem."""

from collections.abc import Iterable, Mapping
from typing import Any

import typer

from sylvnet.files.labels import align
from sylvnet.files.matrices import as_labelled
from sylvnet.files.model import Model, read_model, state_matrix, time_domain
from sylvnet.files.read import is_square, locate, read_value
from sylvnet.options import Options
from sylvnet.schemas.base import Matrix
from sylvnet.schemas.kinds import Kind
from sylvnet.sharding.problem import Problem, require_same_states


def source_of(name: str, argument: str) -> str:
    return name if locate(argument)[0] is None else f"{name} ({argument})"


def show_notes(notes: Iterable[str]) -> None:
    for note in notes:
        typer.echo(f"note: {note}", err=True)


def read_square(name: str, argument: str) -> Matrix:
    return square_of(read_model(argument, name), name, argument, discrete=False)


def square_of(model: Model, name: str, argument: str, discrete: bool) -> Matrix:
    """A state matrix by itself, in the order of its rows. Notes are shown at once."""
    source = source_of(name, argument)
    tables = {name: as_labelled(state_matrix(model, discrete), source)}
    show_notes([*model.notes, *(align(tables, name, (), {name: source}) if is_square(tables[name]) else ())])
    return tables[name].values


def read_problem(
    kind: Kind, arguments: Mapping[str, str], options: Options, *, observability: bool = False, **job: Any
) -> Problem:
    sources = {name: source_of(name, argument) for name, argument in arguments.items()}
    models = {name: read_model(arguments[name], name) for name in "AB" if name in arguments}
    discrete, implied = time_domain(models.values(), options.get("discrete"))
    matrices: dict[str, Any] = {
        name: as_labelled(state_matrix(model, discrete), sources[name]) for name, model in models.items()
    }
    n, m = matrices["A"].shape[0], matrices.get("B", matrices["A"]).shape[0]
    if "C" in arguments:
        matrices["C"] = read_value(arguments["C"], ["C"], lambda c: c.shape == (n, m))
    if "F" in arguments:
        matrices["F"] = _read_ports(arguments["F"], n, observability)
    problem = Problem.build(kind, matrices, options, sources, observability=observability, discrete=discrete, **job)
    problem.notes[:0] = [note for model in models.values() for note in model.notes] + implied
    return problem


def read_dual_problem(arguments: Mapping[str, str], other: str, options: Options, observability: bool) -> Problem:
    """The second Gramian of the Hankel values, whose F is `other`."""
    problem = read_problem("gramian", {**arguments, "F": other}, options, observability=not observability)
    inputs, outputs = (other, arguments["F"]) if observability else (arguments["F"], other)
    n = problem.plan.job.n
    require_same_states(
        read_model(arguments["A"]).a,
        _read_ports(inputs, n, False),
        _read_ports(outputs, n, True),
        (
            source_of("A", arguments["A"]),
            source_of("the input matrix", inputs),
            source_of("the output matrix", outputs),
        ),
    )
    return problem


def _read_ports(argument: str, states: int, is_output: bool) -> Any:
    # In a state-space model, F is called B, or C where it is the output matrix.
    return read_value(argument, ["F", "C" if is_output else "B"], lambda f: f.shape[is_output] == states)
