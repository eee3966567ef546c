"""A verdict's operator: the state matrix at the scale, and to the accuracy, that the proofs ask."""

import math
from fractions import Fraction

import numpy as np

from sylvnet.nodes.methods.sealed.attempts import Attempt
from sylvnet.nodes.methods.sealed.inputs import EXPONENTS, LARGEST_UNSCALED, Scale
from sylvnet.nodes.methods.sealed.proofs import power_of_two_above
from sylvnet.nodes.methods.sealed.secret.committee import LARGEST_TRUNCATED, Committee
from sylvnet.nodes.methods.sealed.secret.comparison import clip, is_negative, unless
from sylvnet.nodes.methods.sealed.secret.shared import Shared, concatenate, fixed
from sylvnet.nodes.methods.sealed.secret.whole_numbers import exceeds, one_hot
from sylvnet.nodes.methods.sealed.state_matrix import OF_SIZES, StateMatrix
from sylvnet.nodes.methods.sealed.time_domains import Continuous, Discrete, Operator
from sylvnet.schemas.base import Array
from sylvnet.schemas.job import Job

_NORMS = 4.0 ** -np.arange(17)
_SCALED, _OF_PADDING = 0.92, 0.38  # shares of the attempt's norm, whose squares add up to less than 1
_DISCRETE_BITS = 31
_OF_THE_RADIUS, _OF_THE_ANGLE = 144, 96  # fractional bits


def least_rate(discrete: bool, margin: float) -> int:
    """The least exponent of the unit of time. In discrete time, it is that of the radius."""
    return math.frexp(1 - margin)[1] if discrete else int(EXPONENTS[0])


async def operator_of(committee: Committee, attempt: Attempt, whole: StateMatrix, job: Job, damping: float) -> Operator:
    order = whole.a.shape[0]
    if job.discrete:
        await (sampled := _Discrete(committee, order, attempt)).take(whole, job.margin)
        return sampled
    await (continuous := _Continuous(committee, order * (2 if damping else 1), attempt)).take(whole, job, damping)
    return continuous


class OfStateMatrix(Operator):
    _column_squares: Shared
    padding: Shared
    """In continuous time, a 1 for each row that stands for no state."""

    def slow_down(self, halvings: int) -> None:
        """Account for an `a` that has been halved so often."""
        self.rate, self._column_squares = self.rate + halvings, self._column_squares.times_two_to(-2 * halvings)

    async def column_squares(self) -> Shared:
        return self._column_squares

    async def _account_for(self, whole: StateMatrix, factor: Shared) -> Shared:
        """Widen δ and set the guard, for a matrix that is `factor` times that of `whole`, or down to half of that.

        Returns `own_square` at that scale.
        """
        committee = self.committee
        # Room for a large inverse or factor, but not so much that the verdict's own tests lose their reach.
        allowed = max(min(max(2.0**40 * whole.error_unit, 2.0**-82), 2.0**-54), self.rounding / 2)
        self.rounding = power_of_two_above(2 * self.rounding + 4 * allowed)
        squares = concatenate([whole.column_squares, whole.own_square])
        for _ in range(2):
            (squares,) = await committee.truncate(squares * factor, fraction=OF_SIZES)
        squares, own_square = squares[:-1], squares[-1:]
        (total,) = await committee.truncate(squares.sum(), fraction=0)
        inexact, large = await is_negative(
            committee, math.floor(allowed / whole.error_unit) - whole.error_units * factor, LARGEST_UNSCALED**2 - total
        )
        squares = (await unless(committee, large, squares[None], 2 * LARGEST_UNSCALED**2)).flat()
        self._column_squares = concatenate([squares] * (self.order // squares.shape[0]))
        self.out_of_range = concatenate([bit.flat() for bit in (whole.unsolved, inexact, large)])
        return own_square

    def also_out_of_range(self, *bits: Shared) -> None:
        self.out_of_range = concatenate([self.out_of_range, *(bit.flat() for bit in bits)])


class _Continuous(OfStateMatrix, Continuous):
    async def take(self, whole: StateMatrix, job: Job, damping: float) -> None:
        committee, padding, fraction, norm = self.committee, whole.padding, self.attempt.fraction, self.attempt.norm
        halvings, factor = await _halvings(committee, whole.a, whole.room, _SCALED * norm)
        a, own_square = await committee.together(
            self.matrices.rounded((whole.a * factor[None]).within(_SCALED * norm), fraction),
            self._account_for(whole, factor),
        )
        self.rate, unturned = whole.rate + halvings, a
        if job.allow_marginal and job.band:
            place = self.rate - int(EXPONENTS[0])
            self.scale = Scale(await one_hot(committee, place, len(EXPONENTS)), 0)
            self.also_out_of_range(
                await exceeds(committee, concatenate([place - len(EXPONENTS) + 1, -place]), np.zeros(1))
            )
        elif job.allow_marginal:
            self.least_norm = await _least_norm(committee, a, own_square)
        if damping:
            a, padding = await _rotated(self.matrices, a, damping), concatenate([padding, padding])
        # Too fast to be counted as marginal, whatever the band.
        decay = fixed(Fraction(_OF_PADDING * norm / math.sqrt(self.order)), 32)
        # Padding has rows and columns of its own, and the rotation leaves the spectral norm as it is.
        self.a = self.bt = a.plus_on_the_diagonal(-padding * decay).within(norm * (math.sqrt(2) if damping else 1))
        self.unturned, self.padding = unturned if damping else self.a, padding


class _Discrete(OfStateMatrix, Discrete):
    """Padding needs nothing here, as a zero row and column are a stable mode."""

    async def take(self, whole: StateMatrix, margin: float) -> None:
        committee, least = self.committee, least_rate(True, margin)
        above = (await exceeds(committee, whole.rate - least, np.arange(_DISCRETE_BITS + 1.0)))[0]
        power = 1 + (above[:-1] * committee.public(2.0 ** np.arange(_DISCRETE_BITS), 16)).sum().reshape(1)
        rest = fixed(Fraction(2) ** least / (1 - Fraction(margin)), _OF_THE_RADIUS)  # from 1 to 2
        (a,) = await committee.truncate(whole.a * rest, fraction=whole.a.fraction)
        (a,) = await committee.truncate(a * power[None], fraction=self.attempt.fraction)
        large, a = await clip(committee, a, self.attempt.largest_m / 2)
        self.a = self.bt = self.unturned = a.narrowed(self.matrices.width)
        await self._account_for(whole, 2 * power)
        self.also_out_of_range(above[-1], large)


async def _halvings(committee: Committee, a: Shared, room: int, norm: float) -> tuple[Shared, Shared]:
    """How often A must be halved to come below this norm, or up to `room` times doubled, and that factor."""
    coarse = a if 2 * a.bits < LARGEST_TRUNCATED else (await committee.truncate(a, fraction=48))[0]
    (square,) = await committee.truncate(coarse.squared_norm().reshape(1), fraction=48)
    counts = np.arange(-room, math.ceil(math.log2(a.bound)) + 3)
    (needed,) = await is_negative(committee, committee.public(4.0**counts * 0.99 * norm**2, 48) - square)
    factor = 2**room - (needed * committee.public(0.5 ** (counts + 1), 48)).sum().reshape(1)
    return needed.sum().reshape(1) - room, factor.within(2**room)


async def _least_norm(committee: Committee, a: Shared, own_square: Shared) -> tuple[Scale, Array]:
    """From the owners' own A and from trace A², which no change of units can inflate, unlike the norm of A."""
    (trace,) = await committee.truncate((a * a.T).flat().sum().within(a.bound**2).reshape(1))
    (negative,) = await is_negative(committee, trace)
    square = own_square + await committee.reshare(trace * (1 - 2 * negative))
    (reached,) = await is_negative(committee, committee.public(_NORMS**2, square.fraction) - square)
    choice = concatenate([reached[:1], reached[1:] - reached[:-1], 1 - reached[-1:]])
    return Scale(choice.within(1), 0), np.r_[_NORMS, 0]


async def _rotated(committee: Committee, a: Shared, damping: float) -> Shared:
    cosine, sine = (a * fixed(Fraction(value), _OF_THE_ANGLE) for value in (math.sqrt(1 - damping * damping), damping))
    left, right = concatenate([cosine, sine]), concatenate([-sine, cosine])
    return (await committee.truncate(concatenate([left.T, right.T]).T, fraction=a.fraction))[0]
