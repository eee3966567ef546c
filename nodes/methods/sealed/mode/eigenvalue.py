"""The eigenvalue of A that the dominant part K belongs to, with the residuals that show whether there is one."""

import math
from typing import NamedTuple

import numpy as np

from sylvnet.nodes.methods.sealed.mode.vectors import FINE, dot, fine, roots_of, times, unit
from sylvnet.nodes.methods.sealed.secret.committee import Committee
from sylvnet.nodes.methods.sealed.secret.comparison import is_negative
from sylvnet.nodes.methods.sealed.secret.shared import Shared, concatenate

_COLUMNS, _OF_COINS = 8, 20
_UNDERSTATED = 2.0**8  # the most by which those columns understate a norm, but for a chance of 2⁻⁶⁰
_NO_TURN = -30  # bits. A vector that A turns by less is real
_ERRORS_IN_A_VECTOR = 2**8  # times δ


class Eigenvalue(NamedTuple):
    """λ = real + i·imag. With a pair, S = (A − λ̄) K, and otherwise S = K. It is a multiple of the mode's projector."""

    real: Shared
    imag: Shared
    is_pair: Shared
    diagonal: Shared
    """Of S, with a norm of 1: the real parts, and then the imaginary ones."""
    sharpness: Shared
    """One over the norm of the projector."""
    trace: Shared
    """That times the projector's trace, which is the number of the mode's copies."""
    residual: Shared
    """‖A v − λ v‖, for the unit vectors v that were taken from K."""
    mixture: Shared
    """‖K s − c s‖ for the best c, and the unit sample s of S. It holds as much of other modes as the diagonal does."""
    weight: Shared
    """|c|."""


class _Plane(NamedTuple):
    real: Shared
    imag: Shared
    is_pair: Shared
    vector: Shared
    """Its real part, and then its imaginary part."""


async def eigenvalue_of(committee: Committee, a: Shared, k: Shared, delta: float) -> Eigenvalue:
    """`delta` bounds the error of A."""
    order = a.shape[0]
    coins = committee.coins.gaussians(order * _COLUMNS) / math.sqrt(_COLUMNS)
    sample, k_diagonal, ak_diagonal = await fine(
        committee,
        times(k, committee.public(coins, _OF_COINS).within(math.sqrt(order) + 4)),
        k[np.arange(order), np.arange(order)],
        a.row_products(k.T),
    )
    (image,) = await fine(committee, times(a, sample))
    real, imag, is_pair, vector = await _in_the_plane(committee, a, k, sample, image, delta)

    def of_s(of_k: Shared, of_ak: Shared) -> Shared:
        return concatenate([is_pair * (of_ak - of_k) + of_k, imag * of_k])

    turned = await fine(committee, image - real * sample, ak_diagonal - real * k_diagonal)
    s_sample, diagonal = await fine(committee, of_s(sample, turned[0]), of_s(k_diagonal, turned[1]))
    norms = await roots_of(committee, *(dot(x, x) for x in (vector, diagonal, s_sample)))
    over_s = norms[2].inverse
    vector, diagonal, trace, s_sample = await fine(
        committee,
        (vector * norms[0].inverse).within(1.01),
        (diagonal * norms[1].inverse).within(1.01),
        (diagonal.reshape(2, order).sum() * over_s).within(math.sqrt(order) * _UNDERSTATED),
        (s_sample * over_s).within(1.01),
    )

    def times_i(x: Shared) -> Shared:
        return concatenate([-x[order * _COLUMNS :], x[: order * _COLUMNS]]).within(x.bound)

    of_a, of_k = await fine(committee, times(a, vector), times(k, s_sample))
    c = await fine(committee, dot(s_sample, of_k), dot(times_i(s_sample), of_k))
    misfits = await fine(
        committee, of_a - real * vector - imag * times_i(vector), of_k - c[0] * s_sample - c[1] * times_i(s_sample)
    )
    residual, mixture, weight, size = (
        found.root for found in await roots_of(committee, *(dot(x, x) for x in (*misfits, concatenate(c), trace)))
    )
    # In this order the bound holds however small K is, as ‖S‖ is at least ‖K‖ times imag, or 1 for a real mode.
    (of_s_on_v,) = await fine(committee, (2 * imag + 1 - is_pair) * weight)
    (sharpness,) = await fine(committee, (of_s_on_v * over_s).within(8 * _UNDERSTATED))
    return Eigenvalue(real, imag, is_pair, diagonal, sharpness, size, residual, mixture, weight)


async def _in_the_plane(
    committee: Committee, a: Shared, k: Shared, sample: Shared, image: Shared, delta: float
) -> _Plane:
    """By Rayleigh and Ritz, on a sample of K and its image. K first takes out the fast modes that rounding put in."""
    first, second = await fine(committee, times(k, sample), times(k, image))
    first = await unit(committee, first)
    overlap, of_first = await fine(committee, dot(first, second), times(a, first))
    second, h00 = await fine(committee, second - overlap * first, dot(first, of_first))
    (turn,) = await fine(committee, of_first - h00 * first)
    (least,) = await fine(committee, of_first.times_two_to(_NO_TURN))
    second, (is_pair,) = await committee.together(
        unit(committee, second),
        is_negative(committee, dot(least, least) + (_ERRORS_IN_A_VECTOR * delta) ** 2 - dot(turn, turn)),
    )
    second = await committee.reshare(second * is_pair)
    (of_second,) = await fine(committee, times(a, second))
    h01, h10, spread = await fine(
        committee,
        dot(first, of_second),
        dot(second, of_first),
        (h00 * is_pair - dot(second, of_second)).times_two_to(-1),
    )
    imag = (await roots_of(committee, -(h01 * h10) - spread * spread))[0].root
    vector = concatenate([(spread + 1 - is_pair) * first + h10 * second, imag * first])
    return _Plane(h00 - spread, imag, is_pair, await committee.rounded(vector, FINE))
