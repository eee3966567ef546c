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
from sylvnet.nodes.algebra.solves.pencil import Pencil
from sylvnet.nodes.algebra.solves.solver import Solver
from sylvnet.nodes.methods.answer import Answer, Fit
from sylvnet.nodes.methods.lowrank.factor_check import FactorCheck
from sylvnet.nodes.methods.lowrank.steps import Steps
from sylvnet.nodes.methods.own_units import EVEN, LARGEST_EVENED, power_of_two
from sylvnet.nodes.methods.run import Run
from sylvnet.schemas.base import Array


class LowRank:
    """`own_units.Method` for a factor. Each node knows the units of its own states only."""

    slack = 1.0  # a factor lacks what is below its residual, and Hankel values go by the root of that

    def __init__(self, run: Run, factors: FactorCheck, steps: Steps, links: BlockRow, balancing: Array) -> None:
        self._run, self._factors, self._steps, self._links, self._balancing = run, factors, steps, links, balancing
        self.plain: Array = np.ones(len(balancing))
        self.is_at_last_digits = True
        """Where `gmres` could follow: whether no attempt fell short by more than the rounding of Z's entries."""
        self._fell_short: list[tuple[Array, Answer]] = []

    @classmethod
    async def prepare(cls, run: Run, problem: LocalProblem, unit: float, mass: tuple[Pencil, Solver] | None) -> Self:
        """`problem` holds A divided by `unit`. With an E, `mass` is its pencil and a solver for E."""
        f, equation = problem.without_overlap(problem.f), problem.equation
        if mass is None:
            links = await BlockRow.connect(run.net, problem.without_overlap(problem.b.T), problem.plan.owned)
            factors = FactorCheck(run, links, f, equation)
        else:
            pencil, solver = mass
            factors = FactorCheck(run, pencil.a, f, equation, pencil.e, solver)
            # E's diagonal stands in for E where units are chosen.
            masses, sums = pencil.e.inner.diagonal(), await factors.row_units(np.ones(len(f)))
            links = await pencil.a.rescaled(np.ones(len(f)), np.where(masses != 0, masses, sums))
        steps = await Steps.prepare(run, factors, problem.plan.names[run.net.topology.root], unit)
        links = links.with_rates(equation)
        return cls(run, factors, steps, links, await balancing_units(links))

    async def _in_units(self, units: Array) -> FactorCheck:
        """In the user's units, the equations keep theirs too."""
        return self._factors if units is self.plain and self._factors.mass else await self._factors.in_units(units)

    async def solve(self, units: Array | None, tol: float) -> Answer:
        if units is None:
            return await self._attempt(self._factors, self._balancing, tol)
        for tried, answer in self._fell_short:
            if tried is units:  # a lower aim would end in the same place
                return answer
        answer = await self._attempt(await self._in_units(units), self.plain, tol)
        if answer.is_finding:
            return answer
        answer = replace(answer, x=answer.x * units[:, None])
        if answer.status == "rounding_limit":
            self._fell_short.append((units, answer))
        return answer

    async def _attempt(self, factors: FactorCheck, scale: Array, tol: float) -> Answer:
        answer = await self._steps.solve(factors, scale, tol)
        if (
            self.is_at_last_digits
            and self._run.job.may_use_gmres
            and not (answer.status == "solved" or answer.is_finding)
        ):
            self.is_at_last_digits = (await factors.fit(answer.x, mixed=False)).at_rounding_level
        return answer

    async def fit(self, x: Array, units: Array) -> Fit:
        return await (await self._in_units(units)).fit(x / units[:, None])

    async def balancing(self) -> Array:
        return self._balancing

    async def other_units(self) -> AsyncIterator[Array]:
        net, rows = self._run.net, self._links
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
        net, rows = self._run.net, self._links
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
