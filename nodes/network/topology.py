"""Shortest paths, and the round-by-round schedules that move parcels along them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

Hop = tuple[int, int, int, int, int]
"""The step, sender, receiver, key and size of one parcel's move."""


@dataclass
class Step:
    """One node's part in one round: the parcels for each neighbour, and where each parcel from one lies."""

    send: dict[int, list[int]] = field(default_factory=dict)
    receive: dict[int, list[tuple[int, slice]]] = field(default_factory=dict)
    expected: dict[int, int] = field(default_factory=dict)


class Schedule:
    def __init__(self, hops: Iterable[Hop]) -> None:
        steps: dict[int, dict[int, Step]] = defaultdict(lambda: defaultdict(Step))
        self.rounds = 0
        for index, sender, receiver, key, size in hops:
            there, here = steps[sender][index], steps[receiver][index]
            there.send.setdefault(receiver, []).append(key)
            start = here.expected.get(sender, 0)
            here.receive.setdefault(sender, []).append((key, slice(start, start + size)))
            here.expected[sender] = start + size
            self.rounds = max(self.rounds, index + 1)
        self.steps = defaultdict(list, {node: sorted(own.items()) for node, own in steps.items()})


class Topology:
    """Every node derives the same paths from the public graph."""

    def __init__(self, neighbours: Sequence[Sequence[int]]) -> None:
        self.size = len(neighbours)
        self.neighbours = neighbours
        searches = [self._search(root) for root in range(self.size)]
        self.toward = [toward for toward, _ in searches]
        self.distance = [distance for _, distance in searches]
        self.root = min(range(self.size), key=lambda node: max(self.distance[node]))
        self.height = max(self.distance[self.root])
        self.gathering = lru_cache(16)(self._gathering)
        self.routing = lru_cache(64)(self._routing)

    def _search(self, root: int) -> tuple[list[int], list[int]]:
        toward, distance = [root] * self.size, [-1] * self.size
        distance[root] = 0
        queue = [root]
        for node in queue:
            for peer in self.neighbours[node]:
                if distance[peer] < 0:
                    toward[peer], distance[peer] = node, distance[node] + 1
                    queue.append(peer)
        return toward, distance

    def _gathering(self, sizes: tuple[int, ...]) -> Schedule:
        """Each node's parcel reaches all others, keyed by its source."""
        return Schedule(
            (self.distance[source][node] - 1, self.toward[source][node], node, source, size)
            for source, size in enumerate(sizes)
            for node in range(self.size)
            if node != source and size
        )

    def _routing(self, packed_sizes: bytes) -> Schedule:
        """A parcel of sizes[source][target] numbers goes to its target, keyed by source·size + target."""
        sizes = np.frombuffer(packed_sizes, np.int64).reshape(self.size, self.size).tolist()

        def hops() -> Iterator[Hop]:
            for source, row in enumerate(sizes):
                for target, size in enumerate(row):
                    node = source
                    for index in range(self.distance[target][source] if size else 0):
                        yield index, node, self.toward[target][node], source * self.size + target, size
                        node = self.toward[target][node]

        return Schedule(hops())


@lru_cache(4)
def topology_of(neighbours: tuple[tuple[int, ...], ...]) -> Topology:
    """Cached, so that nodes in one process share their schedules."""
    return Topology(neighbours)
