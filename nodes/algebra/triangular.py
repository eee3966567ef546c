"""Small equations whose matrices are real Schur forms."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from sylvnet.nodes.algebra.rounding import EPS
from sylvnet.schemas.base import Array

_Step = Callable[[Array, Array, Array], Array]
_LEAF = 48


def eigenvalues(triangle: Array) -> NDArray[np.complex128]:
    """In the order of the diagonal. LAPACK's 2×2 blocks have equal diagonal entries."""
    frequencies = np.sqrt(np.abs(np.diag(triangle, 1))) * np.sqrt(np.abs(np.diag(triangle, -1)))
    return np.asarray(np.diag(triangle) + 1j * (np.r_[frequencies, 0] - np.r_[0, frequencies]))


def solve_sylvester(s: Array, t: Array, c: Array) -> Array:
    """S Y + Y Tᵀ = C."""
    return _by_halves(s, t, c, _sylvester_leaf, lambda corner, lower, _: corner @ lower)


def solve_stein(s: Array, t: Array, c: Array) -> Array:
    """Y − S Y Tᵀ = C."""
    return _by_halves(s, t, c, _stein_leaf, lambda corner, lower, right: -corner @ lower @ right.T)


def _by_halves(s: Array, t: Array, c: Array, leaf: _Step, spill: _Step) -> Array:
    """The leaves are unblocked, so halve until the parts are small. `spill` is the lower rows' term in the upper."""
    if max(c.shape) <= _LEAF:
        return leaf(s, t, c)
    if len(t) > len(s):
        return _by_halves(t, s, c.T, leaf, spill).T
    cut = len(s) // 2
    cut += bool(s[cut, cut - 1])  # never through a 2×2 block
    lower = _by_halves(s[cut:, cut:], t, c[cut:], leaf, spill)
    upper = _by_halves(s[:cut, :cut], t, c[:cut] - spill(s[:cut, cut:], lower, t), leaf, spill)
    return np.vstack([upper, lower])


def _sylvester_leaf(s: Array, t: Array, c: Array) -> Array:
    from scipy.linalg import lapack

    y, scale, _ = lapack.dtrsyl(s, t, c, tranb="T")
    return np.asarray(y / scale)


def _stein_leaf(s: Array, t: Array, c: Array) -> Array:
    """By columns from the last, as LAPACK has no such routine. Neither S nor T is inverted: they may be singular."""
    from scipy.linalg import lapack

    y, end = np.zeros(c.shape), len(t)
    while end:
        start = end - 2 if end > 1 and t[end - 1, end - 2] else end - 1
        own, size = slice(start, end), (end - start) * len(s)
        known = c[:, own] + s @ (y[:, end:] @ t[own, end:].T)
        factors, pivots, _ = lapack.dgetrf(np.eye(size) - (s[:, None, :, None] * t[own, None, own]).reshape(size, size))
        zeros = np.flatnonzero(factors.diagonal() == 0)
        factors[zeros, zeros] = EPS  # as trsyl does, so that a singular equation has a finite Y
        y[:, own] = lapack.dgetrs(factors, pivots, known.ravel())[0].reshape(known.shape)
        end = start
    return y
