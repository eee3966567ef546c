"""Numbered rounds over a wire that may lose, repeat and delay frames, between nodes that may restart.

The owner of this object supplies the wire (`transmit`, `receive`) and the clock (`tick`).
"""

import asyncio
from collections import deque
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from sylvnet.nodes.faults import FaultLog
from sylvnet.nodes.network.links import DivergedError
from sylvnet.schemas.base import Array
from sylvnet.schemas.errors import ClusterError
from sylvnet.schemas.frames import (
    NOTHING,
    Frame,
    FrameError,
    FrameKind,
    decode_frame,
    encode_frame,
    frame_limit,
)
from sylvnet.schemas.plan import Plan

TICK = 0.2
"""Seconds between calls of `tick`."""
_WINDOW = 6  # the most frames that a sender may be ahead of its receiver, and so the most that either keeps
_GOSSIP_PATIENCE = 0.005
_DATA, _LAST_OF_ROUNDS = int(FrameKind.DATA), int(FrameKind.RESEND)  # enums are slow


class Reason(IntEnum):
    ABSENT = 0
    FAILED = 1
    DIVERGED = 2


class RestartedError(Exception):
    """A node came back, so all go back to their latest common checkpoint."""


class SettledError(Exception):
    """A neighbour knows that every node has stored its result."""


@dataclass(slots=True)
class _Edge:
    """What both directions of an edge have carried in this epoch."""

    incarnation: int | None = None
    sent: int = 0
    taken: int = 0
    reported: int = 0  # the value of `taken` that the neighbour was last told
    unconfirmed: deque[bytes] = field(default_factory=deque)
    inbox: dict[int, Frame] = field(default_factory=dict)
    announced: int = 0  # how many frames the neighbour says it has sent
    missing_for: float = 0.0


class ReliableLinks:
    def __init__(
        self,
        plan: Plan,
        node: int,
        incarnation: int,
        transmit: Callable[[int, bytes], None],
        faults: FaultLog,
    ) -> None:
        self.limit = frame_limit(plan)
        self.round = 0
        self.has_result = False
        self.fetch: Callable[[int], bool] = lambda _: False
        """A wire's shortcut: pass this neighbour's next frame to `receive` if it comes at once."""
        self._plan, self._node, self._incarnation = plan, node, incarnation
        self._transmit, self._faults = transmit, faults
        self._job = plan.fingerprint
        self._is_asynchronous = plan.job.asynchronous
        self._epoch = 0
        self._edges = {peer: _Edge() for peer in plan.weights[node]}
        # Silence is counted in ticks, so that a node which was itself held up does not blame others.
        self._silence = dict.fromkeys(self._edges, 0.0)
        self._awaited: set[int] = set()
        self._wakeup: asyncio.Future[None] | None = None
        self._interrupt: Exception | None = None
        self._farewell: tuple[FrameKind, Array] | None = None
        self._left: set[int] = set()
        self._posted: bytes | None = None
        self._news: dict[int, Array] = {}
        self._newest: dict[int, tuple[int, int]] = {}
        self._responsive: set[int] = set()
        self._lacking: Collection[int] = ()
        self._lacking_since: object = None
        self._lacking_for = 0.0

    @property
    def waiting_for(self) -> tuple[int, ...]:
        return tuple(sorted(self._awaited or self._lacking))

    async def exchange(
        self, round_number: int, outgoing: Mapping[int, Array], expected: Mapping[int, int]
    ) -> dict[int, Array]:
        if self._interrupt:
            self._raise_interrupt()
        self.round = round_number
        for peer, array in outgoing.items():
            edge = self._edges[peer]
            while len(edge.unconfirmed) >= _WINDOW:
                if not self.fetch(peer):
                    await self._wait({peer})
                self._raise_interrupt()
            raw = self._encode(_DATA, edge, array)
            edge.unconfirmed.append(raw)
            edge.sent += 1
            self._transmit(peer, raw)
        heard: dict[int, Array] = {}
        for peer, size in expected.items():
            edge = self._edges[peer]
            while peer not in heard:
                if edge.taken in edge.inbox:
                    self._take(edge, size, heard)
                elif not self.fetch(peer):
                    await self._wait(expected.keys() - heard.keys())
                if self._interrupt:
                    self._raise_interrupt()
        return heard

    def _take(self, edge: _Edge, size: int, heard: dict[int, Array]) -> None:
        frame = edge.inbox.pop(edge.taken)
        peer = frame.sender
        if frame.round == self.round and len(frame.payload) == size:
            edge.taken += 1
            edge.missing_for = 0.0
            heard[peer] = frame.payload
            if edge.taken - edge.reported >= _WINDOW // 2:  # traffic is one-way, so nothing else tells
                self._beat(peer)
            return
        self._faults.refuse("wrong round" if frame.round != self.round else "wrong shape", peer)

    async def gossip(self, message: Array) -> list[tuple[int, Array]]:
        self._raise_interrupt()
        self.round += 1
        self._posted = raw = self._encode(FrameKind.STATE, _Edge(), message)
        for peer in self._edges:
            self._transmit(peer, raw)
        # Waiting a moment for neighbours that kept up last time saves steps on no news.
        for peer in self._responsive:
            while peer not in self._news and self.fetch(peer):
                pass
        late = self._responsive - self._news.keys()
        if late or (self._edges and not self._news):
            timer = asyncio.get_running_loop().call_later(_GOSSIP_PATIENCE, self._wake)
            try:
                await self._wait(late)
            finally:
                timer.cancel()
        elif len(self._responsive) < len(self._edges):
            await asyncio.sleep(0)  # the others' states come by way of the event loop
        news, self._news = self._news, {}
        self._responsive = set(news)
        for peer in [peer for peer, state in news.items() if len(state) != len(message)]:
            self._faults.refuse("wrong shape", peer)
            del news[peer]
        return sorted(news.items())

    def expect(self, nodes: Collection[int], since: object) -> None:
        self._lacking = nodes
        if since != self._lacking_since:
            self._lacking_since, self._lacking_for = since, 0.0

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

    def receive(self, peer: int, raw: bytes) -> None:
        try:
            frame = decode_frame(raw, self._job, peer, self.limit)
        except FrameError as error:
            self._faults.refuse(str(error), peer)
            return
        self._silence[peer] = 0.0
        if frame.kind <= _LAST_OF_ROUNDS:
            is_current = frame.epoch == self._epoch and frame.incarnation == self._edges[peer].incarnation
            if self._farewell is None and not self._is_asynchronous and (is_current or self._in_epoch(frame)):
                self._on_round_frame(frame)
        elif frame.kind == FrameKind.ABORT:
            self._on_abort(frame)
        elif frame.kind == FrameKind.DONE:
            self._on_done(peer)
        else:
            self._on_state(frame)

    def _in_epoch(self, frame: Frame) -> bool:
        if frame.epoch < self._epoch:
            if frame.kind == _DATA:
                self._faults.refuse("replayed", frame.sender)
            return False
        if frame.epoch > self._epoch:
            self._begin_epoch(frame.epoch)
        edge = self._edges[frame.sender]
        if edge.incarnation not in (None, frame.incarnation):
            self._faults.event(f"{self._plan.names[frame.sender]} has restarted")
            self._begin_epoch(self._epoch + 1)
            return False
        edge.incarnation = frame.incarnation
        return True

    def _begin_epoch(self, epoch: int) -> None:
        self._epoch = epoch
        self._edges = {peer: _Edge() for peer in self._edges}
        self._interrupt = self._interrupt or RestartedError()
        self._wake()

    def _on_round_frame(self, frame: Frame) -> None:
        peer, edge = frame.sender, self._edges[frame.sender]
        if frame.taken > edge.sent:
            return  # meant for this node's former self; the neighbour will soon learn of the restart
        unconfirmed, in_flight = edge.unconfirmed, edge.sent - frame.taken
        if len(unconfirmed) >= _WINDOW:
            self._wake()
        while len(unconfirmed) > in_flight:
            unconfirmed.popleft()
        if frame.kind == _DATA:
            if not edge.taken <= frame.sequence < edge.taken + _WINDOW or frame.sequence in edge.inbox:
                self._faults.refuse("replayed" if frame.sequence < edge.taken + _WINDOW else "wrong round", peer)
                return
            edge.inbox[frame.sequence] = frame
            if peer in self._awaited:
                self._awaited.discard(peer)
                self._wake()
        elif frame.kind == FrameKind.RESEND:
            self._resend(peer)
        elif frame.sequence > edge.taken and edge.taken not in edge.inbox:
            # The beat overtook a frame, so that frame is lost, not merely slow.
            edge.announced = frame.sequence
            self._transmit(peer, self._encode(FrameKind.RESEND, edge))

    def _on_state(self, frame: Frame) -> None:
        incarnation, number = self._newest.get(frame.sender, (None, 0))
        if incarnation == frame.incarnation and frame.round < number:
            self._faults.refuse("replayed", frame.sender)
        elif self._is_asynchronous:
            self._newest[frame.sender] = frame.incarnation, frame.round
            self._news[frame.sender] = frame.payload
            self._awaited.discard(frame.sender)
            if not self._awaited:
                self._wake()

    def _on_done(self, peer: int) -> None:
        self._left.add(peer)
        if self._farewell is not None:
            self._wake()
        elif self.has_result:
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

    def greet(self, peer: int) -> None:
        """Bring a neighbour that has just subscribed up to date."""
        self._resend(peer)
        self._beat(peer)

    def _resend(self, peer: int) -> None:
        for raw in self._edges[peer].unconfirmed:
            self._transmit(peer, raw)

    def _beat(self, peer: int) -> None:
        if self._posted is not None:
            self._transmit(peer, self._posted)
        kind, payload = self._farewell or (FrameKind.BEAT, NOTHING)
        self._transmit(peer, self._encode(kind, self._edges[peer], payload))

    def tick(self) -> None:
        timeout = self._plan.job.timeout
        for peer, edge in self._edges.items():
            self._beat(peer)
            self._silence[peer] += TICK
            if edge.announced > edge.taken and edge.taken not in edge.inbox:
                edge.missing_for += TICK
            if edge.missing_for > timeout >= self._silence[peer] + 1:  # alive, but its frame is refused each time
                self.abort(Reason.FAILED, peer)
        self._lacking_for += TICK
        silent = [peer for peer, seconds in self._silence.items() if seconds > timeout]
        if not self._is_asynchronous:
            absent = silent
        else:
            # A dead link alone is no fault here. Neighbours of a dead node speak first, as they can name it.
            absent = [node for node in self._lacking if node in silent and self._lacking_for > timeout]
            absent = absent or (list(self._lacking) if self._lacking_for > timeout + 3 else [])
        if absent:
            self.abort(Reason.ABSENT, absent[0])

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

    def finish(self) -> None:
        if self._farewell is None:
            self._say_farewell(FrameKind.DONE, NOTHING)

    def _say_farewell(self, kind: FrameKind, payload: Array) -> None:
        self._farewell = kind, payload
        self._awaited, self._lacking = set(), ()
        for peer in self._edges:
            self._beat(peer)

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

    def _encode(self, kind: int, edge: _Edge, payload: Array = NOTHING) -> bytes:
        edge.reported = edge.taken
        frame = (kind, self._node, self._incarnation, self._epoch, edge.sent, edge.taken, self.round, payload)
        return encode_frame(self._job, frame)
