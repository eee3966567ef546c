"""The nodes' final reports, put together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from sylvnet.schemas.base import Array
from sylvnet.schemas.errors import ClusterError
from sylvnet.schemas.plan import Plan
from sylvnet.schemas.reports import Final, Outcome
from sylvnet.schemas.runs import RunId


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
            if (mine.status, mine.unstable_modes, first.layout) != (
                theirs.status,
                theirs.unstable_modes,
                final.layout,
            ):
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


def _assemble(plan: Plan, first: Final, pieces: Mapping[int, Array]) -> Array:
    n, m = plan.job.shape
    width = next(iter(pieces.values())).shape[1]
    if plan.is_implicit and plan.job.question.gives_verdict:  # a certificate leaves out the algebraic variables
        n = m = min(width, n)
    shapes = {
        "whole": [
            (n * (2 + bool(plan.job.damping)) if first.outcome.status == "marginal" else n, m)
        ],  # its certificates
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
