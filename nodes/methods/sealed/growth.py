"""Traces that prove a growing mode. docs/internals/proofs.md gives the bounds."""

from typing import NamedTuple

from sylvnet.nodes.methods.sealed.secret.shared import Shared
from sylvnet.nodes.methods.sealed.time_domains import Discrete, Operator


class Witness(NamedTuple):
    """A power of the step, or a mean of powers, as one matrix or as the two factors of one."""

    trace: Shared
    factors: tuple[Shared, ...]
    is_square: bool = False
    """Whether the trace is that of its one factor squared, and so of the next doubling's M."""

    def steps(self, of_m: int) -> int:
        """The highest power of the step in it."""
        return of_m * (1 + self.is_square)


class Witnesses:
    """In discrete time, the traces of all M can cancel, as in a ring of three delays. A run of powers then shows it."""

    def __init__(self, operator: Operator) -> None:
        self._committee, self._order, self._attempt = operator.matrices, operator.order, operator.attempt
        self._mean = operator.identity(operator.order) if isinstance(operator, Discrete) else None
        """Of the first powers. Their number doubles until it is the order or more."""
        self._length = 1
        self._earlier: Witness | None = None

    def at(self, m: Shared) -> list[Witness]:
        """With few bits, the bound on the error of a large M outgrows its trace. That of M² from M's own does not."""
        own = (
            Witness(_trace_of_product(m, m), (m,), is_square=True)
            if self._attempt.is_quick
            else Witness(m.trace(), (m,))
        )
        return [own, *([self._earlier] if self._earlier else [])]

    async def advance(self, m: Shared) -> None:
        """With an M that is in range. Its run of powers is tested one doubling later, when X bounds their errors."""
        if (mean := self._mean) is None:
            return
        if self._length > 1:
            self._earlier = Witness(_trace_of_product(m, mean), (m, mean))
        if self._length < self._order:
            (mean,) = await self._committee.truncate((mean + m @ mean).times_two_to(-1), fraction=m.fraction)
            # The squares of the powers' norms add up to the trace of the next X, which is at most this squared.
            largest = 2 * self._attempt.largest_m * self._attempt.largest_x**0.5
            self._mean, self._length = mean.within(min(mean.bound, largest)), 2 * self._length


def _trace_of_product(left: Shared, right: Shared) -> Shared:
    return left.row_products(right.T).sum().within(left.bound * right.bound)
