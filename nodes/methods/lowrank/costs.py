"""What polynomial steps and shifted solves would cost, in seconds of a nominal core. No clock is read."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from sylvnet.nodes.algebra.block_row import BlockRow
from sylvnet.nodes.methods.run import Run
from sylvnet.schemas.base import Matrix

_SPARSE_FLOP, _DENSE_FLOP, _ENTRY = 4e-10, 5e-11, 2.5e-9
_POLES, _STEPS = 12, 60  # of a typical run
_BYTES_AN_ENTRY = 20  # of the estimate, which is generous. The factors are copied once, for their last rows


@dataclass(frozen=True)
class Costs:
    """For the busiest node."""

    length: float
    inputs: int
    factorisation: float
    solve: float
    """For one vector."""
    megabytes: float

    @classmethod
    async def estimate(cls, run: Run, pattern: BlockRow, inputs: int) -> Self | None:
        """None if the factors would not fit in memory, or if most variables are on the interface."""
        length, used = pattern.outer.shape
        front = _widest_front(pattern.inner) + used
        flops = min(20.0 * length * front + 10.0 * front**3, length**3 / 10)
        entries = min(8 * length * math.log2(front + 2) + 12.0 * front**2, length**2)
        length, flops, entries = (await run.net.max([length, flops, entries])).tolist()
        interface, root_flops, root_entries = (await run.net.sum([used, 30.0 * used**3, 8.0 * used**2])).tolist()
        root_entries = min(root_entries, interface**2)
        factorisation = (
            2e-6 * length + _SPARSE_FLOP * flops + min(_SPARSE_FLOP * root_flops, _DENSE_FLOP * interface**3)
        )
        megabytes = _BYTES_AN_ENTRY * (entries + root_entries) / 2**20
        if megabytes > run.room or 2 * interface > run.job.n:
            return None
        return cls(length, inputs, factorisation + 3e-3, _ENTRY * (2 * entries + root_entries), megabytes)

    def polynomial(self, vectors: float) -> float:
        """Orthogonalising that many, and solving the projected equations."""
        return 6e-10 * self.length * vectors**2 + 8e-9 * vectors**3

    @property
    def step(self) -> float:
        """One shifted solve, with its columns' part in the final check."""
        return self.inputs * (self.solve + 6e-10 * self.length * _STEPS * self.inputs) + 1e-3

    def favour_shifts(self, done: int, needed: float) -> bool:
        """`needed` goes by the trend, which flatters a stiff model. So what was spent already counts too."""
        shifted = _POLES * self.factorisation + _STEPS * self.step
        spent = self.polynomial(done)
        remaining = self.polynomial(done + needed) - spent
        return remaining > shifted or 4 * min(spent, remaining) > shifted


def _widest_front(matrix: Matrix) -> int:
    """The largest level of a breadth-first search, which is about the size of a cut through the graph."""
    graph = csr_array(matrix != 0)
    graph.indices, graph.indptr = (part.astype(np.int32) for part in (graph.indices, graph.indptr))  # for scipy 1.13
    _, parts = connected_components(graph, directed=False)
    start = int(np.argmax(parts == np.argmax(np.bincount(parts))))
    for _ in range(2):
        distances = dijkstra(graph, directed=False, indices=[start], unweighted=True, min_only=True)
        levels = np.nan_to_num(distances, posinf=-1).astype(int)
        start = int(np.argmax(levels))
    return int(np.bincount(levels[levels >= 0]).max())
