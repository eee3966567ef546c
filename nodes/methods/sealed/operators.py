"""A verdict's operator: the state matrix at the scale, and to the accuracy, that the proofs ask."""

import math
from fractions import Fraction

import numpy as np

from sylvnet.nodes.methods.sealed.inputs import EXPONENTS, LARGEST_UNSCALED, Scale
from sylvnet.nodes.methods.sealed.secret.committee import Committee
from sylvnet.nodes.methods.sealed.secret.comparison import clip, is_negative, unless
from sylvnet.nodes.methods.sealed.secret.shared import Shared, concatenate, fixed
from sylvnet.nodes.methods.sealed.secret.whole_numbers import exceeds, one_hot
from sylvnet.nodes.methods.sealed.state_matrix import StateMatrix
from sylvnet.nodes.methods.sealed.time_domains import Continuous, Discrete, Operator
from sylvnet.schemas.base import Array

_NORMS = 4.0 ** -np.arange(17)
_DISCRETE_BITS = 31
_OF_THE_RADIUS = 144  # fractional bits


def least_rate(discrete: bool, margin: float) -> int:
    """The least exponent of the unit of time. In discrete time, it is that of the radius."""
    return math.frexp(1 - margin)[1] if discrete else int(EXPONENTS[0])


async def operator_of(
    committee: Committee, whole: StateMatrix, discrete: bool, margin: float, damping: float
) -> Operator:
    order = whole.a.shape[0]
    if discrete:
        await (sampled := _Discrete(committee, order)).take(whole, margin)
        return sampled
    await (continuous := _Continuous(committee, order * (2 if damping else 1))).take(whole, damping)
    return continuous


class _OfStateMatrix(Operator):
    _column_squares: Shared

    async def column_squares(self) -> Shared:
        return self._column_squares

    async def _account_for(self, whole: StateMatrix, factor: Shared, *out_of_range: Shared) -> None:
        """Widen δ and set the guard, for a matrix that is `factor` times that of `whole`, or down to half of that."""
        committee = self.committee
        # Room for a large inverse or factor, but not so much that the verdict's own tests lose their reach.
        allowed = min(max(2.0**40 * whole.error_unit, 2.0**-82), 2.0**-54)
        self.rounding = 2.0 ** math.ceil(math.log2(2 * self.rounding + 4 * allowed))
        squares = whole.column_squares
        for _ in range(2):
            (squares,) = await committee.truncate(squares * factor, fraction=whole.column_squares.fraction)
        (total,) = await committee.truncate(squares.sum(), fraction=0)
        inexact, large = await is_negative(
            committee, math.floor(allowed / whole.error_unit) - whole.error_units * factor, LARGEST_UNSCALED**2 - total
        )
        squares = (await unless(committee, large, squares[None], 2 * LARGEST_UNSCALED**2)).flat()
        self._column_squares = concatenate([squares] * (self.order // squares.shape[0]))
        self.out_of_range = concatenate([bit.flat() for bit in (whole.unsolved, inexact, large, *out_of_range)])


class _Continuous(_OfStateMatrix, Continuous):
    async def take(self, whole: StateMatrix, damping: float) -> None:
        committee, padding = self.committee, whole.padding
        halvings, factor = await _halvings(committee, whole.a)
        a, own_norms = await committee.truncate((whole.a * factor[None]).within(0.25), whole.own_norms * factor)
        self.least_norm = await _least_norm(committee, a, own_norms)
        if damping:
            a, padding = await _rotated(committee, a, damping), concatenate([padding, padding])
        # Too fast to be counted as marginal, whatever the band.
        decay = fixed(Fraction(0.24 / math.sqrt(self.order)))
        self.a = self.bt = (a - padding[:, None] * self.identity(self.order) * decay).within(0.5)
        place = whole.rate + halvings - int(EXPONENTS[0])
        self.scale = Scale(await one_hot(committee, place, len(EXPONENTS)), 0)
        await self._account_for(whole, factor, await exceeds(committee, place, np.array([len(EXPONENTS) - 1])))


class _Discrete(_OfStateMatrix, Discrete):
    """Padding needs nothing here, as a zero row and column are a stable mode."""

    async def take(self, whole: StateMatrix, margin: float) -> None:
        committee, least = self.committee, least_rate(True, margin)
        above = (await exceeds(committee, whole.rate - least, np.arange(_DISCRETE_BITS + 1.0)))[0]
        power = 1 + (above[:-1] * committee.public(2.0 ** np.arange(_DISCRETE_BITS), 16)).sum().reshape(1)
        rest = fixed(Fraction(2) ** least / (1 - Fraction(margin)), _OF_THE_RADIUS)  # from 1 to 2
        (a,) = await committee.truncate(whole.a * rest, fraction=whole.a.fraction)
        (a,) = await committee.truncate(a * power[None])
        large, self.a = await clip(committee, a, LARGEST_UNSCALED)
        self.bt = self.a
        await self._account_for(whole, 2 * power, above[-1], large)


async def _halvings(committee: Committee, a: Shared) -> tuple[Shared, Shared]:
    """How often A must be halved to a norm below ¼, and the factor that this makes."""
    (coarse,) = await committee.truncate(a, fraction=32)
    (square,) = await committee.truncate(coarse.squared_norm().reshape(1), fraction=16)
    counts = np.arange(math.ceil(math.log2(a.bound)) + 3)
    (needed,) = await is_negative(committee, committee.public(4.0**counts / 18, 16) - square)
    factor = 1 - (needed * committee.public(0.5 ** (counts + 1), 48)).sum().reshape(1)
    return needed.sum().reshape(1), factor.within(1)


async def _least_norm(committee: Committee, a: Shared, own_norms: Shared) -> tuple[Scale, Array]:
    """From the owners' own A and from trace A², which no change of units can inflate, unlike the norm of A."""
    trace, own = await committee.truncate(
        (a * a.T).flat().sum().within(a.bound**2).reshape(1), own_norms[None].squared_norm().reshape(1)
    )
    (negative,) = await is_negative(committee, trace)
    square = own + await committee.reshare(trace * (1 - 2 * negative))
    (reached,) = await is_negative(committee, committee.public(_NORMS**2, square.fraction) - square)
    choice = concatenate([reached[:1], reached[1:] - reached[:-1], 1 - reached[-1:]])
    return Scale(choice.within(1), 0), np.r_[_NORMS, 0]


async def _rotated(committee: Committee, a: Shared, damping: float) -> Shared:
    cosine, sine = (a * fixed(Fraction(value)) for value in (math.sqrt(1 - damping * damping), damping))
    left, right = concatenate([cosine, sine]), concatenate([-sine, cosine])
    return (await committee.truncate(concatenate([left.T, right.T]).T))[0]
