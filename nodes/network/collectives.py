"""The neighbour interface that methods use: exchanges, and collectives along graph edges."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from functools import reduce
from typing import Any, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

from sylvnet.nodes.network.lanes import Lane, Turn, join
from sylvnet.nodes.network.links import DivergedError, Links
from sylvnet.nodes.network.memory import MemoryLinks
from sylvnet.nodes.network.topology import Schedule, topology_of
from sylvnet.schemas.base import Array, Indices
from sylvnet.schemas.frames import HEADER_BYTES, NOTHING, all_finite

T = TypeVar("T")
U = TypeVar("U")
V = TypeVar("V")

# Gathering takes half the rounds of a tree but more frames, so it suits short sums on few nodes.
_GATHER_NODES = 8
_GATHER_NUMBERS = 2048
_VOTES = np.zeros(1), np.ones(1)


def _gathers(nodes: int, numbers: int) -> bool:
    return nodes <= 2 or (nodes <= _GATHER_NODES and numbers <= _GATHER_NUMBERS)


def rounds_of_a_sum(weights: Sequence[Mapping[int, float]]) -> int:
    """The rounds that a sum of a few numbers takes on this graph."""
    topology = topology_of(tuple(map(tuple, weights)))
    return max(map(max, topology.distance)) if _gathers(len(weights), 1) else 2 * topology.height


class Network:
    """One node's view. All nodes make the same calls in the same order, and get the same bits back."""

    def __init__(self, node: int, weights: Sequence[Mapping[int, float]], links: Links) -> None:
        self.node = node
        self.size = len(weights)
        self.weights = weights[node]
        self.links = links
        self.topology = topology_of(tuple(map(tuple, weights)))
        self.is_root = node == self.topology.root
        self.rounds = 0
        self.bytes_sent = 0
        self.is_numeric = True
        """False once the arrays hold ciphertext, which need not be finite numbers."""
        # Every sum carries a vote, so that nodes agree when to checkpoint at no cost in rounds.
        self.vote = False
        self.all_voted = False
        self._in_lane = False
        toward = self.topology.toward[self.topology.root]
        self._parent = toward[node]
        self._children = [peer for peer in self.weights if toward[peer] == node]
        self._depth = self.topology.distance[self.topology.root][node]

    @classmethod
    def alone(cls) -> "Network":
        """For work on data that this node holds whole."""
        return cls(0, [{}], MemoryLinks(0, (), []))

    async def exchange(self, outgoing: Mapping[int, Array], expected: Mapping[int, int]) -> dict[int, Array]:
        """One round with the given neighbours."""
        self.rounds += 1
        if self._in_lane:
            return await Turn(self.rounds, outgoing, expected)
        checked = NOTHING
        for array in outgoing.values():
            if self.is_numeric and array is not checked and not all_finite(checked := array):
                raise DivergedError
            self.bytes_sent += HEADER_BYTES + array.nbytes
        return await self.links.exchange(self.rounds, outgoing, expected)

    @overload
    async def together(self, first: Awaitable[T], second: Awaitable[U], /) -> tuple[T, U]: ...

    @overload
    async def together(self, first: Awaitable[T], second: Awaitable[U], third: Awaitable[V], /) -> tuple[T, U, V]: ...

    async def together(self, *works: Awaitable[Any]) -> tuple[Any, ...]:
        """The results of independent collectives, in the rounds of the longest. They may wait for nothing else."""
        lanes, last = [Lane(work) for work in works], self.rounds

        def advance(lane: Lane, number: int, heard: dict[int, Array] | None) -> int:
            outer, self._in_lane, self.rounds = self._in_lane, True, number
            try:
                lane.advance(heard)
            finally:
                self._in_lane = outer
            return self.rounds

        try:
            last = max([advance(lane, last, None) for lane in lanes])
            while waiting := [(lane, lane.turn) for lane in lanes if lane.turn]:
                number = min(turn.round for _, turn in waiting)
                due = [(lane, turn) for lane, turn in waiting if turn.round == number]
                joint, self.rounds = Turn.joint([turn for _, turn in due]), number - 1
                unread = await self.exchange(joint.outgoing, joint.expected)
                last = max(last, *(advance(lane, number, turn.take(unread)) for lane, turn in due))
        finally:
            for lane in lanes:
                lane.close()
        self.rounds = last
        return tuple(lane.result for lane in lanes)

    async def gossip(self, message: Array) -> list[tuple[int, Array]]:
        self.rounds += 1
        if not all_finite(message):
            raise DivergedError
        self.bytes_sent += len(self.weights) * (HEADER_BYTES + message.nbytes)
        return await self.links.gossip(message)

    async def sum(self, values: ArrayLike) -> Array:
        array = np.asarray(values, dtype=float)
        total = await self._combine(np.concatenate((array.ravel(), _VOTES[bool(self.vote)])), np.add)
        self.all_voted = total[-1] == self.size
        return total[:-1].reshape(array.shape)

    async def max(self, values: ArrayLike) -> Array:
        array = np.asarray(values, dtype=float)
        return (await self._combine(array.ravel(), np.maximum)).reshape(array.shape)

    async def norm(self, values: Array) -> float:
        """The Frobenius norm of an array that is spread over the nodes."""
        return float(np.sqrt(await self.sum(np.vdot(values, values))))

    async def _combine(self, values: Array, operation: Callable[[Array, Array], Array]) -> Array:
        if _gathers(self.size, len(values)):
            total = reduce(operation, await self.gather(values, (len(values),) * self.size))
        else:
            total = await self._from_root(await self.to_root(values, operation), len(values))
        if not all_finite(total):
            raise DivergedError
        return total

    async def gather(self, values: Array, sizes: Sequence[int]) -> list[Array]:
        """Every node's flat array, in node order."""
        parcels = {self.node: values.ravel()}
        await self._deliver(self.topology.gathering(tuple(sizes)), parcels, keep=True)
        return [parcels.get(source, NOTHING) for source in range(self.size)]

    def plan_route(self, sizes: Indices, times: int = 1) -> Schedule:
        """A schedule for `route` with blocks of times·sizes[source, target] numbers; all nodes know them."""
        return self.topology.routing((sizes * times).astype(np.int64).tobytes())

    async def route(self, schedule: Schedule, blocks: Mapping[int, Array]) -> list[Array]:
        """Pass each block to its target along a shortest path; return the flat ones sent here."""
        parcels = {self.node * self.size + target: block.ravel() for target, block in blocks.items()}
        await self._deliver(schedule, parcels, keep=False)
        return [parcels.get(source * self.size + self.node, NOTHING) for source in range(self.size)]

    async def collect(self, values: Array, sizes: Indices) -> list[Array]:
        """Every node's flat array, in node order, at the root only."""
        return await self.route(self.plan_route(self._toward_root(sizes)), {self.topology.root: values})

    async def hand_out(self, parcels: Sequence[Array], sizes: Indices) -> Array:
        """The reverse of `collect`: this node's one of the root's parcels."""
        blocks = dict(enumerate(parcels)) if self.is_root else {}
        return (await self.route(self.plan_route(self._toward_root(sizes).T), blocks))[self.topology.root]

    def _toward_root(self, sizes: Indices) -> Indices:
        return np.outer(sizes, np.arange(self.size) == self.topology.root)

    async def _deliver(self, schedule: Schedule, parcels: dict[int, Array], *, keep: bool) -> None:
        start = self.rounds
        take = parcels.__getitem__ if keep else parcels.pop
        for index, step in schedule.steps[self.node]:
            self.rounds = start + index
            outgoing = {peer: join([take(key) for key in keys]) for peer, keys in step.send.items()}
            heard = await self.exchange(outgoing, step.expected)
            for peer, arrivals in step.receive.items():
                for key, place in arrivals:
                    parcels[key] = heard[peer][place]
                    if not keep and len(arrivals) > 1 and key % self.size == self.node:
                        parcels[key] = parcels[key].copy()  # a view would keep all that only passes through
        self.rounds = start + schedule.rounds

    async def to_root(self, values: Array, operation: Callable[[Array, Array], Array]) -> Array:
        """Fold flat arrays of one size up a spanning tree. Only the root gets the whole."""
        start, height = self.rounds, self.topology.height
        if self._children:
            self.rounds = start + height - self._depth - 1
            heard = await self.exchange({}, dict.fromkeys(self._children, len(values)))
            values = reduce(operation, (heard[child] for child in self._children), values)
        if not self.is_root:
            self.rounds = start + height - self._depth
            await self.exchange({self._parent: values}, {})
        self.rounds = start + height
        return values

    async def decide(self, compute: Callable[[], Awaitable[Array]]) -> Array:
        """A matrix computed at the root and passed to all.

        For results such as eigenvectors, whose signs and order may differ between LAPACK builds.
        """
        matrix = await compute() if self.is_root else np.empty((0, 0))
        rows, columns = (int(count) for count in await self._from_root(np.array(matrix.shape, float), 2))
        return (await self._from_root(matrix.ravel(), rows * columns)).reshape(rows, columns)

    async def _from_root(self, values: Array, size: int) -> Array:
        start = self.rounds
        if not self.is_root:
            self.rounds = start + self._depth - 1
            values = (await self.exchange({}, {self._parent: size}))[self._parent]
        if self._children:
            self.rounds = start + self._depth
            await self.exchange(dict.fromkeys(self._children, values), {})
        self.rounds = start + self.topology.height
        return values
