"""The equation's balanced operator on an X that is spread over the nodes in tiles."""

import copy
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Self

import numpy as np

from sylvnet.nodes.algebra.balancing import balancing_units
from sylvnet.nodes.algebra.block_row import BlockRow
from sylvnet.nodes.algebra.rounding import EPS
from sylvnet.nodes.algebra.share import LocalProblem
from sylvnet.nodes.algebra.tiles import Tiles
from sylvnet.nodes.network.collectives import Network
from sylvnet.schemas.base import Array, Indices


class TiledOperator:
    """X → L(X), with `left` holding A and `right` holding Bᵀ.

    Arrays are transposed: a row is one of this node's columns of X, with its entries in block order.
    "Columns" have all n entries; "stored" arrays have those of the stored tiles only.
    """

    def __init__(self, problem: LocalProblem, left: BlockRow, right: BlockRow, *, symmetric: bool) -> None:
        owned = problem.plan.owned
        whole_left = left.net is not right.net
        self.net, self.left, self.right, self.symmetric = right.net, left, right, symmetric
        self.equation = problem.equation
        self._row_blocks = (np.arange(problem.shape[0]),) if whole_left else _row_blocks(problem)
        self.row_order = np.concatenate(self._row_blocks)
        self._column_order = np.concatenate(owned)
        self.widths = [len(block) for block in owned]
        width = self.widths[self.net.node]
        self.heights = heights = [len(block) for block in self._row_blocks]
        self.tiles = Tiles(left.net, heights, [width] if whole_left else self.widths, symmetric=symmetric)
        self._all_tiles = self.tiles
        if symmetric and self.equation.chains_sides:
            self._all_tiles = Tiles(left.net, heights, self.widths, symmetric=False)
        first = sum(self.widths[: self.net.node])
        self.diagonal = slice(first, first + width)
        self._weights = np.full(len(self.row_order), 2.0)
        self._weights[self.diagonal] = 1
        self._weights = self._weights[self.tiles.stored_rows]
        self.shape = (width, len(self.tiles.stored_rows))
        n, m = problem.shape
        self.longest = n * max(self.widths) if whole_left else self.tiles.most_stored
        """The most entries that any node stores."""
        self.unknowns = n * (n + 1) // 2 if symmetric else n * m
        # Version 1 checkpoints share no modes, and need the units that they were taken in.
        self._balancing = partial(balancing_units, hurried=problem.plan.job.share_modes > 0)
        self.widened: BlockRow | None = None
        """Where A is only known to within some doubt: |A| plus that."""
        self.row_units: Array = np.ones(n)
        self.column_units: Array = np.ones(width)

    @classmethod
    async def general(cls, net: Network, problem: LocalProblem) -> Self:
        columns = BlockRow.connect(net, problem.without_overlap(problem.b.T), problem.plan.owned)
        if problem.knows_a:
            right, left = await columns, await BlockRow.connect(Network.alone(), problem.a, [np.arange(len(problem.a))])
        elif problem.plan.job.question.has_b:
            right, left = await net.together(columns, BlockRow.connect(net, problem.a, problem.row_blocks))
        else:
            left = right = await columns
        return cls(problem, left, right, symmetric=False)

    @classmethod
    async def lyapunov(cls, net: Network, problem: LocalProblem) -> Self:
        """For B = Aᵀ and a symmetric X."""
        rows = await BlockRow.connect(net, problem.without_overlap(problem.b.T), problem.plan.owned)
        operator = cls(problem, rows, rows, symmetric=True)
        if problem.doubt is not None:
            widened = problem.without_overlap(np.abs(problem.b.T) + problem.doubt)
            operator.widened = await BlockRow.connect(net, widened, problem.plan.owned)
        return operator

    async def balanced(self, choose: Callable[[BlockRow], Awaitable[Array]] | None = None) -> Self:
        """The operator in the further units that `choose` gives the states of A and of B."""
        other, choose = copy.copy(self), choose or self._balancing

        async def rows() -> Array:
            own = await choose(self.left.with_rates(self.equation))
            other.left, units = await self.left.net.together(
                self.left.rescaled(own), self.left.net.gather(own, self.heights)
            )
            other.row_units = self.row_units * np.concatenate(units)
            return own

        async def columns() -> Array:
            own = await choose(self.right.with_rates(self.equation))
            other.right = await self.right.rescaled(own)
            return own

        if self.left is self.right:
            own_columns, other.right = await rows(), other.left
        else:
            own_columns, _ = await self.net.together(columns(), rows())
        other.column_units = self.column_units * own_columns
        other.widened = self.widened and await self.widened.rescaled(own_columns)
        return other

    @property
    def scale(self) -> Array:
        """The user's X and C are the balanced ones times this, entry by entry, as columns."""
        return np.outer(self.column_units, self.row_units)

    async def units(self) -> tuple[Array, Array]:
        """The units of all rows and all columns of X, in the user's order."""
        columns = np.concatenate(await self.net.gather(self.column_units, self.widths))
        return self.row_units[np.argsort(self.row_order)], columns[np.argsort(self._column_order)]

    @property
    def shift(self) -> float:
        return self.equation.shift

    def shifted(self, shift: float) -> Self:
        other = copy.copy(self)
        other.equation = self.equation.shifted(shift)
        return other

    async def apply(self, stored: Array) -> Array:
        return await self.equation.spread(self, stored)

    async def each_side(self, stored: Array) -> Array:
        async def from_left() -> Array:
            return await self.tiles.to_column_owners(await self.left.apply(await self.tiles.to_row_owners(stored)))

        if self.symmetric:  # AX is then the transpose of XB
            product = await self.right.apply(await self.to_columns(stored))
            mirrored = await self.tiles.to_column_owners(product.take(self.tiles.visiting_columns, 1))
            product = self.to_stored(product)
        else:
            product, mirrored = await self.net.together(self.right.apply(stored), from_left())
        product += mirrored
        return product

    async def both_sides(self, stored: Array, own: float, weight: float) -> Array:
        columns = await self.to_columns(stored)
        # X B is not symmetric, so all its tiles travel.
        product = await self.left.apply(await self._all_tiles.to_row_owners(await self.right.apply(columns)))
        if self.symmetric:  # this node's rows of A X Aᵀ are its columns too
            product[:, self.diagonal] = (product[:, self.diagonal] + product[:, self.diagonal].T) / 2
        else:
            product = await self.tiles.to_column_owners(product)
        return self.to_stored(own * columns + weight * product)

    async def rounding(self, stored: Array) -> Array:
        """What one rounding of each term of `apply` can add up to."""
        return EPS * await self._terms(stored, self.left.absolute(), self.right.absolute())

    async def doubt(self, stored: Array) -> Array:
        """How far the true A could take the result of `apply` from that for the computed one."""
        assert self.widened
        known = self.left.absolute()
        return await self._terms(stored, self.widened, self.widened) - await self._terms(stored, known, known)

    async def _terms(self, stored: Array, left: BlockRow, right: BlockRow) -> Array:
        bound = copy.copy(self)
        bound.equation, bound.left, bound.right = self.equation.bound(), left, right
        return await bound.apply(np.abs(stored))

    def to_stored(self, columns: Array) -> Array:
        return columns.take(self.tiles.stored_rows, 1) if self.symmetric else columns

    async def to_columns(self, stored: Array) -> Array:
        if not self.symmetric:
            return stored
        columns = np.zeros((len(stored), len(self.row_order)))
        columns[:, self.tiles.stored_rows] = stored
        columns[:, self.tiles.visiting_columns] += await self.tiles.to_row_owners(stored)
        columns[:, self.diagonal] /= 2
        return columns

    def weigh(self, stored: Array) -> Array:
        """Count mirrored tiles twice, so that dot products of stored arrays are those of whole matrices."""
        return stored * self._weights if self.symmetric else stored

    async def norm(self, stored: Array) -> float:
        return (await self.norms(stored))[0]

    async def norms(self, *arrays: Array) -> list[float]:
        sums = await self.net.sum([np.vdot(stored, self.weigh(stored)) for stored in arrays])
        return [float(norm) for norm in np.sqrt(sums)]

    def in_user_order(self, columns: Array) -> Array:
        """This node's columns of X, upright."""
        upright: Array = columns.T[np.argsort(self.row_order)]
        return upright


def _row_blocks(problem: LocalProblem) -> tuple[Indices, ...]:
    return problem.row_blocks if problem.plan.job.question.has_b else problem.plan.owned


async def gather_columns(net: Network, problem: LocalProblem, own: Array) -> Array:
    """The whole of a matrix on every node, from each node's owned columns."""
    blocks = problem.plan.owned
    parcels = await net.gather(own.T, [len(own) * len(block) for block in blocks])
    whole = np.empty((len(own), problem.shape[1]))
    for block, parcel in zip(blocks, parcels, strict=True):
        whole[:, block] = parcel.reshape(len(block), len(own)).T
    return whole
