"""Checkpoints and the kept result, in a node's state folder."""

import logging
import math
from datetime import UTC, datetime
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple, Protocol, Self

from pydantic import AwareDatetime, Field

from sylvnet.nodes.jobs.conclusion import NodeResult
from sylvnet.nodes.methods.run import Saved, holds_answers
from sylvnet.nodes.network.faults import FaultLog
from sylvnet.runtime.state_folder import changing
from sylvnet.runtime.storage import Arrays, read_archive, sync_folder, write_archive
from sylvnet.schemas.base import Model
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.modes import States
from sylvnet.schemas.plan import Plan
from sylvnet.schemas.reports import FinishedCase, Layout, Outcome
from sylvnet.schemas.runs import RunId

log = logging.getLogger("sylvnet")
CHECKPOINT_VERSION = 4
RESULT_FILE, CASES_FILE = "result.npz", "cases.npz"
_KEPT = 2  # a neighbour may have died while writing the newest


class Checkpoint(NamedTuple):
    """Round 0 stands for the beginning of the job."""

    round: int = 0
    run: RunId = ""
    arrays: Saved = MappingProxyType({})
    on_trial: bool = False
    """It names no run or is of an earlier release, or descends from such a one, so it may not fit."""


class Finished(NamedTuple):
    run: RunId
    result: NodeResult


class Store(Protocol):
    """What survives a node's death. Checkpoints go by the round in which they were taken."""

    def newest(self, at_most: float = math.inf) -> Checkpoint:
        """The latest sound checkpoint up to that round."""
        ...

    def save(self, checkpoint: Checkpoint) -> None: ...

    def discard_after(self, round_number: int) -> None: ...

    def load_result(self) -> Finished | None: ...

    def save_result(self, finished: Finished | None) -> None: ...

    def load_cases(self) -> tuple[FinishedCase, ...]:
        """Those that an unfinished study has decided."""
        ...

    def save_cases(self, cases: tuple[FinishedCase, ...]) -> None: ...


class _Manifest(Model):
    version: int = CHECKPOINT_VERSION
    job: str
    shard: str
    round: int
    run: RunId = ""
    on_trial: bool = False
    ended: AwareDatetime | None = None
    outcome: Outcome | None = None
    layout: Layout = "whole"
    history: tuple[tuple[int, float, float], ...] = ()
    states: dict[str, States] = Field(default_factory=dict)
    cases: tuple[FinishedCase, ...] = ()


class DiskStore:
    def __init__(self, folder: Path, job: str, shard: str, faults: FaultLog) -> None:
        self._folder, self._job, self._shard, self._faults = folder, job, shard, faults
        self._write_failed = self._result_is_too_old = False
        self._oldest_result = self._oldest_stages = self._oldest_trusted = 2  # version 1 names no run
        self._tell = faults.event

    @classmethod
    def of(cls, folder: Path, plan: Plan, shard: str, faults: FaultLog) -> Self:
        store = cls(folder, plan.fingerprint.hex(), shard, faults)
        if plan.job.is_sealed or plan.open_inputs:
            store._oldest_result = 3  # before that, a sealed result could be wrong, and a verdict named no open input
        if plan.job.question.gives_verdict:
            # A verdict tried other boundaries, and in another order. Those of version 3 mostly fit, and are checked.
            store._oldest_stages, store._oldest_trusted = 4 if plan.job.damping else 3, 4
        if plan.job.allow_marginal or (plan.job.damping and plan.job.explain):
            store._oldest_result = 4  # before that, a band could hide growth, and the wrong mode could be blamed
        if plan.job.is_sealed:
            store._tell = _tell_the_owner
        return store

    def _checkpoints(self) -> list[tuple[int, Path]]:
        numbered = ((path.stem.removeprefix("checkpoint-"), path) for path in self._folder.glob("checkpoint-*.npz"))
        return sorted(((int(number), path) for number, path in numbered if number.isdecimal()), reverse=True)

    def newest(self, at_most: float = math.inf) -> Checkpoint:
        for number, path in self._checkpoints():
            if number <= at_most and (found := self._read(path, number)):
                manifest, arrays = found
                # The answer of a finished stage is not computed again, so only a run can vouch for it.
                is_vouched_for = bool(manifest.run) and manifest.version >= self._oldest_stages
                if is_vouched_for or not holds_answers(arrays):
                    is_trusted = is_vouched_for and manifest.version >= self._oldest_trusted
                    return Checkpoint(number, manifest.run, arrays, manifest.on_trial or not is_trusted)
        return Checkpoint()

    def save(self, checkpoint: Checkpoint) -> None:
        number, run, arrays, on_trial = checkpoint
        manifest = _Manifest(job=self._job, shard=self._shard, round=number, run=run, on_trial=on_trial)
        if self._write(self._folder / f"checkpoint-{number:012d}.npz", manifest, arrays):
            for _, path in self._checkpoints()[_KEPT:]:
                _remove(path)

    def discard_after(self, round_number: int) -> None:
        for number, path in self._checkpoints():
            if number > round_number:
                _remove(path)

    def load_result(self) -> Finished | None:
        path = self._folder / RESULT_FILE
        found = self._read(path, 0) if path.exists() else None
        if found is None or found[0].outcome is None:
            return None
        manifest, arrays = found
        self._result_is_too_old = manifest.version < self._oldest_result
        ended = manifest.ended or datetime.fromtimestamp(int(path.stat().st_mtime), UTC)
        outcome = found[0].outcome.model_copy(update={"reused_from": ended})
        result = NodeResult(outcome, arrays["X"], manifest.layout, manifest.history, manifest.states)
        return Finished("" if self._result_is_too_old else manifest.run, result)

    def save_result(self, finished: Finished | None) -> None:
        path = self._folder / RESULT_FILE
        if self._result_is_too_old:
            self._result_is_too_old = False
            self._set_aside(path, "it is an old result of an earlier sylvnet, which the nodes cannot confirm.")
        if finished is None:
            _remove(path)
            return
        run, result = finished
        manifest = _Manifest(
            job=self._job,
            shard=self._shard,
            round=0,
            run=run,
            ended=datetime.now(UTC).replace(microsecond=0),
            outcome=result.outcome,
            layout=result.layout,
            history=result.history,
            states=result.states,
        )
        self._write(path, manifest, {"X": result.x})

    def load_cases(self) -> tuple[FinishedCase, ...]:
        path = self._folder / CASES_FILE
        found = self._read(path, 0) if path.exists() else None
        return found[0].cases if found and found[0].version >= self._oldest_result else ()

    def save_cases(self, cases: tuple[FinishedCase, ...]) -> None:
        if cases:
            self._write(
                self._folder / CASES_FILE, _Manifest(job=self._job, shard=self._shard, round=0, cases=cases), {}
            )
        else:
            _remove(self._folder / CASES_FILE)

    def _write(self, path: Path, manifest: _Manifest, arrays: Saved) -> bool:
        try:
            write_archive(path, manifest, arrays)
        except OSError as error:
            if not self._write_failed:
                self._faults.event(
                    f"cannot write {path.name}: {error.strerror}. The job goes on, but a restart will lose "
                    "its progress until the disk has room"
                )
            self._write_failed = True
        else:
            self._write_failed = False
        return not self._write_failed

    def _read(self, path: Path, round_number: int) -> tuple[_Manifest, Arrays] | None:
        try:
            fields, arrays = read_archive(path, CHECKPOINT_VERSION)
            manifest = _Manifest.checked(fields)
        except (InputError, OSError) as error:
            cause = str(error).replace(str(path), "it")
        else:
            if (manifest.job, manifest.shard, manifest.round) == (self._job, self._shard, round_number):
                return manifest, arrays
            cause = "it is from another job or shard."
        self._set_aside(path, cause)
        return None

    def _set_aside(self, path: Path, cause: str) -> None:
        # It may be the only copy of an earlier job's work, so it is moved aside, not deleted.
        aside = next(p for k in range(10**6) if not (p := path.with_name(f"unused-{k}-{path.name}")).exists())
        with changing(path):
            path.rename(aside)
            sync_folder(path.parent)
        self._tell(f"{path.name} is not used: {cause} It is kept as {aside.name}")


def _tell_the_owner(text: str) -> None:
    """An event would go to the coordinator, and show whose shard has changed."""
    log.warning(text)


def _remove(path: Path) -> None:
    with changing(path):
        path.unlink(missing_ok=True)
