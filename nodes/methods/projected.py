"""The small Lyapunov equation that `lowrank` projects onto its basis."""

import numpy as np
from scipy.linalg import lapack, schur

from sylvnet.nodes.methods.answer import EPS
from sylvnet.schemas.base import Array

_LEAF = 48


class ProjectedEquation:
    """H Y + Y Hᵀ + G Gᵀ = 0, where A V = V H + V₊ · coupling and F = V G."""

    def __init__(self, h: Array, coupling: Array, g: Array) -> None:
        self._h, self._coupling = h, coupling
        triangle, self._rotation = schur(h)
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
        """The largest positive real part among Ritz values whose residual is below certainty times it."""
        if self.rightmost <= self.rounding:
            return 0.0
        values, vectors = np.linalg.eig(self._h)
        residuals = np.linalg.norm(self._coupling @ vectors, axis=0)
        settled = (values.real > self.rounding) & (residuals <= certainty * values.real)
        return float(values.real[settled].max(initial=0.0))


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
