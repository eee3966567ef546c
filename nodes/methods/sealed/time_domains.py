"""The equation on shares, and the first step of its series: X = Σ Mᵏ X₀ Nᵏ."""

import math
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator
from fractions import Fraction
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np

from sylvnet.nodes.methods.sealed.attempts import THOROUGH, Attempt
from sylvnet.nodes.methods.sealed.inputs import Rows, Scale, normalised, unscaled
from sylvnet.nodes.methods.sealed.proofs import SLACK, power_of_two_above, taylor_error
from sylvnet.nodes.methods.sealed.secret.committee import Committee
from sylvnet.nodes.methods.sealed.secret.comparison import is_negative
from sylvnet.nodes.methods.sealed.secret.shared import Shared, concatenate, fixed, linear_combination
from sylvnet.schemas.base import Array

_POWERS = 4
_INTEGRAL_TERMS = 21  # which leaves 2⁻⁶⁹ of C
_INVERSE_STEPS = 56  # enough for a condition number of 2²⁴


class Series(NamedTuple):
    """`n` is None where it is the transpose of `m`."""

    m: Shared
    n: Shared | None
    first: Shared


class Operator(ABC):
    """X → L(X) for shared A and B. It is built from A alone where B is its transpose."""

    sign: int
    """L(X) has this sign where X is positive definite and A is stable."""
    a: Shared
    bt: Shared
    out_of_range: Shared
    """A bit that is set if A or B did not fit, and was replaced by zeros."""
    scale: Scale | None = None
    """What the equation was divided by."""
    least_norm: tuple[Scale, Array]
    """For a verdict in continuous time, a number a little below the norm of A, as a secret choice from a table."""
    unturned: Shared
    """For a verdict, A before --damping has turned it."""
    rate: Shared
    """For a verdict in continuous time, the exponent of the power of two that A was divided by."""

    def __init__(self, committee: Committee, order: int, attempt: Attempt = THOROUGH) -> None:
        self.committee, self.order, self.attempt, self.is_lyapunov = committee, order, attempt, True
        self.rounding = power_of_two_above(8 * committee.error * order) / 2**attempt.fraction
        """δ, a power of two. It bounds the norm of the error in an input, in e^A, and in any one product."""
        self.matrices = (
            committee.holding(2 * attempt.fraction + self._largest_product()) if attempt.is_quick else committee
        )
        """The committee for A and M, which holds no more primes than they need."""

    def _largest_product(self) -> float:
        """In bits: the squared norm of an M that has just left its range."""
        return math.log2(self.attempt.largest_m**4)

    def distortion(self, steps: int) -> float:
        """How far this many exact steps can move the modulus of an eigenvalue from that of the model, relatively."""
        return 0

    def room(self, energy: Shared, tau: Shared) -> Shared:
        """A number that is negative unless M and X are in range, from ‖M‖² and the trace of X."""
        largest_energy = self.attempt.largest_m**2
        return (1 - SLACK) * largest_energy - tau * (largest_energy / self.attempt.largest_x) - energy

    async def load(self, rows: list[Rows]) -> None:
        """From the rows of A and of Bᵀ, or of A alone."""
        self._rows, self.is_lyapunov = rows, len(rows) == 1
        await self._deal()

    @abstractmethod
    async def _deal(self) -> None: ...

    @abstractmethod
    async def step(self, a: Shared) -> Shared:
        """What one step of time multiplies the state by."""

    @abstractmethod
    async def apply(self, x: Shared) -> tuple[Shared, Shared]:
        """L(X), and the matrix that an error in A is multiplied by in it."""

    @abstractmethod
    def series(self, c: Shared, *, either_side: bool) -> AsyncIterator[Series]:
        """Series for L(X) = C, to try in turn. With `either_side`, A and B may be antistable too."""

    async def column_squares(self) -> Shared:
        """Of the owners' A. Its own rounding errors go by these."""
        return (await self.committee.truncate(self.a.T.row_squares()))[0]

    def identity(self, order: int) -> Shared:
        return self.committee.public(np.eye(order))


class Continuous(Operator):
    """L(X) = A X + X B, with A and B scaled to the norm that the attempt asks."""

    sign = -1

    async def _deal(self) -> None:
        matrices, self.scale = await normalised(self.committee, *self._rows)
        self.a, self.bt, self.out_of_range = matrices[0], matrices[-1], self.committee.public(0)

    def distortion(self, steps: int) -> float:
        norm, degree = self.attempt.norm, self.attempt.degree
        return power_of_two_above(math.expm1(steps * math.exp(norm) * taylor_error(norm, degree))) if degree else 0

    async def step(self, a: Shared) -> Shared:
        """e^A by Paterson and Stockmeyer's rule."""
        truncate, fraction = partial(self.matrices.truncate, fraction=self.attempt.fraction), self.attempt.fraction
        (square,) = await truncate(a @ a)
        powers = [self.identity(a.shape[0]), a, square, *await truncate(square @ a, square @ square)]
        allowed = self.committee.error * self.order / 2**fraction
        degrees = (k for k in count(_POWERS, _POWERS) if taylor_error(self.attempt.norm, k) < allowed)
        degree = self.attempt.degree or next(degrees)

        def terms(first: int, length: int) -> Shared:
            weights = [Fraction(1, math.factorial(first + k)) for k in range(length)]
            return linear_combination(weights, powers[:length], 2 * fraction)

        (total,) = await truncate(terms(degree - _POWERS, _POWERS + 1))
        for first in reversed(range(0, degree - _POWERS, _POWERS)):
            (total,) = await truncate(powers[-1] @ total + terms(first, _POWERS))
        return total

    async def apply(self, x: Shared) -> tuple[Shared, Shared]:
        (image,) = await self.committee.truncate(self.a @ x + x @ self.bt.T)
        return image, x

    async def series(self, c: Shared, *, either_side: bool) -> AsyncIterator[Series]:
        """X₀ = −∫₀¹ e^{At} C e^{Bt} dt = −Σ Lᵏ(C) / (k + 1)!."""
        committee, a, bt = self.committee, self.a, self.bt
        if either_side:  # the equation is the same with all signs changed, which makes antistable matrices stable
            (is_stable,) = await is_negative(committee, a.trace() + bt.trace())
            sign = (2 * is_stable - 1).reshape(1, 1).within(1)
            a, c = await committee.reshare(a * sign), await committee.reshare(c * sign)
            bt = a if self.is_lyapunov else await committee.reshare(bt * sign)
        x = committee.public(np.zeros(c.shape))
        for k in reversed(range(_INTEGRAL_TERMS)):
            (x,) = await committee.truncate(a @ x + x @ bt.T - c * fixed(Fraction(1, math.factorial(k + 1))))
        yield Series(await self.step(a), None if self.is_lyapunov else (await self.step(bt)).T, x)


class Discrete(Operator):
    """L(X) = X − A X B. A and B cannot be scaled."""

    sign = 1

    def _largest_product(self) -> float:
        """M times a mean of powers can be larger still."""
        mean = 2 * self.attempt.largest_m * math.sqrt(self.attempt.largest_x)
        return max(super()._largest_product(), math.log2(2 * self.attempt.largest_m * mean * self.order))

    async def _deal(self) -> None:
        loaded = [await unscaled(self.committee, rows) for rows in self._rows]
        self.a, self.bt = loaded[0][1], loaded[-1][1]
        self.out_of_range = concatenate([bit.flat() for bit, _ in loaded])

    async def step(self, a: Shared) -> Shared:
        return a

    async def apply(self, x: Shared) -> tuple[Shared, Shared]:
        (xb,) = await self.committee.truncate(x @ self.bt.T)
        (axb,) = await self.committee.truncate(self.a @ xb)
        return x - axb, xb

    async def series(self, c: Shared, *, either_side: bool) -> AsyncIterator[Series]:
        yield Series(self.a, None if self.is_lyapunov else self.bt.T, c)
        if either_side:  # X − A⁻¹ X B⁻¹ = −A⁻¹ C B⁻¹
            inverses = [await self._inverse(rows) for rows in self._rows]
            m, n = inverses[0], inverses[-1].T
            (first,) = await self.committee.truncate(-m @ c)
            (first,) = await self.committee.truncate(first @ n)
            yield Series(m, None if self.is_lyapunov else n, first)

    async def _inverse(self, rows: Rows) -> Shared:
        """By Newton and Schulz. The number of steps is fixed, so that it does not tell the condition number.

        From Aᵀ, the eigenvalues of A V stay between 0 and 1, so V at most doubles in a step, also if A is singular.
        """
        committee = self.committee
        (a,), scale = await normalised(committee, rows)
        v, twice = a.T, 2 * self.identity(rows.width)
        for steps in range(1, _INVERSE_STEPS + 1):
            (correction,) = await committee.truncate(twice - a @ v)
            (v,) = await committee.truncate(v @ correction.within(3 * math.sqrt(rows.width)))
            v = v.within(2.0 ** (steps + 1))
        (inverse,) = await committee.truncate(v * scale.inverse(committee).reshape(1, 1))
        return inverse
