"""Discrete-time sample problems, and answers that owe nothing to the nodes."""

import mpmath
import numpy as np
from scipy.linalg import block_diag

SPECTRA = (
    "stable",
    "unstable",
    "marginal",
    "defective",
    "badly scaled",
    "reciprocal",
    "fast",
    "near -1",
    "singular",
    "barely",
)


def stein_kronecker(a, b):
    """H, with H·X.ravel() = (X − A X B).ravel()."""
    return np.eye(len(a) * len(b)) - np.kron(a, np.transpose(b))


def dense_stein(a, b, c):
    """The minimum-norm least-squares X."""
    return np.linalg.lstsq(stein_kronecker(a, b), np.ravel(c), rcond=1e-12)[0].reshape(np.shape(c))


@mpmath.workdps(60)
def exact_stein(a, b, c):
    n, m = np.shape(c)
    operator = mpmath.eye(n * m)
    for row, column in np.ndindex(n * m, n * m):
        operator[row, column] -= mpmath.mpf(float(a[row // m, column // m])) * float(b[column % m, row % m])
    return np.array(mpmath.lu_solve(operator, np.ravel(c).tolist()).tolist(), float).reshape(n, m)


def with_radius(rng, n, radius):
    a = rng.standard_normal((n, n))
    return a * radius / np.abs(np.linalg.eigvals(a)).max()


def known_spectrum(kind, rng):
    """A matrix, and its number of eigenvalues outside the unit circle, or None if one is on it."""
    step = 10 ** rng.uniform(-6, -2) if kind in ("fast", "near -1") else 1.0
    modes = []

    def add(growth, order=1):
        angle = step * rng.uniform(0.05, 3.1)
        turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        if order > 1 or rng.random() < 0.5:
            turn = np.eye(order) * (rng.choice([-1, 1]) if step == 1 else 1)
        modes.append((growth, np.exp(step * growth) * turn + (np.eye(order, k=1) if order > 1 else 0)))

    def rate():
        return 10 ** rng.uniform(-2, 0.3)

    for _ in range(rng.integers(1, 7)):
        add(-rate())
    sign = {"stable": -1, "unstable": 1, "marginal": 0}.get(kind, rng.choice([-1, -1, 1, 1, 0]))
    if kind == "defective":
        add(sign * rng.uniform(0.3, 1), rng.integers(2, 5))
    elif kind == "reciprocal":
        modes.append((-modes[0][0], np.linalg.inv(modes[0][1])))
    else:
        size = 10 ** rng.uniform(-7, -3) if kind == "barely" else rate()
        for factor in (1, 1.7)[: rng.integers(1, 3)]:
            add(sign * size * factor)
    if kind == "singular":
        modes.append((-np.inf, np.eye(rng.integers(1, 5), k=1)))
    growths = np.concatenate([np.full(len(block), growth) for growth, block in modes])
    n = len(growths)
    left, right = (np.linalg.qr(rng.standard_normal((n, n)))[0] for _ in range(2))
    basis = np.eye(n)[rng.permutation(n)] if rng.random() < 0.2 else (left * 10 ** rng.uniform(0, 1, n)) @ right
    a = basis @ block_diag(*(block for _, block in modes)) @ np.linalg.inv(basis)
    if kind == "badly scaled":
        scale = 10 ** rng.uniform(-6, 6, n)
        a = a * scale / scale[:, None]
    return -a if kind == "near -1" else a, None if 0 in growths else int(np.sum(growths > 0))
