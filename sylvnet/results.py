"""What the Python API returns."""

import os
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from sylvnet.coordinator.collection import Collection
from sylvnet.nodes.algebra.cholesky import factor_of
from sylvnet.nodes.daemon.footprint import require_memory
from sylvnet.schemas.base import Array, Indices, some_of
from sylvnet.schemas.errors import InputError, SylvnetError
from sylvnet.schemas.modes import Mode, States
from sylvnet.schemas.reports import ZERO_COLUMNS, Case, Outcome, Status, exit_code
from sylvnet.views.findings import as_json, as_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """How a job ended. The fields are those of `--json`, which docs/reference/commands.md explains."""

    status: Status
    method: str
    nodes: int
    iterations: int
    rounds: int
    bytes_sent: int
    residual: float | None
    disagreement: float
    seconds: float
    verdict: str | None
    unstable_modes: int | None
    modes_exact: bool | None
    shift: float | None
    marginal_modes: int | None
    band: float | None
    shared_modes: int
    step: float | None
    message: str
    notes: tuple[str, ...]
    open_inputs: tuple[str, ...] = ()
    mode: Mode | None = None
    modes: tuple[Mode, ...] = ()
    cases: tuple[Case, ...] = ()
    _collection: Collection = field(kw_only=True)

    @classmethod
    def _of(cls, collection: Collection, notes: tuple[str, ...] = ()) -> Self:
        plan, outcome = collection.plan, collection.outcome
        # Faults that the job survived still matter to whoever runs the cluster, if they are about the disk.
        trouble = tuple(
            f"{plan.names[final.node]}: {event.text}."
            for final in collection.finals
            for event in final.events
            if event.text.startswith("cannot write")
        )
        x = collection.array
        if plan.job.is_sealed and x is not None and not x.any(axis=int(plan.job.transposed)).all():
            trouble += (ZERO_COLUMNS,)
        fields = {name: value for name, value in outcome if name not in ("version", "reused_from", "misses")}
        fields["notes"] = notes + outcome.notes + trouble
        return cls(**fields, _collection=collection)

    @property
    def ok(self) -> bool:
        """Whether the command line would exit with 0: there is an X, or the system is stable or marginal as allowed."""
        return exit_code(self.status) == 0

    @cached_property
    def x(self) -> Array | None:
        """The solution, Gramian or certificate; None if there is none. A factored X is formed on first use."""
        array = self._collection.array
        if array is None or not self._collection.is_factor:
            return array
        require_memory(8 * len(array) ** 2, "A dense X", "Use the factor Z instead (result.z, or --out X.npz).")
        return array @ array.T

    @cached_property
    def z(self) -> Array | None:
        """For a Gramian, the factor in X = Z Zᵀ."""
        array = self._collection.array
        if array is None or not self._collection.plan.job.question.gives_factor:
            return None
        return array if self._collection.is_factor else factor_of(array)

    @property
    def history(self) -> Array:
        """One row for each check: the round, the residual and the disagreement."""
        return np.array(self._collection.finals[0].history, dtype=float).reshape(-1, 3)

    @property
    def blocks(self) -> tuple[Indices, ...]:
        """The states, columns or rows that each node held."""
        return self._collection.plan.blocks

    def states(self, case: str | None = None) -> dict[str, States]:
        """For each owner, its states in the worst mode, as fractions of its part. In a study, name any case."""
        if case is not None and str(case) not in (names := [own.name for own in self.cases]):
            raise InputError(f"There is no case {case!r}. Name one of those in `cases`: {some_of(names) or 'none'}.")
        return self._collection.states(None if case is None else str(case))

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return as_json(self._told())

    def plot(self) -> "Figure":
        """Convergence and a picture of X, or the worst mode over the cases, as a matplotlib figure."""
        from sylvnet.views.overview import overview

        return overview(self._collection)

    def write_report(self, path: str | os.PathLike[str]) -> None:
        """One self-contained HTML page about this run."""
        from sylvnet.views.report import write_report

        write_report(Path(path), self._told())

    def _outcome(self) -> Outcome:
        # These can name files, whose names need not be text.
        message, *notes = (text.encode(errors="replace").decode() for text in (self.message, *self.notes))
        return self._collection.outcome.model_copy(update={"message": message, "notes": tuple(notes)})

    def _told(self) -> Collection:
        return replace(self._collection, outcome=self._outcome())

    def __repr__(self) -> str:
        return "\n".join([as_text(self._told()), *(f"note: {note}" for note in self.notes)])


class NoAnswerError(SylvnetError, np.linalg.LinAlgError):
    """The job ended without an X. `result` says how."""

    def __init__(self, result: Result) -> None:
        super().__init__(f"{result.status}: {result.message}")
        self.result = result
        self.exit_code = exit_code(result.status)
