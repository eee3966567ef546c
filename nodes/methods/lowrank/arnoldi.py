"""`lowrank`: AX + XAᵀ = −F Fᵀ by block Arnoldi, with X = Z Zᵀ never formed."""

import math
from collections.abc import AsyncIterator, Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import dijkstra

from sylvnet.nodes.methods.answer import EPS, NOISE_LEVELS, SLIGHT, Answer, Fit, judge, judge_spent
from sylvnet.nodes.algebra.balancing import balancing_units, gain_units
from sylvnet.nodes.algebra.block_row import BlockRow
from sylvnet.nodes.methods.lowrank.factor_check import FactorCheck
from sylvnet.nodes.methods.gmres.krylov import vectors_that_fit
from sylvnet.nodes.methods.lowrank.projected import ProjectedEquation
from sylvnet.nodes.methods.run import Run
from sylvnet.nodes.methods.resumable import LoopState
from sylvnet.nodes.algebra.tall_matrices import orthonormalise
from sylvnet.nodes.methods.own_units import EVEN, LARGEST_EVENED, power_of_two
from sylvnet.nodes.algebra.share import LocalProblem
from sylvnet.schemas.base import Array
from sylvnet.schemas.frames import MAX_BASIS

_SURE_RITZ_VALUE, _LIKELY_RITZ_VALUE = 1e-9, 1e-4


class _Basis(LoopState):
    """A·vectors[:done] = hᵀ·vectors[:size], and F = gᵀ·vectors. Each row is this node's part of a vector."""

    def __init__(self, length: int, capacity: int, target: float) -> None:
        super().__init__()
        self.vectors = np.empty((capacity, length))
        self.h: Array = np.zeros((0, 0))
        self.g: Array = np.zeros((0, 0))
        self.recent = self.done = self.size = 0
        self.target = target
        self.check_at, self.checked_at, self.checked_residual = 8, 0, 1.0
        self.verified_residual = math.inf

    def snapshot(self) -> dict[str, NDArray[Any]]:
        return super().snapshot() | {"vectors": self.vectors[: self.size]}

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        self.vectors[: len(arrays["vectors"])] = arrays["vectors"]
        super().restore({name: array for name, array in arrays.items() if name != "vectors"})

    def append(self, vectors: Array) -> None:
        vectors = vectors[: len(self.vectors) - self.size]
        self.vectors[self.size : self.size + len(vectors)] = vectors
        self.recent, self.done, self.size = self.done, self.size, self.size + len(vectors)
        if self.size > len(self.h):
            self.h = np.pad(self.h, (0, 2 * self.size - len(self.h)))

    def plan_check(self, residual: float) -> None:
        """Projected solves are dear, so aim the next at where the residual's trend meets the target."""
        slope = math.log(self.checked_residual / max(residual, 1e-300)) / (self.done - self.checked_at)
        needed = math.log(max(residual / self.target, 1.0)) / slope if slope > 0 else math.inf
        self.check_at = self.done + int(min(max(0.97 * needed + 1, self.done / 30), 0.7 * self.done + 8))
        self.checked_at, self.checked_residual = self.done, max(residual, 1e-300)


class _Arnoldi:
    """One attempt. It works on A in the units `scale`, and is judged in those that `factors` has."""

    def __init__(self, run: Run, factors: FactorCheck, scale: Array, tol: float, unit: float) -> None:
        self._run, self._net, self._factors, self._tol, self._unit = run, run.net, factors, tol, unit
        self._scale = scale[:, None]
        self._rows: BlockRow
        self._projected: ProjectedEquation

    async def solve(self) -> Answer:
        run, net, job, f = self._run, self._net, self._run.job, self._factors.f
        self._rows = await self._factors.rows.rescaled(self._scale[:, 0])
        capacity = min(job.n, max(min(await vectors_that_fit(run, len(f)), MAX_BASIS), 3 * f.shape[1]))
        basis = run.resume(_Basis(len(f), capacity, 0.8 * max(self._tol, EPS)))
        if not basis.steps:
            first, basis.g = await orthonormalise(net, basis.vectors[:0], 0, (f / self._scale).T)
            if not len(first):
                return Answer("solved", "F is zero.", 0.0, x=f[:, :1], layout="factor", method="lowrank")
            basis.append(first)
        while True:
            await self._extend(basis)
            closed = basis.done == basis.size
            full = capacity < job.n and 2 * basis.size - basis.done > capacity
            if basis.done >= basis.check_at or closed or full or run.out_of_rounds:
                answer = await self._check(basis, last=closed or full or run.out_of_rounds)
                if answer is not None:
                    if answer.status == "not_converged" and full:
                        answer.message += (
                            f" The basis is full at {basis.size} vectors: raise --memory, or use more nodes."
                        )
                    return answer
            await run.safe_point()

    async def _extend(self, basis: _Basis) -> None:
        block = slice(basis.done, basis.size)
        image = await self._rows.apply_to_few(basis.vectors[block])
        vectors, coefficients = await orthonormalise(self._net, basis.vectors[: basis.size], basis.recent, image)
        basis.append(vectors)
        basis.h[: basis.size, block] = coefficients[: basis.size]
        basis.steps += 1
        self._run.iterations += 1

    async def _check(self, basis: _Basis, *, last: bool) -> Answer | None:
        run, tol = self._run, self._tol
        ((estimate, growth),) = (await self._at_root(partial(self._project, basis))).tolist()
        run.record(estimate)
        if growth:
            message = (
                f"A is unstable, with an eigenvalue of real part {growth * self._unit:.3g}, so it has no "
                "Gramian. Use `sylvnet lyapunov` for the indefinite X."
            )
            return Answer("unstable", message, method="lowrank")
        if estimate > basis.target and not last:
            basis.plan_check(estimate)
            return None
        # Hankel values go by the square root of what is dropped, and only a large factor is worth thinning.
        dropped = basis.target / 8 if run.job.n > LARGEST_EVENED else min(basis.target / 8, 4 * EPS)
        small_factor = await self._at_root(lambda: self._projected.factor(dropped))
        z = await run.host.compute(lambda: basis.vectors[: basis.done].T @ small_factor)
        z *= self._scale
        residual, noise = await self._factors.fit(z)
        run.record(residual)
        answer = Answer(*judge(residual, noise, tol), residual, x=z, layout="factor", method="lowrank")
        if answer.status != "solved" and basis.done == basis.size and await self._is_marginal(basis):
            message = (
                "A is marginal: it has an eigenvalue on the imaginary axis, to working precision, so it has no "
                "Gramian. Remove free integrators and damp undamped modes."
            )
            return Answer("no_solution", message, method="lowrank")
        if last and run.out_of_rounds and answer.status != "solved":
            answer.status, answer.message = judge_spent(residual, run.job.max_rounds)
        is_stuck = residual > basis.verified_residual / 2 and (answer.succeeded or basis.target < EPS**1.5 or last)
        if answer.status == "solved" or is_stuck:
            answer.well_posed = bool(await self._at_root(lambda: np.array([[self._projected.is_well_posed()]], float)))
            return answer
        # Balancing weighs the residual differently from the user, so aim lower and try again.
        basis.verified_residual = residual
        basis.target *= min(0.1, max(tol / residual, 1e-6) / 2)
        if last:
            return await self._check(basis, last=True)
        basis.plan_check(estimate)
        return None

    async def _at_root(self, work: Callable[[], Array]) -> Array:
        return await self._net.decide(partial(self._run.host.compute, work))

    def _project(self, basis: _Basis) -> Array:
        k = basis.done
        g = np.vstack([basis.g, np.zeros((k - len(basis.g), basis.g.shape[1]))])
        projected = self._projected = ProjectedEquation(basis.h[:k, :k], basis.h[k : basis.size, :k], g)
        certainty = _LIKELY_RITZ_VALUE if projected.residual <= basis.target else _SURE_RITZ_VALUE
        return np.array([[projected.residual, projected.growth_rate(certainty)]])

    async def _is_marginal(self, basis: _Basis) -> bool:
        """Whether a slight relative change of A's entries gives it an undamped mode, which holds in all units."""
        candidates = await self._at_root(lambda: self._projected.nearest_to_the_axis())
        for pair in np.split(candidates, candidates.shape[1] // 2, axis=1) if candidates.size else ():
            frequency, mode = pair[0, 0], basis.vectors[: basis.done].T @ pair[1:]
            sizes = np.hypot(*mode.T)[:, None]
            for noise in NOISE_LEVELS:  # entries that should be zero must be so exactly
                kept = np.where(sizes > noise, mode, 0.0)
                misfit = await self._rows.apply(kept) - frequency * kept @ [[0, 1], [-1, 0]]
                lengths = np.hypot(*kept.T)[:, None]
                terms = (await self._rows.absolute().apply(lengths) + frequency * lengths)[:, 0]
                if await self._net.max((np.hypot(*misfit.T) - SLIGHT * terms).max(initial=0.0)) <= 0:
                    return True
        return False


class LowRank:
    """`units.Method` for a factor. Each node knows the units of its own states only."""

    def __init__(self, run: Run, factors: FactorCheck, balancing: Array, unit: float) -> None:
        self._run, self._factors, self._balancing, self._unit = run, factors, balancing, unit
        self.plain: Array = np.ones(len(balancing))

    @classmethod
    async def prepare(cls, run: Run, problem: LocalProblem, unit: float) -> Self:
        """`problem` holds A divided by `unit`."""
        rows = await BlockRow.connect(run.net, problem.without_overlap(problem.b.T), problem.plan.owned)
        return cls(run, FactorCheck(run, rows, problem.without_overlap(problem.f)), await balancing_units(rows), unit)

    async def solve(self, units: Array | None, tol: float) -> Answer:
        run = self._run
        if units is None:
            return await run.stage(_Arnoldi(run, self._factors, self._balancing, tol, self._unit).solve)
        answer = await run.stage(_Arnoldi(run, await self._factors.in_units(units), self.plain, tol, self._unit).solve)
        return answer if answer.is_finding else replace(answer, x=answer.x * units[:, None])

    async def fit(self, x: Array, units: Array) -> Fit:
        return await (await self._factors.in_units(units)).fit(x / units[:, None])

    async def balancing(self) -> Array:
        return self._balancing

    async def other_units(self) -> AsyncIterator[Array]:
        net, rows = self._run.net, self._factors.rows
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
        net, rows = self._run.net, (await self._factors.rows.rescaled(units)).absolute()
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
