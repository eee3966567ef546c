"""The nodes' final reports, put together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from sylvnet.schemas.base import Array
from sylvnet.schemas.errors import ClusterError
from sylvnet.schemas.modes import States
from sylvnet.schemas.plan import Plan
from sylvnet.schemas.reports import Final, Outcome, worst_of
from sylvnet.schemas.runs import RunId

_MOST_IN_A_CERTIFICATE = 4  # matrices: two for a band, one for a margin or a sector, and a basis


@dataclass(frozen=True)
class Collection:
    """`array` is X, or Z if `is_factor`, and None where X was not asked for or there is none."""

    plan: Plan
    outcome: Outcome
    finals: Sequence[Final]
    array: Array | None
    is_factor: bool
    name: str = ""
    """The cluster's name, where it has one."""
    labels: tuple[str, ...] = ()
    """What one user with all the files calls each node's subsystem."""

    @property
    def titles(self) -> dict[str, str]:
        """Each node's name, with its label if it has one."""
        labelled = {name: f"{name} ({label})" for name, label in zip(self.plan.names, self.labels, strict=False)}
        return {name: name for name in self.plan.names} | labelled

    @property
    def worst_case(self) -> str:
        return worst_of(self.plan.job, self.outcome.cases).name if self.outcome.cases else ""

    @property
    def with_states(self) -> list[int]:
        """The owners whose own states are at hand."""
        return [final.node for final in self.finals if final.states is not None and final.node in self.plan.owners]

    def states(self, case: str | None = None) -> dict[str, States]:
        """Those in the worst mode of a case, or of all."""
        case = self.worst_case if case is None else case
        return {self.plan.names[final.node]: own for final in self.finals if (own := (final.states or {}).get(case))}

    @property
    def run(self) -> RunId:
        return self.finals[0].run

    @classmethod
    def of(cls, plan: Plan, finals: Sequence[Final], pieces: Mapping[int, Array], name: str = "") -> Self:
        first = finals[0]
        for final in finals:
            if final.run != first.run:
                raise ClusterError(
                    f"{plan.names[0]} and {plan.names[final.node]} report different runs. Start all members again."
                )
            mine, theirs = first.outcome, final.outcome
            if _gist(first) != _gist(final):
                raise ClusterError(
                    f"{plan.names[0]} reports {mine.status}, but {plan.names[final.node]} reports "
                    f"{theirs.status}. Delete each node's state/result.npz, and run the job again."
                )
        outcomes = [final.outcome for final in finals]
        totals = {
            "bytes_sent": sum(outcome.bytes_sent for outcome in outcomes),
            "seconds": max(outcome.seconds for outcome in outcomes),
            "rounds": max(outcome.rounds for outcome in outcomes),
        }
        array = _assemble(plan, first, pieces) if pieces else None
        return cls(plan, first.outcome.model_copy(update=totals), finals, array, first.layout == "factor", name)


def _gist(final: Final) -> tuple[object, ...]:
    outcome = final.outcome
    return outcome.status, outcome.unstable_modes, final.layout, [(case.name, case.status) for case in outcome.cases]


def _assemble(plan: Plan, first: Final, pieces: Mapping[int, Array]) -> Array:
    n, m = plan.job.shape
    width = next(iter(pieces.values())).shape[1]
    if plan.is_implicit and plan.job.question.gives_verdict:  # a certificate leaves out the algebraic variables
        n = m = min(width, n)
    stacked = len(pieces.get(0, ())) // n if plan.job.question.gives_verdict else 1
    shapes = {
        "whole": [(n * min(max(stacked, 1), _MOST_IN_A_CERTIFICATE), m)],
        "columns": [(n, len(block)) for block in plan.owned],
        "rows": [(len(block), m) for block in plan.owned],
        "factor": [(len(block), width) for block in plan.owned],
    }[first.layout]
    for node, shape in enumerate(shapes):
        if node not in pieces or pieces[node].shape != shape:
            raise ClusterError(f"{plan.names[node]} did not send its part of X. Check `collect` in its cluster.toml.")
    if first.layout == "whole":
        return pieces[0].copy()
    whole = np.empty((n, width) if first.layout == "factor" else (n, m))
    for node, block in enumerate(plan.owned):
        (whole.T if first.layout == "columns" else whole)[block] = (
            pieces[node].T if first.layout == "columns" else pieces[node]
        )
    return whole
