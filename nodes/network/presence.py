"""What every wire protocol here shares: heartbeats, timeouts and farewells between neighbours.

The owner of such an object supplies the wire (`transmit`, `receive`) and the clock (`tick`).
"""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable
from enum import IntEnum

import numpy as np

from sylvnet.nodes.network.faults import FaultLog
from sylvnet.nodes.network.links import DivergedError, Links
from sylvnet.schemas.base import Array
from sylvnet.schemas.errors import ClusterError
from sylvnet.schemas.frames import Frame, FrameError, FrameKind, decode_frame, encode_frame, frame_limit
from sylvnet.schemas.plan import Plan
from sylvnet.schemas.runs import RUN_WORDS, RunId, run_of, words_of

TICK = 0.2
"""Seconds between calls of `tick`."""
_UNHEARD = 1.0  # seconds
_LAST_OF_TRAFFIC = int(FrameKind.STATE)  # enums are slow


class Reason(IntEnum):
    ABSENT = 0
    FAILED = 1
    DIVERGED = 2


class RestartedError(Exception):
    """A node came back, so all go back to their latest common checkpoint."""


class SettledError(Exception):
    """A neighbour knows that every node has stored the result of the run that this node keeps."""


class Presence(Links, ABC):
    def __init__(
        self, plan: Plan, node: int, incarnation: int, transmit: Callable[[int, bytes], None], faults: FaultLog
    ) -> None:
        self.limit = frame_limit(plan)
        self.round = 0
        self.kept_run: RunId = ""
        """The run whose result this node holds."""
        self.raises_on_misfit = False
        """Whether a frame of the wrong round or shape ends the exchange, as the nodes may be out of step."""
        self.has_met = False
        """Whether all nodes have been there at once, since this one started."""
        self.fetch: Callable[[int], bool] = lambda _: False
        """A wire's shortcut: pass this neighbour's next frame to `receive` if it comes at once."""
        self._plan, self._node, self._incarnation = plan, node, incarnation
        self._transmit, self._faults = transmit, faults
        self._job, self._is_numeric = plan.fingerprint, not plan.job.is_sealed
        # Silence is counted in ticks, so that a node which was itself held up does not blame others.
        self._silence = dict.fromkeys(plan.weights[node], 0.0)
        self._awaited: set[int] = set()
        self._wakeup: asyncio.Future[None] | None = None
        self._interrupt: Exception | None = None
        self._farewell: tuple[FrameKind, Array] | None = None
        self._left: set[int] = set()
        self._reset()

    @abstractmethod
    def _reset(self) -> None:
        """Set up the protocol's own state."""

    @abstractmethod
    def _on_traffic(self, frame: Frame) -> None:
        """Take any sound frame other than a farewell."""

    @abstractmethod
    def _beat(self, peer: int) -> None:
        """Show this neighbour that the node is alive, and what it may have missed."""

    @abstractmethod
    def _check_timeouts(self, silent: list[int]) -> None:
        """Called each tick, with the neighbours that were not heard for the job's timeout."""

    def restart(self) -> None:
        """Send all nodes back to their latest common checkpoint."""
        raise NotImplementedError

    @property
    def has_result(self) -> bool:
        """A sealed node that still keeps an earlier result must not act as if it did."""
        return bool(self.kept_run) and (self._farewell is not None or not self._plan.job.is_sealed)

    @property
    def waiting_for(self) -> tuple[int, ...]:
        return tuple(sorted(self._awaited))

    @property
    def unheard(self) -> list[int]:
        """The neighbours that seem not to be there now."""
        return [peer for peer, seconds in self._silence.items() if seconds > _UNHEARD]

    def receive(self, peer: int, raw: bytes) -> None:
        try:
            frame = decode_frame(raw, self._job, peer, self.limit, self._is_numeric)
        except FrameError as error:
            self._faults.refuse(str(error), peer)
            return
        self._silence[peer] = 0.0
        if frame.kind <= _LAST_OF_TRAFFIC:
            self._on_traffic(frame)
        elif frame.kind == FrameKind.ABORT:
            self._on_abort(frame)
        else:
            self._on_done(frame)

    def tick(self) -> None:
        for peer in self._silence:
            self._silence[peer] += TICK
            self._signal(peer)
        if self.has_met or not self._plan.job.wait_for_all:
            self._check_timeouts([peer for peer, seconds in self._silence.items() if seconds > self._plan.job.timeout])

    def greet(self, peer: int) -> None:
        """Bring a neighbour that has just subscribed up to date."""
        self._signal(peer)

    def _signal(self, peer: int) -> None:
        self._beat(peer)
        if self._farewell:
            self._transmit(peer, self._unnumbered(*self._farewell))

    def _unnumbered(self, kind: int, payload: Array) -> bytes:
        return encode_frame(self._job, (kind, self._node, self._incarnation, 0, 0, 0, self.round, payload))

    async def _wait(self, peers: set[int]) -> None:
        self._awaited = peers
        self._wakeup = asyncio.get_running_loop().create_future()
        try:
            await self._wakeup
        finally:
            self._awaited = set()
        self._raise_interrupt()

    def _wake(self) -> None:
        if self._wakeup is not None and not self._wakeup.done():
            self._wakeup.set_result(None)

    def _raise_interrupt(self) -> None:
        if (interrupt := self._interrupt) is not None:
            if isinstance(interrupt, RestartedError):
                self._interrupt = None
            raise interrupt

    def _on_done(self, frame: Frame) -> None:
        self._left.add(frame.sender)
        if self._farewell is not None:
            self._wake()
        elif self.kept_run and run_of(frame.payload[:RUN_WORDS]) == self.kept_run:
            self._interrupt = SettledError()
            self._wake()

    def _on_abort(self, frame: Frame) -> None:
        numbers = frame.payload.tolist()
        if len(numbers) != 2 or numbers[0] not in list(Reason) or numbers[1] not in range(self._plan.size):
            self._faults.refuse("malformed", frame.sender)
            return
        self._left.add(frame.sender)
        self.abort(Reason(int(numbers[0])), int(numbers[1]))
        self._wake()

    def abort(self, reason: Reason, culprit: int) -> None:
        """End the job here and on all nodes that can be reached, unless it is over already."""
        if self._farewell is not None:
            return
        name, timeout = self._plan.names[culprit], self._plan.job.timeout
        hint = self._faults.hint(culprit)
        self._interrupt = {
            Reason.ABSENT: ClusterError(
                f"{name} was not heard for the timeout of {timeout:g} s{hint}. Check that it runs and can be "
                "reached, then start all nodes again: they resume from their checkpoints."
            ),
            Reason.FAILED: ClusterError(f"{name} failed{hint}. See its log, then start all nodes again."),
            Reason.DIVERGED: DivergedError(),
        }[reason]
        self._say_farewell(FrameKind.ABORT, np.array([reason, culprit], dtype=float))
        self._wake()

    def give_up(self, error: Exception) -> None:
        """End the job here alone, for a cause that the others learn in another way."""
        self._interrupt = error
        self._wake()

    def finish(self) -> None:
        if self._farewell is None:
            self._say_farewell(FrameKind.DONE, words_of(self.kept_run))

    def _say_farewell(self, kind: FrameKind, payload: Array) -> None:
        self._farewell = kind, payload
        for peer in self._silence:
            self._signal(peer)

    async def linger(self) -> None:
        """Stay until the neighbours have said farewell too, or have gone quiet."""
        if self._farewell is None:
            return
        aborted, timeout = self._farewell[0] == FrameKind.ABORT, self._plan.job.timeout
        loop = asyncio.get_running_loop()
        deadline = loop.time() + (min(3.0, timeout) if aborted else timeout)
        while loop.time() < deadline and any(
            peer not in self._left and seconds <= timeout for peer, seconds in self._silence.items()
        ):
            self._wakeup = loop.create_future()
            await asyncio.wait([self._wakeup], timeout=TICK)
