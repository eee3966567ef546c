"""The state matrix of a pencil or of joined subsystems, with a proved bound on the error of each entry.

K is E with the columns of −A in place of its zero ones, and the state matrix is made of rows of W = K⁻¹ A₁. For any
Y, the error of a computed W with the residual R is Y R + (I − Y K) times that error. So ‖I − Y K‖∞ < 1 proves that K
is regular, and bounds the error (Rump, Verification methods, Acta Numerica 2010).
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import block_array, block_diag, csc_array, csr_array, diags_array, eye_array
from scipy.sparse.linalg import splu

from sylvnet.schemas.base import Array, Indices, Matrix

_EPS = float(np.finfo(float).eps)
_WIDE_EPS = float(np.finfo(np.longdouble).eps)
_SWEEPS = 8
_REFINEMENTS = 2
_ROWS_AT_ONCE = 128
_SLACK = 1.01  # for the rounding of the bounds themselves


class Block(NamedTuple):
    """E ẋ = A x + B u, y = C x + D u, with the names of u and y."""

    a: Matrix
    b: Matrix
    c: Matrix
    d: Matrix
    e: Matrix | None
    inputs: Sequence[str]
    outputs: Sequence[str]


def joined(blocks: Sequence[Block]) -> tuple[Matrix, Matrix]:
    """A and E of the whole, with each input as one more algebraic variable. Nothing is rounded."""
    outputs = [name for block in blocks for name in block.outputs]
    inputs = [name for block in blocks for name in block.inputs]
    place = {name: k for k, name in enumerate(outputs) if name}
    pairs = np.array([(k, place[name]) for k, name in enumerate(inputs) if name in place], int).reshape(-1, 2)
    links = csr_array((np.ones(len(pairs)), (pairs[:, 0], pairs[:, 1])), (len(inputs), len(outputs)))
    a, b, c, d = (_diagonal([block[k] for block in blocks]) for k in range(4))
    masses = [eye_array(block.a.shape[0]) if block.e is None else block.e for block in blocks]
    count = len(inputs)
    # The outputs come in as variables too, since 1 − D[i, i] would be rounded.
    whole: Any = [[a, b, None], [None, -eye_array(count), links], [c, d, -eye_array(len(outputs))]]
    return block_array(whole, format="csr"), _diagonal([*masses, csr_array((count + len(outputs),) * 2)])


def _diagonal(matrices: Sequence[Matrix]) -> Matrix:
    return block_diag([csr_array(matrix) for matrix in matrices], "csr")


def eliminated(a: Matrix, e: Matrix) -> tuple[Array, Array] | None:
    """The state matrix and the bounds, or None where K cannot be proved regular."""
    a, e, states = csr_array(a), csr_array(e), np.unique(e.nonzero()[1])
    is_algebraic = np.ones(a.shape[0])
    is_algebraic[states] = 0
    with np.errstate(all="ignore"):
        k, rows, columns = _scaled(csr_array(e - a @ diags_array(is_algebraic)))
        try:
            lu = splu(csc_array(k))
        except RuntimeError:
            return None
        solution, misfit = _solved(k, lu, a[:, states].toarray() * rows[:, None])
        first_order, defects, inverse_norm = _through_inverse(k, lu, misfit, states)
        if not defects.max() < 0.5:
            return None
        worst = inverse_norm * misfit.max(axis=0) / (1 - defects.max())
        matrix = solution[states].astype(float)
        bound = _SLACK * (first_order + np.outer(defects[states], worst)) + _EPS / 2 * np.abs(matrix)
        matrix, bound = matrix * columns[states, None], bound * columns[states, None]
    return (matrix, bound) if np.isfinite(bound).all() and np.isfinite(matrix).all() else None


def _scaled(k: Matrix) -> tuple[Matrix, Array, Array]:
    """K times powers of two for its rows and columns, which bring their sums near 1."""
    rows, columns = np.ones((2, k.shape[0]))
    for _ in range(_SWEEPS):
        left, right = (np.ldexp(1.0, -(np.frexp(abs(k).sum(axis=axis))[1] // 2)) for axis in (1, 0))
        k, rows, columns = csr_array(diags_array(left) @ k @ diags_array(right)), rows * left, columns * right
    return k, rows, columns


def _solved(k: Matrix, lu: Any, right: Array) -> tuple[Any, Array]:
    """W in the widest float, and a bound on each entry of its residual."""
    wide, solution = k.astype(np.longdouble), lu.solve(right).astype(np.longdouble)
    for _ in range(_REFINEMENTS):
        solution += lu.solve((right - wide @ solution).astype(float))
    terms = np.diff(k.indptr)[:, None] + 2
    rounding = terms * _WIDE_EPS / 2 * (np.abs(right) + abs(k) @ np.abs(solution).astype(float))
    return solution, _SLACK * (np.abs(right - wide @ solution).astype(float) + rounding)


def _through_inverse(k: Matrix, lu: Any, misfit: Array, states: Indices) -> tuple[Array, Array, float]:
    """The states' rows of |Y| |R|, bounds on the row sums of |I − Y K|, and ‖Y‖∞. Y is never held whole."""
    n = k.shape[0]
    rounding = _EPS * (abs(k) @ (np.diff(csc_array(k).indptr) + 2.0))
    first_order, defects, norm = [], [], 0.0
    for rows in np.array_split(np.arange(n), -(-n // _ROWS_AT_ONCE)):
        identity = np.zeros((n, len(rows)), order="F")
        identity[rows, np.arange(len(rows))] = 1
        inverse = lu.solve(identity, "T")  # rows of Y, as columns
        sizes = np.abs(inverse)
        defects.append(_SLACK * (np.abs(identity - k.T @ inverse).sum(axis=0) + rounding @ sizes))
        first_order.append(sizes[:, np.isin(rows, states)].T @ misfit)
        norm = max(norm, float(sizes.sum(axis=0).max()))
    return np.vstack(first_order), np.concatenate(defects), norm
