"""The flows and least squares in any units."""

from collections.abc import AsyncIterator, Awaitable, Callable
from dataclasses import replace
from functools import partial

import numpy as np

from sylvnet.nodes.algebra.share import LocalProblem
from sylvnet.nodes.algebra.tiled_operator import TiledOperator
from sylvnet.nodes.flows.flow import Flow
from sylvnet.nodes.methods.answer import Answer, Fit
from sylvnet.nodes.methods.dense_units import DenseMethod
from sylvnet.nodes.methods.own_units import PROBE_RESIDUAL
from sylvnet.nodes.methods.run import Run
from sylvnet.nodes.methods.stepping.cg import conjugate_gradients
from sylvnet.nodes.methods.stepping.euler import euler
from sylvnet.nodes.methods.stepping.summed_operator import SpreadEquation
from sylvnet.schemas.base import Array
from sylvnet.schemas.methods import BLOCK_PARTITIONS

Attempt = Callable[[Run, LocalProblem, float], Awaitable[Answer]]
"""Solves to a tolerance, and leaves all of X on every node."""


class WholeMethod(DenseMethod):
    """A method that gives every node all of X. Its first attempt is on the user's own numbers."""

    def __init__(self, run: Run, problem: LocalProblem, attempt: Attempt) -> None:
        super().__init__(run, problem, whole=True)
        self._attempt = attempt

    async def solve(self, units: Array | None, tol: float) -> Answer:
        if units is None:
            return await self._attempt(self._run, self._problem, tol)
        answer = await at_ordinary_size(self._attempt, self._run, self.in_units(units), tol)
        return replace(answer, x=answer.x * self._scale(units))

    async def fit(self, x: Array, units: Array) -> Fit:
        equation = await SpreadEquation.of(self._run.net, self.in_units(units))
        x = x / self._scale(units)
        return Fit(await equation.residual(x), await equation.noise(x))

    async def balancing(self) -> Array:
        return self.plain

    async def other_units(self) -> AsyncIterator[Array]:
        if self._run.job.partition not in BLOCK_PARTITIONS:
            return
        units = await self._gain_units()
        if units is None:
            units = await self._units_of(await (await TiledOperator.general(self._run.net, self._problem)).balanced())
        if self.is_uneven(units):
            yield units

    async def is_well_posed(self, answer: Answer, units: Array) -> bool:
        if self._run.job.partition not in BLOCK_PARTITIONS:
            return False
        problem = self.in_units(units)
        c = np.column_stack([np.random.default_rng(column).standard_normal(self._n) for column in problem.columns])
        probe = replace(problem, c=c / np.sqrt(c.size), initial=np.empty((0, 0)))
        return (await at_ordinary_size(self._attempt, self._run, probe, PROBE_RESIDUAL / self._n)).succeeded


async def follow_flow(flow_type: type[Flow], run: Run, problem: LocalProblem, tol: float) -> Answer:
    async def work() -> Answer:
        flow = await run.host.compute(partial(flow_type, problem))
        method = euler if run.job.first_method == "flow" else conjugate_gradients
        return await method(run, flow, await SpreadEquation.of(run.net, problem), tol)

    return await run.stage(work)


async def at_ordinary_size(attempt: Attempt, run: Run, problem: LocalProblem, tol: float) -> Answer:
    """For a problem whose size has changed with its units, as the speed of some flows depends on that."""
    left = problem.equation.left_exponent(float(await run.net.max(problem.largest()[0])))
    answer = await attempt(run, problem.scaled(left, 0), tol)
    return replace(answer, x=np.ldexp(answer.x, -left))
