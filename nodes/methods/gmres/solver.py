"""`gmres`: the equation by preconditioned GMRES, for the block partitions."""

import math
from functools import partial
from typing import Self

import numpy as np

from sylvnet.nodes.algebra.rounding import EPS
from sylvnet.nodes.algebra.share import LocalProblem
from sylvnet.nodes.algebra.tiled_operator import TiledOperator
from sylvnet.nodes.methods.answer import Answer, Fit, judge, judge_spent
from sylvnet.nodes.methods.certificate import Check
from sylvnet.nodes.methods.gmres.growth import GrowingInverse
from sylvnet.nodes.methods.gmres.krylov import Effort, Goal, Inverse, gmres
from sylvnet.nodes.methods.gmres.mode_by_mode import ModeByMode
from sylvnet.nodes.methods.own_units import PROBE_RESIDUAL
from sylvnet.nodes.methods.run import Run
from sylvnet.schemas.base import Array

_LAST_BITS = 8 * EPS
_PATIENCE = 60
_MOST_RESERVE_STEPS = 30


class GmresSolver:
    def __init__(self, run: Run, problem: LocalProblem, operator: TiledOperator, c: Array) -> None:
        self._run, self.operator, self._c = run, operator, c
        self.inverse = GrowingInverse(run, problem, operator)
        self._reserve: Inverse | None = None
        self._most_steps = math.inf
        if operator.left.net is not operator.net and ModeByMode.megabytes(operator) <= min(
            run.job.memory / 2, run.room
        ):
            self._most_steps = _PATIENCE + 2 * sum(operator.widths)  # about what the reserve would cost

    @classmethod
    async def prepare(cls, run: Run, problem: LocalProblem, *, balance: bool = True) -> Self:
        net, c = run.net, problem.without_overlap(problem.c.T)
        operator = None
        if not run.job.question.has_b and not problem.knows_a:
            operator = await TiledOperator.lyapunov(net, problem)
            ordered = c[:, operator.row_order]
            skew = ordered - await operator.to_columns(operator.to_stored(ordered))
            asymmetry, size = np.sqrt(await net.sum([np.vdot(skew, skew), np.vdot(c, c)]))
            if asymmetry > _LAST_BITS * size:
                operator = None
        operator = operator or await TiledOperator.general(net, problem)
        if balance:
            operator = await operator.balanced()
        return cls(run, problem, operator, c[:, operator.row_order])

    async def solve(self, tol: float) -> Answer:
        run, operator = self._run, self.operator
        scale, c = operator.to_stored(operator.scale), operator.to_stored(self._c)
        rhs_norm, c_norm = await operator.norms(rhs := c / scale, c)

        async def check(x: Array) -> Check:
            residual = rhs - await operator.apply(x)
            norm, plain = await operator.norms(residual, residual * scale)
            return Check(residual, norm, plain / (0.99 * tol * (c_norm or 1.0)))

        attempt = partial(self._attempt, Goal(rhs, rhs_norm, max(tol, EPS) * rhs_norm, check), tol)
        if self._reserve is None:
            answer = await self.inverse.solve(self.operator, attempt, self._most_steps)
            if answer.succeeded or self.inverse.is_complete or math.isinf(self._most_steps) or run.out_of_rounds:
                return answer
            self._reserve = ModeByMode(run, self.operator, (await self.inverse.uncoupled()).left)
        return await run.stage(partial(attempt, self._reserve, Effort(_MOST_RESERVE_STEPS)))

    async def _attempt(self, goal: Goal, tol: float, inverse: Inverse, effort: Effort) -> Answer:
        run, operator = self._run, self.operator
        x = await gmres(run, operator, inverse, goal, effort)
        columns = operator.in_user_order(await operator.to_columns(x) * operator.scale)
        residual, noise = await self.fit(columns)
        run.record(residual)
        status, message = judge(residual, noise, tol)
        if status == "not_converged" and run.out_of_rounds:
            status, message = judge_spent(residual, run.job.max_rounds)
        return Answer(status, message, residual, x=columns, layout="columns", method="gmres")

    async def fit(self, columns: Array, units: Array | None = None) -> Fit:
        """Of this node's columns of X, with each entry of the residual divided by that of `units`."""
        operator = self.operator
        weights = 1.0 if units is None else 1 / units.T[:, operator.row_order]
        scale, x = operator.scale, operator.to_stored(columns.T[:, operator.row_order] / operator.scale)

        async def image() -> Array:
            return await operator.to_columns(await operator.apply(x))

        product, rounding = await operator.net.together(image(), operator.rounding(x))
        misfit, c = (self._c - product * scale) * weights, self._c * weights
        rounding *= operator.to_stored(scale * weights)
        squares = [np.vdot(misfit, misfit), np.vdot(rounding, operator.weigh(rounding)), np.vdot(c, c)]
        residual, noise, c_norm = np.sqrt(await operator.net.sum(squares)).tolist()
        return Fit(residual / (c_norm or 1.0), EPS + noise / (c_norm or 1.0))

    async def probe(self) -> Answer:
        """`solved` if a random C has a solution too, which it has only where solutions are unique."""
        if self._reserve is None:
            return await self.inverse.solve(self.operator, self._probe, 2 * self._most_steps)
        return await self._run.stage(partial(self._probe, self._reserve, Effort(2 * _MOST_RESERVE_STEPS)))

    async def _probe(self, inverse: Inverse, effort: Effort) -> Answer:
        operator = self.operator
        rhs = np.random.default_rng(operator.net.node).standard_normal(operator.shape)
        if operator.symmetric:
            own = np.searchsorted(operator.tiles.stored_rows, operator.diagonal.start) + np.arange(len(rhs))
            rhs[:, own] = (rhs[:, own] + rhs[:, own].T) / 2
        doubts: list[tuple[Array, float]] = []

        async def check(x: Array) -> Check:
            image, rounding = await operator.net.together(operator.apply(x), operator.rounding(x))
            norm, doubt = await operator.norms(residual := rhs - image, np.abs(residual) + rounding)
            doubts[:] = [(x, doubt)]
            return Check(residual, norm, norm / PROBE_RESIDUAL)

        goal = Goal(rhs, await operator.norm(rhs), PROBE_RESIDUAL, check)
        x = await gmres(self._run, operator, inverse, goal, effort, recorded=False)
        if not doubts or doubts[0][0] is not x:
            await check(x)
        return Answer("solved" if doubts[0][1] <= 2 * PROBE_RESIDUAL else "not_converged", method="gmres")
