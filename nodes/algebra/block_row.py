"""A square matrix held as one block of rows on each node."""

import copy
from collections.abc import Sequence
from typing import Self

import numpy as np

from sylvnet.nodes.algebra.equation import Equation
from sylvnet.nodes.algebra.share import rescale
from sylvnet.nodes.network.collectives import Network
from sylvnet.nodes.network.topology import Schedule
from sylvnet.schemas.base import Array, Indices, Matrix


class BlockRow:
    """Products fetch only the rows of the operand that this node's rows couple to."""

    def __init__(self, net: Network, inner: Matrix, outer: Matrix, counts: Indices, asked: list[Indices]) -> None:
        self.net = net
        self.inner = inner
        """The diagonal block."""
        self.outer = outer
        """The other columns that are not zero, grouped by their owners."""
        self._counts = counts  # counts[i, j] rows of node j are needed by node i
        self._asked = asked
        self._schedules: dict[int, Schedule] = {}
        self._broadcast: tuple[Indices, list[int], Indices] | None = None

    @classmethod
    async def connect(cls, net: Network, rows: Matrix, blocks: Sequence[Indices]) -> Self:
        """`rows` are this node's, with columns in the user's order; `blocks` do not overlap."""
        used = np.zeros(rows.shape[1], dtype=bool)
        used[np.any(rows, axis=0) if isinstance(rows, np.ndarray) else rows.indices] = True
        used[blocks[net.node]] = False
        wanted = [np.flatnonzero(used[block]) for block in blocks]
        own_counts = np.array([len(places) for places in wanted], dtype=float)
        counts = np.array(await net.gather(own_counts, (net.size,) * net.size)).astype(np.intp)
        requests = {peer: places.astype(float) for peer, places in enumerate(wanted) if len(places)}
        asked = [places.astype(np.intp) for places in await net.route(net.plan_route(counts), requests)]
        coupled = np.concatenate([block[places] for block, places in zip(blocks, wanted, strict=True)])
        block_row = cls(net, rows[:, blocks[net.node]], rows[:, coupled], counts, asked)
        await block_row._plan_broadcast(wanted)
        return block_row

    async def _plan_broadcast(self, wanted: list[Indices]) -> None:
        """Where many nodes need the same rows, one copy that passes them all beats a copy for each."""
        net = self.net
        routed = int(np.sum(self._counts * net.topology.distance))
        if (net.size - 1) * self._counts.max(axis=0).sum() >= routed:
            return
        offered = np.unique(np.concatenate(self._asked))
        sizes = [int(size[0]) for size in await net.gather(np.array([len(offered)], float), (1,) * net.size)]
        if (net.size - 1) * sum(sizes) < routed:
            offers = zip(await net.gather(offered.astype(float), sizes), wanted, strict=True)
            needed = np.flatnonzero(np.concatenate([np.isin(offer, places) for offer, places in offers]))
            self._broadcast = offered, sizes, needed

    async def fetch(self, own: Array) -> Array:
        """The rows of a spread matrix that match the columns of `outer`."""
        width = own.shape[1]
        if self._broadcast:
            offered, sizes, needed = self._broadcast
            gathered = await self.net.gather(own[offered], [size * width for size in sizes])
            return np.concatenate(gathered).reshape(sum(sizes), width)[needed]
        parcels = {peer: own[places] for peer, places in enumerate(self._asked) if len(places)}
        if width not in self._schedules:
            self._schedules[width] = self.net.plan_route(self._counts.T, width)
        return np.concatenate(await self.net.route(self._schedules[width], parcels)).reshape(self.outer.shape[1], width)

    async def apply(self, own: Array) -> Array:
        """This node's rows of the product with a matrix that is spread in the same blocks."""
        fetched = await self.fetch(own)
        product: Array = self.inner @ own
        if len(fetched):
            product += self.outer @ fetched
        return product

    async def apply_to_few(self, vectors: Array) -> Array:
        """`apply` for a few vectors given as rows, which sparse matrices multiply faster one by one."""
        fetched = await self.fetch(vectors.T)
        images = np.array([self.inner @ vector for vector in vectors])
        if len(fetched):
            images += (self.outer @ fetched).T
        return images

    def absolute(self) -> Self:
        other = copy.copy(self)
        other.inner, other.outer = abs(self.inner), abs(self.outer)
        return other

    def with_rates(self, equation: Equation) -> Self:
        other = copy.copy(self)
        other.inner = equation.with_rates(self.inner)
        return other

    async def rescaled(self, units: Array) -> Self:
        """D⁻¹ M D, where `units` is this node's part of the diagonal of D."""
        other = copy.copy(self)
        other.inner = rescale(self.inner, units, units)
        other.outer = rescale(self.outer, units, await self.fetch_vector(units))
        return other

    async def fetch_vector(self, own: Array) -> Array:
        return (await self.fetch(own[:, None]))[:, 0]

    async def return_sums(self, values: Array) -> Array:
        """The reverse of `fetch`: each owner adds up what the others have for its rows."""
        parcels = np.split(values, np.cumsum(self._counts[self.net.node])[:-1])
        sending = {peer: parcel for peer, parcel in enumerate(parcels) if len(parcel)}
        total = np.zeros(self.inner.shape[0])
        for places, parcel in zip(
            self._asked, await self.net.route(self.net.plan_route(self._counts), sending), strict=True
        ):
            total[places] += parcel
        return total
