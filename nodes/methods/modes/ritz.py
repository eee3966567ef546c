"""The outermost eigenvalues of the projected matrix, with their right and left vectors."""

from typing import Any, NamedTuple, Self

import numpy as np

from sylvnet.nodes.algebra.rounding import EPS
from sylvnet.nodes.methods.modes.boundary import Boundary
from sylvnet.schemas.base import Array, Indices

_EQUAL, _ROUNDINGS = 1e-6, 1e3  # eigenvalues that agree to this share of their excess, or to rounding, are one mode


class Ritz(NamedTuple):
    """A column for each copy of each mode. Those of one mode are orthonormal in `right`, and dual to that in `left`."""

    modes: Indices
    """The number of each column's mode. The worst comes first."""
    values: Any
    """Of the mode, as the mean of its copies."""
    spreads: Array
    gaps: Array
    """To the nearest eigenvalue of another mode."""
    right: Any
    left: Any

    @classmethod
    def of(cls, matrix: Array, boundary: Boundary) -> Self:
        """All modes beyond the boundary, and as many others as could make up its count."""
        (values, right), (left_values, left) = np.linalg.eig(matrix), np.linalg.eig(matrix.T)
        excess, noise = boundary.excess(values), _ROUNDINGS * EPS * np.linalg.norm(matrix)
        is_free, wanted, columns = np.ones(len(values), bool), boundary.beyond, list[tuple[Any, ...]]()
        for first in np.argsort(-excess):
            if wanted <= 0 and excess[first] <= 0:
                break
            if not is_free[first] or values[first].imag < 0:
                continue
            width = _EQUAL * abs(excess[first]) + noise
            copies = is_free & (np.abs(values - values[first]) <= width)
            is_free &= ~copies
            size, mean = int(copies.sum()), complex(values[copies].mean())
            mean = complex(mean.real, mean.imag * (values[copies].imag.min() > 0))
            distances = np.abs(values - mean)
            basis = np.linalg.qr(right[:, copies])[0]
            duals = np.linalg.qr(left[:, np.argsort(np.abs(left_values - mean))[:size]])[0]
            figures = len(columns), mean, distances[copies].max(), distances[~copies].min(initial=noise / EPS + 1)
            columns.append((*(np.full(size, figure) for figure in figures), basis, _dual(duals, basis)))
            wanted -= size * max(int(boundary.counts(mean)), 1)
        return cls(*map(np.hstack, zip(*columns, strict=True)))

    def packed(self) -> Array:
        return np.vstack(self).astype(complex).view(float)

    @classmethod
    def unpacked(cls, packed: Array) -> Self:
        modes, values, spreads, gaps, *vectors = np.ascontiguousarray(packed).view(complex)
        return cls(modes.real.astype(np.intp), values, spreads.real, gaps.real, *np.vsplit(np.array(vectors), 2))


def _dual(duals: Any, basis: Any) -> Any:
    """A defective mode has none. It gets a huge one, which fails the test of its residual."""
    u, sizes, v = np.linalg.svd(duals.T @ basis)
    return duals @ (u.conj() / np.maximum(sizes, EPS)) @ v.conj()
