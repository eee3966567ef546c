"""The count of the sealed runs on a node's shard, and its cap.

Each run can tell a cheating member a few bits, and any member can make all start over. So nothing that another member
does lowers the count, not even the end of a run. The count shows whether a shard is new, so it is never sent.
"""

import logging
from pathlib import Path
from typing import Self

from pydantic import NonNegativeInt

from sylvnet.runtime.cluster_file import CLUSTER_FILE
from sylvnet.runtime.storage import read_archive, write_archive
from sylvnet.schemas.base import Model, counted
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.plan import Plan
from sylvnet.schemas.status import SealedRuns

log = logging.getLogger("sylvnet")
RUNS_VERSION = 1
RUNS_FILE = "sealed-runs.npz"


class _Ledger(Model):
    version: int = RUNS_VERSION
    runs: dict[str, NonNegativeInt]
    """By the digest of each shard that the folder has held, so that one which comes back has its old count."""


class RunLimit:
    """With no state folder it counts in memory. It raises input errors, whose text a sealed node tells nobody."""

    def __init__(self, most: int, state: Path | None = None, shard: str = "") -> None:
        self._most, self._state, self._shard = most, state, shard
        self._runs = _load(state / RUNS_FILE) if state else {}

    @classmethod
    def of(cls, plan: Plan, node: int, state: Path | None = None, shard: str = "") -> Self | None:
        """None where there is no secret to keep."""
        return cls(plan.job.max_runs, state, shard) if plan.job.is_sealed and plan.parts(node) else None

    @property
    def tally(self) -> SealedRuns:
        return SealedRuns(used=self._runs.get(self._shard, 0), most=self._most)

    def require_another(self) -> None:
        if (used := self.tally.used) < self._most:
            return
        counter = f", as counted in {self._state / RUNS_FILE}" if self._state else ""
        settings = self._state.parent / CLUSTER_FILE if self._state else CLUSTER_FILE
        raise InputError(
            f"This shard has been in {counted(used, 'sealed run')}{counter}, and max_runs allows {self._most:,}. Each "
            "run can tell a cheating member a little, so this node starts no other. Find out why the job started "
            f"over so often. To go on, set max_runs above {used} under [job] in {settings}."
        )

    def count(self) -> None:
        """Call this before the run sends anything that depends on the shard."""
        self.require_another()
        number = self.tally.used + 1
        runs = self._runs | {self._shard: number}
        if self._state:
            _save(self._state / RUNS_FILE, runs)
        self._runs = runs
        line = f"This is sealed run {number:,} of at most {self._most:,} on this shard."
        if number == 1:
            log.info(line)
        else:
            log.warning("%s Each run can tell a cheating member a little more.", line)


def _load(path: Path) -> dict[str, int]:
    try:
        return _Ledger.checked(read_archive(path, RUNS_VERSION)[0], str(path)).runs
    except FileNotFoundError:
        return {}
    except OSError as error:
        cause = f"Cannot read {path}: {error.strerror}."
    except InputError as error:
        cause = str(error).removesuffix(".") + "."
    raise InputError(
        f"{cause} That file counts this node's sealed runs, and none starts uncounted. Restore it, or remove it to "
        "count from zero."
    )


def _save(path: Path, runs: dict[str, int]) -> None:
    try:
        write_archive(path, _Ledger(runs=runs), {})
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. That file counts this node's sealed runs, and none starts "
            "uncounted. Make the state folder writable, with room on its disk."
        ) from None
