"""A + B L (I − D L)⁻¹ C on shares. docs/internals/proofs.md proves the bound on its error."""

import math
from collections.abc import Iterator

import numpy as np

from sylvnet.nodes.methods.sealed.attempts import Attempt
from sylvnet.nodes.methods.sealed.secret.committee import Committee
from sylvnet.nodes.methods.sealed.secret.comparison import is_negative, unless
from sylvnet.nodes.methods.sealed.secret.shared import Shared
from sylvnet.nodes.methods.sealed.state_matrix import OF_SIZES, WORKING, StateMatrix
from sylvnet.nodes.methods.sealed.subsystems.dealing import FINE, Dealt
from sylvnet.nodes.methods.sealed.subsystems.layout import Layout

_OF_GAINS = 8  # fractional bits
_SPARE_BITS, _FINE_STEPS = 12, 3
_LARGEST_GAIN = 2 - 2**-5  # so that the largest eigenvalue is not taken so low that it has to climb for long


async def interconnected(committee: Committee, attempt: Attempt, layout: Layout, dealt: Dealt) -> StateMatrix:
    """In the units of `dealt`. It is unsolved if I − D L has no inverse that the arithmetic holds."""
    known = dealt.rate, dealt.own_square, dealt.padding
    n, fan_out = layout.states, max(layout.fan_out, 1)
    data_error = 2 * committee.error * (n + layout.signals + len(layout.sources)) * fan_out * 2.0**-FINE
    error_unit, least_units = 4 * fan_out**2 * data_error, committee.public([1]) * 2**32
    a, b, c, d = _quarters(dealt.system, n)
    a_sizes, *port_sizes = _quarters(dealt.sizes, n)
    a_columns, b_squares, c_squares, d_squares = await committee.truncate(
        a_sizes.T.row_squares(), *(sizes * sizes for sizes in port_sizes), fraction=OF_SIZES
    )
    if not layout.signals:
        (a,) = await committee.truncate(a, fraction=WORKING)
        return StateMatrix(a, *known, a_columns, error_unit, least_units, committee.public([0]))

    # The norms follow from those of the pieces, which are at most 1.
    joints, root = committee.public(layout.joints), math.sqrt(layout.signals)
    b, c = (b @ joints).within(1.01 * fan_out), c.within(1.01 * root)
    loop = dealt.diagonal[:, None] * committee.public(np.eye(layout.signals)) - d @ joints
    inverse, square, unsolved = await _inverse(
        committee, loop.within(root * (1.01 + fan_out)), 2**16 * data_error, attempt.inverse_bits
    )
    (signals,) = await committee.truncate(inverse @ c, fraction=WORKING)
    (a,) = await committee.truncate(a + b @ signals, fraction=WORKING)

    # A changes by ΔA + ΔB Z + Y (ΔC + ΔD Z), where Z gives the signals and Y is the effect of their equations.
    y, z = await committee.truncate(b @ inverse, signals, fraction=OF_SIZES)
    effects = (await _squares(committee, y)).T.sum()[None]
    (weights,) = await committee.truncate((b_squares.T.sum()[None] + effects @ d_squares) @ joints, fraction=OF_SIZES)
    columns = a_columns[None] + effects @ c_squares + weights @ await _squares(committee, z)
    (columns,) = await committee.truncate(columns.flat(), fraction=OF_SIZES)
    return StateMatrix(a, *known, columns, error_unit, least_units + square, unsolved)


def _quarters(system: Shared, states: int) -> tuple[Shared, Shared, Shared, Shared]:
    return system[:states, :states], system[:states, states:], system[states:, :states], system[states:, states:]


async def _squares(committee: Committee, x: Shared) -> Shared:
    return (await committee.truncate(x * x, fraction=OF_SIZES))[0]


async def _inverse(
    committee: Committee, k: Shared, tolerance: float, largest_bits: int
) -> tuple[Shared, Shared, Shared]:
    """V, at least ‖V‖², and a bit that is set if V is too large or ‖I − K V‖ is above the tolerance. Then V is zero.

    By Newton and Schulz, in a number of steps that does not tell the condition number. The eigenvalues of K V stay
    between 0 and 1, so that a step at most doubles the bound on V, also if K is singular.
    """
    order = k.shape[0]
    identity, root, norm_bits = committee.public(np.eye(order)), math.sqrt(order), math.ceil(math.log2(k.bound))
    gains = list(_gains(4.0 ** -(norm_bits + largest_bits)))
    # A step corrects the errors of those before it, so only the last few need all bits. An error in a small
    # eigenvalue grows as that does, and must not change its sign.
    rough = min(round(sum(math.log2(2 * gain) for gain in gains)) + order.bit_length() + _SPARE_BITS, WORKING)
    rough_steps = len(gains) - _FINE_STEPS
    cheap = committee.holding(2 * (rough + order.bit_length()) + max(2 * _OF_GAINS, rough_steps - norm_bits) + 6)
    rough_k, v = await cheap.truncate(k, k.T.times_two_to(-2 * norm_bits), fraction=rough)
    for steps, gain in enumerate(gains):
        if steps == rough_steps:
            v = await committee.rounded(v, rough)  # which puts it on all primes
        v = v.within(2 * root * 2.0 ** (steps - norm_bits))
        v = await (
            _stepped(cheap, rough_k, v, gain, rough)
            if steps < rough_steps
            else _stepped(committee, k, v, gain, WORKING)
        )
    (residual,) = await committee.truncate((identity - k @ v).within(2 * root), fraction=WORKING)
    (coarse,) = await committee.truncate(v, fraction=32)
    (square,) = await committee.truncate(coarse.squared_norm().reshape(1), fraction=0)
    square = square + 2 ** (largest_bits - 4)  # far more than the truncations can have taken from it
    inexact, large = await is_negative(committee, tolerance**2 - residual.squared_norm(), 4.0**largest_bits - square)
    unsolved = await committee.reshare(inexact.reshape(1) + large - inexact.reshape(1) * large)
    return await unless(committee, unsolved, v, 2.0**largest_bits), square, unsolved.within(1)


async def _stepped(committee: Committee, k: Shared, v: Shared, gain: float, fraction: int) -> Shared:
    order = k.shape[0]
    image = (k @ v * round(gain**2 * 4**_OF_GAINS)).times_two_to(-2 * _OF_GAINS)
    factor = (committee.public(2 * gain * np.eye(order), _OF_GAINS) - image).within(4.1 * math.sqrt(order))
    return await committee.rounded(v @ await committee.rounded(factor, fraction), fraction)


def _gains(least: float) -> Iterator[float]:
    """The α of each step x ← αx (2 − αx), until all x from `least` to 1 have come to 1.

    After Pan and Schreiber, "An improved Newton iteration for the generalized inverse of a matrix". A plain step has
    α = 1 and doubles a small x, and these nearly quadruple it.
    """
    while (gain := min(math.floor(2 ** (_OF_GAINS + 1) / (1 + least)) / 2**_OF_GAINS, _LARGEST_GAIN)) > 1:
        yield gain
        least = min(gain * x * (2 - gain * x) for x in (least, 1))
    bits = -math.log2(1 - least)
    while bits < WORKING:
        yield 1
        bits *= 2
