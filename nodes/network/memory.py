"""Links between nodes that share one event loop."""

import asyncio
from collections import defaultdict, deque
from collections.abc import Collection, Mapping

from sylvnet.nodes.network.links import Links
from sylvnet.schemas.base import Array
from sylvnet.schemas.plan import Plan


class MemoryLinks(Links):
    def __init__(self, node: int, neighbours: Collection[int], everyone: list["MemoryLinks"]) -> None:
        self._node = node
        self._peers = {peer: deque[tuple[int, Array]]() for peer in neighbours}
        self._everyone = everyone
        self._arrival: dict[int, asyncio.Future[None] | None] = defaultdict(lambda: None)
        self._news: dict[int, Array] = {}

    @classmethod
    def wire(cls, plan: Plan) -> list["MemoryLinks"]:
        everyone: list[MemoryLinks] = []
        everyone += [cls(node, neighbours, everyone) for node, neighbours in enumerate(plan.weights)]
        return everyone

    async def exchange(
        self, round_number: int, outgoing: Mapping[int, Array], expected: Mapping[int, int]
    ) -> dict[int, Array]:
        for peer, array in outgoing.items():
            receiver = self._everyone[peer]
            receiver._peers[self._node].append((round_number, _snapshot(array)))
            arrival = receiver._arrival[self._node]
            if arrival is not None and not arrival.done():
                arrival.set_result(None)
        heard = {}
        for peer, size in expected.items():
            inbox = self._peers[peer]
            if not inbox:
                self._arrival[peer] = arrival = asyncio.get_running_loop().create_future()
                await arrival
            number, heard[peer] = inbox.popleft()
            if number != round_number or len(heard[peer]) != size:
                raise RuntimeError(f"nodes {peer} and {self._node} are out of step in round {round_number}")
        return heard

    async def gossip(self, message: Array) -> list[tuple[int, Array]]:
        for peer in self._peers:
            self._everyone[peer]._news[self._node] = _snapshot(message)
        await asyncio.sleep(0)
        news, self._news = self._news, {}
        return sorted(news.items())


def _snapshot(array: Array) -> Array:
    copy = array.copy()
    copy.setflags(write=False)
    return copy
