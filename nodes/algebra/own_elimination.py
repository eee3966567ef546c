"""One owner's subsystem without its E, which takes nobody else's data.

A variable is algebraic if its column of E is zero. With K = E − A on those columns, the derivatives of the states and
the algebraic variables are together K⁻¹ (A x + B u), and K is invertible exactly if the index is at most 1.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, vstack

from sylvnet.nodes.algebra.rounding import EPS, NOISE_LEVELS
from sylvnet.nodes.algebra.share import Subsystem, dense, rescale
from sylvnet.nodes.algebra.solves.local_lu import sparse_lu
from sylvnet.schemas.base import Array, Matrix
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.indices import format_indices

_SINGULAR = 256 * EPS  # the relative change in K's entries
_WELL_POSED = 256  # a row's condition number, above which its sizes say little of its terms
_SWEEPS = 20
_MOST_REFINEMENTS = 30
_REFINED, _USABLE = 2.0**-90, 2.0**-56
_SLICES = 4


def explicit(subsystem: Subsystem) -> Subsystem:
    """The same subsystem with E = I and only its differential states, in their order. The matrices are dense."""
    system, states = _system_matrix(subsystem)
    (a, b), (c, d) = (np.hsplit(rows, [states]) for rows in np.vsplit(system, [states]))
    return Subsystem(a, b, c, d, np.eye(states))


def _system_matrix(subsystem: Subsystem) -> tuple[Array, int]:
    """[A B; C D] of the explicit subsystem, and the number of states."""
    a, b, c, d, e = map(_sparse, subsystem)
    order = e.shape[0]
    if not (e != eye_array(order)).nnz:
        return np.block([[dense(a), dense(b)], [dense(c), dense(d)]]), order
    is_state = abs(e).sum(axis=0) > 0
    states, algebraic = np.flatnonzero(is_state), diags_array((~is_state).astype(float))
    with np.errstate(all="ignore"):  # overflow is caught at the end
        k, rows, columns = _equilibrated(_sparse(e - a @ algebraic))
        lu = sparse_lu(k)
        _check_regular(k, lu)
        right = np.hstack([dense(a[:, states]), dense(b)]) / rows[:, None]
        high, low = _refined(k, lu, right)
        picks = _sparse(vstack([eye_array(order, format="csr")[states], c @ algebraic]) @ diags_array(columns))
        direct = np.vstack([np.zeros((len(states), right.shape[1])), np.hstack([dense(c[:, states]), dense(d)])])
        system = _plus_product(direct, picks, high, low)
        influence = np.abs(lu.solve(dense(picks).T, "T").T)
        # To first order, a relative change of ε in the given entries changes an entry by ε times its size.
        sizes = np.abs(direct) + abs(picks) @ np.abs(high) + influence @ (np.abs(right) + abs(k) @ np.abs(high))
        is_well_posed = influence @ abs(k).sum(axis=1) <= _WELL_POSED * abs(picks).sum(axis=1)
    if not np.isfinite(sizes).all():
        raise InputError("Without its E, the subsystem is beyond the range of float64. Give it other units.")
    # What is left of terms that cancel to their last bit would pass for an exact rate, and decide a marginal model.
    system[(np.abs(system) <= EPS * sizes) & is_well_posed[:, None]] = 0
    return system, len(states)


def _sparse(matrix: Matrix) -> Matrix:
    return csr_array(matrix, dtype=float)


def _equilibrated(k: Matrix) -> tuple[Matrix, Array, Array]:
    """K with the largest entry of each row and column near 1, and the powers of two that `rescale` did that by."""
    rows, columns = np.ones((2, k.shape[0]))
    for _ in range(_SWEEPS):
        row_steps, column_steps = (np.ldexp(1.0, _exponents(k, axis) // 2) for axis in (1, 0))
        k, rows, columns = rescale(k, row_steps, 1 / column_steps), rows * row_steps, columns / column_steps
    return k, rows, columns


def _exponents(matrix: Matrix, axis: int) -> Any:
    largest = abs(matrix).max(axis=axis)
    return np.frexp(dense(largest).ravel())[1]


def _weakest_direction(lu: Any) -> Array:
    vector: Array = np.random.default_rng(0).standard_normal(lu.shape[0])
    for orientation in "NTN":
        vector = np.nan_to_num(lu.solve(vector, orientation))
        vector /= np.abs(vector).max()
    return vector


def _check_regular(k: Matrix, lu: Any) -> None:
    """By Oettli and Prager's test, which does not depend on the units."""
    weakest = _weakest_direction(lu)
    for noise in reversed(NOISE_LEVELS):
        vector = np.where(np.abs(weakest) > noise, weakest, 0.0)
        if (np.abs(k @ vector) <= _SINGULAR * (abs(k) @ np.abs(vector))).all():
            raise _undetermined(vector)


def _undetermined(null_vector: Array) -> InputError:
    variables = np.flatnonzero(~(np.abs(null_vector) <= NOISE_LEVELS[-1]))
    return InputError(
        f"The subsystem's equations do not determine variable{'s' * (len(variables) > 1)} "
        f"{format_indices(variables, 12)} (counted from 0): E, with A's columns in place of its zero ones, is singular "
        "to working precision. Give each algebraic variable a zero column of E and an equation that fixes it."
    )


def _refined(k: Matrix, lu: Any, right: Array) -> tuple[Array, Array]:
    """K⁻¹ times `right`, as a sum of two arrays."""
    high, before = lu.solve(right), math.inf
    low: Array = np.zeros_like(high)
    for _ in range(_MOST_REFINEMENTS):
        step = lu.solve(_plus_product(right, -k, high, low))
        high, low = _two_sum(high, low + step)
        largest = np.abs(high).max(axis=0)
        change = (np.abs(step).max(axis=0) / np.where(largest, largest, 1)).max(initial=0.0)
        if not _REFINED < change < before / 2:
            break
        before = change
    if change > _USABLE:
        raise _undetermined(_weakest_direction(lu))
    return high, low


def _plus_product(start: Array, matrix: Matrix, high: Array, low: Array) -> Array:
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
            total, lost = _two_sum(total, part @ piece)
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


def _two_sum(one: Array, other: Array) -> tuple[Array, Array]:
    total = one + other
    taken = total - one
    return total, (one - (total - taken)) + (other - taken)
