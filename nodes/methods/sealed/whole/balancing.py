"""Osborne's balancing on shares. Units are powers of two, so no verdict depends on them but through its range.

In a sweep, a state moves by 2^step if its row outweighs its column by 2^(2.5·step), or the other way round. The sweeps
are fixed, so that they show nothing. docs/privacy.md bounds the error.
"""

import math
from typing import NamedTuple

import numpy as np

from sylvnet.nodes.methods.sealed.secret.committee import Committee
from sylvnet.nodes.methods.sealed.secret.comparison import is_negative
from sylvnet.nodes.methods.sealed.secret.shared import Shared, concatenate
from sylvnet.nodes.methods.sealed.secret.whole_numbers import exceeds, maxima, two_to_the
from sylvnet.nodes.methods.sealed.state_matrix import OF_SIZES, WORKING, StateMatrix
from sylvnet.nodes.methods.sealed.whole.dealing import SCALING_STEPS, WIDE, Dealt

_STEPS = (16, 16, 16, 8, 8, 8, 4, 4, 4, 2, 2, 2, 1, 1)  # bits
_NEGLIGIBLE = 32  # bits below the sum of all magnitudes. It keeps one-way couplings from shrinking for ever
_LIFTS = np.arange(1, 33)  # bits by which a sweep may scale the whole up
_LEAST_NORM = 2.0**-28  # so that a zero matrix has a band
_ROUNDINGS = SCALING_STEPS + 2 * len(_STEPS) + 4  # of each entry, at WIDE bits
_HARMLESS = WIDE - WORKING - _ROUNDINGS.bit_length()  # bits by which those may grow to one rounding at WORKING bits
_TOLERABLE = 40  # further bits


class _Moves(NamedTuple):
    up: Shared
    down: Shared
    """A bit for each state."""
    lift: Shared
    factor: Shared
    """2^lift."""


async def balanced(committee: Committee, dealt: Dealt, *, ballast_is_a_rate: bool) -> StateMatrix:
    """With `ballast_is_a_rate`, the ballast is at least the margin, whose last digits count like those of A."""
    matrix, ballast, n = dealt.magnitudes, dealt.ballast, dealt.magnitudes.shape[0]
    rises, lifted = committee.public(np.zeros(2 * n)), committee.public([0])
    total = 1.01  # a bound on the sum of all magnitudes
    for step in (*_STEPS, 0):
        up, down, lift, factor = await _moves(committee, matrix.within(total), ballast.within(total), step, total)
        rises, lifted = rises + step * concatenate([up, down]), lifted + lift
        if step:
            total *= 1 + 2.0 ** (1 + 2 * step - _threshold(step))
            rows = matrix * _powers(down, up, step)[:, None]
            (matrix,) = await committee.truncate(rows.within(total * 2**step), fraction=WIDE)
        columns = await committee.reshare(_powers(up, down, step) * factor)
        matrix, ballast = await committee.truncate(
            (matrix * columns[None]).within(total), (ballast * factor).within(total), fraction=WIDE
        )
    (a,) = await committee.truncate((matrix * dealt.signs).within(total), fraction=WORKING)
    coarse, ballast = await committee.truncate(a, ballast, fraction=OF_SIZES)
    (squares,) = await committee.truncate(
        coarse.T.row_squares() + ballast * ballast * ballast_is_a_rate, fraction=OF_SIZES
    )

    magnified = (await maxima(committee, rises, np.repeat([0, 1], n), 2)).sum().reshape(1) + lifted - _HARMLESS
    too_much = (await exceeds(committee, magnified, np.array([_TOLERABLE]))).flat()
    excess = await two_to_the(committee, await committee.reshare((magnified - _TOLERABLE) * (1 - too_much)), _TOLERABLE)
    error_units = Shared(excess.residues, 0, 2.0**_TOLERABLE) + 2
    own_norms = concatenate([a.flat(), committee.public([_LEAST_NORM], WORKING)])
    no_padding = committee.public(np.zeros(n))
    unit = committee.error * n * 2.0**-WORKING
    return StateMatrix(a, dealt.rate - lifted, own_norms, no_padding, squares, unit, error_units, too_much)


def _threshold(step: int) -> int:
    return math.ceil(2.5 * step)


def _powers(up: Shared, down: Shared, step: int) -> Shared:
    """2^step, 2^−step or 1."""
    return up * ((1 << step) - 1) + down * (2.0**-step - 1) + 1


async def _moves(committee: Committee, matrix: Shared, ballast: Shared, step: int, total: float) -> _Moves:
    n, threshold = matrix.shape[0], _threshold(step)
    states, row_sums = np.arange(n), matrix.sum()
    diagonal = matrix[states, states]
    sums = row_sums - diagonal, matrix.T.sum() - diagonal, row_sums.sum().reshape(1) + ballast
    # Their rounding, times 2^threshold, must stay below what is negligible.
    fraction = 16 * math.ceil((_NEGLIGIBLE + threshold + committee.error.bit_length() + 2) / 16)
    rows, columns, whole = await committee.truncate(*(part.within(total) for part in sums), fraction=fraction)
    floor = 2.0**-_NEGLIGIBLE
    tests = [whole - committee.public(0.99 * 0.5**_LIFTS, fraction)]
    tests += [columns * 2**threshold + floor - rows, rows * 2**threshold + floor - columns] if step else []
    fits, *bits = await is_negative(committee, *tests)
    up, down = bits or [committee.public(np.zeros(n))] * 2
    factor = 1 + (fits * committee.public(2.0 ** (_LIFTS - 1))).sum().reshape(1)
    return _Moves(up, down, fits.sum().reshape(1), factor)
