"""Traces that prove a growing mode. docs/privacy.md gives the bounds."""

from typing import NamedTuple

from sylvnet.nodes.methods.sealed.secret.shared import Shared
from sylvnet.nodes.methods.sealed.time_domains import Discrete, Operator


class Witness(NamedTuple):
    """A power of the step, or a mean of powers, as one matrix or as the two factors of one."""

    trace: Shared
    factors: tuple[Shared, ...]


class Witnesses:
    """In discrete time, the traces of all M can cancel, as in a ring of three delays. A run of powers then shows it."""

    def __init__(self, operator: Operator) -> None:
        self._committee, self._order, self._attempt = operator.matrices, operator.order, operator.attempt
        self._mean = operator.identity(operator.order) if isinstance(operator, Discrete) else None
        """Of the first powers. Their number doubles until it is the order or more."""
        self._length = 1
        self._earlier: Witness | None = None

    def at(self, m: Shared) -> list[Witness]:
        return [Witness(m.trace(), (m,)), *([self._earlier] if self._earlier else [])]

    async def advance(self, m: Shared) -> None:
        """With an M that is in range. Its run of powers is tested one doubling later, when X bounds their errors."""
        if (mean := self._mean) is None:
            return
        if self._length > 1:
            self._earlier = Witness((m * mean.T).flat().sum().within(m.bound * mean.bound), (m, mean))
        if self._length < self._order:
            (mean,) = await self._committee.truncate((mean + m @ mean).times_two_to(-1), fraction=m.fraction)
            # The squares of the powers' norms add up to the trace of the next X, which is at most this squared.
            largest = 2 * self._attempt.largest_m * self._attempt.largest_x**0.5
            self._mean, self._length = mean.within(min(mean.bound, largest)), 2 * self._length
