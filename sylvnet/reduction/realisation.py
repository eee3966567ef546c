"""The matrices of a model, as the steps of a reduction hand them on."""

import warnings
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse import csr_array, eye_array

from sylvnet.nodes.algebra.share import dense, rescale
from sylvnet.nodes.algebra.solves.local_lu import compact, sparse_lu
from sylvnet.schemas.base import Array, Indices, Matrix

MOST_DENSE_STATES = 5000
"""For the steps that make A dense in the user's process. Their time grows with the cube, to some minutes."""
_REFINEMENTS = 3


class Realisation(NamedTuple):
    """`states` has the place of each state among the variables of the user's model."""

    a: Matrix
    b: Array
    c: Array
    d: Array
    e: Matrix | None
    discrete: bool
    states: Indices

    def dual(self) -> "Realisation":
        return self._replace(a=self.a.T, b=self.c.T, c=self.b.T, d=self.d.T, e=None if self.e is None else self.e.T)

    def times_e(self, columns: Array) -> Array:
        return columns if self.e is None else np.asarray(self.e @ columns)

    def response(self, point: complex) -> tuple[NDArray[Any], float]:
        """C (point·E − A)⁻¹ B + D, and how much the last refinement changed it."""
        if not len(self.b):
            return self.d, 0.0
        mass: Any = csr_array(eye_array(len(self.b)) if self.e is None else self.e)
        matrix = compact(point * mass - self.a)
        rows = dense(abs(matrix).max(axis=1)).ravel()
        rows = np.ldexp(1.0, np.frexp(rows)[1])
        matrix, b = rescale(matrix, rows, np.ones(len(rows))), self.b / rows[:, None]
        with warnings.catch_warnings(action="ignore"):  # a singular matrix shows as a change that is not finite
            is_dense = isinstance(matrix, np.ndarray)
            solve = partial(lu_solve, lu_factor(matrix), check_finite=False) if is_dense else sparse_lu(matrix).solve
            x = solve(b.astype(matrix.dtype))
            for _ in range(_REFINEMENTS):
                x += (step := solve(b - matrix @ x))
            return self.c @ x + self.d, float(np.linalg.norm(self.c @ step))


def decay_rates(poles: NDArray[Any], discrete: bool) -> Array:
    """How far inside the boundary of stability each lies."""
    return np.asarray(1 - np.abs(poles) if discrete else -poles.real)
