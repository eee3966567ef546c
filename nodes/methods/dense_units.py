"""The methods that form every entry of X, as `units.Method` wants them."""

from collections.abc import AsyncIterator, Awaitable, Callable
from dataclasses import replace
from functools import partial

import numpy as np

from sylvnet.nodes.flows.flow import Flow
from sylvnet.nodes.methods.answer import Answer, Fit
from sylvnet.nodes.algebra.balancing import gain_units
from sylvnet.nodes.methods.stepping.cg import conjugate_gradients
from sylvnet.nodes.methods.stepping.euler import euler
from sylvnet.nodes.methods.gmres.solver import PROBE_RESIDUAL, GmresSolver
from sylvnet.nodes.methods.run import Run
from sylvnet.nodes.methods.stepping.summed_operator import SpreadEquation
from sylvnet.nodes.algebra.tiled_operator import TiledOperator
from sylvnet.nodes.methods.own_units import EVEN, power_of_two
from sylvnet.nodes.algebra.share import LocalProblem, left_exponent
from sylvnet.schemas.base import Array
from sylvnet.schemas.job import BLOCK_PARTITIONS

Attempt = Callable[[Run, LocalProblem, float], Awaitable[Answer]]
"""Solves to a tolerance, and leaves all of X on every node."""


class DenseMethod:
    """Units are those of all rows of X and then of all columns, and every node knows them."""

    def __init__(self, run: Run, problem: LocalProblem, *, whole: bool) -> None:
        self._run, self._problem = run, problem
        self._n, m = problem.shape
        self.plain: Array = np.ones(self._n + m)
        self._held = np.arange(m) if whole else problem.plan.owned[problem.node]
        self._is_whole = whole
        self._alike = run.job.kind != "solve" or run.job.symmetric  # rows and columns are the same states

    def in_units(self, units: Array) -> LocalProblem:
        return self._problem.in_units(units[: self._n], units[self._n :])

    def is_uneven(self, units: Array) -> bool:
        return any(part.min() < EVEN * part.max() for part in np.split(units, [self._n]))

    def _scale(self, units: Array) -> Array:
        return np.outer(units[: self._n], units[self._n :][self._held])

    async def _units_of(self, operator: TiledOperator) -> Array:
        rows, columns = await operator.units()
        return np.concatenate([columns if self._alike else rows, columns])

    async def _gain_units(self) -> Array | None:
        operator = await (await TiledOperator.general(self._run.net, self._problem)).balanced(gain_units)
        return (
            await self._units_of(await operator.balanced()) if self.is_uneven(await self._units_of(operator)) else None
        )

    async def lift(self, x: Array, units: Array, floor: float) -> tuple[Array, Array] | None:
        n, held = self._n, self._held
        sizes = np.abs(x) / self._scale(units)
        peaks: Array = np.zeros((3, max(self._problem.shape)))
        peaks[0, :n], peaks[1, held] = sizes.max(axis=1, initial=0.0), sizes.max(axis=0)
        if self._alike:
            peaks[2, held] = sizes[held, np.arange(len(held))]
        peaks = await self._run.net.max(peaks)
        if not peaks.any():
            return None
        peaks = peaks / peaks.max()
        if self._alike:
            rows = columns = np.maximum(peaks[2], peaks[:2].max(axis=0) ** 2)
        else:
            rows, columns = peaks[0, :n], peaks[1, : len(units) - n]
        if min(rows.min(), columns.min()) >= EVEN:
            return None
        cleaned = x * np.outer(rows >= floor, columns[held] >= floor)
        if self._alike:
            return units * np.tile(power_of_two(np.sqrt(rows.clip(floor))), 2), cleaned
        rows = power_of_two(rows.clip(floor))
        columns = np.zeros(len(columns))
        columns[held] = (sizes / rows[:, None]).max(axis=0)
        columns = await self._run.net.max(columns)
        return units * np.concatenate([rows, power_of_two((columns / columns.max()).clip(floor))]), cleaned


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
        return (await self._run.stage(self.latest.probe)).succeeded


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
        equation = await SpreadEquation(self._run.net, self.in_units(units)).measure_scale()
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
        return await method(run, flow, await SpreadEquation(run.net, problem).measure_scale(), tol)

    return await run.stage(work)


async def at_ordinary_size(attempt: Attempt, run: Run, problem: LocalProblem, tol: float) -> Answer:
    """For a problem whose size has changed with its units, as the speed of some flows depends on that."""
    left = left_exponent(float(await run.net.max(problem.largest()[0])))
    answer = await attempt(run, problem.scaled(left, 0), tol)
    return replace(answer, x=np.ldexp(answer.x, -left))
