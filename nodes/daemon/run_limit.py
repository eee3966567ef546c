"""The cap on the sealed runs that an owner's model may be in.

Each run can tell a cheating member a few bits, and any member can make all start over. So nothing that another member
does lowers the count: not the end of a run, and not a new cluster file. The count shows whether a model is new, so it
is never sent.
"""

import logging
from collections.abc import Collection
from pathlib import Path
from typing import Self

from sylvnet.nodes.daemon.run_ledger import RUNS_FILE, Ledger, Spent
from sylvnet.runtime.cluster_file import CLUSTER_FILE
from sylvnet.schemas.base import counted
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.plan import Plan
from sylvnet.schemas.secrecy import most_bits_in_all
from sylvnet.schemas.status import SealedRuns

log = logging.getLogger("sylvnet")


class RunLimit:
    """With no state folder it counts in memory. It raises input errors, whose text a sealed node tells nobody."""

    def __init__(
        self, most: int, state: Path | None = None, marks: Collection[str] = (), bits: int | None = None
    ) -> None:
        """`marks` are those of the model in the ledger, and `bits` is the most that one run can tell a cheat."""
        self._most, self._state, self._marks, self._bits = most, state, marks, bits
        self._spent = Ledger.load(state).spent(marks) if state else Spent()

    @classmethod
    def of(cls, plan: Plan, node: int, state: Path | None = None, marks: Collection[str] = ()) -> Self | None:
        """None where there is no secret to keep."""
        job = plan.job
        if not (job.is_sealed and plan.parts(node)):
            return None
        has_bound = job.question.gives_verdict and job.collusion == 1
        return cls(job.max_runs, state, marks, most_bits_in_all(plan) if has_bound else None)

    @property
    def tally(self) -> SealedRuns:
        return SealedRuns(used=self._spent.runs, most=self._most)

    def summary(self) -> str:
        runs, bits, unbounded = self._spent.runs, self._spent.bits, self._spent.unbounded
        text = f"Your model has been in {runs:,} of at most {counted(self._most, 'sealed run')}."
        if not unbounded:
            text += f" So far a cheat can have learnt {counted(bits, 'bit')} at most."
        else:
            text += f" There is no bound on record for the bits that a cheat can have learnt in {unbounded:,} of them."
            if unbounded < runs:
                text += f" In the rest, it is {counted(bits, 'bit')}."
        if runs >= self._most:
            text += " Your node will start no other."
        return text

    def require_another(self) -> None:
        if (used := self._spent.runs) < self._most:
            return
        counter = f", as counted in {self._state / RUNS_FILE}" if self._state else ""
        settings = self._state.parent / CLUSTER_FILE if self._state else CLUSTER_FILE
        raise InputError(
            f"This model has been in {counted(used, 'sealed run')}{counter}, and max_runs allows {self._most:,}. Each "
            "run can tell a cheating member a little, so this node starts no other. Find out why the job started "
            f"over so often. To go on, set max_runs above {used} under [job] in {settings}."
        )

    def count(self) -> None:
        """Call this before the run sends anything that depends on the shard."""
        self.require_another()
        spent = self._spent.after_run(self._bits)
        if self._state:  # read anew, as `shard` may have written to it since the start
            Ledger.load(self._state).raised(self._marks, spent).save(self._state)
        self._spent = spent
        line = f"This is sealed run {spent.runs:,} of at most {self._most:,} on this model."
        if spent.runs == 1:
            log.info(line)
        else:
            log.warning("%s Each run can tell a cheating member a little more.", line)
