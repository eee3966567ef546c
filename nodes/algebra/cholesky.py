"""The factor of a dense Gramian."""

import numpy as np

from sylvnet.nodes.algebra.rounding import EPS
from sylvnet.schemas.base import Array


def factor_of(x: Array) -> Array:
    """Z by pivoted Cholesky in the states' own units. Unlike eigenvectors, it keeps small entries accurate."""
    from scipy.linalg import lapack

    diagonal = np.diag(x)
    units = np.where(diagonal > 0, np.ldexp(1.0, np.frexp(diagonal)[1] // 2), np.inf)
    lower, pivots, rank, _ = lapack.dpstrf((x + x.T) / 2 / units / units[:, None], tol=4 * EPS, lower=True)
    z = np.zeros((len(x), max(rank, 1)))
    z[pivots - 1, :rank] = np.tril(lower)[:, :rank]
    return z * np.where(diagonal > 0, units, 0.0)[:, None]
