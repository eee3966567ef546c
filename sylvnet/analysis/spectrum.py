"""The smallest non-zero eigenvalue of an operator that is self-adjoint in a semi-inner product."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal

from sylvnet.schemas.base import Array
from sylvnet.schemas.errors import InputError

DENSE_LIMIT = 1500
RESOLUTION = 1e-13
"""Eigenvalues below this fraction of the largest cannot be told from zero."""
_CONVERGED = 1e-7


class Operator(NamedTuple):
    size: int
    apply: Callable[[Array], Array]
    weigh: Callable[[Array], Array]
    matrices: Callable[[], tuple[Array, Array]]
    """G and W as dense matrices."""


class Spectrum(NamedTuple):
    rate: float
    cg_iterations: int
    """About what conjugate gradients take to reduce the error by 1e-8."""
    rank: int | None = None


def spectrum_of(operator: Operator, most_steps: int = 20_000) -> Spectrum:
    return _dense(operator) if operator.size <= DENSE_LIMIT else lanczos(operator, most_steps)


def _dense(operator: Operator) -> Spectrum:
    g, w = operator.matrices()
    if not np.array_equal(w, np.eye(len(w))):
        weights, axes = np.linalg.eigh(w)
        kept = weights > 1e-11 * weights[-1]
        roots, axes = np.sqrt(weights[kept]), axes[:, kept]
        g = (axes * roots).T @ g @ (axes / roots)
    if np.abs(g - g.T).max() > 1e-6 * np.abs(g).max():
        raise InputError("This flow's operator is not self-adjoint, so its rate is not computed. Check `weigh`.")
    values = np.linalg.eigvalsh((g + g.T) / 2)
    values = values[values > RESOLUTION * values[-1]]
    if not len(values):
        return Spectrum(0.0, 0, 0)
    return Spectrum(float(values[0]), _cg_iterations(values), len(values))


def _cg_iterations(values: Array) -> int:
    """Run conjugate gradients on the spectrum itself."""
    error: Array = np.ones(len(values))
    residual = direction = values * error
    for count in range(1, 20 * len(values)):
        length = (residual @ residual) / (direction @ (values * direction))
        error = error - length * direction
        if error @ error <= 1e-16 * len(values):
            return count
        previous, residual = residual, residual - length * values * direction
        direction = residual + (residual @ residual) / (previous @ previous) * direction
    return 20 * len(values)


def lanczos(operator: Operator, most_steps: int) -> Spectrum:
    """Three vectors and no matrix. Starting in the range of G keeps its null space out of sight at first."""
    vector = operator.apply(np.random.default_rng(0).standard_normal(operator.size))
    previous: Array = np.zeros(operator.size)
    weighed = operator.weigh(vector)
    beta = math.sqrt(abs(vector @ weighed))
    alphas: list[float] = []
    betas: list[float] = []
    rate, check_at = 0.0, 10
    while beta and len(alphas) < most_steps:
        vector, weighed = vector / beta, weighed / beta
        image = operator.apply(vector) - beta * previous
        alphas.append(float(image @ weighed))
        previous, vector = vector, image - alphas[-1] * vector
        weighed = operator.weigh(vector)
        betas.append(beta := math.sqrt(abs(vector @ weighed)))
        if len(alphas) >= check_at or beta < 1e-10 * max(alphas):
            check_at = len(alphas) + 5 + len(alphas) // 50
            floor = RESOLUTION * 3 * max(alphas)
            lowest = (0, min(len(alphas), 12) - 1)
            values, vectors = eigh_tridiagonal(alphas, betas[:-1], select="i", select_range=lowest)
            first = int(np.argmax(values > floor))
            rate = float(values[first])
            if rate > floor and beta * abs(vectors[-1, first]) <= max(_CONVERGED * rate, floor):
                return Spectrum(rate, len(alphas))
    if not alphas:
        return Spectrum(0.0, 0)
    raise InputError(
        f"The rate is below {rate:.3g}, and {most_steps:,} Lanczos steps did not settle it. The flows are too "
        "slow for this problem: use --method gmres."
    )
