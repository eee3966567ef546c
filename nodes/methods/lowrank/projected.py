"""The small Lyapunov equation that `lowrank` projects onto its basis."""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from sylvnet.nodes.algebra.equation import Equation
from sylvnet.nodes.algebra.rounding import EPS
from sylvnet.nodes.algebra.schur import schur
from sylvnet.nodes.algebra.triangular import eigenvalues
from sylvnet.schemas.base import Array

_LARGEST_GROUP = 4


class ProjectedEquation:
    """The Gramian Y of H and G, where A V = V H + V₊ · coupling and F = V G. H is good to `blur` roundings."""

    def __init__(self, equation: Equation, h: Array, coupling: Array, g: Array, blur: float) -> None:
        self._equation, self._h, self._coupling, self._g = equation, h, coupling, g
        triangle, self._rotation = schur(h)
        self._triangle = triangle
        rotated = self._rotation.T @ g
        self._scale = float(np.linalg.norm(g.T @ g))
        self._y = equation.solve_schur(triangle, triangle, equation.definite_sign * rotated @ rotated.T)
        self._growths = equation.growth(eigenvalues(triangle))
        self.rounding = 100 * EPS * blur * float(np.linalg.norm(h))
        # Only the residual's rows and columns along V₊ are not zero.
        k, leaving = len(h), coupling @ self._rotation
        sides, identities = (leaving, np.vstack([triangle, leaving])), (0 * leaving, np.eye(k + len(leaving), k))
        rows = equation.form(lambda p, q: p @ self._y @ q.T, sides, identities)
        residual = np.hypot(np.linalg.norm(rows), np.linalg.norm(rows[:, :k])) / self._scale
        self.residual = float(residual) if np.isfinite(self._y).all() and np.isfinite(residual) else 1e300
        """The relative residual of V Y Vᵀ in exact arithmetic."""

    def factor(self, allowed_residual: float) -> Array:
        """A thin L with L Lᵀ ≈ Y, without the directions that hardly show in the residual."""
        if not np.isfinite(self._y).all():
            return np.zeros((len(self._h), 0))
        values, vectors, effects = self._directions
        # Slow directions show little in the residual, so their own size counts too.
        negligible = (2 * np.sqrt(np.cumsum(effects.clip(0) ** 2)) <= allowed_residual * self._scale) & (
            values <= allowed_residual * values[-1]
        )
        kept = np.flatnonzero(~negligible & (values > 0))[::-1]
        factor: Array = vectors[:, kept] * np.sqrt(values[kept])
        return factor

    @cached_property
    def _directions(self) -> tuple[Array, Array, Array]:
        """Y's eigenvalues and eigenvectors, and what leaving out each would add to the residual."""
        values, vectors = np.linalg.eigh((self._y + self._y.T) / 2)
        vectors = self._rotation @ vectors
        padded = np.pad(vectors, ((0, len(self._coupling)), (0, 0)))
        one, other = self._equation.halves(padded, np.vstack([self._h, self._coupling]) @ vectors)
        return values, vectors, values * np.linalg.norm(one, axis=0) * np.linalg.norm(other, axis=0)

    def growth_rate(self, certainty: float) -> float:
        """The mean growth of a group of Ritz values that is surely positive, or zero.

        Rounding scatters a defective eigenvalue far, but moves the mean of a whole group only by its condition.
        """
        growths = self._growths
        for share in (1.0, 0.5, 1e-3) if growths.max() > 0 else ():
            chosen = growths >= share * growths.max()
            sorted_triangle, rotation, _, _, count, inverse_condition, _, failed = lapack.dtrsen(
                chosen, self._triangle, self._rotation, job="E", lwork=len(growths) ** 2 + 1
            )
            mean = float(growths[chosen].mean())
            doubt = self.rounding + float(np.linalg.norm(self._coupling @ rotation[:, :count])) / certainty
            doubt *= self._equation.growth_sensitivity(sorted_triangle[:count, :count])
            if not failed and mean * inverse_condition > doubt:
                return mean
        return 0.0

    def nearest_to_the_boundary(self) -> Array:
        """Candidates for an undamped mode, four columns each: the right and left vector's real and imaginary parts.

        The first row holds the eigenvalue. The left vector is zero if rounding can explain its overlap with G.
        """
        values = eigenvalues(self._triangle)
        nearest = values[np.argmin(np.abs(self._growths))]
        # The mean of a scattered group is accurate, so each size of group gives a point.
        around = values[np.argsort(np.abs(values - nearest))[:_LARGEST_GROUP]]
        found = [np.empty((len(values) + 1, 0))]
        for point in self._equation.boundary_points(np.cumsum(around) / np.arange(1, len(around) + 1)):
            lefts, sizes, directions = np.linalg.svd(self._h - point * np.eye(len(values)))
            if sizes[-1] <= self.rounding:
                blur = self.rounding / sizes[sizes > self.rounding].min(initial=np.inf)
                is_driven = np.linalg.norm(lefts[:, -1].conj() @ self._g) > blur * np.linalg.norm(self._g)
                mode, left = np.r_[point, directions[-1].conj()], np.r_[point, is_driven * lefts[:, -1]]
                found.append(np.column_stack([mode.real, mode.imag, left.real, left.imag]))
        return np.hstack(found)

    @cached_property
    def is_well_posed(self) -> bool:
        """Whether H stays stable under any change as small as rounding."""
        y = self._equation.solve_schur(self._triangle, self._triangle, np.eye(len(self._h)))
        leverage = self._equation.halves(1.0, np.linalg.norm(self._h))[1]
        return bool(self._growths.max() < 0 and np.linalg.norm(y) * self.rounding * leverage < 0.1)
