"""The cases of a study in one user's hands, brought to one plan."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from sylvnet.files.matrices import as_labelled, is_identity, is_sparse
from sylvnet.files.model import Model, pencil, time_domain
from sylvnet.files.signal_names import Names, names_for
from sylvnet.files.system import System, with_open_ports
from sylvnet.models.index_two import of_index_one
from sylvnet.options import Options
from sylvnet.schemas.base import Matrix, counted
from sylvnet.schemas.errors import InputError, naming_case
from sylvnet.schemas.open_inputs import refuse_external
from sylvnet.sharding.derivatives import with_idle_derivatives
from sylvnet.sharding.layout import pencil_blocks
from sylvnet.sharding.problem import (
    Problem,
    Subsystems,
    aligned,
    as_held,
    check_keywords,
    check_subsystem_options,
    job_settings,
    model_terms,
)
from sylvnet.sharding.subsystems import Owned, subsystems_of_pencil

T = TypeVar("T")
U = TypeVar("U")


class _Whole(NamedTuple):
    matrices: dict[str, Matrix]
    names: Names
    terms: dict[str, Any]
    notes: list[str]

    @classmethod
    def of(cls, model: Model, options: Options, job: Mapping[str, Any]) -> Self:
        model = with_open_ports(model, job.get("pade"))
        discrete, notes = time_domain([model], options.get("discrete"))
        source = f"A ({model.source})" if model.source else "A"
        matrices, more = aligned(pencil(model, discrete), {"A": source, "E": model.e_name})
        if "E" in matrices and is_identity(matrices["E"]):
            del matrices["E"]
        if options.get("method") != "sealed":
            matrices, lowered = of_index_one(matrices)
            more += lowered
        terms = model_terms(model, discrete, job.get("explain", False))
        names = names_for(terms.pop("state_names") or as_labelled(model.a, source).rows, range(matrices["A"].shape[0]))
        return cls(matrices, names, terms, [*model.notes, *notes, *more])

    def padded(self, order: int, has_e: bool, least_rate: float) -> Self:
        """With uncoupled states that pass every question, and an E if another case has one."""
        from scipy.sparse import block_diag, eye_array

        def beside(matrix: Matrix, entry: float) -> Matrix:
            whole = block_diag([matrix, entry * eye_array(order - len(self.names))], format="csr")
            return whole if is_sparse(matrix) else whole.toarray()

        a, e = self.matrices["A"], self.matrices.get("E", eye_array(len(self.names), format="csr"))
        rate = (np.abs(a.diagonal()).max() / (abs(e).max() or 1) or 1.0) + 2 * least_rate
        matrices = {"A": beside(a, 0.0 if self.terms["discrete"] else -rate)} | ({"E": beside(e, 1.0)} if has_e else {})
        return self._replace(matrices=matrices, names=self.names + ("",) * (order - len(self.names)))


def study_of_subsystems(
    given: Mapping[str, T], read: Callable[[T], Sequence[System]], labels: Sequence[str], options: Options, **job: Any
) -> Problem:
    """`labels` name the owners. A case that cannot be read is refused, and the others go on."""
    check_subsystem_options(len(labels), options)
    cases, refused = _each(given, lambda own: Subsystems.of(read(own), options, job.get("external")))
    settings = job_settings("stability", {}, options) | job | _common_terms(cases)
    problem = _joined({name: case.owned for name, case in cases.items()}, settings, options, _notes(cases))
    caveat = next(filter(None, (case.caveat for case in cases.values())), "")
    return replace(problem.with_holders(labels, caveat), refused=refused)


def study_of_models(given: Mapping[str, T], read: Callable[[T], Model], options: Options, **job: Any) -> Problem:
    """The same for whole models. All are cut alike, by the entries that any of them has."""
    check_keywords(options)
    refuse_external(job.get("external"))
    cases, refused = _each(given, lambda own: _Whole.of(read(own), options, job))
    job, notes = job | _common_terms(cases), _notes(cases)
    order, has_e = max(len(case.names) for case in cases.values()), any("E" in case.matrices for case in cases.values())
    if smaller := [name for name, case in cases.items() if len(case.names) < order]:
        if options.get("blocks") is not None:
            raise InputError(
                f"Case {smaller[0]!r} has fewer than the {order} states of the largest, so one --blocks cannot fit "
                "both. Leave it out, or give each owner's subsystem in a file of its own."
            )
        notes.append(f"Uncoupled stable states fill up {counted(len(smaller), 'case')} to the largest order, {order}.")
    least_rate = (job.get("margin") or 0) + (job.get("band") or 0)
    cases = {name: case.padded(order, has_e, least_rate) for name, case in cases.items()}
    # Twice the sum of the magnitudes is never the identity, which would count as no E.
    pattern = {key: 2 * sum(abs(case.matrices[key]) for case in cases.values()) for key in "AE"[: 1 + has_e]}
    if has_e and options.get("method") == "sealed":
        blocks = pencil_blocks(pattern, options)

        def cut(case: _Whole) -> list[Owned]:
            a, e = case.matrices.values()
            return as_held(subsystems_of_pencil(a, e, blocks, "E", case.names, pattern["A"]), options)

        owned, more = _each(cases, cut)
        settings = job_settings("stability", {}, options) | job
        return replace(_joined(owned, settings, options, notes), refused=refused | more)
    whole = Problem.build("stability", pattern, options, **job, cases=tuple(cases))
    each = (replace(whole, matrices=case.matrices, state_names=case.names) for case in cases.values())
    return replace(whole, notes=notes + whole.notes, cases=tuple(each), refused=refused)


def _each(given: Mapping[str, T], read: Callable[[T], U]) -> tuple[dict[str, U], dict[str, str]]:
    """The cases that can be read, in order, and why each of the others is refused."""
    cases, refused = {}, {}
    for name in sorted(given):
        try:
            cases[name] = read(given[name])
        except InputError as error:
            refused[name] = str(error)
    if not cases:
        require_all(refused)
    return cases, refused


def require_all(refused: Mapping[str, str]) -> None:
    for name, reason in refused.items():
        with naming_case(name):
            raise InputError(reason)


def _common_terms(cases: Mapping[str, _Whole | Subsystems]) -> dict[str, Any]:
    """A study may vary the sampling time. Its frequencies are then in cycles a step."""
    (first, terms), *others = ((name, dict(case.terms)) for name, case in cases.items())
    for name, own in others:
        for setting, noun in (("discrete", "time domain"), ("time_unit", "unit of time")):
            if own[setting] != terms[setting]:
                raise InputError(f"The cases {first!r} and {name!r} differ in their {noun}. Give all cases the same.")
        terms |= {setting: None for setting in ("sampling_time", "units") if own.get(setting) != terms.get(setting)}
        terms["pade"] = terms["pade"] or own["pade"]
    return terms


def _notes(cases: Mapping[str, _Whole | Subsystems]) -> list[str]:
    """Notes that differ only in the case's name are told once."""
    alike: dict[str, list[str]] = {}
    for name, case in cases.items():
        for note in case.notes:
            alike.setdefault(re.sub(r"\d+", "", note.replace(name, "")), []).append(note)
    return [
        notes[0] + f" The like holds in {counted(len(notes) - 1, 'further case')}." * (len(set(notes)) > 1)
        for notes in alike.values()
    ]


def _joined(cases: Mapping[str, list[Owned]], settings: dict[str, Any], options: Options, notes: list[str]) -> Problem:
    """Each owner's block is its largest order."""
    by_owner = [_alike(dict(zip(cases, models, strict=True))) for models in zip(*cases.values(), strict=True)]
    largest = [max(models, key=lambda own: len(own.states)) for models in by_owner]
    whole = Problem.joined(largest, settings | {"cases": tuple(cases)}, options, notes)
    return replace(whole, cases=tuple(replace(whole, subsystems=owned) for owned in zip(*by_owner, strict=True)))


def _alike(models: Mapping[str, Owned]) -> list[Owned]:
    """One owner's, by case."""
    derived = [own.derived for own in models.values()]
    models = {case: with_idle_derivatives(own, derived) for case, own in models.items()}
    (name, first), order, alike = next(iter(models.items())), max(own.order for own in models.values()), []
    for case, own in models.items():
        with naming_case(case):
            alike.append(own.with_ports_of(first, f"case {name!r}").padded(order))
    return alike
