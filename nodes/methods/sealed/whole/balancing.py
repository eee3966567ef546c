"""Osborne's balancing on shares. Units are powers of two, so no verdict depends on them but through its range.

In a sweep, a state moves by 2^step if its row outweighs its column by 2^(2.5·step), or the other way round. A sweep
needs only products with the vector of units, and the entries are scaled once a phase. The sweeps are fixed, so that
they show nothing. docs/internals/proofs.md bounds the error.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sylvnet.nodes.methods.sealed.attempts import Attempt
from sylvnet.nodes.methods.sealed.secret.committee import Committee
from sylvnet.nodes.methods.sealed.secret.comparison import is_negative
from sylvnet.nodes.methods.sealed.secret.shared import Shared, concatenate
from sylvnet.nodes.methods.sealed.secret.whole_numbers import exceeds, maxima, two_to_the
from sylvnet.nodes.methods.sealed.state_matrix import OF_SIZES, WORKING, StateMatrix
from sylvnet.nodes.methods.sealed.whole.dealing import Dealt

_OF_IMAGES, _OF_SUMS = 144, 96  # fractional bits
_NOISE = 2.0**-48  # above the rounding in a sum, times the largest threshold
_LIFTS = np.arange(1, 65)  # bits by which a phase may scale the whole up
_LEAST_NORM = 2.0**-28  # so that a zero matrix has a band
_TOLERABLE = 64  # bits by which the error may exceed one rounding at WORKING bits


class _Phase(NamedTuple):
    units: Shared
    """A row for each state: its unit, and one over that."""
    rises: Shared
    """The same shape: the bits by which each state has gone up, and down."""
    lift: Shared
    factor: Shared
    """2^lift."""
    total: float
    """A bound on the sum of all magnitudes, from now on."""


async def balanced(committee: Committee, attempt: Attempt, dealt: Dealt, *, ballast_is_a_rate: bool) -> StateMatrix:
    """With `ballast_is_a_rate`, the ballast is at least the margin, whose last digits count like those of A."""
    matrix, ballast, n, wide = dealt.magnitudes, dealt.ballast, dealt.magnitudes.shape[0], attempt.magnitudes
    rises, lifted, total = committee.public(np.zeros((n, 2))), committee.public([0]), 1.01
    for steps in attempt.phases:
        phase = await _swept(committee, matrix, ballast, steps, attempt.negligible, total)
        rises, lifted, total = rises + phase.rises, lifted + phase.lift, phase.total
        matrix, columns = await committee.together(
            committee.rounded((matrix * phase.units[:, 1:]).within(total * 2 ** sum(steps)), wide),
            committee.reshare(phase.units[:, 0] * phase.factor),
        )
        matrix, ballast = await committee.together(
            committee.rounded((matrix * columns[None]).within(total), wide),
            committee.rounded((ballast * phase.factor).within(total), wide),
        )
    a, ballast = await committee.together(
        committee.rounded((matrix * dealt.signs).within(total), WORKING),
        committee.rounded(ballast, OF_SIZES),
    )
    del matrix
    columns = a.T.row_squares()
    squares, own_square = await committee.truncate(
        columns + ballast * ballast * ballast_is_a_rate, columns.sum().reshape(1) + _LEAST_NORM**2, fraction=OF_SIZES
    )

    roundings = wide // attempt.scaling_step + 2 * len(attempt.phases) + 4  # of each entry, at `wide` bits
    harmless = wide - WORKING - roundings.bit_length()  # bits by which those may grow to one rounding at WORKING bits
    largest = await maxima(committee, rises.flat(), np.tile([0, 1], n), 2)
    magnified = largest.sum().reshape(1) + lifted - harmless
    too_much = (await exceeds(committee, magnified, np.array([_TOLERABLE]))).flat()
    excess = await two_to_the(committee, await committee.reshare((magnified - _TOLERABLE) * (1 - too_much)), _TOLERABLE)
    error = committee.error * n * 2.0**-WORKING, excess.times_two_to(_TOLERABLE) + 2
    no_padding = committee.public(np.zeros(n))
    return StateMatrix(a, dealt.rate - lifted, own_square, no_padding, squares, *error, too_much, n.bit_length())


async def _swept(
    committee: Committee, matrix: Shared, ballast: Shared, steps: Sequence[int], negligible: int, total: float
) -> _Phase:
    n = matrix.shape[0]
    units, rises = committee.public(np.ones((n, 2))), committee.public(np.zeros((n, 2)))
    for step in steps:
        sums, whole = await _sums(committee, matrix, ballast, units, total)
        threshold = math.ceil(2.5 * step)
        floor = (whole.times_two_to(-negligible) + _NOISE)[None]
        (moves,) = await is_negative(committee, sums[:, ::-1] * 2**threshold + floor - sums)
        factors = moves * ((1 << 2 * step) - (1 << step)) + moves[:, ::-1] * (1 - (1 << step)) + (1 << step)
        units, rises = await committee.reshare(units * factors.times_two_to(-step)), rises + step * moves
        total *= 1 + 2.0 ** (1 + 2 * step - threshold)
    _, whole = await _sums(committee, matrix, ballast, units, total)
    (fits,) = await is_negative(committee, whole - committee.public(0.99 * 0.5**_LIFTS, _OF_SUMS))
    factor = 1 + (fits * committee.public(2.0 ** (_LIFTS - 1))).sum().reshape(1)
    return _Phase(units, rises, fits.sum().reshape(1), factor, total)


async def _sums(
    committee: Committee, matrix: Shared, ballast: Shared, units: Shared, total: float
) -> tuple[Shared, Shared]:
    """In these units, each state's row and column without the diagonal, side by side, and the sum of all."""
    n = matrix.shape[0]
    diagonal = matrix[np.arange(n), np.arange(n)][:, None]
    images = concatenate([(matrix @ units[:, :1]).T, units[:, 1:].T @ matrix]).T
    # No unit is above 2 to the power of their fractional bits.
    images, diagonal, ballast = await committee.truncate(
        images.within(2 * total * 2**units.fraction), diagonal.within(total), ballast.within(total), fraction=_OF_IMAGES
    )
    sums = images * units[:, ::-1]
    sums, whole = await committee.truncate(
        (sums - diagonal).within(2 * total), (sums[:, 0].sum().reshape(1) + ballast).within(total), fraction=_OF_SUMS
    )
    return sums, whole
