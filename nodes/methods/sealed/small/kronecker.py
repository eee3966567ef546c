"""The equation as K x = c, where x and c are the rows of X and C end to end."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sylvnet.nodes.methods.sealed.inputs import Rows, normalised
from sylvnet.nodes.methods.sealed.secret.committee import Committee
from sylvnet.nodes.methods.sealed.secret.comparison import is_negative
from sylvnet.nodes.methods.sealed.secret.shared import FRACTION, Shared, concatenate
from sylvnet.nodes.methods.sealed.secret.whole_numbers import larger, two_to_the

FINE = 144
"""The fractional bits of K and of K Kᵀ, whose condition number is the square of that of K."""
LEAST_SIZE = 1 / 8
"""Of ‖A‖ + ‖B‖, or 1 + ‖A‖ ‖B‖ in discrete time, in the units of K. That size is at most 1, and bounds ‖K‖₂."""
SLACK = 1 + 2.0**-20
"""More than rounding adds to a spectral norm."""


class Kronecker(NamedTuple):
    """The equation's operator is `matrix` · 2^exponent."""

    matrix: Shared
    exponent: Shared
    terms: Shared
    """For each row, the sum of the squares of its terms, before any cancel."""
    entry_error: float
    """The most by which an entry of the shared A or B is off."""


class _Scaled(NamedTuple):
    matrices: list[Shared]
    exponent: Shared
    entry_error: float


async def kronecker(committee: Committee, rows: Sequence[Rows], *, discrete: bool) -> Kronecker:
    """From the rows of A and of Bᵀ, or of A alone where that is Bᵀ."""
    n, m = rows[0].width, rows[-1].width
    if discrete:
        scaled = [await _scaled(committee, [part], copies=1) for part in rows]
        of_product = (scaled[0].exponent + scaled[-1].exponent).reshape(1)
        exponent = await larger(committee, of_product, committee.public([1]))
        powers = await two_to_the(committee, concatenate([-exponent, of_product - exponent]), FRACTION)
        (a,) = await committee.truncate(scaled[0].matrices[0] * powers[1:, None])
        parts = committee.public(np.eye(n * m)) * powers[:1, None], _product(-a, scaled[-1].matrices[0])
    else:
        scaled = [await _scaled(committee, rows, copies=2 // len(rows))]
        a, bt, exponent = scaled[0].matrices[0], scaled[0].matrices[-1], scaled[0].exponent
        parts = _product(a, committee.public(np.eye(m))), _product(committee.public(np.eye(n)), bt)
    first, second = await committee.truncate(*parts, fraction=FINE)
    (terms,) = await committee.truncate(first.row_squares() + second.row_squares())
    matrix = (first + second).within(SLACK * math.sqrt(n * m))
    return Kronecker(matrix, exponent.reshape(), terms, max(part.entry_error for part in scaled))


def _product(left: Shared, right: Shared) -> Shared:
    order = left.shape[0] * right.shape[0]
    return (left[:, None, :, None] * right[None, :, None, :]).reshape(order, order)


async def _scaled(committee: Committee, rows: Sequence[Rows], copies: int) -> _Scaled:
    """Over a secret power of two that brings their squared norms, each `copies` times, to a sum from ⅛ to ½.

    `normalised` leaves more room the more owners there are, and what counts as singular should not depend on that.
    """
    matrices, scale = await normalised(committee, *rows)
    (energy,) = await committee.truncate(concatenate([part.flat() for part in matrices])[None].squared_norm())
    powers = 2.0 ** np.arange(scale.spare)
    (doubles,) = await is_negative(committee, energy.reshape(1) * committee.public(8 * copies * powers**2) - 1)
    factor = ((doubles * committee.public(powers)).sum() + 1).reshape(1, 1)
    raised = [(await committee.reshare(part * factor)).within(SLACK / math.sqrt(2)) for part in matrices]
    entry_error = (committee.error + 1) * 2.0 ** (scale.spare - FRACTION)
    return _Scaled(raised, scale.exponent(committee) - doubles.sum(), entry_error)
