"""From the Python API's models to a problem. For a verdict, a dict of cases may stand in the place of any."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from sylvnet.files.cases import checked_names, side_by_side
from sylvnet.files.model import as_model, pencil, time_domain
from sylvnet.files.objects import is_system
from sylvnet.files.system import System, as_system, with_open_ports
from sylvnet.options import Options
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.kinds import KINDS, Kind
from sylvnet.sharding.problem import Problem, model_terms
from sylvnet.sharding.study import study_of_models, study_of_subsystems

_NOT_MATRICES = "The dict's keys A, B and C name cases. For one model, pass an object that has them as attributes."


def of_model(kind: Kind, a: Any, e: Any, others: dict[str, Any], options: Options, **job: Any) -> Problem:
    model = with_open_ports(as_model(a, e), job.get("pade")) if KINDS[kind].gives_verdict else as_model(a, e)
    discrete, notes = time_domain([model], options.get("discrete"))
    job |= model_terms(model, discrete, job.get("explain", False))
    problem = Problem.build(kind, pencil(model, discrete) | others, options, **job)
    problem.notes[:0] = [*model.notes, *notes]
    return problem


def stability_problem(a: Any, e: Any, options: Options, **question: Any) -> Problem:
    if isinstance(a, Mapping) and any(map(_are_subsystems, a.values())):
        a = _by_owner(a)
    if not _are_subsystems(a):
        if cases := _by_case([a, e], ["The model", "`e`"]):
            _refuse_owners(a, question.get("pade"))
            problem = study_of_models(cases, lambda given: as_model(*given), options, **question)
            problem.notes.extend([_NOT_MATRICES] * ({*"ABC"} <= cases.keys()))
            return problem
        return of_model("stability", a, e, {}, options, **question)
    if e is not None:
        raise InputError("Each subsystem brings its own E, as an attribute. Leave out `e`.")
    labels = [_subsystem_name(value, place) for place, value in enumerate(a)]

    def systems(values: Sequence[Any]) -> list[System]:
        return [as_system(value, label, pade=question.get("pade")) for value, label in zip(values, labels, strict=True)]

    if cases := _by_case(a, labels):
        return study_of_subsystems(cases, systems, labels, options, **question)
    return Problem.of_subsystems(systems(a), options, **question)


def _refuse_owners(cases: Any, pade: int | None) -> None:
    """A dict is also an obvious way to name subsystems, and each of those may well be stable alone."""
    ports = []
    for name, model in cases.items() if isinstance(cases, Mapping) else ():
        with suppress(InputError):
            system = as_system(model, str(name), pade=pade) if is_system(model) else None
            ports.append(({*(system.inputs or ())}, {*(system.outputs or ())}) if system else (set(), set()))
    outputs = {name for _, own in ports for name in own if name}
    if joined := {name for inputs, own in ports for name in (inputs - own) & outputs}:
        raise InputError(
            f"A dict holds the cases of a study, but here the output {min(joined)!r} of one feeds another. To join "
            "them as subsystems, pass a list."
        )


def _are_subsystems(value: Any) -> bool:
    return isinstance(value, list | tuple) and any(is_system(item) or isinstance(item, Mapping) for item in value)


def _by_owner(cases: Mapping[Any, Any]) -> list[dict[Any, Any]]:
    if not all(map(_are_subsystems, cases.values())) or len({*map(len, cases.values())}) > 1:
        raise InputError("The cases have different numbers of subsystems. Give each a list with one for every owner.")
    return [dict(zip(cases, models, strict=True)) for models in zip(*cases.values(), strict=True)]


def _by_case(given: Sequence[Any], sources: Sequence[str]) -> dict[str, list[Any]]:
    return side_by_side(given, list(map(_named, given, sources)), sources)


def _named(value: Any, source: str) -> dict[str, Any] | None:
    if not isinstance(value, Mapping):
        return None
    cases = {str(name): model for name, model in value.items()}
    if len(checked_names(cases, source)) < len(value):
        raise InputError(f"Two cases of {source} have the same name as text. Give each its own.")
    return cases


def _subsystem_name(value: Any, place: int) -> str:
    name = getattr(value, "name", None)
    return f"subsystem {place}" + f" ({name})" * (isinstance(name, str) and not name.startswith("sys["))
