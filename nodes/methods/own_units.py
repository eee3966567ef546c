"""An X that is right whatever the units of the states.

A residual that is small in the user's units can hide a state in much smaller ones. So the answer is checked
again in the units in which every row and column of X is about equally large, and solved there if it fails.
"""

from collections.abc import AsyncIterator
from dataclasses import replace
from typing import Protocol

import numpy as np

from sylvnet.nodes.algebra.rounding import EPS
from sylvnet.nodes.methods.answer import Answer, Fit, judge
from sylvnet.nodes.methods.run import Run
from sylvnet.schemas.base import Array

EVEN = 2.0**-7
"""Rows of X down to this share of the largest need no check of their own."""
UNRESOLVED = (
    "Some rows or columns of X are far smaller than the rest, and could not be checked in their own units. "
    "They are accurate only beside the largest entries."
)
LARGEST_EVENED = 1000
"""In a factor with more rows than this, those that fade along strong links are left small."""
PROBE_RESIDUAL = 1e-3
"""An equation that reaches this residual for a random C is not singular."""
_MOST_LIFTS = 7


class Method(Protocol):
    """A way to solve one equation in any units. X always comes and goes in the user's."""

    plain: Array
    """The user's units: all ones."""
    slack: float
    """How many times the tolerance the residual may be in the states' own units."""

    async def solve(self, units: Array | None, tol: float) -> Answer:
        """Judged in `units`. None lets the method balance as it likes, and judge in the user's."""
        ...

    async def fit(self, x: Array, units: Array) -> Fit: ...

    async def balancing(self) -> Array:
        """The units that the method chose for itself."""
        ...

    def other_units(self) -> AsyncIterator[Array]:
        """Units to try where those have failed."""
        ...

    async def lift(self, x: Array, units: Array, floor: float) -> tuple[Array, Array] | None:
        """Units that even out X, down to `floor` of its largest entry, and X without what lies below that.

        None if it is even in `units`.
        """
        ...

    async def is_well_posed(self, answer: Answer, units: Array) -> bool:
        """Whether the equation is shown to be far from singular in these units."""
        ...


def power_of_two(sizes: Array) -> Array:
    rounded: Array = np.exp2(np.round(np.log2(sizes)))
    return rounded


class OwnUnits:
    def __init__(self, run: Run, method: Method, tol: float) -> None:
        self._run, self._method, self._tol = run, method, tol
        self._floor = float(np.clip(100 * tol, 1e-8, 1e-4))  # what lies below may be all error

    async def solve(self) -> Answer:
        method = self._method
        first = await method.solve(None, self._tol)
        if first.status not in ("solved", "rounding_limit", "not_converged") or self._run.out_of_rounds:
            return first
        if first.succeeded and await method.lift(first.x, method.plain, self._floor) is None:
            return first
        answer, units = await self._foothold(first)
        if units is None:
            return answer
        answer, units = await self._even_out(answer, units)
        if answer.is_finding or (answer.x is first.x and first.succeeded):
            return answer
        final = await self._in_users_units(answer, units)
        if final.status != "solved" and final.residual > self._tol:
            aim = max(0.1 * self._tol**2 / final.residual, EPS)
            if (closer := await method.solve(units, aim)).succeeded:
                closer = await self._in_users_units(replace(closer, unresolved=answer.unresolved), units)
                final = min(final, closer, key=lambda found: (not found.succeeded, found.residual))
        if final.succeeded:
            return final
        return replace(first, unresolved=True)

    async def _foothold(self, first: Answer) -> tuple[Answer, Array | None]:
        """An X, and units in which it holds."""
        method = self._method
        units = await method.balancing()
        if (await method.fit(first.x, units)).holds(self._tol / EVEN):
            return first, units
        if first.succeeded:
            return first, method.plain
        async for units in method.other_units():
            answer = await method.solve(units, self._tol)
            if answer.succeeded or answer.is_finding:
                return answer, units if answer.succeeded else None
        return first, None

    async def _even_out(self, answer: Answer, units: Array) -> tuple[Answer, Array]:
        method, enough = self._method, self._tol * self._method.slack
        for _ in range(_MOST_LIFTS):
            if (found := await method.lift(answer.x, units, self._floor)) is None:
                break
            lifted, cleaned = found
            if (await method.fit(answer.x, lifted)).holds(enough):
                trial = answer
            elif (await method.fit(cleaned, lifted)).holds(enough):  # states that nothing drives
                trial = replace(answer, x=cleaned)
            elif not (trial := await method.solve(lifted, self._tol)).succeeded:
                return trial if trial.is_finding else replace(answer, unresolved=True), units
            answer, units = trial, lifted
        return answer, units

    async def _in_users_units(self, answer: Answer, units: Array) -> Answer:
        fit = await self._method.fit(answer.x, self._method.plain)
        needs_proof = fit.at_rounding_level and not fit.holds(self._tol)
        well_posed = needs_proof and await self._method.is_well_posed(answer, units)
        status, message = judge(*fit, self._tol, well_posed=well_posed)
        self._run.record(fit.residual)
        return replace(answer, status=status, message=message, residual=fit.residual, well_posed=well_posed)
