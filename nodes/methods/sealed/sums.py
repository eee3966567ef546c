"""X = Σ Φₜ Φₜᵀ, whose trace τ bounds the rounding in M: whole, or as a sketch that costs far less."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from sylvnet.nodes.methods.sealed.doubling import double_lyapunov
from sylvnet.nodes.methods.sealed.secret.shared import Shared
from sylvnet.nodes.methods.sealed.time_domains import Operator

COLUMNS = 32
_OF_SKETCH, _OF_COINS = 32, 20  # fractional bits
_MISLEADS = -47  # the exponent of the chance that the sketch understates τ, at any one doubling
_FOR_ROUNDING = 0.1  # bits, as the sketch and the coins are rounded


@dataclass(frozen=True)
class Sum(ABC):
    operator: Operator

    @abstractmethod
    def tau(self) -> Shared:
        """At least τ, to within a thousandth."""

    @abstractmethod
    async def doubled(self, m: Shared) -> tuple[Shared, Self]:
        """M² and X + M X Mᵀ, once M and `tau` have passed the test of their range."""


@dataclass(frozen=True)
class WholeSum(Sum):
    x: Shared

    def tau(self) -> Shared:
        return self.x.trace()

    async def doubled(self, m: Shared) -> tuple[Shared, Self]:
        x = self.x.within(self.operator.attempt.largest_x)  # ‖X‖ ≤ trace X
        square, x = await double_lyapunov(self.operator.committee, m, x, symmetric=True)
        return square, replace(self, x=x)


@dataclass(frozen=True)
class SketchedSum(Sum):
    """Z ← [Z, M Z] Ω with a new public Gaussian Ω each time, so that the mean of Z Zᵀ is X."""

    z: Shared
    draws: int

    @property
    def slack(self) -> int:
        """The exponent of the factor by which ‖Z‖² may understate τ."""
        return understatement(self.draws)

    def tau(self) -> Shared:
        return self.z.squared_norm().times_two_to(self.slack)

    async def doubled(self, m: Shared) -> tuple[Shared, Self]:
        operator, matrices = self.operator, self.operator.matrices
        z = self.z.within(math.sqrt(operator.attempt.largest_x / 2**self.slack))
        sketch = z @ _coins(operator, COLUMNS) + m @ (z @ _coins(operator, COLUMNS))
        square, z = await matrices.together(matrices.rounded(m @ m, m.fraction), matrices.rounded(sketch, _OF_SKETCH))
        return square, replace(self, z=z, draws=self.draws + 1)


def first_sum(operator: Operator) -> Sum:
    """X = I."""
    if operator.attempt.is_quick:
        return SketchedSum(operator, _coins(operator, operator.order), 1)
    return WholeSum(operator, operator.identity(operator.order))


def understatement(draws: int) -> int:
    """By Markov's inequality for the best power −p of a product of that many χ² variables, each over its mean."""
    moment, bounds = 0.0, []
    for power in range(1, COLUMNS // 2):
        moment += math.log2(COLUMNS / (COLUMNS - 2 * power))
        bounds.append((draws * moment - _MISLEADS) / power)
    return math.ceil(min(bounds) + _FOR_ROUNDING)


def _coins(operator: Operator, rows: int) -> Shared:
    committee = operator.committee
    values = committee.coins.gaussians(rows * COLUMNS).reshape(rows, COLUMNS) / math.sqrt(COLUMNS)
    return committee.public(values, _OF_COINS).within(math.sqrt(rows) + 2)  # 16 standard deviations above its mean


class State(NamedTuple):
    """A verdict's doubling."""

    doublings: int
    before: Shared
    """The M of one doubling earlier."""
    m: Shared
    sum: Sum

    @property
    def steps(self) -> int:
        """N."""
        return 1 << self.doublings

    @property
    def change(self) -> Shared:
        return self.m - self.before
