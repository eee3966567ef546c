"""A Gramian by polynomial steps: block Arnoldi on A, or on E⁻¹A."""

import hashlib
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from sylvnet.nodes.algebra.rounding import EPS, SLIGHT
from sylvnet.nodes.algebra.tall_matrices import orthonormalise
from sylvnet.nodes.methods.answer import Answer, judge, judge_spent
from sylvnet.nodes.methods.lowrank.factor_check import FactorCheck
from sylvnet.nodes.methods.lowrank.projected import ProjectedEquation
from sylvnet.nodes.methods.lowrank.undamped import is_mode, marginal_answer
from sylvnet.nodes.methods.own_units import LARGEST_EVENED
from sylvnet.nodes.methods.resumable import BufferedState
from sylvnet.nodes.methods.run import Run
from sylvnet.schemas.base import Array
from sylvnet.schemas.frames import MAX_BASIS

_SURE_RITZ_VALUE, _LIKELY_RITZ_VALUE = 1e-9, 1e-4
_WIDE_BLOCK = 16


class _Basis(BufferedState):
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

    def filled(self) -> dict[str, Array]:
        return {"vectors": self.vectors[: self.size]}

    def append(self, vectors: Array) -> None:
        self.recent, self.done = self.done, self.size
        self.widen(vectors)

    def widen(self, vectors: Array) -> None:
        """These join the block that A multiplies next."""
        vectors = vectors[: len(self.vectors) - self.size]
        self.vectors[self.size : self.size + len(vectors)] = vectors
        self.size += len(vectors)
        if self.size > len(self.h):
            self.h = np.pad(self.h, (0, 2 * self.size - len(self.h)))

    def plan_check(self, residual: float) -> float:
        """Projected solves are dear, so aim the next at where the residual's trend meets the target.

        Returns how many more vectors that is.
        """
        slope = math.log(self.checked_residual / max(residual, 1e-300)) / (self.done - self.checked_at)
        needed = math.log(max(residual / self.target, 1.0)) / slope if slope > 0 else math.inf
        self.check_at = self.done + int(min(max(0.97 * needed + 1, self.done / 30), 0.7 * self.done + 8))
        self.checked_at, self.checked_residual = self.done, max(residual, 1e-300)
        return needed


class Arnoldi:
    """One attempt. It works in the units `scale`, and is judged in those that `factors` has.

    It ends with an empty answer once `gives_way` says so, from the vectors that it has and those that it still needs.
    From `widen_from` vectors on, it takes wide blocks if it seems to need the whole space.
    """

    def __init__(
        self,
        run: Run,
        factors: FactorCheck,
        scale: Array,
        tol: float,
        unit: float,
        gives_way: Callable[[int, float], bool] | None = None,
        *,
        widen_from: float = math.inf,
    ) -> None:
        self._run, self._net, self._factors, self._tol, self._unit = run, run.net, factors, tol, unit
        self._scale, self._equation, self._gives_way = scale[:, None], factors.equation, gives_way
        self._widen_from = widen_from
        self._scaled: FactorCheck
        self._projected: ProjectedEquation
        self._projected_size = 0

    async def solve(self) -> Answer:
        run, net, job = self._run, self._net, self._run.job
        self._scaled = await self._factors.in_units(self._scale[:, 0])
        f = self._f = await self._scaled.over_mass(self._scaled.f)
        capacity = min(job.n, max(min(await run.vectors_that_fit(len(f)), MAX_BASIS), 3 * f.shape[1]))
        basis = run.resume(_Basis(len(f), capacity, 0.8 * max(self._tol, EPS)))
        if not basis.steps:
            first, basis.g = await orthonormalise(net, basis.vectors[:0], 0, f.T)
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
                            f" The basis is full at {basis.size} vectors: raise --memory, or use more nodes"
                            f"{'' if job.share_interfaces else ' or --share-interfaces'}."
                        )
                    return answer
            await run.safe_point()

    async def _extend(self, basis: _Basis) -> None:
        block = slice(basis.done, basis.size)
        image = (await self._scaled.over_mass((await self._scaled.rows.apply_to_few(basis.vectors[block])).T)).T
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
                f"A is unstable, with an eigenvalue of {self._equation.describe_growth(growth * self._unit)}, so it "
                "has no Gramian. Use `sylvnet lyapunov` for the indefinite X."
            )
            return Answer("unstable", message, method="lowrank")
        if estimate > basis.target and not last:
            needed = min(basis.plan_check(estimate), run.job.n - basis.done, 10 * basis.done)
            if self._gives_way and self._gives_way(basis.done, needed):
                return Answer()
            if basis.done >= self._widen_from and basis.done + needed >= len(basis.vectors) == run.job.n:
                await self._widen(basis)
            return None
        # Hankel values go by the square root of what is dropped, and only a large factor is worth thinning.
        dropped = basis.target / 8 if run.job.n > LARGEST_EVENED else min(basis.target / 8, 4 * EPS)
        small_factor = await self._at_root(lambda: self._projected.factor(dropped))
        z = await run.host.compute(lambda: basis.vectors[: basis.done].T @ small_factor)
        z *= self._scale
        residual, noise = await self._factors.fit(z)
        run.record(residual)
        answer = Answer(*judge(residual, noise, tol), residual, x=z, layout="factor", method="lowrank")
        if basis.done == basis.size and await self._is_marginal(basis, is_solved=answer.status == "solved"):
            return marginal_answer(self._equation)
        if last and run.out_of_rounds and answer.status != "solved":
            answer.status, answer.message = judge_spent(residual, run.job.max_rounds)
        is_stuck = residual > basis.verified_residual / 2 and (answer.succeeded or basis.target < EPS**1.5 or last)
        if answer.status == "solved" or is_stuck:
            answer.well_posed = await self._is_well_posed()
            return answer
        # Balancing weighs the residual differently from the user, so aim lower and try again.
        basis.verified_residual = residual
        basis.target *= min(0.1, max(tol / residual, 1e-6) / 2)
        if last:
            return await self._check(basis, last=True)
        basis.plan_check(estimate)
        return None

    async def _widen(self, basis: _Basis) -> None:
        """Any basis of the whole space gives the same X, and wide blocks with no checks between find one sooner."""
        own = basis.vectors[: basis.size]
        # Vectors that other nodes could draw too would show them this node's part of the basis.
        random = np.random.default_rng(list(hashlib.sha256(own[-_WIDE_BLOCK:].tobytes()).digest()))
        # States that F does not reach stay out, as their modes may be unstable.
        drawn = random.standard_normal((_WIDE_BLOCK, own.shape[1])) * own.any(axis=0)
        basis.widen((await orthonormalise(self._net, own, 0, drawn))[0])
        basis.check_at = self._run.job.n

    async def _at_root(self, work: Callable[[], Array]) -> Array:
        return await self._net.decide(partial(self._run.host.compute, work))

    def _project(self, basis: _Basis) -> Array:
        k = basis.done
        if k != self._projected_size:
            g = np.vstack([basis.g, np.zeros((k - len(basis.g), basis.g.shape[1]))])
            blur = solver.condition if (solver := self._factors.mass_solver) else 1.0
            self._projected = ProjectedEquation(self._equation, basis.h[:k, :k], basis.h[k : basis.size, :k], g, blur)
            self._projected_size = k
        projected = self._projected
        certainty = _LIKELY_RITZ_VALUE if projected.residual <= basis.target else _SURE_RITZ_VALUE
        return np.array([[projected.residual, projected.growth_rate(certainty)]])

    async def _is_well_posed(self) -> bool:
        return bool(await self._at_root(lambda: np.array([[self._projected.is_well_posed]], float)))

    async def _is_marginal(self, basis: _Basis, *, is_solved: bool) -> bool:
        """Whether a slight relative change of A's entries gives it an undamped mode, which holds in all units.

        A small residual can hide one that F drives weakly, whose part of X is then made by rounding.
        """
        if await self._is_well_posed():
            return False
        scaled = self._scaled
        candidates = await self._at_root(lambda: self._projected.nearest_to_the_boundary())
        for found in np.split(candidates, candidates.shape[1] // 4, axis=1) if candidates.size else ():
            (real, imaginary), (mode, left) = found[0, :2], np.hsplit(basis.vectors[: basis.done].T @ found[1:], 2)
            if is_solved and not await self._is_driven(left):
                continue
            if await is_mode(scaled.rows, scaled.mass_or_identity(), mode @ [[1], [1j]], complex(real, imaginary)):
                return True
        return False

    async def _is_driven(self, left: Array) -> bool:
        overlap, terms = await self._net.sum([left.T @ self._f, np.abs(left.T) @ np.abs(self._f)])
        return bool((np.hypot(*overlap) > SLIGHT * np.hypot(*terms)).any())
