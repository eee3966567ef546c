"""What a method works with: the network, the job, and a way to pause and resume."""

import asyncio
import math
from collections.abc import Awaitable, Callable, Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from sylvnet.nodes.methods.answer import Answer
from sylvnet.nodes.methods.explanation import Explanation
from sylvnet.nodes.methods.resumable import LoopState
from sylvnet.nodes.network.collectives import Network
from sylvnet.schemas.job import Job
from sylvnet.schemas.keys import Keyring
from sylvnet.schemas.plan import Plan
from sylvnet.schemas.reports import FinishedCase
from sylvnet.schemas.runs import RunId

T = TypeVar("T")
State = TypeVar("State", bound=LoopState)
Saved = Mapping[str, NDArray[Any]]
_MOST_HISTORY = 2000


def reportable(figure: float) -> float:
    """Reports hold finite numbers only."""
    return figure if figure < 1e300 else 1e300


def holds_answers(saved: Saved) -> bool:
    """Whether a checkpoint holds finished stages, besides the state of a loop."""
    return any(name.startswith("stage") for name in saved)


class Host:
    """The services that only the process around a method can give. By default there are none."""

    keyring: Keyring | None = None

    def now(self) -> float:
        return 0.0

    def basis_megabytes(self) -> float:
        """The most that this node's machine or container leaves for a Krylov basis."""
        return math.inf

    def admit(self, plan: Plan, extra_bytes: int) -> None:
        """Take this for the plan that the node works on. Raises InputError if that does not fit in memory."""

    def cases_at_once(self, plan: Plan) -> int:
        """How many cases of a study this node has room for."""
        return 1

    async def recall_cases(self) -> list[FinishedCase]:
        """Those that all nodes have kept from one earlier run. All nodes call this together."""
        return []

    async def keep_cases(self, cases: tuple[FinishedCase, ...]) -> None:
        """Store all the cases that are finished so far."""

    def checkpoint_due(self, size: Callable[[], int]) -> bool:
        """`size` gives the bytes that a checkpoint would take now."""
        return False

    async def save(self, round_number: int, arrays: Saved) -> None:
        """Store a checkpoint."""

    async def compute(self, work: Callable[[], T]) -> T:
        """Run long local work so that the node stays responsive."""
        return work()

    def progress(self, round_number: int, residual: float, disagreement: float) -> None:
        """Take note of the latest figures."""

    def note(self, text: str) -> None:
        """Tell the owner at once."""


class Run:
    """One pass through a job.

    A job is a fixed sequence of stages, each with at most one loop. To resume, the nodes run it again
    from the top: set-up is repeated, finished stages return their stored answers, and the first loop
    that starts takes up the stored state.
    """

    def __init__(self, job: Job, net: Network, host: Host, saved: Saved | None = None, run_id: RunId = "") -> None:
        self.job, self.net, self.host = job, net, host
        self.id = run_id
        self.iterations = self.shared_modes = 0
        self.share_reached = 0.0
        """The share of each owner's modes that a coarse space has taken so far."""
        self.mode_scores: dict[str, tuple[NDArray[Any], NDArray[Any]]] = {}
        """For this node's rows and columns, the eigenvalues of its modes and their claims to be shared."""
        self.room = job.memory
        """Megabytes for a basis and a coarse space. Once the nodes have compared them, the least of all."""
        self.explanation: Explanation | None = None
        self.notes: list[str] = []
        self.history: list[tuple[int, float, float]] = []
        self._saved = saved or {}
        self._answers: list[Answer] = []
        self._loop = LoopState()
        self._started = host.now()

    @property
    def seconds(self) -> float:
        return self.host.now() - self._started

    @property
    def out_of_rounds(self) -> bool:
        return self.net.rounds >= self.job.max_rounds

    async def vectors_that_fit(self, length: int) -> int:
        """How many basis vectors the node with the least room can hold."""
        room = min(self.job.memory, self.host.basis_megabytes()) * 2**20
        return int(-await self.net.max(-(room // (8 * max(length, 1)))))

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
            self.host.note(text)

    def record(self, residual: float, disagreement: float = 0.0) -> None:
        if len(self.history) >= _MOST_HISTORY:
            del self.history[1::2]
        self.history.append((self.net.rounds, reportable(residual), reportable(disagreement)))
        self.host.progress(*self.history[-1])

    async def stage(self, work: Callable[[], Awaitable[Answer]]) -> Answer:
        stored = self._section(f"stage{len(self._answers)}")
        answer = Answer() if stored else await work()
        answer.restore(stored)
        self._answers.append(answer)
        self._loop = LoopState()
        return answer

    def resume(self, state: State) -> State:
        """Register the state of the loop that is about to start, filled from a checkpoint if there is one."""
        self._loop = state
        if saved := self._saved:
            state.restore(self._section("loop"))
            self.net.rounds, self.net.bytes_sent, self.iterations = saved["counters"].tolist()
            self._started = self.host.now() - float(saved["seconds"])
            self.notes = saved["notes"].tolist()
            self.history = [(int(number), residual, gap) for number, residual, gap in saved["history"].tolist()]
            self._saved = {}
        return state

    async def safe_point(self, *, alone: bool = False) -> None:
        """Call where the registered state is whole. All nodes then checkpoint in the same round."""
        net = self.net
        if net.vote if alone else net.all_voted:
            await self.host.save(net.rounds, self._snapshot())
        net.vote, net.all_voted = self.host.checkpoint_due(self._loop_bytes), False
        await asyncio.sleep(0)  # a node that never waits must still notice signals and timers

    def _loop_bytes(self) -> int:
        return sum(array.nbytes for array in self._loop.snapshot().values())

    def _snapshot(self) -> Saved:
        sections = {"loop": self._loop} | {f"stage{k}": answer for k, answer in enumerate(self._answers)}
        return {
            "counters": np.array([self.net.rounds, self.net.bytes_sent, self.iterations]),
            "seconds": np.array(self.seconds),
            "notes": np.array(self.notes, dtype=str),
            "history": np.array(self.history),
        } | {f"{key}.{name}": array for key, part in sections.items() for name, array in part.snapshot().items()}

    def _section(self, key: str) -> Saved:
        prefix = f"{key}."
        return {name.removeprefix(prefix): array for name, array in self._saved.items() if name.startswith(prefix)}
