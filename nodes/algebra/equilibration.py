"""Powers of two that bring the sums of a matrix's rows and columns near 1, by Sinkhorn's iteration.

Pivots and condition numbers mean little in the user's own units.
"""

import numpy as np

from sylvnet.nodes.algebra.share import rescale
from sylvnet.schemas.base import Array, Matrix

MOST_SWEEPS = 60
SETTLED = 0.6  # octaves


class Sinkhorn:
    """The caller forms the sums of magnitudes, as its matrix may be spread over nodes."""

    def __init__(self, order: int) -> None:
        self.rows: Array = np.ones(order)
        self.units: Array = np.ones(order)
        self._columns: Array = np.ones(order)

    def row_weights(self, sums: Array) -> Array:
        """From the rows' sums, with each column times its unit."""
        self.rows = _or_one(sums)
        return 1 / self.rows

    def misfit(self, sums: Array) -> float:
        """From the columns' sums, with each row times its weight."""
        self._columns = _or_one(self.units * sums)
        return float(np.abs(np.log2(self._columns)).max(initial=0.0))

    def step(self) -> None:
        self.units = (self.units / self._columns).clip(1e-140, 1e140)

    def powers(self) -> tuple[Array, Array]:
        """What the rows are to be divided by, and the columns multiplied by."""
        return np.exp2(np.round(np.log2(self.rows))), np.exp2(np.round(np.log2(self.units)))


def equilibrated(matrix: Matrix) -> tuple[Matrix, Array, Array]:
    """A square matrix that one node holds, and the powers that did it."""
    sizes, scales = abs(matrix), Sinkhorn(matrix.shape[0])
    for _ in range(MOST_SWEEPS):
        if scales.misfit(sizes.T @ scales.row_weights(sizes @ scales.units)) < SETTLED:
            break
        scales.step()
    rows, units = scales.powers()
    return rescale(matrix, rows, units), rows, units


def _or_one(sums: Array) -> Array:
    return np.where(sums > 0, sums, 1.0)
