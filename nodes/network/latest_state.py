"""Latest-state messages for the asynchronous flow. Nothing is numbered, acknowledged or waited for long."""

import asyncio
from collections.abc import Collection

from sylvnet.nodes.network.presence import TICK, Presence, Reason
from sylvnet.schemas.base import Array
from sylvnet.schemas.frames import NOTHING, Frame, FrameKind, encode_frame

_GOSSIP_PATIENCE = 0.005
_HEAD_START = 3.0  # seconds


class GossipLinks(Presence):
    def _reset(self) -> None:
        self._posted: bytes | None = None
        self._news: dict[int, Array] = {}
        self._newest: dict[int, tuple[int, int]] = {}
        self._responsive: set[int] = set()
        self._lacking: Collection[int] = ()
        self._lacking_since: object = None
        self._lacking_for = self._unexcused_for = 0.0
        self._round_at_tick = 0
        self._excuse = 0  # how many more hops the news is to travel that some node is in a long computation

    @property
    def waiting_for(self) -> tuple[int, ...]:
        return () if self._farewell else tuple(self._lacking)

    async def gossip(self, message: Array) -> list[tuple[int, Array]]:
        self._raise_interrupt()
        self.round += 1
        self._posted = raw = self._unnumbered(FrameKind.STATE, message)
        for peer in self._silence:
            self._transmit(peer, raw)
        # Waiting a moment for neighbours that kept up last time saves steps on no news.
        for peer in self._responsive:
            while peer not in self._news and self.fetch(peer):
                pass
        late = self._responsive - self._news.keys()
        if late or (self._silence and not self._news):
            timer = asyncio.get_running_loop().call_later(_GOSSIP_PATIENCE, self._wake)
            try:
                await self._wait(late)
            finally:
                timer.cancel()
        elif len(self._responsive) < len(self._silence):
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
            self._lacking_since, self._lacking_for, self._unexcused_for = since, 0.0, 0.0

    def _on_traffic(self, frame: Frame) -> None:
        incarnation, number = self._newest.get(frame.sender, (None, 0))
        if incarnation == frame.incarnation and frame.round < number:
            self._faults.refuse("replayed", frame.sender)
        elif frame.kind == FrameKind.BEAT:
            self._excuse = max(self._excuse, min(frame.sequence, self._plan.size))
        elif frame.kind == FrameKind.STATE:
            self._newest[frame.sender] = frame.incarnation, frame.round
            self._news[frame.sender] = frame.payload
            self._awaited.discard(frame.sender)
            if not self._awaited:
                self._wake()

    def _beat(self, peer: int) -> None:
        if self._posted is not None:
            self._transmit(peer, self._posted)

    def _check_timeouts(self, silent: list[int]) -> None:
        """A dead link alone is no fault. Neighbours of a dead node speak first, as they can name it."""
        is_busy = self.round == self._round_at_tick and self._farewell is None
        hops = self._plan.size if is_busy else self._excuse - 1
        self._lacking_for += TICK
        self._unexcused_for += 0.0 if is_busy or self._excuse else TICK
        self._round_at_tick, self._excuse = self.round, 0
        if hops > 0:
            beat = (FrameKind.BEAT, self._node, self._incarnation, 0, hops, 0, self.round, NOTHING)
            for peer in self._silence:
                self._transmit(peer, encode_frame(self._job, beat))
        timeout = self._plan.job.timeout
        absent = [
            node
            for node in self._lacking
            if (self._lacking_for > timeout if node in silent else self._unexcused_for > timeout + _HEAD_START)
        ]
        if absent:
            self.abort(Reason.ABSENT, absent[0])
