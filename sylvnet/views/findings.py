"""The cases of a study, or the modes of one model, as rows: for the console, the page and files."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sylvnet.coordinator.collection import Collection
from sylvnet.files.write_table import Cell
from sylvnet.schemas.base import some_of
from sylvnet.schemas.job import Job
from sylvnet.schemas.modes import Mode, States, eigenvalue_text, frequency_text, shares_text
from sylvnet.schemas.reports import FOR_PEOPLE, as_read

_FIGURES = ("real", "imag", "frequency_hz", "damping_ratio")
_MOST_IN_A_CELL, _MOST_IN_A_LINE = 3, 10


class Finding(NamedTuple):
    name: str
    """The case's, or the mode's number."""
    status: str
    heading: str
    """The status as people are told it."""
    mode: Mode | None
    states: dict[str, States]
    """By owner, as far as they are at hand."""
    message: str


def findings_of(collection: Collection) -> list[Finding]:
    outcome = collection.outcome
    if outcome.cases:
        return [
            Finding(case.name, case.status, case.heading, case.mode, collection.states(case.name), case.message)
            for case in as_read(outcome.cases)
        ]
    verdict = outcome.status, outcome.heading
    worst = Finding("1" if outcome.mode else "", *verdict, outcome.mode, collection.states(), outcome.message)
    return [worst, *(Finding(str(k), *verdict, mode, {}, "") for k, mode in enumerate(outcome.modes[1:], 2))]


def readable_rows(collection: Collection) -> list[list[str]]:
    """With a heading, and without empty columns. There are none if the message says it all."""
    job, findings = collection.plan.job, findings_of(collection)
    if not job.cases and len(findings) == 1:
        return []
    rows = [[row.name, row.heading, *_mode_cells(job, row), _leading_states(row) * bool(job.cases)] for row in findings]
    heading = [_kind(job), "verdict", "worst mode" if job.cases else "eigenvalue", "frequency", "damping", "shares"]
    shown = [place for place, column in enumerate(zip(*rows, strict=True)) if any(column) and (job.cases or place != 1)]
    return [[row[place] for place in shown] for row in ([*heading, "leading states"], *rows)]


def _kind(job: Job) -> str:
    return "case" if job.cases else "mode"


def _mode_cells(job: Job, row: Finding) -> list[str]:
    if row.mode is None:
        return ["not resolved" * (job.explain and row.status == "unstable"), "", "", ""]
    shares = shares_text(row.mode.participation, _MOST_IN_A_CELL)
    return [eigenvalue_text(job, row.mode), frequency_text(job, row.mode), f"{row.mode.damping_ratio:.3g}", shares]


def _leading_states(row: Finding) -> str:
    shares = row.mode.participation if row.mode else {}
    weights = {
        f"{name} ({owner})" if len(row.states) > 1 else name: part * shares.get(owner, 0)
        for owner, states in row.states.items()
        for name, part in states.items()
    }
    return ", ".join(sorted(weights, key=lambda name: -weights[name])[:_MOST_IN_A_CELL])


def as_json(collection: Collection) -> dict[str, Any]:
    fields = collection.outcome.model_dump(mode="json", exclude=FOR_PEOPLE)
    for case in fields["cases"]:
        case["states"] = collection.states(case["name"])
    return fields | {"states": collection.states()}


def as_text(collection: Collection) -> str:
    parts = _aligned(readable_rows(collection)), _states_lines(collection), _reasons(collection)
    return "\n\n".join([collection.outcome.summary(), *("\n".join(lines) for lines in parts if lines)])


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    if not rows:
        return []
    from rich.cells import cell_len, set_cell_size

    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(set_cell_size, row, widths)).rstrip() for row in rows]


def _states_lines(collection: Collection) -> list[str]:
    if not (states := collection.states()):
        return []
    where = f" of case {collection.worst_case}" * bool(collection.worst_case)
    return [
        f"The states in the worst mode{where}, as fractions of their owner's part:",
        *(f"  {collection.titles[owner]}: {shares_text(own, _MOST_IN_A_LINE)}" for owner, own in states.items()),
    ]


def _reasons(collection: Collection) -> list[str]:
    return [f"{status.capitalize()}, {names}: {message}" for status, names, message in undecided(collection)]


def undecided(collection: Collection) -> list[tuple[str, str, str]]:
    """The status, the names and the message of each group of cases that have no verdict for one reason."""
    alike = defaultdict[tuple[str, str], list[str]](list)
    for case in as_read(collection.outcome.cases):
        if case.verdict == "inconclusive":
            alike[case.status, case.message].append(case.name)
    return [
        (status, f"case{'s' * (len(names) > 1)} {some_of(names)}", message)
        for (status, message), names in alike.items()
    ]


def stored_rows(collection: Collection) -> list[list[Cell]]:
    """With a heading. The columns depend on the job and on whose states are at hand, and not on the outcome."""
    job, owners = collection.plan.job, _owners(collection)
    at_hand = [collection.plan.names[node] for node in collection.with_states] * job.explain
    figures, owners = _FIGURES * job.explain, owners * job.explain
    heading: list[Cell] = [_kind(job), "verdict", *figures, *(f"share of {owner}" for owner in owners)]
    rows = [[*heading, *(f"states of {owner}" for owner in at_hand), "message"]]
    for row in findings_of(collection):
        numbers: list[Cell] = [getattr(row.mode, figure, None) for figure in figures]
        numbers += [row.mode.participation[owner] if row.mode else None for owner in owners]
        states = ("; ".join(f"{name} {part:.2f}" for name, part in row.states.get(own, {}).items()) for own in at_hand)
        rows.append([row.name, row.status, *numbers, *states, row.message])
    return rows


def stored_arrays(collection: Collection) -> dict[str, Any]:
    """The same for .npz and .mat, with a row for each finding, and NaN where it has no mode."""
    job, findings, owners = collection.plan.job, findings_of(collection), _owners(collection)
    arrays = {"cases": np.array([row.name for row in findings])} if job.cases else {}
    arrays["verdicts"] = np.array([row.status for row in findings])
    if not job.explain:
        return arrays
    for figure in _FIGURES:
        arrays[figure] = np.array([getattr(row.mode, figure, None) for row in findings], float)
    shares = [[row.mode and row.mode.participation[owner] for owner in owners] for row in findings]
    states = [*{(owner, name): 0 for row in findings for owner, own in row.states.items() for name in own}]
    parts = [[row.states.get(owner, {}).get(name, 0) for owner, name in states] for row in findings]
    return arrays | {
        "owners": np.array(owners),
        "participation": np.array(shares, float),
        "states": np.array([name for _, name in states], str),
        "state_owners": np.array([owner for owner, _ in states], str),
        "state_parts": np.array(parts, float),
    }


def _owners(collection: Collection) -> list[str]:
    return [collection.plan.names[node] for node in collection.plan.owners]
