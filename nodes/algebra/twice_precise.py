"""Sums of products in twice the precision of float64, so that what cancels leaves no rounding behind."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from sylvnet.nodes.algebra.rounding import EPS
from sylvnet.nodes.algebra.share import dense
from sylvnet.schemas.base import Array, Matrix

_SLICES = 4
_CANCELLED = 4 * EPS  # of its terms, whose factors were rounded once or twice


def plus_clean_product(start: Array, left: Matrix, right: Matrix) -> Array:
    """start + left right, with zeros where the terms cancel to their last bits."""
    used = np.flatnonzero(abs(left).sum(axis=0))
    left, right = csr_array(left[:, used]), dense(right[used])
    total = plus_product(start, left, right, np.zeros_like(right))
    return np.where(np.abs(total) <= _CANCELLED * (np.abs(start) + abs(left) @ np.abs(right)), 0.0, total)


def plus_product(start: Array, matrix: Matrix, high: Array, low: Array) -> Array:
    """start + matrix (high + low) in twice the precision, from slices whose products are exact (Ozaki's scheme)."""
    if not (start.size and matrix.nnz):
        return start
    lengths = np.diff(matrix.indptr)
    bits = (52 - int(lengths.max()).bit_length()) // 2
    parts = [
        [csr_array((data, matrix.indices, matrix.indptr), matrix.shape) for data in pair]
        for pair in _slices(matrix.data, np.repeat(_exponents(matrix, 1), lengths), bits)
    ]
    total, small, left_over = start, np.zeros(start.shape), high
    for place, pair in enumerate(_slices(high, _exponents(high, 0), bits)):
        piece, left_over = pair
        for part, _ in parts[: _SLICES - place]:
            total, lost = two_sum(total, part @ piece)
            small += lost
        # What the slices miss is multiplied plainly, so that tiny entries keep their digits.
        small += parts[-1 - place][1] @ piece
    return np.asarray(total + (small + matrix @ (left_over + low)))


def _slices(values: Array, exponents: Any, bits: int) -> Iterator[tuple[Array, Array]]:
    """Each slice, with what is left after it."""
    for depth in range(bits, (_SLICES + 1) * bits, bits):
        piece = np.ldexp(np.rint(np.ldexp(values, depth - exponents)), exponents - depth)
        values = values - piece
        yield piece, values


def two_sum(one: Array, other: Array) -> tuple[Array, Array]:
    total = one + other
    taken = total - one
    return total, (one - (total - taken)) + (other - taken)


def _exponents(matrix: Matrix, axis: int) -> Any:
    return np.frexp(dense(abs(matrix).max(axis=axis)).ravel())[1]
