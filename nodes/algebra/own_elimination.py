"""One owner's subsystem without its E, which takes nobody else's data.

A variable is algebraic if its column of E is zero. With K = E − A on those columns, the derivatives of the states and
the algebraic variables are together K⁻¹ (A x + B u), and K is invertible exactly if the index is at most 1.
"""

import math
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, vstack

from sylvnet.nodes.algebra.equilibration import equilibrated
from sylvnet.nodes.algebra.rounding import EPS, NOISE_LEVELS
from sylvnet.nodes.algebra.share import Subsystem, dense
from sylvnet.nodes.algebra.solves.local_lu import sparse_lu
from sylvnet.nodes.algebra.twice_precise import plus_product, two_sum
from sylvnet.schemas.base import Array, Indices, Matrix
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.indices import format_indices

SINGULAR = 256 * EPS  # the relative change in K's entries
_WELL_POSED = 256  # a row's condition number, above which its sizes say little of its terms
_MOST_REFINEMENTS = 30
_REFINED, _USABLE = 2.0**-90, 2.0**-56


class UndeterminedError(InputError):
    def __init__(self, variables: Indices) -> None:
        super().__init__(
            f"The subsystem's equations do not determine variable{'s' * (len(variables) > 1)} "
            f"{format_indices(variables, 12)} (counted from 0): E, with A's columns in place of its zero ones, is "
            "singular to working precision. Give each algebraic variable a zero column of E and an equation that "
            "fixes it."
        )
        self.variables = variables


def explicit(subsystem: Subsystem) -> Subsystem:
    """The same subsystem with E = I and only its differential states, in their order. The matrices are dense."""
    system, states = _system_matrix(subsystem)
    (a, b), (c, d) = (np.hsplit(rows, [states]) for rows in np.vsplit(system, [states]))
    return Subsystem(a, b, c, d, np.eye(states))


def leading_matrix(subsystem: Subsystem) -> Matrix:
    """K."""
    a, e = _sparse(subsystem.a), _sparse(subsystem.e)
    return _sparse(e - a @ diags_array((abs(e).sum(axis=0) == 0).astype(float)))


def require_regular(k: Matrix) -> None:
    with np.errstate(all="ignore"):
        k = equilibrated(k)[0]
        _refined(k, _regular_lu(k), np.random.default_rng(0).standard_normal((k.shape[0], 1)))


def _system_matrix(subsystem: Subsystem) -> tuple[Array, int]:
    """[A B; C D] of the explicit subsystem, and the number of states."""
    a, b, c, d, e = map(_sparse, subsystem)
    order = e.shape[0]
    if not (e != eye_array(order)).nnz:
        return np.block([[dense(a), dense(b)], [dense(c), dense(d)]]), order
    is_state = abs(e).sum(axis=0) > 0
    states, algebraic = np.flatnonzero(is_state), diags_array((~is_state).astype(float))
    right = np.hstack([dense(a[:, states]), dense(b)])
    picks = vstack([eye_array(order, format="csr")[states], c @ algebraic])
    direct = np.vstack([np.zeros((len(states), right.shape[1])), np.hstack([dense(c[:, states]), dense(d)])])
    return plus_solved(direct, picks, leading_matrix(subsystem), right)[0], len(states)


def plus_solved(direct: Array, picks: Matrix, k: Matrix, right: Array) -> tuple[Array, Array]:
    """direct + picks K⁻¹ right, and the sizes of its entries.

    To first order, a relative change of ε in the given entries changes an entry by ε times its size.
    """
    if not k.shape[0]:
        return direct, np.abs(direct)
    with np.errstate(all="ignore"):  # overflow is caught at the end
        k, rows, columns = equilibrated(_sparse(k))
        lu, right, picks = _regular_lu(k), right / rows[:, None], _sparse(picks @ diags_array(columns))
        high, low = _refined(k, lu, right)
        total = plus_product(direct, picks, high, low)
        influence = np.abs(lu.solve(dense(picks).T, "T").T)
        sizes = np.abs(direct) + abs(picks) @ np.abs(high) + influence @ (np.abs(right) + abs(k) @ np.abs(high))
        is_well_posed = influence @ abs(k).sum(axis=1) <= _WELL_POSED * abs(picks).sum(axis=1)
    if not np.isfinite(sizes).all():
        raise InputError("Without its E, the subsystem is beyond the range of float64. Give it other units.")
    # What is left of terms that cancel to their last bit would pass for an exact rate, and decide a marginal model.
    return np.where((np.abs(total) <= EPS * sizes) & is_well_posed[:, None], 0.0, total), sizes


def _sparse(matrix: Matrix) -> Matrix:
    return csr_array(matrix, dtype=float)


def _weakest_direction(lu: Any) -> Array:
    vector: Array = np.random.default_rng(0).standard_normal(lu.shape[0])
    for orientation in "NTN":
        vector = np.nan_to_num(lu.solve(vector, orientation))
        vector /= np.abs(vector).max()
    return vector


def _regular_lu(k: Matrix) -> Any:
    """A singular K is refused by Oettli and Prager's test, which does not depend on the units."""
    lu = sparse_lu(k)
    weakest = _weakest_direction(lu)
    for noise in reversed(NOISE_LEVELS):
        vector = np.where(np.abs(weakest) > noise, weakest, 0.0)
        if (np.abs(k @ vector) <= SINGULAR * (abs(k) @ np.abs(vector))).all():
            raise _undetermined(vector)
    return lu


def _undetermined(null_vector: Array) -> InputError:
    return UndeterminedError(np.flatnonzero(~(np.abs(null_vector) <= NOISE_LEVELS[-1])))


def _refined(k: Matrix, lu: Any, right: Array) -> tuple[Array, Array]:
    """K⁻¹ times `right`, as a sum of two arrays."""
    high, before = lu.solve(right), math.inf
    low: Array = np.zeros_like(high)
    for _ in range(_MOST_REFINEMENTS):
        step = lu.solve(plus_product(right, -k, high, low))
        high, low = two_sum(high, low + step)
        largest = np.abs(high).max(axis=0)
        change = (np.abs(step).max(axis=0) / np.where(largest, largest, 1)).max(initial=0.0)
        if not _REFINED < change < before / 2:
            break
        before = change
    if change > _USABLE:
        raise _undetermined(_weakest_direction(lu))
    return high, low
