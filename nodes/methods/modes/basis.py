"""One owner's directions, in which the modes are sought. Only the projection of A on them leaves the node."""

from typing import Any

import numpy as np

from sylvnet.nodes.algebra.factorisations import thin_svd
from sylvnet.nodes.algebra.rounding import EPS
from sylvnet.schemas.base import Array

_NEW = 1e-9  # the least part of a direction that the basis must lack


class Basis:
    def __init__(self, inner: Array) -> None:
        self._inner, self._random = inner, np.random.default_rng(0)
        self.vectors = np.empty((len(inner), 0))

    @property
    def room(self) -> int:
        return len(self.vectors) - self.vectors.shape[1]

    def add(self, directions: Any) -> None:
        """Their real and imaginary parts."""
        parts = np.nan_to_num(np.hstack([directions.real, directions.imag]), posinf=0, neginf=0)
        parts = parts / np.abs(parts).max(axis=0, initial=1e-300)
        for _ in range(2):  # the second pass restores the orthogonality of what the first has magnified
            parts, sizes, _ = thin_svd(parts - self.vectors @ (self.vectors.T @ parts))
            parts = parts[:, sizes > _NEW][:, : self.room]
        self.vectors = np.hstack([self.vectors, parts])

    def double(self) -> None:
        self.add(self._random.standard_normal((len(self.vectors), self.vectors.shape[1] + 1)))

    def refine(self, values: Any, right: Any, left: Any) -> None:
        """Davidson's step with this owner's block. `right` and `left` hold each value's vector and its residual."""
        if 2 * len(values) * right.shape[2] >= self.room:
            self.vectors = np.eye(len(self.vectors))
            return
        nudge, found = 16j * EPS * (np.abs(self._inner).max() or 1), [self.vectors[:, :0]]
        for place, value in enumerate(values):
            shifted = self._inner - (value + nudge) * np.eye(len(self._inner))
            for matrix, sides in ((shifted, right), (shifted.T, left)):
                solved = np.linalg.solve(matrix, sides[:, place])
                found.append(solved if value.imag else solved.real)
        self.add(np.hstack(found))
