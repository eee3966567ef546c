"""`gmres`: the equation by preconditioned GMRES, for the block partitions."""

import math
from functools import partial
from typing import Self

import numpy as np

from sylvnet.nodes.algebra.rounding import EPS
from sylvnet.nodes.algebra.share import LocalProblem
from sylvnet.nodes.algebra.tiled_operator import TiledOperator
from sylvnet.nodes.methods.answer import Answer, Fit, judge, judge_spent
from sylvnet.nodes.methods.gmres.krylov import Inverse, gmres
from sylvnet.nodes.methods.gmres.mode_by_mode import ModeByMode
from sylvnet.nodes.methods.gmres.preconditioner import Preconditioner
from sylvnet.nodes.methods.own_units import PROBE_RESIDUAL
from sylvnet.nodes.methods.run import Run
from sylvnet.schemas.base import Array

_LAST_BITS = 8 * EPS
_PATIENCE = 60
_MOST_RESERVE_STEPS = 30


class GmresSolver:
    def __init__(self, run: Run, operator: TiledOperator, preconditioner: Preconditioner, c: Array) -> None:
        self._run, self.operator, self._c = run, operator, c
        self._preconditioner: Inverse = preconditioner
        self._reserve: Inverse | None = None
        self._most_steps = math.inf
        if operator.left.net is not operator.net and ModeByMode.megabytes(operator) <= run.job.memory / 2:
            self._reserve = ModeByMode(run, operator, preconditioner.left)
            self._most_steps = _PATIENCE + 2 * sum(operator.widths)  # about what the reserve would cost

    @classmethod
    async def prepare(cls, run: Run, problem: LocalProblem, *, balance: bool = True) -> Self:
        net, c = run.net, problem.without_overlap(problem.c.T)
        operator = None
        if not run.job.question.has_b and not problem.knows_a:
            operator = await TiledOperator.lyapunov(net, problem)
            ordered = c[:, operator.row_order]
            asymmetry = await net.norm(ordered - await operator.to_columns(operator.to_stored(ordered)))
            if asymmetry > _LAST_BITS * await net.norm(c):
                operator = None
        operator = operator or await TiledOperator.general(net, problem)
        if balance:
            operator = await operator.balanced()
        return cls(run, operator, await Preconditioner.build(run, operator), c[:, operator.row_order])

    async def solve(self, tol: float) -> Answer:
        answer = await self._run.stage(partial(self._attempt, tol))
        if answer.succeeded or self._reserve is None or self._run.out_of_rounds:
            return answer
        if await self._run.net.max(ModeByMode.megabytes(self.operator) > self._run.host.basis_megabytes()):
            self._reserve, self._most_steps = None, math.inf
            return await self._run.stage(partial(self._attempt, tol))
        self._preconditioner, self._most_steps = self._reserve, _MOST_RESERVE_STEPS
        return await self._run.stage(partial(self._attempt, tol))

    async def _attempt(self, tol: float) -> Answer:
        run, operator = self._run, self.operator
        scale, c_norm = operator.to_stored(operator.scale), await run.net.norm(self._c) or 1.0
        rhs = operator.to_stored(self._c) / scale

        async def shortfall(x: Array, residual: Array) -> float:
            return await operator.norm(residual * scale) / (0.99 * tol * c_norm)

        target = max(tol, EPS) * await operator.norm(rhs)
        x = await gmres(
            run, operator, self._preconditioner, rhs, target=target, shortfall=shortfall, most_steps=self._most_steps
        )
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
        misfit = (self._c - await operator.to_columns(await operator.apply(x)) * scale) * weights
        c, rounding = self._c * weights, await operator.rounding(x) * operator.to_stored(scale * weights)
        squares = [np.vdot(misfit, misfit), np.vdot(rounding, operator.weigh(rounding)), np.vdot(c, c)]
        residual, noise, c_norm = np.sqrt(await operator.net.sum(squares)).tolist()
        return Fit(residual / (c_norm or 1.0), EPS + noise / (c_norm or 1.0))

    async def probe(self) -> Answer:
        """`solved` if a random C has a solution too, which it has only where solutions are unique."""
        operator = self.operator
        noise = np.random.default_rng(operator.net.node).standard_normal(operator.shape)
        rhs = operator.to_stored(await operator.to_columns(noise))

        async def shortfall(x: Array, residual: Array) -> float:
            return await operator.norm(residual) / PROBE_RESIDUAL

        x = await gmres(
            self._run,
            operator,
            self._preconditioner,
            rhs,
            target=PROBE_RESIDUAL,
            shortfall=shortfall,
            recorded=False,
            most_steps=2 * self._most_steps,
        )
        doubt = np.abs(rhs - await operator.apply(x)) + await operator.rounding(x)
        return Answer("solved" if await operator.norm(doubt) <= 2 * PROBE_RESIDUAL else "not_converged")
