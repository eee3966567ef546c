"""A + B L (I − D L)⁻¹ C on shares. docs/privacy.md proves the bound on its error."""

import math

import numpy as np

from sylvnet.nodes.methods.sealed.secret.committee import Committee
from sylvnet.nodes.methods.sealed.secret.comparison import is_negative, unless
from sylvnet.nodes.methods.sealed.secret.shared import Shared
from sylvnet.nodes.methods.sealed.state_matrix import OF_SIZES, WORKING, StateMatrix
from sylvnet.nodes.methods.sealed.subsystems.dealing import FINE, Dealt
from sylvnet.nodes.methods.sealed.subsystems.layout import Layout

_INVERSE_BITS = 24
LARGEST_INVERSE = 2.0**_INVERSE_BITS


async def interconnected(committee: Committee, layout: Layout, dealt: Dealt) -> StateMatrix:
    """In the units of `dealt`. It is unsolved if I − D L has no inverse that the arithmetic holds."""
    known = dealt.rate, dealt.own_norms, dealt.padding
    n, fan_out = layout.states, max(layout.fan_out, 1)
    data_error = 2 * committee.error * (n + layout.signals + len(layout.sources)) * fan_out * 2.0**-FINE
    error_unit, least_units = 4 * fan_out**2 * data_error, committee.public([1]) * 2**32
    a, b, c, d = _quarters(dealt.system, n)
    (sizes,) = await committee.truncate(dealt.sizes, fraction=OF_SIZES)
    squares = await _squares(committee, sizes)
    a_squares, b_squares, c_squares, d_squares = _quarters(squares, n)
    if not layout.signals:
        (a,) = await committee.truncate(a, fraction=WORKING)
        return StateMatrix(a, *known, a_squares.T.sum(), error_unit, least_units, committee.public([0]))

    # The norms follow from those of the pieces, which are at most 1.
    joints, root = committee.public(layout.joints), math.sqrt(layout.signals)
    b, c = (b @ joints).within(1.01 * fan_out), c.within(1.01 * root)
    loop = dealt.diagonal[:, None] * committee.public(np.eye(layout.signals)) - d @ joints
    inverse, square, unsolved = await _inverse(committee, loop.within(root * (1.01 + fan_out)), 2**16 * data_error)
    (signals,) = await committee.truncate(inverse @ c, fraction=WORKING)
    (a,) = await committee.truncate(a + b @ signals, fraction=WORKING)

    # A changes by ΔA + ΔB Z + Y (ΔC + ΔD Z), where Z gives the signals and Y is the effect of their equations.
    y, z = await committee.truncate(b @ inverse, signals, fraction=OF_SIZES)
    effects = (await _squares(committee, y)).T.sum()[None]
    (weights,) = await committee.truncate((b_squares.T.sum()[None] + effects @ d_squares) @ joints, fraction=OF_SIZES)
    columns = a_squares.T.sum()[None] + effects @ c_squares + weights @ await _squares(committee, z)
    (columns,) = await committee.truncate(columns.flat(), fraction=OF_SIZES)
    return StateMatrix(a, *known, columns, error_unit, least_units + square, unsolved)


def _quarters(system: Shared, states: int) -> tuple[Shared, Shared, Shared, Shared]:
    return system[:states, :states], system[:states, states:], system[states:, :states], system[states:, states:]


async def _squares(committee: Committee, x: Shared) -> Shared:
    return (await committee.truncate(x * x, fraction=OF_SIZES))[0]


async def _inverse(committee: Committee, k: Shared, tolerance: float) -> tuple[Shared, Shared, Shared]:
    """V, at least ‖V‖², and a bit that is set if V is too large or ‖I − K V‖ is above the tolerance. Then V is zero.

    By Newton and Schulz, in a number of steps that does not tell the condition number. The eigenvalues of K V stay
    between 0 and 1, so that a step multiplies the bound on V by √2, also if K is singular.
    """
    order = k.shape[0]
    identity, root, norm_bits = committee.public(np.eye(order)), math.sqrt(order), math.ceil(math.log2(k.bound))
    (v,) = await committee.truncate(k.T * 4.0**-norm_bits, fraction=WORKING)
    for steps in range(2 * (norm_bits + _INVERSE_BITS) + 8):
        v = v.within(2 * root * 2 ** (steps / 2 - norm_bits))
        (residual,) = await committee.truncate((identity - k @ v).within(2 * root), fraction=WORKING)
        (v,) = await committee.truncate(v + v @ residual, fraction=WORKING)
    (residual,) = await committee.truncate((identity - k @ v).within(2 * root), fraction=WORKING)
    (coarse,) = await committee.truncate(v, fraction=32)
    (square,) = await committee.truncate(coarse.squared_norm().reshape(1), fraction=0)
    square = square + 2**20  # far more than the truncations can have taken from it
    inexact, large = await is_negative(committee, tolerance**2 - residual.squared_norm(), LARGEST_INVERSE**2 - square)
    unsolved = await committee.reshare(inexact.reshape(1) + large - inexact.reshape(1) * large)
    return await unless(committee, unsolved, v, LARGEST_INVERSE), square, unsolved.within(1)
