"""From a command's matrix arguments to a problem."""

from collections.abc import Iterable, Sequence
from functools import cache, partial
from typing import Any

import typer

from sylvnet.files.cases import arguments_by_case, cases_of, is_pattern
from sylvnet.files.labels import align
from sylvnet.files.matrices import as_labelled
from sylvnet.files.model import Model, pencil, read_model, state_matrix, time_domain
from sylvnet.files.read import is_square, locate, read_value
from sylvnet.files.stacks import StackError
from sylvnet.files.system import System, read_system, with_open_ports
from sylvnet.files.table import Fits
from sylvnet.options import Options
from sylvnet.schemas.base import Matrix
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.kinds import KINDS, Kind
from sylvnet.schemas.plan import Part
from sylvnet.sharding.problem import Problem, model_terms, require_same_states
from sylvnet.sharding.study import study_of_models, study_of_subsystems


def source_of(name: str, argument: str) -> str:
    return name if locate(argument)[0] is None else f"{name} ({argument})"


def show_notes(notes: Iterable[str]) -> None:
    for note in notes:
        typer.echo(f"note: {note}", err=True)


def read_square(name: str, argument: str) -> Matrix:
    """A state matrix that has no E, in the order of its rows. Notes are shown at once."""
    model, source = read_model(argument, name), source_of(name, argument)
    tables = {name: as_labelled(state_matrix(model), source)}
    show_notes([*model.notes, *(align(tables, name, (), {name: source}) if is_square(tables[name]) else ())])
    return tables[name].values


def read_pencil(argument: str, e: str | None, fits: Fits = is_square, part: Part | None = None) -> Model:
    """A with the E of --e, or else that of its own file."""
    model = read_model(argument, "A", fits, part, takes_e=e is None)
    if e is not None:
        return model._replace(e=read_value(e, ["E"], fits), e_name=source_of("E", e))
    if model.e is None:
        return model
    note = f"{model.source} has a mass matrix {model.e_name}, which multiplies the left side. {model.alone}"
    return model._replace(e_name=f"{model.e_name} in {model.source}", notes=(*model.notes, note))


def _refuse_e(e: str | None) -> None:
    if e is not None:
        raise InputError("--e is for one whole model. Save each subsystem's E in its own file.")


def read_subsystems(arguments: Sequence[str], e: str | None, pade: int | None) -> list[System]:
    _refuse_e(e)
    return [read_system(argument, pade=pade) for argument in arguments]


def read_problem(
    kind: Kind, given: Sequence[str], e: str | None, options: Options, *, observability: bool = False, **job: Any
) -> Problem:
    """`given` are the kind's matrices in their order, or for a verdict perhaps subsystems, and perhaps with cases."""
    arguments, is_verdict = [*given, e], KINDS[kind].gives_verdict
    if not any(map(is_pattern, arguments)):
        try:
            return _read_one(kind, given, e, options, observability, job)
        except InputError:  # only now is it worth reading the files again, in search of stacks
            if not (is_verdict and any(map(_is_stack, arguments))):
                raise
    if not is_verdict:
        raise InputError("{case} in a path makes a study, which is for `stability`. Name one file.")
    cases = arguments_by_case(arguments)
    if len(given) == 1:
        return study_of_models(cases, lambda own: read_pencil(str(own[0]), own[1]), options, **job)
    _refuse_e(e)
    read = cache(partial(read_system, pade=job.get("pade")))  # a plain path serves every case
    return study_of_subsystems(cases, lambda own: [read(str(file)) for file in own[:-1]], given, options, **job)


def _is_stack(argument: str | None) -> bool:
    try:
        return cases_of(argument) is not None
    except StackError:
        raise
    except InputError:
        return False


def _read_one(
    kind: Kind, given: Sequence[str], e: str | None, options: Options, observability: bool, job: dict[str, Any]
) -> Problem:
    question = KINDS[kind]
    if question.gives_verdict and len(given) > 1:
        return Problem.of_subsystems(read_subsystems(given, e, job.get("pade")), options, **job)
    if len(given) != len(question.matrices):
        raise InputError(
            f"A {kind} job takes the matrices {' '.join(question.matrices)}, and {len(given)} were given. See --job."
        )
    if question.has_b and e is not None:
        raise InputError("--e is for lyapunov, gramian and stability. Remove it.")
    arguments = dict(zip(question.matrices, given, strict=True))
    sources = {name: source_of(name, argument) for name, argument in arguments.items()}
    models = [read_model(arguments[name], name) for name in "AB"] if question.has_b else [read_pencil(given[0], e)]
    models = [with_open_ports(model, job.get("pade")) for model in models] if question.gives_verdict else models
    discrete, implied = time_domain(models, options.get("discrete"))
    if question.has_b:
        matrices = {name: state_matrix(model, discrete) for name, model in zip("AB", models, strict=True)}
    else:
        matrices, sources["E"] = pencil(models[0], discrete), models[0].e_name
    matrices = {name: as_labelled(value, sources[name]) for name, value in matrices.items()}
    n, m = matrices["A"].shape[0], matrices.get("B", matrices["A"]).shape[0]
    if "C" in arguments:
        matrices["C"] = read_value(arguments["C"], ["C"], lambda c: c.shape == (n, m))
    if "F" in arguments:
        matrices["F"] = _read_ports(arguments["F"], n, observability)
    asked = {"pade": job.get("pade")} if not question.gives_verdict else {}  # to be refused
    job = job | model_terms(models[0], discrete, job.get("explain", False)) | asked
    problem = Problem.build(kind, matrices, options, sources, observability=observability, **job)
    problem.notes[:0] = [note for model in models for note in model.notes] + implied
    return problem


def read_dual_problem(
    given: Sequence[str], e: str | None, other: str, options: Options, observability: bool
) -> Problem:
    """The second Gramian of the Hankel values, whose F is `other`."""
    a, f = given
    problem = read_problem("gramian", [a, other], e, options, observability=not observability)
    inputs, outputs = (other, f) if observability else (f, other)
    n = problem.plan.job.n
    require_same_states(
        read_pencil(a, e).a,
        _read_ports(inputs, n, False),
        _read_ports(outputs, n, True),
        (source_of("A", a), source_of("the input matrix", inputs), source_of("the output matrix", outputs)),
    )
    return problem


def _read_ports(argument: str, states: int, is_output: bool) -> Any:
    # In a state-space model, F is called B, or C where it is the output matrix.
    return read_value(argument, ["F", "C" if is_output else "B"], lambda f: f.shape[is_output] == states)
