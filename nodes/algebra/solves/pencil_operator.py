"""The Lyapunov operator of a pencil, on an X of which each node has its columns, one in each row."""

from collections.abc import Awaitable, Callable
from typing import Any

import numpy as np

from sylvnet.nodes.algebra.block_row import BlockRow
from sylvnet.nodes.algebra.equation import Equation
from sylvnet.nodes.algebra.rounding import EPS
from sylvnet.nodes.algebra.solves.pencil import Pencil
from sylvnet.nodes.algebra.tiles import Tiles
from sylvnet.schemas.base import Array

Side = Callable[[Array], Awaitable[Array]]
"""A matrix from the left, on this node's rows of the operand."""


class PencilOperator:
    def __init__(self, pencil: Pencil, equation: Equation) -> None:
        self._pencil, self._equation, self._net = pencil, equation, pencil.a.net
        sizes = [len(block) for block in pencil.blocks]
        self._tiles, self._order = Tiles(self._net, sizes, sizes, symmetric=False), np.concatenate(pencil.blocks)

    async def transposed(self, own: Array) -> Array:
        return (await self._tiles.to_row_owners(own[:, self._order]))[:, np.argsort(self._order)]

    async def between(self, left: Side, columns: Array, right: Side) -> Array:
        """P X Qᵀ."""
        return await self.transposed(await left(await self.transposed(await right(columns))))

    async def apply(self, columns: Array) -> Array:
        return await self._apply(self._equation, self._pencil.a, self._pencil.e, columns)

    async def rounding(self, sizes: Array) -> Array:
        """What one rounding of each term of `apply` can add up to."""
        return EPS * await self._apply(
            self._equation.bound(), self._pencil.a.absolute(), self._pencil.e.absolute(), sizes
        )

    async def _apply(self, equation: Equation, a: BlockRow, e: BlockRow, columns: Array) -> Array:
        # The equation's terms, as weights of the four products of A or E with X and A or E.
        sides, masses = (np.array([1.0, 0.0]),) * 2, (np.array([0.0, 1.0]),) * 2
        weights: Any = equation.form(np.outer, sides, masses)
        image = np.zeros(columns.shape)
        for left, right in zip(*weights.nonzero(), strict=True):
            image += weights[left, right] * await self.between((a, e)[left].apply, columns, (a, e)[right].apply)
        return image
