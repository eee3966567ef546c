"""The outcome of a study, which is that of its worst case."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from sylvnet.nodes.jobs.explained import HOW_TO_EXPLAIN
from sylvnet.nodes.methods.run import Run
from sylvnet.schemas.base import counted, some_of
from sylvnet.schemas.job import Job
from sylvnet.schemas.modes import describe, shares_text
from sylvnet.schemas.open_inputs import open_caveat
from sylvnet.schemas.plan import Plan
from sylvnet.schemas.reports import WORST_FIRST, Case, Outcome, as_read, worst_of

_OF_THE_WORST = ("verdict", "misses", "unstable_modes", "modes_exact", "marginal_modes", "band", "mode", "modes")


def outcome_of_study(run: Run, plan: Plan, cases: Sequence[Case]) -> Outcome:
    figures = Outcome(
        status="inconclusive",
        method=plan.job.first_method,
        nodes=plan.size,
        iterations=sum(case.iterations for case in cases),
        rounds=run.net.rounds,
        bytes_sent=run.net.bytes_sent,
        seconds=run.seconds,
        open_inputs=plan.open_inputs,
        notes=tuple(dict.fromkeys([*run.notes, *_notes(cases)])),
    )
    return with_cases(figures, plan.job, cases)


def refused_case(name: str, reason: str) -> Case:
    text = reason[:2000].encode(errors="replace").decode()  # it can name a file, whose name need not be text
    return Case(name=name, status="refused", verdict="inconclusive", message=text)


def with_cases(outcome: Outcome, job: Job, further: Sequence[Case]) -> Outcome:
    cases = tuple(sorted((*outcome.cases, *further), key=lambda case: case.name))
    worst = worst_of(job, cases)
    message = _summary(job, cases, worst) + open_caveat(outcome.open_inputs) + job.approximation
    fields = {name: getattr(worst, name) for name in _OF_THE_WORST}
    return outcome.model_copy(update=fields | {"status": worst.verdict, "cases": cases, "message": message[:2000]})


def _summary(job: Job, cases: Sequence[Case], worst: Case) -> str:
    headings = {case.name: case.heading for case in as_read(cases)}
    worst_first = sorted(cases, key=lambda case: (WORST_FIRST.index(case.status), bool(case.misses)))
    counts = ", ".join(_tally(heading, headings) for heading in dict.fromkeys(case.heading for case in worst_first))
    asked = f" against the margin {job.margin:g}" * bool(job.margin)
    asked += f" against a damping ratio of {job.damping:g}" * bool(job.damping)
    words = f"{counted(len(cases), 'case')}{asked}: {counts}."
    if worst.mode:
        named = " that is named" * any(case.status == "unstable" and not case.mode for case in cases)
        words += f" The worst mode{named} is in case {worst.name}, and {describe(job, worst.mode)}."
        return f"{words} Its shares: {shares_text(worst.mode.participation)}."
    return words + HOW_TO_EXPLAIN * (worst.status == "unstable" and not job.explain)


def _tally(heading: str, headings: Mapping[str, str]) -> str:
    """With the names, where those are one unbroken run."""
    names = list(headings)
    places = [place for place, name in enumerate(names) if headings[name] == heading]
    ends = (", " if len(places) == 2 else " to ").join(dict.fromkeys([names[places[0]], names[places[-1]]]))
    is_run = len(names) > len(places) == places[-1] - places[0] + 1
    tally = f"{len(places):,} {heading if len(places) == 1 else heading.replace('misses', 'miss')}"
    return f"{tally} ({ends})" if is_run else tally


def _notes(cases: Sequence[Case]) -> list[str]:
    where = defaultdict[str, list[str]](list)
    for case in as_read(cases):
        for note in case.notes:
            where[note].append(case.name)
    return [
        note if len(names) == len(cases) else f"In case{'s' * (len(names) > 1)} {some_of(names, 4)}: {note}"[:2000]
        for note, names in where.items()
    ]
