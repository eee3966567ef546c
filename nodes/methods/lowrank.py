"""`lowrank`: AX + XAᵀ = −F Fᵀ by block Arnoldi, with X = Z Zᵀ never formed."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sylvnet.nodes.methods.answer import EPS, Answer, judge, judge_spent
from sylvnet.nodes.methods.block_row import BlockRow
from sylvnet.nodes.methods.projected import ProjectedEquation
from sylvnet.nodes.methods.run import Run
from sylvnet.nodes.methods.state import LoopState
from sylvnet.nodes.methods.tall import local_triangle, orthonormalise, triangle_at_root
from sylvnet.nodes.problem import LocalProblem
from sylvnet.schemas.base import Array
from sylvnet.schemas.frames import MAX_BASIS

_SURE_RITZ_VALUE, _LIKELY_RITZ_VALUE = 1e-9, 1e-2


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


class _Gramian:
    def __init__(self, run: Run, rows: BlockRow, scale: Array, f: Array, unit: float) -> None:
        self._run, self._net, self._rows, self._scale, self._f, self._unit = (
            run,
            run.net,
            rows,
            scale,
            f,
            unit,
        )
        self._projected: ProjectedEquation

    async def solve(self) -> Answer:
        run, net, job = self._run, self._net, self._run.job
        inputs = self._f.shape[1]
        fitting = int(job.memory * 2**20 // (8 * float(await net.max(len(self._f)))))
        capacity = min(job.n, max(min(fitting, MAX_BASIS), 3 * inputs))
        basis = run.resume(_Basis(len(self._f), capacity, 0.8 * max(job.tol, EPS)))
        if not basis.steps:
            first, basis.g = await orthonormalise(net, basis.vectors[:0], 0, (self._f / self._scale).T)
            if not len(first):
                return Answer("solved", "F is zero.", 0.0, x=self._f[:, :1], layout="factor", method="lowrank")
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
        run, net, tol = self._run, self._net, self._run.job.tol
        ((estimate, growth),) = (await net.decide(partial(run.host.compute, partial(self._project, basis)))).tolist()
        run.record(estimate)
        if estimate > basis.target and not last and not growth:
            basis.plan_check(estimate)
            return None
        small_factor = await net.decide(partial(run.host.compute, lambda: self._projected.factor(basis.target / 8)))
        z = await run.host.compute(lambda: basis.vectors[: basis.done].T @ small_factor)
        residual, noise = await self._verify(z)
        run.record(residual)
        answer = Answer(*judge(residual, noise, tol), residual, x=z, layout="factor", method="lowrank")
        if answer.status == "solved":
            return answer
        if not answer.succeeded and (diagnosis := await self._diagnose(estimate, basis)):
            return Answer(diagnosis.status, diagnosis.message, method="lowrank")
        if last and run.out_of_rounds:
            answer.status, answer.message = judge_spent(residual, run.job.max_rounds)
        if residual > basis.verified_residual / 2 and (answer.succeeded or basis.target < EPS**1.5 or last):
            return answer
        # Balancing weighs the residual differently from the user, so aim lower and try again.
        basis.verified_residual, basis.target = (
            residual,
            basis.target * min(0.1, max(tol / residual, 1e-6) / 2),
        )
        if last:
            return await self._check(basis, last=True)
        basis.plan_check(estimate)
        return None

    def _project(self, basis: _Basis) -> Array:
        k = basis.done
        g = np.vstack([basis.g, np.zeros((k - len(basis.g), basis.g.shape[1]))])
        self._projected = ProjectedEquation(basis.h[:k, :k], basis.h[k : basis.size, :k], g)
        return np.array([[self._projected.residual, self._projected.growth_rate(_SURE_RITZ_VALUE)]])

    async def _verify(self, z: Array) -> tuple[float, float]:
        """Unbalance `z` in place; return its relative residual, recomputed with A, and the rounding level."""
        net, rows, scale, rank = self._net, self._rows, self._scale, z.shape[1]
        lengths = np.sqrt(np.einsum("ij,ij->i", z, z))[:, None]
        image = await rows.apply(z)
        image *= scale
        z *= scale
        own = await self._run.host.compute(partial(local_triangle, [image, z, self._f]))
        triangle = await triangle_at_root(net, own)

        async def norms() -> Array:
            cross, inputs = triangle[:, :rank] @ triangle[:, rank : 2 * rank].T, triangle[:, 2 * rank :]
            c = inputs @ inputs.T
            return np.array([[np.linalg.norm(cross + cross.T + c), np.linalg.norm(c)]])

        ((misfit, c_norm),) = (await net.decide(norms)).tolist()
        magnitudes = rows.absolute()
        z_norm = await net.norm(lengths * scale)
        entrywise = await net.norm(await magnitudes.apply(lengths) * scale) * z_norm
        # The basis mixes fast states with slow ones, so the attainable residual goes by the norm of A.
        normwise = await net.norm(await magnitudes.apply(1 / scale) * scale) * z_norm**2
        noise = max(2 * EPS * entrywise / c_norm, min(2 * EPS * normwise / c_norm, 1e-4))
        return misfit / c_norm, noise

    async def _diagnose(self, estimate: float, basis: _Basis) -> Answer | None:
        """Whether the Ritz values show that no Gramian exists."""

        def findings() -> Array:
            projected = self._projected
            growth = projected.growth_rate(_LIKELY_RITZ_VALUE if estimate <= basis.target else _SURE_RITZ_VALUE)
            return np.array([[growth, basis.done == basis.size and projected.rightmost > -projected.rounding]])

        ((growth, on_axis),) = (await self._net.decide(partial(self._run.host.compute, findings))).tolist()
        if growth:
            return Answer(
                "unstable",
                f"A is unstable, with an eigenvalue of real part {growth * self._unit:.3g}, so it has no "
                "Gramian. Check it with `sylvnet stability`, or use `sylvnet lyapunov` for the indefinite X.",
            )
        if on_axis:
            return Answer(
                "no_solution",
                "A has an eigenvalue on the imaginary axis, to working precision, so it has no Gramian. "
                "Remove free integrators and damp undamped modes.",
            )
        return None


async def lowrank(run: Run, problem: LocalProblem, unit: float) -> Answer:
    """`problem` holds A divided by `unit`."""
    own, f = problem.without_overlap(problem.b.T), problem.without_overlap(problem.f)
    rows = await BlockRow.connect(run.net, own, problem.plan.owned)
    scale = (await rows.balance())[:, None]
    answer = await run.stage(_Gramian(run, rows, scale, f, unit).solve)
    if answer.status != "not_converged" or run.out_of_rounds or not await run.net.max(np.any(scale != 1)):
        return answer
    # Balancing suits A, but undoing it magnifies rounding errors where F is scaled unlike A.
    rows = await BlockRow.connect(run.net, own, problem.plan.owned)
    plain = await run.stage(_Gramian(run, rows, np.ones(scale.shape), f, unit).solve)
    return plain if plain.succeeded else answer
