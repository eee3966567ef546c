"""A square matrix held as one block of rows on each node."""

import copy
import math
from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import NDArray

from sylvnet.nodes.algebra.equation import Equation
from sylvnet.nodes.algebra.share import rescale
from sylvnet.nodes.network.collectives import Network
from sylvnet.nodes.network.topology import Schedule
from sylvnet.schemas.base import Array, Indices, Matrix

_MOST_PATTERN_BITS = 1 << 18  # up to this, all nodes' patterns travel whole, in one gather


class BlockRow:
    """Products fetch only the rows of the operand that this node's rows couple to."""

    def __init__(self, net: Network, inner: Matrix, outer: Matrix, counts: Indices, asked: list[Indices]) -> None:
        self.net = net
        self.inner = inner
        """The diagonal block."""
        self.outer = outer
        """The other columns that are not zero, grouped by their owners."""
        self._columns: tuple[Indices, Indices]  # of `inner` and `outer`, in the whole matrix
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
        is_small = net.size * len(used) <= _MOST_PATTERN_BITS
        counts, asked, offers = await (_ask_all(net, used, blocks) if is_small else _ask_each(net, wanted))
        coupled = np.concatenate([block[places] for block, places in zip(blocks, wanted, strict=True)])
        block_row = cls(net, rows[:, blocks[net.node]], rows[:, coupled], counts, asked)
        block_row._columns = blocks[net.node], coupled
        if offers and (net.size - 1) * sum(map(len, offers)) < _routed(net, counts):
            # Many nodes need the same rows, so one copy that passes them all beats a copy for each.
            needed = np.flatnonzero(np.concatenate([np.isin(*pair) for pair in zip(offers, wanted, strict=True)]))
            block_row._broadcast = offers[net.node], list(map(len, offers)), needed
        return block_row

    async def fetch(self, own: Array) -> Array:
        """The rows of a spread matrix that match the columns of `outer`."""
        if own.dtype.kind == "c":
            return (await self.fetch(np.ascontiguousarray(own).view(float))).view(own.dtype)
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

    async def apply_transposed(self, own: Array) -> Array:
        """`apply` for the transpose."""
        return np.asarray(self.inner.T @ own + await self.return_sums(self.outer.T @ own))

    async def apply_to_few(self, vectors: Array) -> Array:
        """`apply` for a few vectors given as rows, which sparse matrices multiply faster one by one."""
        fetched = await self.fetch(vectors.T)
        images = np.array([self.inner @ vector for vector in vectors])
        if len(fetched):
            images += (self.outer @ fetched).T
        return images

    async def coupling_of(self, duals: Array, vectors: Array, counts: Indices) -> list[Array]:
        """For each node, this node's `duals` · `outer` · that node's `vectors`, of which it has its count."""
        padded = np.zeros((len(vectors), counts.max()))
        padded[:, : vectors.shape[1]] = vectors
        cuts = np.cumsum(self._counts[self.net.node])[:-1]
        parts = np.split(duals @ self.outer, cuts, axis=1), np.split(await self.fetch(padded), cuts), counts
        return [driven @ theirs[:, :count] for driven, theirs, count in zip(*parts, strict=True)]

    def with_parts(self, inner: Matrix, outer: Matrix) -> Self:
        other = copy.copy(self)
        other.inner, other.outer = inner, outer
        return other

    def like(self, rows: Matrix) -> Self:
        """For the rows of another matrix, which use no further columns."""
        return self.with_parts(*(rows[:, columns] for columns in self._columns))

    def absolute(self) -> Self:
        return self.with_parts(abs(self.inner), abs(self.outer))

    def with_rates(self, equation: Equation) -> Self:
        return self.with_parts(equation.with_rates(self.inner), self.outer)

    async def rescaled(self, units: Array, rows: Array | None = None) -> Self:
        """D⁻¹ M D, where `units` is this node's part of the diagonal of D. The first D may have its own, `rows`."""
        rows = units if rows is None else rows
        return self.with_parts(
            rescale(self.inner, rows, units), rescale(self.outer, rows, await self.fetch_vector(units))
        )

    async def fetch_vector(self, own: Array) -> Array:
        return (await self.fetch(own[:, None]))[:, 0]

    async def return_sums(self, values: Array) -> Array:
        """The reverse of `fetch`: each owner adds up what the others have for its rows."""
        if values.dtype.kind == "c":
            return (await self.return_sums(np.ascontiguousarray(values).view(float))).view(values.dtype)
        parcels = np.split(values, np.cumsum(self._counts[self.net.node])[:-1])
        sending = {peer: parcel for peer, parcel in enumerate(parcels) if len(parcel)}
        total = np.zeros((self.inner.shape[0], *values.shape[1:]))
        schedule = self.net.plan_route(self._counts, math.prod(values.shape[1:]))
        for places, parcel in zip(self._asked, await self.net.route(schedule, sending), strict=True):
            total[places] += parcel.reshape(len(places), *values.shape[1:])
        return total


_Requests = tuple[Indices, list[Indices], list[Indices]]
"""How many rows each node needs of each; which it needs of this one; and, if known, all that each must offer."""


async def _ask_all(net: Network, used: NDArray[np.bool_], blocks: Sequence[Indices]) -> _Requests:
    words = np.packbits(np.r_[used, np.zeros(-len(used) % 32, bool)]).view("<u4").astype(float)
    gathered = np.array(await net.gather(words, (len(words),) * net.size))
    patterns = np.unpackbits(gathered.astype("<u4").view(np.uint8), axis=1)
    counts = np.column_stack([patterns[:, block].sum(axis=1, dtype=np.intp) for block in blocks])
    asked = [np.flatnonzero(pattern) for pattern in patterns[:, blocks[net.node]]]
    return counts, asked, [np.flatnonzero(patterns[:, block].any(axis=0)) for block in blocks]


async def _ask_each(net: Network, wanted: list[Indices]) -> _Requests:
    own_counts = np.array([len(places) for places in wanted], dtype=float)
    counts = np.array(await net.gather(own_counts, (net.size,) * net.size)).astype(np.intp)
    requests = {peer: places.astype(float) for peer, places in enumerate(wanted) if len(places)}
    asked = [places.astype(np.intp) for places in await net.route(net.plan_route(counts), requests)]
    if (net.size - 1) * counts.max(axis=0).sum() >= _routed(net, counts):
        return counts, asked, []
    offered = np.unique(np.concatenate(asked)).astype(float)
    sizes = [int(size[0]) for size in await net.gather(np.array([len(offered)], float), (1,) * net.size)]
    if (net.size - 1) * sum(sizes) >= _routed(net, counts):
        return counts, asked, []
    return counts, asked, [offer.astype(np.intp) for offer in await net.gather(offered, sizes)]


def _routed(net: Network, counts: Indices) -> int:
    return int(np.sum(counts * net.topology.distance))
