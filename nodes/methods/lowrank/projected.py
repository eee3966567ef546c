"""The small Lyapunov equation that `lowrank` projects onto its basis."""

import numpy as np
from scipy.linalg import lapack

from sylvnet.nodes.algebra.rounding import EPS
from sylvnet.nodes.algebra.schur import schur
from sylvnet.schemas.base import Array

_LEAF = 48
_LARGEST_GROUP = 4


class ProjectedEquation:
    """H Y + Y Hᵀ + G Gᵀ = 0, where A V = V H + V₊ · coupling and F = V G."""

    def __init__(self, h: Array, coupling: Array, g: Array) -> None:
        self._h, self._coupling = h, coupling
        triangle, self._rotation = schur(h)
        self._triangle = triangle
        rotated = self._rotation.T @ g
        self._scale = float(np.linalg.norm(g.T @ g))
        self._y = _solve_triangular(triangle, triangle, -rotated @ rotated.T)
        self.rightmost = float(np.diag(triangle).max())
        self.rounding = 100 * EPS * float(np.linalg.norm(h))
        residual = np.sqrt(2) * np.linalg.norm(coupling @ self._rotation @ self._y) / self._scale
        self.residual = float(residual) if np.isfinite(self._y).all() and np.isfinite(residual) else 1e300
        """The relative residual of V Y Vᵀ in exact arithmetic."""

    def factor(self, allowed_residual: float) -> Array:
        """A thin L with L Lᵀ ≈ Y, without the directions that hardly show in the residual."""
        if not np.isfinite(self._y).all():
            return np.zeros((len(self._h), 0))
        values, vectors = np.linalg.eigh((self._y + self._y.T) / 2)
        vectors = self._rotation @ vectors
        effects = values * np.linalg.norm(np.vstack([self._h, self._coupling]) @ vectors, axis=0)
        # Slow directions show little in the residual, so their own size counts too.
        negligible = (2 * np.sqrt(np.cumsum(effects.clip(0) ** 2)) <= allowed_residual * self._scale) & (
            values <= allowed_residual * values[-1]
        )
        kept = np.flatnonzero(~negligible & (values > 0))[::-1]
        factor: Array = vectors[:, kept] * np.sqrt(values[kept])
        return factor

    def growth_rate(self, certainty: float) -> float:
        """The mean real part of a group of Ritz values that is surely positive, or zero.

        Rounding scatters a defective eigenvalue far, but moves the mean of a whole group only by its condition.
        """
        reals = np.diag(self._triangle)
        for share in (1.0, 0.5, 1e-3) if self.rightmost > self.rounding else ():
            chosen = reals >= share * self.rightmost
            _, rotation, _, _, count, inverse_condition, _, failed = lapack.dtrsen(
                chosen, self._triangle, self._rotation, job="E", lwork=len(reals) ** 2 + 1
            )
            mean = float(reals[chosen].mean())
            doubt = self.rounding + float(np.linalg.norm(self._coupling @ rotation[:, :count])) / certainty
            if not failed and mean * inverse_condition > doubt:
                return mean
        return 0.0

    def nearest_to_the_axis(self) -> Array:
        """Candidates for an undamped mode, in pairs of columns: its frequency, then its real and imaginary parts."""
        values = np.linalg.eigvals(self._triangle)
        nearest = values[np.argmin(np.abs(values.real))]
        # The mean of a scattered group is accurate, so each size of group gives a frequency.
        around = values[np.argsort(np.abs(values - nearest))[:_LARGEST_GROUP]]
        frequencies = np.r_[0.0, np.abs(np.cumsum(around.imag) / np.arange(1, len(around) + 1))]
        found = [np.empty((len(values) + 1, 0))]
        for frequency in np.unique(frequencies):
            _, sizes, directions = np.linalg.svd(self._h - 1j * frequency * np.eye(len(values)))
            if sizes[-1] <= self.rounding:
                mode = directions[-1].conj()
                found.append(np.vstack([[frequency, frequency], np.column_stack([mode.real, mode.imag])]))
        return np.hstack(found)

    def is_well_posed(self) -> bool:
        """Whether H stays stable under any change as small as rounding."""
        y = _solve_triangular(self._triangle, self._triangle, -np.eye(len(self._h)))
        return self.rightmost < 0 and bool(np.linalg.norm(y) * self.rounding < 0.1)


def _solve_triangular(s: Array, t: Array, c: Array) -> Array:
    """S Y + Y Tᵀ = C for Schur forms. LAPACK's trsyl is unblocked, so halve until the parts are small."""
    if max(c.shape) <= _LEAF:
        y, scale, _ = lapack.dtrsyl(s, t, c, tranb="T")
        return np.asarray(y / scale)
    if len(t) > len(s):
        return _solve_triangular(t, s, c.T).T
    cut = len(s) // 2
    cut += bool(s[cut, cut - 1])  # never through a 2×2 block
    lower = _solve_triangular(s[cut:, cut:], t, c[cut:])
    upper = _solve_triangular(s[:cut, :cut], t, c[:cut] - s[:cut, cut:] @ lower)
    return np.vstack([upper, lower])
