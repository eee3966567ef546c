"""`gmres` in any units."""

from collections.abc import AsyncIterator
from dataclasses import replace

from sylvnet.nodes.algebra.share import LocalProblem
from sylvnet.nodes.methods.answer import Answer, Fit
from sylvnet.nodes.methods.dense_units import DenseMethod
from sylvnet.nodes.methods.gmres.solver import GmresSolver
from sylvnet.nodes.methods.run import Run
from sylvnet.schemas.base import Array


class GmresMethod(DenseMethod):
    def __init__(self, run: Run, problem: LocalProblem, solver: GmresSolver) -> None:
        super().__init__(run, problem, whole=False)
        self._first = self.latest = solver

    async def solve(self, units: Array | None, tol: float) -> Answer:
        if units is None:
            return await self._first.solve(tol)
        solver = await GmresSolver.prepare(self._run, self.in_units(units), balance=False)
        answer = await solver.solve(tol)
        self.latest = solver if answer.succeeded else self.latest
        return replace(answer, x=answer.x * self._scale(units))

    async def fit(self, x: Array, units: Array) -> Fit:
        return await self._first.fit(x, self._scale(units))

    async def balancing(self) -> Array:
        return await self._units_of(self._first.operator)

    async def other_units(self) -> AsyncIterator[Array]:
        if (units := await self._gain_units()) is not None:
            yield units

    async def is_well_posed(self, answer: Answer, units: Array) -> bool:
        return (await self.latest.probe()).succeeded
