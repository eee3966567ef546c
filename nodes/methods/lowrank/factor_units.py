"""`lowrank` in any units, and the choice of units for a factor's rows."""

from collections.abc import AsyncIterator
from dataclasses import replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import dijkstra

from sylvnet.nodes.algebra.balancing import balancing_units, gain_units
from sylvnet.nodes.algebra.block_row import BlockRow
from sylvnet.nodes.algebra.share import LocalProblem
from sylvnet.nodes.methods.answer import Answer, Fit
from sylvnet.nodes.methods.lowrank.arnoldi import Arnoldi
from sylvnet.nodes.methods.lowrank.factor_check import FactorCheck
from sylvnet.nodes.methods.own_units import EVEN, LARGEST_EVENED, power_of_two
from sylvnet.nodes.methods.run import Run
from sylvnet.schemas.base import Array


class LowRank:
    """`own_units.Method` for a factor. Each node knows the units of its own states only."""

    slack = 1.0  # a factor lacks what is below its residual, and Hankel values go by the root of that

    def __init__(self, run: Run, factors: FactorCheck, balancing: Array, unit: float) -> None:
        self._run, self._factors, self._balancing, self._unit = run, factors, balancing, unit
        self.plain: Array = np.ones(len(balancing))

    @classmethod
    async def prepare(cls, run: Run, problem: LocalProblem, unit: float) -> Self:
        """`problem` holds A divided by `unit`."""
        rows = await BlockRow.connect(run.net, problem.without_overlap(problem.b.T), problem.plan.owned)
        factors = FactorCheck(run, rows, problem.without_overlap(problem.f), problem.equation)
        return cls(run, factors, await balancing_units(rows.with_rates(problem.equation)), unit)

    async def solve(self, units: Array | None, tol: float) -> Answer:
        run = self._run
        if units is None:
            return await run.stage(Arnoldi(run, self._factors, self._balancing, tol, self._unit).solve)
        answer = await run.stage(Arnoldi(run, await self._factors.in_units(units), self.plain, tol, self._unit).solve)
        return answer if answer.is_finding else replace(answer, x=answer.x * units[:, None])

    async def fit(self, x: Array, units: Array) -> Fit:
        return await (await self._factors.in_units(units)).fit(x / units[:, None])

    async def balancing(self) -> Array:
        return self._balancing

    async def other_units(self) -> AsyncIterator[Array]:
        net, rows = self._run.net, self._factors.rows.with_rates(self._factors.equation)
        gains = await gain_units(rows)
        if await net.max(gains.max(initial=0.0)) * EVEN > 1:
            yield gains * await balancing_units(await rows.rescaled(gains))
        # Balancing suits A, but undoing it magnifies rounding errors where F is scaled unlike A.
        if await net.max(np.any(self._balancing != 1)):
            yield self.plain

    async def lift(self, x: Array, units: Array, floor: float) -> tuple[Array, Array] | None:
        sizes = np.einsum("ij,ij->i", x, x) / units**2
        largest, smallest = await self._run.net.max([sizes.max(initial=0.0), -sizes.min(initial=1e300)]) * [1, -1]
        if smallest >= EVEN * largest:
            return None
        sizes /= largest
        # In a large mesh, X fades with the distance from the inputs. Those tails are small in A's own units too.
        if self._run.job.n > LARGEST_EVENED and await self._drives_the_rest(sizes >= EVEN, units):
            return None
        return units * power_of_two(np.sqrt(sizes.clip(floor))), x * (sizes >= floor)[:, None]

    async def _drives_the_rest(self, states: NDArray[np.bool_], units: Array) -> bool:
        """Whether a path of strong links leads from these states to each other one."""
        net, rows = self._run.net, self._factors.rows.with_rates(self._factors.equation)
        rows = (await rows.rescaled(units)).absolute()
        inner, outer = csr_array(rows.inner), csr_array(rows.outer)
        weights = diags_array(1 / (EVEN * (inner.sum(axis=1) + outer.sum(axis=1))).clip(1e-300))
        inner, outer = weights @ inner >= 1, weights @ outer >= 1
        while True:
            before = states
            states = states | (outer @ await rows.fetch_vector(states.astype(float)) > 0)
            if states.any():
                states = np.isfinite(dijkstra(inner.T, indices=np.flatnonzero(states), unweighted=True, min_only=True))
            missing, growing = await net.max([not states.all(), (states != before).any()])
            if not (missing and growing):
                return not missing

    async def is_well_posed(self, answer: Answer, units: Array) -> bool:
        return answer.well_posed
