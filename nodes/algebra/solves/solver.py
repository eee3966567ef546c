"""M x = b for a matrix in block rows. Each node factorises its own block K, and the root only the interface.

With G for what K leaves out of a node's rows, x = K⁻¹(b − G x). On the interface, that is a small system of its own.
"""

import copy
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any, Self

import numpy as np
from scipy.sparse import coo_array

from sylvnet.nodes.algebra.block_row import BlockRow
from sylvnet.nodes.algebra.equilibration import MOST_SWEEPS, SETTLED, Sinkhorn
from sylvnet.nodes.algebra.rounding import EPS
from sylvnet.nodes.algebra.share import dense
from sylvnet.nodes.algebra.solves.interface import Interface
from sylvnet.nodes.algebra.solves.local_lu import LU, Numbers
from sylvnet.schemas.base import Array

Compute = Callable[[Callable[[], Any]], Awaitable[Any]]

_WEAK_BLOCK = 1e4
_SINGULAR = 1e13
_NULL_SUPPORT = 1e-5
_CEILING = 1e60  # keeps the trial solve of a singular system finite


class SingularError(ArithmeticError):
    """All nodes raise this together. `is_open` marks this node's variables that a null vector has."""

    def __init__(self, is_open: Numbers) -> None:
        self.is_open = is_open


class Solver:
    condition: float
    """An estimate, for the equilibrated matrix."""

    def __init__(self, interface: Interface, compute: Compute, matrix: BlockRow, rows: Array, units: Array) -> None:
        self._interface, self._compute, self._matrix = interface, compute, matrix
        self._rows, self._units = rows[:, None], units[:, None]
        self._own: LU
        self._left_out: Numbers
        self._root: LU | None = None
        self._refinements = 0

    @classmethod
    async def of(cls, interface: Interface, matrix: BlockRow, compute: Compute) -> Self:
        """Raises SingularError. A real solver takes real right sides only."""
        rows, units = await _equilibrating(matrix)
        self = cls(interface, compute, await matrix.rescaled(units, rows), rows, units)
        strip = await compute(self._factorise)
        strips = await interface.collect(strip.reshape(-1, 1), interface.heights * interface.widths)
        if interface.net.is_root:
            self._root = await compute(partial(interface.system_of, strips))
        await self._probe()
        return self

    def _factorise(self) -> Numbers:
        """This node's rows of the interface system."""
        interface, inner = self._interface, self._matrix.inner
        coupled, offered = interface.coupled, interface.offered
        self._own, patch = interface.factorise(inner), np.zeros((len(coupled), len(offered)))
        if patch.size and (growth := _growth(self._own, inner.shape[0])) > _WEAK_BLOCK:
            # A block of a regular matrix may be singular, but not once its coupled entries are changed at random.
            trial = np.random.default_rng(0).standard_normal(patch.shape) / np.sqrt(max(patch.shape))
            places = np.repeat(coupled, len(offered)), np.tile(offered, len(coupled))
            patched = interface.factorise(inner + coo_array((trial.ravel(), places), shape=inner.shape))
            if 10 * _growth(patched, inner.shape[0]) < growth:
                self._own, patch = patched, trial
        self._left_out = np.hstack([-patch, dense(self._matrix.outer[coupled][:, interface.used])]).astype(inner.dtype)
        return _finite(self._own.inverse_part(offered, coupled) @ self._left_out)

    async def _probe(self) -> None:
        net, inner = self._interface.net, self._matrix.inner
        b = np.random.default_rng(net.node).standard_normal((inner.shape[0], 2)).astype(inner.dtype)
        x = await self._solve(b, _finite)
        sizes, misfit = np.abs(x).max(axis=1), np.abs(b - await self._matrix.apply(x))
        self.condition, worst = (await net.max([sizes.max(initial=1.0), misfit.max(initial=0.0)])).tolist()
        if self.condition > _SINGULAR:
            raise SingularError(sizes > _NULL_SUPPORT * self.condition)
        backward_error = worst / self.condition
        self._refinements = (backward_error > 100 * EPS) + (backward_error > EPS**0.5)

    def rescaled(self, units: Array, rows: Array) -> Self:
        """For the matrix that `BlockRow.rescaled` makes."""
        other = copy.copy(self)
        other._rows, other._units = self._rows / rows[:, None], self._units / units[:, None]
        return other

    async def solve(self, b: Numbers, *, refined: bool = False) -> Numbers:
        """This node's rows of x, from its rows of b. `refined` makes each equation hold to its own last digits."""
        b = (b / self._rows).astype(self._left_out.dtype, copy=False)
        x = await self._solve(b)
        for _ in range(self._refinements + refined):
            x += await self._solve(b - await self._matrix.apply(x))
        return np.asarray(x * self._units)

    async def _solve(self, b: Numbers, limit: Callable[[Numbers], Numbers] = np.asarray) -> Numbers:
        interface = self._interface
        x: Numbers = limit(await self._compute(partial(self._own.solve, b)))
        if not interface.size:
            return x
        parts = await interface.collect(x[interface.offered], interface.heights)
        whole = limit(await self._compute(partial(self._root.solve, np.vstack(parts)))) if self._root else x
        known = await interface.hand_out(lambda node: whole[interface.places[node]], interface.widths, b)
        b = b.copy()
        b[interface.coupled] -= self._left_out @ known
        return limit(await self._compute(partial(self._own.solve, b)))

    async def solve_transposed(self, c: Array) -> Array:
        """Mᵀ y = c, for a real M."""
        interface, c = self._interface, c * self._units
        y = await self._compute(partial(self._own.solve, c, transposed=True))
        parts = await interface.collect(self._left_out.T @ y[interface.coupled], interface.widths)
        whole = np.zeros((interface.size * bool(self._root), c.shape[1]))
        if self._root:
            np.add.at(whole, np.concatenate(interface.places), np.vstack(parts))
            whole = await self._compute(partial(self._root.solve, whole, transposed=True))
        heights = interface.heights
        c[interface.offered] -= await interface.hand_out(lambda k: whole[interface.places[k][: heights[k]]], heights, c)
        return np.asarray(await self._compute(partial(self._own.solve, c, transposed=True)) / self._rows)


def _finite(numbers: Numbers) -> Numbers:
    if np.abs(numbers).max(initial=0.0) < _CEILING:
        return numbers
    return np.where(np.abs(numbers) < _CEILING, numbers, _CEILING)


def _growth(lu: LU, size: int) -> float:
    return float(np.abs(_finite(lu.solve(np.random.default_rng(0).standard_normal((size, 1))))).max())


async def _equilibrating(matrix: BlockRow) -> tuple[Array, Array]:
    """For this node's rows and variables."""
    sizes, scales = matrix.absolute(), Sinkhorn(matrix.inner.shape[0])
    for _ in range(MOST_SWEEPS):
        weights = scales.row_weights((await sizes.apply(scales.units[:, None]))[:, 0])
        sums = sizes.inner.T @ weights + await sizes.return_sums(sizes.outer.T @ weights)
        if await matrix.net.max(scales.misfit(sums)) < SETTLED:
            break
        scales.step()
    return scales.powers()
