"""Small dense factorisations."""

from typing import Any

import numpy as np

from sylvnet.schemas.base import Array

_WELL_CONDITIONED = 1e4


def triangle_of(matrix: Array) -> Array:
    """R of a QR factorisation."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def thin_svd(matrix: Array) -> tuple[Array, Array, Array]:
    """numpy's, by divide and conquer, sometimes fails to converge on a matrix with many tiny singular values."""
    found: Any
    try:
        found = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        from scipy.linalg import svd

        found = svd(matrix, full_matrices=False, check_finite=False, lapack_driver="gesvd")
    return found[0], found[1], found[2]


def inverse_gram_root(h: Array) -> Array:
    """W with WᵀW = (H Hᵀ)†, so that H† = Hᵀ WᵀW. H may be rank-deficient."""
    try:
        root = np.linalg.inv(np.linalg.cholesky(h @ h.T))
        # Frobenius norms overstate the condition number by about the order of the matrix.
        if np.linalg.norm(root) * np.linalg.norm(h) < _WELL_CONDITIONED * len(h):
            return root
    except np.linalg.LinAlgError:
        pass
    # H Hᵀ squares the condition number, so doubtful ranks are decided on H itself.
    _, values, directions = thin_svd(triangle_of(h.T))
    kept = values > values.max(initial=0.0) * max(*h.shape, 32) * np.finfo(float).eps
    scaled: Array = directions[kept] / values[kept, None]
    return scaled
