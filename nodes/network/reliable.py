"""Numbered rounds over a wire that may lose, repeat and delay frames, between nodes that may restart."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field

from sylvnet.nodes.network.presence import TICK, Presence, Reason, RestartedError
from sylvnet.schemas.base import Array
from sylvnet.schemas.frames import NOTHING, Frame, FrameKind, encode_frame

_WINDOW = 6  # the most frames that a sender may be ahead of its receiver, and so the most that either keeps
_DATA = int(FrameKind.DATA)  # enums are slow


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


class ReliableLinks(Presence):
    def _reset(self, epoch: int = 0) -> None:
        self._epoch = epoch
        self._edges = {peer: _Edge() for peer in self._silence}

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
        if self.raises_on_misfit:
            raise RuntimeError(f"nodes {peer} and {self._node} are out of step in round {self.round}")
        self._faults.refuse("wrong round" if frame.round != self.round else "wrong shape", peer)

    def _on_traffic(self, frame: Frame) -> None:
        is_current = frame.epoch == self._epoch and frame.incarnation == self._edges[frame.sender].incarnation
        if self._farewell is None and (is_current or self._in_epoch(frame)):
            self._on_round_frame(frame)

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
            self.restart()
            return False
        edge.incarnation = frame.incarnation
        return True

    def restart(self) -> None:
        self._begin_epoch(self._epoch + 1)

    def _begin_epoch(self, epoch: int) -> None:
        self._reset(epoch)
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

    def greet(self, peer: int) -> None:
        self._resend(peer)
        super().greet(peer)

    def _resend(self, peer: int) -> None:
        for raw in self._edges[peer].unconfirmed:
            self._transmit(peer, raw)

    def _beat(self, peer: int) -> None:
        if self._farewell is None:
            self._transmit(peer, self._encode(FrameKind.BEAT, self._edges[peer]))

    def _check_timeouts(self, silent: list[int]) -> None:
        if silent:
            self.abort(Reason.ABSENT, silent[0])
        for peer, edge in self._edges.items():
            if edge.announced > edge.taken and edge.taken not in edge.inbox:
                edge.missing_for += TICK
            if edge.missing_for > self._plan.job.timeout >= self._silence[peer] + 1:
                self.abort(Reason.FAILED, peer)  # it is alive, but its frame is refused each time

    def _encode(self, kind: int, edge: _Edge, payload: Array = NOTHING) -> bytes:
        edge.reported = edge.taken
        frame = (kind, self._node, self._incarnation, self._epoch, edge.sent, edge.taken, self.round, payload)
        return encode_frame(self._job, frame)
