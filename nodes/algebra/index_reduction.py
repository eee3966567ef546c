"""A subsystem whose own equations tie some states to its inputs, as an inductor's current is tied to its terminal.

Its K (see `own_elimination`) is singular, and each dependent row hides a constraint G x + H u = 0. With the derivative
of that constraint as a further equation, one state for each becomes algebraic: Mattsson and Söderlind's dummy
derivatives. What remains has index 1 in the inputs u and du/dt.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from sylvnet.nodes.algebra.equilibration import equilibrated
from sylvnet.nodes.algebra.own_elimination import SINGULAR, UndeterminedError, explicit, leading_matrix, plus_solved
from sylvnet.nodes.algebra.share import Subsystem, dense
from sylvnet.nodes.algebra.twice_precise import plus_clean_product
from sylvnet.schemas.base import Array, Indices

LARGEST = 4000  # variables, as the dependent rows are found densely
_DEPENDENT = 1e-11  # a pivot that only suggests it. The test is entry by entry


class Improper(NamedTuple):
    """y = C x + D u + `slope` du/dt, with E = I."""

    matrices: Subsystem
    slope: Array
    states: Indices
    """Which of the given variables they are, but for a multiple of u."""


def reduce_index(subsystem: Subsystem) -> Improper | None:
    """For one whose K is singular. None if one derivative does not mend that."""
    a, b, c, d, e = map(dense, subsystem)
    (order, inputs), states = b.shape, np.flatnonzero(e.any(axis=0))
    try:
        if (found := _constraints(dense(leading_matrix(subsystem)), np.hstack([a[:, states], b]))) is None:
            return None
        (g, h), count = np.hsplit(found[0], [len(states)]), len(found[0])
        if count > len(states) or not g.any(axis=1).all():
            return None
        scaled = g * found[1][states]
        tied = states[_pivots(scaled / np.abs(scaled).max(axis=1)[:, None])[:count]]
        rates = np.vstack([e, g @ np.eye(order)[states]])
        dummies, rates[:, tied] = rates[:, tied], 0
        lower = explicit(
            Subsystem(
                np.hstack([np.pad(a, ((0, count), (0, 0))), -dummies]),
                np.block([[b, np.zeros_like(b)], [np.zeros_like(h), -h]]),
                np.pad(c, ((0, 0), (0, count))),
                np.pad(d, ((0, 0), (0, inputs))),
                np.pad(rates, ((0, 0), (0, count))),
            )
        )
    except UndeterminedError:
        return None
    # With x − B₁ u as the state, du/dt drives no state.
    (b0, b1), (d0, slope) = np.hsplit(lower.b, [inputs]), np.hsplit(lower.d, [inputs])
    shifted = lower._replace(b=plus_clean_product(b0, lower.a, b1), d=plus_clean_product(d0, lower.c, b1))
    return Improper(shifted, slope, np.setdiff1d(states, tied))


def _constraints(k: Array, right: Array) -> tuple[Array, Array] | None:
    """W `right` for the rows W with W K = 0, and the units of K's columns."""
    with np.errstate(all="ignore"):
        scaled, _, units = equilibrated(k)
    triangle, columns = qr(scaled, mode="r", pivoting=True)
    pivots = np.abs(triangle.diagonal())
    rank = min(int((pivots > _DEPENDENT * pivots[0]).sum()), len(k) - 1)
    kept, free = np.split(columns, [rank])
    rows, dependent = np.split(_pivots(scaled[:, kept].T), [rank])
    others = np.hstack([k[:, free], right])
    found, sizes = plus_solved(others[dependent], -k[np.ix_(dependent, kept)], k[np.ix_(rows, kept)], others[rows])
    found[np.abs(found) <= SINGULAR * sizes] = 0
    return None if found[:, : len(free)].any() else (found[:, len(free) :], units)


def _pivots(matrix: Array) -> Indices:
    """Its columns, the most independent first."""
    return np.asarray(qr(matrix, mode="r", pivoting=True)[1]) if len(matrix) else np.arange(matrix.shape[1])
