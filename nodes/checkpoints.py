"""Checkpoints and the kept result, in a node's state folder."""

from pathlib import Path
from typing import Protocol

from sylvnet.nodes.faults import FaultLog
from sylvnet.nodes.methods.job import NodeResult
from sylvnet.nodes.methods.run import Saved
from sylvnet.schemas.base import Model
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.reports import Layout, Outcome
from sylvnet.schemas.storage import Arrays, read_archive, write_archive

CHECKPOINT_VERSION = 1
RESULT_FILE = "result.npz"
_KEPT = 2  # a neighbour may have died while writing the newest


class Store(Protocol):
    """What survives a node's death. Checkpoints go by the round in which they were taken."""

    def newest(self, at_most: float) -> tuple[int, Saved]:
        """The latest sound checkpoint up to that round, or round 0 and nothing."""
        ...

    def save(self, round_number: int, arrays: Saved) -> None: ...

    def discard_after(self, round_number: int) -> None: ...

    def load_result(self) -> NodeResult | None: ...

    def save_result(self, result: NodeResult | None) -> None: ...


class _Manifest(Model):
    version: int = CHECKPOINT_VERSION
    job: str
    shard: str
    round: int
    outcome: Outcome | None = None
    layout: Layout = "whole"
    history: tuple[tuple[int, float, float], ...] = ()


class DiskStore:
    def __init__(self, folder: Path, job: str, shard: str, faults: FaultLog) -> None:
        self._folder, self._job, self._shard, self._faults = folder, job, shard, faults
        self._write_failed = False

    def _checkpoints(self) -> list[tuple[int, Path]]:
        numbered = ((path.stem.removeprefix("checkpoint-"), path) for path in self._folder.glob("checkpoint-*.npz"))
        return sorted(((int(number), path) for number, path in numbered if number.isdecimal()), reverse=True)

    def newest(self, at_most: float) -> tuple[int, Saved]:
        for number, path in self._checkpoints():
            if number <= at_most and (found := self._read(path, number)):
                return number, found[1]
        return 0, {}

    def save(self, round_number: int, arrays: Saved) -> None:
        manifest = _Manifest(job=self._job, shard=self._shard, round=round_number)
        if self._write(self._folder / f"checkpoint-{round_number:012d}.npz", manifest, arrays):
            for _, path in self._checkpoints()[_KEPT:]:
                path.unlink()

    def discard_after(self, round_number: int) -> None:
        for number, path in self._checkpoints():
            if number > round_number:
                path.unlink()

    def load_result(self) -> NodeResult | None:
        path = self._folder / RESULT_FILE
        found = self._read(path, 0) if path.exists() else None
        if found is None or found[0].outcome is None:
            return None
        return NodeResult(found[0].outcome, found[1]["X"], found[0].layout, found[0].history)

    def save_result(self, result: NodeResult | None) -> None:
        path = self._folder / RESULT_FILE
        if result is None:
            path.unlink(missing_ok=True)
            return
        manifest = _Manifest(
            job=self._job,
            shard=self._shard,
            round=0,
            outcome=result.outcome,
            layout=result.layout,
            history=result.history,
        )
        self._write(path, manifest, {"X": result.x})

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
        # It may be the only copy of an earlier job's work, so it is moved aside, not deleted.
        aside = next(p for k in range(10**6) if not (p := path.with_name(f"unused-{k}-{path.name}")).exists())
        path.rename(aside)
        self._faults.event(f"{path.name} is not used: {cause} It is kept as {aside.name}")
        return None
