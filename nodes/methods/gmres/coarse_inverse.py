"""The preconditioner with a coarse block: the shared modes keep their coupling, and the root solves for them."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sylvnet.nodes.algebra.equation import Equation
from sylvnet.nodes.algebra.tiled_operator import TiledOperator
from sylvnet.nodes.algebra.triangular import eigenvalues
from sylvnet.nodes.methods.gmres.coarse_space import CoarseSpace
from sylvnet.nodes.methods.gmres.preconditioner import Division, partners
from sylvnet.nodes.methods.run import Run
from sylvnet.schemas.base import Array, Indices

_COINCIDENT, _NUDGE = 1e-13, 1e-6
_LARGEST_GAIN = 1e100  # its square must stay finite
_STRIP = 48


class CoarseInverse:
    """In modal coordinates, the entries of X in a shared row or column go to the root. The rest are divided."""

    def __init__(self, run: Run, operator: TiledOperator, left: CoarseSpace, right: CoarseSpace) -> None:
        self._run, self._tiles, self._left, self._right = run, operator.tiles, left, right
        net, is_spread = run.net, operator.left.net is run.net
        # The block of rows and the blocks of columns that each node has, once the tiles are with their row owners.
        held = [(k, operator.tiles.visitors(k)) if is_spread else (0, np.array([k])) for k in range(net.size)]
        self._sizes = np.array(
            [
                left.sizes[row] * right.sizes[columns].sum()
                - (left.sizes - left.counts)[row] * (right.sizes - right.counts)[columns].sum()
                for row, columns in held
            ]
        )
        row, columns = held[net.node]
        self._height = int(left.counts[row])
        is_shared = np.concatenate([np.arange(right.sizes[k]) < right.counts[k] for k in columns])
        self._shared, self._others = np.flatnonzero(is_shared), np.flatnonzero(~is_shared)
        visiting = right.spectrum[right.places(columns)[1]] if is_spread else right.modes.spectrum
        self._division = Division(operator.equation, left.modes.spectrum, visiting)
        self._block = _CoarseBlock(operator, left, right, held) if net.is_root else None

    async def apply(self, stored: Array) -> Array:
        net, left, right, height = self._run.net, self._left.modes, self._right.modes, self._height
        modal = left.inverse @ await self._tiles.to_row_owners(right.inverse @ stored)
        top, rest = modal[:height], modal[height:]
        parts = (top, self._shared), (top, self._others), (rest, self._shared)
        parcels = await net.collect(
            np.concatenate([rows.take(columns, 1).ravel() for rows, columns in parts]), self._sizes
        )
        if self._block:
            parcels = await self._run.host.compute(partial(self._block.solve, parcels))
        rest[:, self._others] = self._division.apply(rest.take(self._others, 1))
        solved = await net.hand_out(parcels, self._sizes)
        for rows, columns in parts:
            size = len(rows) * len(columns)
            rows[:, columns], solved = solved[:size].reshape(len(rows), len(columns)), solved[size:]
        return right.vectors @ await self._tiles.to_column_owners(left.vectors @ modal)


class _CoarseBlock:
    """The root's three equations: shared rows with shared columns, and each of those with the other modes."""

    def __init__(
        self, operator: TiledOperator, left: CoarseSpace, right: CoarseSpace, held: list[tuple[int, Indices]]
    ) -> None:
        self._equation, self._symmetric = operator.equation, operator.symmetric
        self._left, self._right = left, right
        (k, n), (j, m) = ((int(side.counts.sum()), int(side.sizes.sum())) for side in (left, right))
        self._shapes = (k, j), (k, m - j), (n - k, j)
        self._places = []
        for row, columns in held:
            (top, rest), (shared, others) = left.places(np.array([row])), right.places(columns)
            self._places.append([(_span(top), shared), (_span(top), others), (_span(rest), shared)])
        s, t = left.triangle, right.triangle
        if k and j and (k, j) != (n, m):  # a part of a regular equation may be singular
            near = _is_near(self._equation, s, eigenvalues(t), _COINCIDENT * _size(self._equation, s, t))
            t = t - np.diag(near * _NUDGE * _size(self._equation, s, t))
            s = t if self._symmetric else s
        self._s = self._absorbed(s)
        self._t = self._s if self._symmetric else self._absorbed(t)
        self._beside_s = self._strips(s, right.spectrum) if k else []
        self._beside_t = self._strips(t, left.spectrum) if j and not self._symmetric else []

    def _absorbed(self, triangle: Array) -> Array:
        return self._equation.absorb_shift(triangle, np.eye(len(triangle))) if self._equation.shift else triangle

    def _strips(self, triangle: Array, spectrum: Array) -> list[tuple[slice, Array]]:
        """The other modes as small real Schur forms, each moved off any eigenvalue that would cancel it."""
        real, imaginary, floor = spectrum.T
        floor = floor + _COINCIDENT * _size(self._equation, triangle)
        real = real - 2 * floor * _is_near(self._equation, triangle, real + 1j * imaginary, floor)
        strips, start = [], 0
        while start < len(real):
            end = min(start + _STRIP - 1, len(real))
            part = slice(start, start := end + bool(imaginary[end - 1] > 0))
            form = np.diag(real[part])
            form[np.arange(len(form)), partners(imaginary[part])] += imaginary[part]
            strips.append((part, self._absorbed(form)))
        return strips

    def solve(self, parcels: list[Array]) -> list[Array]:
        both, wide, tall = (np.empty(shape) for shape in self._shapes)
        arrays = both, wide, wide.T if self._symmetric else tall
        for parcel, places in zip(parcels, self._places, strict=True):
            for array, (rows, columns) in zip(arrays, places, strict=True):
                shape = rows.stop - rows.start, len(columns)
                block, parcel = parcel[: shape[0] * shape[1]].reshape(shape), parcel[shape[0] * shape[1] :]
                array[rows, columns] = block
                if self._symmetric and array is both:
                    both[columns, rows] = block.T
        with np.errstate(all="ignore"):
            self._solve_in_place(*arrays)
            # Only a singular equation does this. No direction at all ends the iteration.
            is_finite = all(np.abs(array).max(initial=0.0) < _LARGEST_GAIN for array in arrays)
        if not is_finite:
            return [np.zeros(len(parcel)) for parcel in parcels]
        return [
            np.concatenate(
                [array[rows].take(columns, 1).ravel() for array, (rows, columns) in zip(arrays, places, strict=True)]
            )
            / self._equation.absorbed_weight
            for places in self._places
        ]

    def _solve_in_place(self, both: Array, wide: Array, tall: Array) -> None:
        solve, u, v = self._equation.solve_schur, self._left.rotation, self._right.rotation
        if both.size:
            x = u @ solve(self._s, self._t, u.T @ both @ v) @ v.T
            both[:] = (x + x.T) / 2 if self._symmetric else x
        for array, triangle, rotation, strips in (
            (wide, self._s, u, self._beside_s),
            (tall.T, self._t, v, self._beside_t),
        ):
            if strips:
                turned = rotation.T @ array
                array[:] = rotation @ np.hstack([solve(triangle, form, turned[:, part]) for part, form in strips])


def _span(places: Indices) -> slice:
    return slice(int(places[0]), int(places[-1]) + 1) if len(places) else slice(0, 0)


def _size(equation: Equation, *triangles: Array) -> float:
    return max(equation.least_term, *(float(np.abs(triangle).max()) for triangle in triangles)) or 1.0


def _is_near(equation: Equation, triangle: Array, values: NDArray[Any], doubts: Array | float) -> Array:
    """For each value, whether a move by its doubt could make its denominator with one of the triangle's vanish."""
    own = eigenvalues(triangle)[:, None]
    floor = equation.denominator_doubt(own, np.zeros(own.shape), values, np.asarray(doubts))
    return np.asarray((np.abs(equation.denominator(own, values)) < floor).any(axis=0))
