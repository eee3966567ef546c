"""X cut into tiles by the nodes' row and column blocks, and the moves between their two owners."""

from collections.abc import Sequence

import numpy as np

from sylvnet.nodes.network.collectives import Network
from sylvnet.schemas.base import Array, Indices


class Tiles:
    """Tile (i, j) has node i's rows and node j's columns, and is stored, transposed, at node j.

    A symmetric X stores one of each mirrored pair of tiles, which halves memory, work and traffic.
    Arrays have this node's own indices along axis 0, and other nodes' blocks in order along axis 1.
    """

    def __init__(self, net: Network, heights: Sequence[int], widths: Sequence[int], *, symmetric: bool) -> None:
        self._net = net
        self._heights, self._widths = np.array(heights), np.array(widths)
        nodes = np.arange(net.size)
        stored = np.ones((net.size, net.size), dtype=bool)  # stored[j, i]: node j stores tile (i, j)
        if symmetric:
            # Of two nodes, the one from which the other is less than half a turn ahead stores their tile.
            ahead = 2 * ((nodes - nodes[:, None]) % net.size)
            stored = (ahead < net.size) | ((ahead == net.size) & (nodes < nodes[:, None]))
        self._is_stored = stored
        sizes = stored * np.outer(widths, heights)
        self.most_stored = int(sizes.sum(axis=1).max())
        self._outward, self._homeward = net.plan_route(sizes), net.plan_route(sizes.T)
        self._stored, self._visiting = np.flatnonzero(stored[net.node]), self.visitors(net.node)
        self.stored_rows: Indices = np.flatnonzero(np.repeat(stored[net.node], heights))
        """The rows of X, in block order, of the tiles stored here."""
        self.visiting_columns: Indices = np.flatnonzero(np.repeat(stored[:, net.node], widths))
        """The columns of X, in block order, of the stored tiles whose rows are this node's."""

    def visitors(self, node: int) -> Indices:
        """The nodes that store a tile with this node's rows."""
        return np.flatnonzero(self._is_stored[:, node])

    async def to_row_owners(self, stored: Array) -> Array:
        blocks = _cut(stored, self._stored, self._heights)
        arrived = np.concatenate(await self._net.route(self._outward, blocks))
        return arrived.reshape(len(self.visiting_columns), self._heights[self._net.node]).T

    async def to_column_owners(self, visiting: Array) -> Array:
        blocks = _cut(visiting, self._visiting, self._widths)
        arrived = np.concatenate(await self._net.route(self._homeward, blocks))
        return arrived.reshape(len(self.stored_rows), self._widths[self._net.node]).T


def _cut(matrix: Array, owners: Indices, sizes: Indices) -> dict[int, Array]:
    ends = np.cumsum(sizes[owners]).tolist()
    starts = [0, *ends]
    return {owner: matrix[:, starts[k] : ends[k]] for k, owner in enumerate(owners.tolist())}
