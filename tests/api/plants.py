"""Seeded plants whose unstable and marginal modes are known, and dense responses to judge their reductions by."""

from itertools import product
from typing import NamedTuple

import numpy as np
import scipy.linalg

import sylvnet

QUICK = {"backend": "memory", "nodes": 2}


def _pair(real, imaginary):
    return np.array([[real, imaginary], [-imaginary, real]])


KEPT = {
    "none": [],
    "unstable": [np.array([[0.7]]), _pair(0.2, 3.1)],
    "integrator": [np.zeros((1, 1))],
    "chain": [np.eye(3, k=1)],
    "undamped": [_pair(0, 1.3), _pair(0, 0.41)],
    "resonant chain": [np.kron(np.eye(2), _pair(0, 1.3)) + np.eye(4, k=2)],
    "barely unstable": [np.array([[1e-7]]), _pair(1e-8, 2.1)],
    "mixed": [np.eye(2, k=1), np.array([[2.0]]), _pair(0, 1.3)],
}
STATES = ("cascade", "hidden", "bad units", "mass", "algebraic", "mixed algebraic")
EVERY_PLANT = list(product(KEPT, STATES, (False, True)))


class Plant(NamedTuple):
    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    d: np.ndarray
    e: np.ndarray | None
    discrete: bool
    kept: np.ndarray
    """The block of A that has the unstable and marginal modes."""
    plain: tuple
    """A, B, C and D of the same transfer function, with no E and in good units."""


def plant(kind, states, discrete, seed=0, stable=14):
    rng = np.random.default_rng(seed)
    lags = [np.array([[-rate]]) for rate in 10 ** rng.uniform(-1, 1, stable - 2 * (stable // 4))]
    lags += [_pair(-rng.uniform(0.05, 1), rng.uniform(0.5, 6)) for _ in range(stable // 4)]
    blocks = [scipy.linalg.expm(0.2 * block) if discrete else block for block in KEPT[kind] + lags]
    kept = scipy.linalg.block_diag(np.empty((0, 0)), *blocks[: len(KEPT[kind])])
    blocks = [blocks[k] for k in rng.permutation(len(blocks))]
    owner = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
    n = len(owner)
    links = (0.03 if discrete else 0.15) * rng.standard_normal((n, n)) * (owner[:, None] < owner)
    a = scipy.linalg.block_diag(*blocks) + links
    b, c, d, e = rng.standard_normal((n, 2)), rng.standard_normal((3, n)), rng.standard_normal((3, 2)), None
    plain = a, b, c, d

    def mixing(size):
        return np.linalg.qr(rng.standard_normal((size, size)))[0] * rng.uniform(0.5, 2, size)

    if states != "cascade":
        turn = mixing(n) * (10 ** rng.uniform(-6, 6, n) if states == "bad units" else 1)
        back = np.linalg.inv(turn)
        a, b, c = back @ a @ turn, back @ b, c @ turn
    if states == "mass":
        e = mixing(n)
        a, b = e @ a, e @ b
    if "algebraic" in states:  # z = P x + Q u, which drives the states and the outputs
        p, q, into, out = (rng.standard_normal(shape) for shape in ((4, n), (4, 2), (n, 4), (3, 4)))
        a, b = np.block([[a - into @ p, into], [p, -np.eye(4)]]), np.vstack([b - into @ q, q])
        c, d, e = np.hstack([c - out @ p, out]), d - out @ q, np.diag(np.arange(n + 4) < n).astype(float)
        left = mixing(n + 4)
        right = mixing(n + 4) if states == "mixed algebraic" else np.eye(n + 4)[rng.permutation(n + 4)]
        a, b, c, e = left @ a @ right, left @ b, c @ right, left @ e @ right
    return Plant(a, b, c, d, e, discrete, kept, plain)


def responses(a, b, c, d, points):
    return c @ np.linalg.solve(np.multiply.outer(points, np.eye(len(a))) - a, b[None] + 0j) + d


def largest_error(model, reduced):
    """Over frequencies that stay clear of the marginal modes."""
    frequencies = np.r_[np.logspace(-1.3, 3, 120), np.abs(np.linalg.eigvals(reduced.A).imag)]
    points = np.exp(0.2j * frequencies) if model.discrete else 1j * frequencies
    clearance = np.abs(points[:, None] - np.linalg.eigvals(model.kept)).min(axis=1, initial=1.0)
    points = points[clearance > (0.01 if model.discrete else 0.05)]
    gap = responses(*model.plain, points) - responses(reduced.A, reduced.B, reduced.C, reduced.D, points)
    return np.linalg.norm(gap, 2, axis=(1, 2)).max()


def reduced_plant(model, extra, **options):
    order = len(model.kept) + extra
    return sylvnet.reduce(model[:4], e=model.e, discrete=model.discrete, order=order, **QUICK | options)


def check_plant(kind, states, discrete, seed, extra, match_dc):
    model = plant(kind, states, discrete, seed)
    reduced = reduced_plant(model, extra, keep_unstable=True, match_dc=match_dc)
    kept = len(model.kept)
    assert (reduced.order, reduced.unstable_modes + reduced.marginal_modes) == (kept + extra, kept)
    # A chain's eigenvalues scatter with rounding, and its polynomial does not.
    assert not kept or np.allclose(np.poly(reduced.A[:kept, :kept]), np.poly(model.kept), atol=1e-7)
    rest = np.linalg.eigvals(reduced.A[kept:, kept:])
    assert (np.abs(rest) - 1 if discrete else rest.real).max() < 0
    assert reduced.error_bound / 50 < largest_error(model, reduced) <= reduced.error_bound
    assert any("not the nodes" in note for note in reduced.notes)
