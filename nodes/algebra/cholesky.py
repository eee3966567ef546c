"""The factor of a dense Gramian."""

import numpy as np

from sylvnet.nodes.algebra.rounding import EPS
from sylvnet.schemas.base import Array

_FAITHFUL = 1e-6  # in the states' own units
_FAR_CLOSER = 100


def factor_of(x: Array) -> Array:
    """Z by pivoted Cholesky in the states' own units. Unlike eigenvectors, it keeps small entries accurate.

    But where X's small states are mere noise, a pivot among them spoils the large ones. Eigenvectors then serve.
    """
    x = (x + x.T) / 2
    z, sizes = _by_cholesky(x), np.sqrt(np.abs(np.diag(x)))
    gap = np.abs(x - z @ z.T)
    if not np.isfinite(x).all() or (gap <= _FAITHFUL * np.outer(sizes, sizes)).all():
        return z
    values, vectors = np.linalg.eigh(x)
    if values[-1] <= 0 or gap.max() <= _FAR_CLOSER * max(-values[0], len(x) * EPS * values[-1]):
        return z
    return np.asarray((vectors * np.sqrt(values.clip(0)))[:, values > 0][:, ::-1])


def _by_cholesky(x: Array) -> Array:
    from scipy.linalg import lapack

    diagonal = np.diag(x)
    units = np.where(diagonal > 0, np.ldexp(1.0, np.frexp(diagonal)[1] // 2), np.inf)
    lower, pivots, rank, _ = lapack.dpstrf(x / units / units[:, None], tol=4 * EPS, lower=True)
    z = np.zeros((len(x), max(rank, 1)))
    z[pivots - 1, :rank] = np.tril(lower)[:, :rank]
    return z * np.where(diagonal > 0, units, 0.0)[:, None]
