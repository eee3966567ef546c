"""Models with an E or with ports. The dense methods get the explicit form, and the user's model judges the result.

The solves are imported where they are used, as they need scipy.
"""

from collections.abc import Awaitable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, Protocol, Self

import numpy as np

from sylvnet.nodes.algebra.rounding import EPS
from sylvnet.nodes.algebra.share import LocalProblem, dense
from sylvnet.nodes.jobs.scaling import at_common_scale
from sylvnet.nodes.methods.answer import Answer, Fit, judge, judge_spent
from sylvnet.nodes.methods.run import Run
from sylvnet.schemas.base import Array
from sylvnet.schemas.errors import JointInputError

if TYPE_CHECKING:
    from sylvnet.nodes.algebra.solves.pencil import Pencil
    from sylvnet.nodes.algebra.solves.pencil_operator import PencilOperator
    from sylvnet.nodes.algebra.solves.solver import Solver

_COPIES = 10  # of a node's rows, while it eliminates
_MOST_CORRECTIONS = 6
_NOTHING = np.empty((0, 0))


class Solve(Protocol):
    def __call__(self, problem: LocalProblem, *, tol: float) -> Awaitable[Answer]: ...


class Mass(NamedTuple):
    """A model's A and E, linked between the nodes, and a solver for E. One serves a whole job."""

    pencil: "Pencil"
    solver: "Solver"

    @classmethod
    async def of(cls, run: Run, problem: LocalProblem) -> Self | None:
        """None if there is no E."""
        if problem.e is None:
            return None
        pencil = await _connect(run, problem)
        return cls(pencil, await pencil.mass_solver(run.host.compute, run.note))


async def _connect(run: Run, problem: LocalProblem) -> "Pencil":
    from sylvnet.nodes.algebra.solves.pencil import Pencil

    return await Pencil.connect(run.net, problem)


async def explicit(run: Run, problem: LocalProblem, pencil: "Pencil | None" = None) -> LocalProblem:
    """For a verdict: the problem on the states alone, with no E. `pencil` is its own, if that is connected."""
    from sylvnet.nodes.algebra.solves.elimination import eliminate, explicit_plan

    pencil = pencil or await _connect(run, problem)
    if not pencil.is_state.any():
        raise JointInputError("E is zero, so the model has no state that could be stable or not. Check E.")
    plan = explicit_plan(pencil)
    run.host.admit(plan, 8 * _COPIES * len(pencil.blocks[run.net.node]) * plan.job.n)
    return await eliminate(pencil, problem, run.host.compute, run.note)


async def solve_pencil(run: Run, problem: LocalProblem, mass: Mass, solve: Solve, tol: float) -> Answer:
    """By the equation for E⁻¹A and E⁻¹ C E⁻ᵀ, which has the same X, and corrections for the pencil's residual."""
    from sylvnet.nodes.algebra.solves.elimination import with_rows
    from sylvnet.nodes.algebra.solves.pencil_operator import PencilOperator

    pencil, inverse = mass.pencil, partial(mass.solver.solve, refined=True)
    operator, c = PencilOperator(pencil, problem.equation), problem.c.T
    standard = replace(with_rows(problem, problem.plan, await inverse(dense(pencil.a_rows))), f=_NOTHING)
    is_symmetric = await run.net.norm(c - await operator.transposed(c)) <= 8 * EPS * await run.net.norm(c)

    async def solve_for(right: Array, aim: float) -> Answer:
        right = await operator.between(inverse, right, inverse)
        if is_symmetric:
            right = (right + await operator.transposed(right)) / 2
        found = await at_common_scale(run, replace(standard, c=right.T), lambda scaled, _: solve(scaled, tol=aim))
        is_whole = found.layout == "whole" and found.x.size
        return replace(found, x=found.x[:, problem.columns] if is_whole else found.x, layout="columns")

    answer = await solve_for(c, tol)
    if not answer.succeeded:
        caveat = " That is in the equation for E⁻¹A." * ("residual" in answer.message)
        message = answer.message.replace(" Pass --least-squares for the X that attains it.", "")  # not with an E
        return replace(answer, residual=-1.0, message=message + caveat)
    standard = replace(standard, initial=_NOTHING)
    x = answer.x.T
    fit, misfit = await _fit(run, operator, c, x, np.abs(x))
    for _ in range(_MOST_CORRECTIONS):
        if fit.residual <= tol or run.out_of_rounds:
            break
        if not (step := await solve_for(misfit, max(min(0.01 * tol / fit.residual, 1e-4), tol))).succeeded:
            break
        closer = x + step.x.T
        before, (trial, misfit) = fit, await _fit(run, operator, c, closer, np.abs(closer))
        x, fit = (closer, trial) if trial.residual < fit.residual else (x, fit)
        if fit.residual > before.residual / 2:
            break
    run.record(fit.residual)
    status, message = judge(*fit, tol, well_posed=answer.well_posed)
    if status == "not_converged" and run.out_of_rounds:
        status, message = judge_spent(fit.residual, run.job.max_rounds)
    return replace(answer, status=status, message=message, residual=fit.residual, x=x.T)


async def fit_in_pencil(run: Run, problem: LocalProblem, mass: Mass, columns: Array, sizes: Array) -> Fit:
    """Of this node's columns of X, one in each row. `sizes` bounds the terms that their entries were summed from."""
    from sylvnet.nodes.algebra.solves.pencil_operator import PencilOperator

    return (await _fit(run, PencilOperator(mass.pencil, problem.equation), problem.c.T, columns, sizes))[0]


async def _fit(run: Run, operator: "PencilOperator", c: Array, columns: Array, sizes: Array) -> tuple[Fit, Array]:
    parts = c - await operator.apply(columns), await operator.rounding(sizes), c
    residual, noise, c_norm = np.sqrt(await run.net.sum([np.vdot(part, part) for part in parts])).tolist()
    return Fit(residual / (c_norm or 1.0), EPS + noise / (c_norm or 1.0)), parts[0]
