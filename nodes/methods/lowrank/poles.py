"""The next pole for ADI, from a small model of the pencil on the latest columns of the factor."""

import numpy as np

from sylvnet.nodes.algebra.factorisations import thin_svd
from sylvnet.schemas.base import Array

_RANK = 1e-10
_NEARLY_REAL = 0.2
_SEEN = 0.7
_USES = 2
_COMPLEX_COST = 2.0


def next_pole(triangle: Array, count: int) -> complex:
    """`triangle` is the R of [Q U, P U, W], where U has `count` columns and ends with W. Zero means no pole.

    The residual W is multiplied by (λ − p̄) / (λ + p) in each mode λ of P Q⁻¹, so the best pole is the one that
    shrinks the model's W most for its cost.
    """
    masses, images, residual = np.hsplit(triangle, [count, 2 * count])
    # Earlier solves place W's modes better than W itself does, so it joins them only where they miss most of it.
    for width in (count - residual.shape[1], count):
        lengths = np.linalg.norm(masses[:, :width], axis=0).clip(1e-300)
        basis, sizes, mix = thin_svd(masses[:, :width] / lengths)
        kept = sizes > _RANK * sizes.max(initial=0.0)
        if np.linalg.norm(basis[:, kept].T @ residual) > _SEEN * np.linalg.norm(residual):
            break
    if not kept.any():
        return 0
    images = images[:, :width]
    model = basis[:, kept].T @ (images / lengths) @ mix[kept].T / sizes[kept]
    values, vectors = np.linalg.eig(model)
    parts = np.linalg.lstsq(vectors, basis[:, kept].T @ residual)[0]
    values = -np.abs(values.real) + 1j * values.imag  # a Ritz value of a stable pencil may lie on either side
    moduli = np.unique(np.abs(values[values != 0]))
    oscillating = values[(values.imag > -_NEARLY_REAL * values.real) & (values.real < 0)]
    poles = np.r_[-moduli, -np.sqrt(moduli[1:] * moduli[:-1]), oscillating]
    if not len(poles):
        return -float(np.linalg.norm(images / lengths))

    def left_by(pole: complex) -> float:
        factors = (values - np.conj(pole)) / (values + pole)
        factors *= (values - pole) / (values + np.conj(pole)) if pole.imag else 1
        # Ritz vectors that nearly cancel say little about the true modes, so no pole gets credit for them.
        left = np.linalg.norm(vectors @ (factors[:, None] ** _USES * parts)) / (np.linalg.norm(vectors @ parts) or 1.0)
        return float(np.log(max(left, 1e-3)) / (_COMPLEX_COST if pole.imag else 1))

    return complex(min(poles, key=left_by))
