"""The order in which methods are tried on a Gramian."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from sylvnet.nodes.algebra.cholesky import factor_of
from sylvnet.nodes.algebra.rounding import EPS
from sylvnet.nodes.algebra.share import LocalProblem, dense
from sylvnet.nodes.algebra.tiled_operator import TiledOperator, gather_columns
from sylvnet.nodes.flows.flow import Flow
from sylvnet.nodes.jobs.implicit import Mass, explicit, fit_in_pencil
from sylvnet.nodes.jobs.solution import solve_equation
from sylvnet.nodes.jobs.verdict import check_stability
from sylvnet.nodes.methods.answer import Answer, Fit
from sylvnet.nodes.methods.own_units import EVEN, UNRESOLVED, OwnUnits
from sylvnet.nodes.methods.run import Run
from sylvnet.nodes.methods.stepping.least_squares import SMALL_PROBLEM
from sylvnet.schemas.base import Array


async def gramian(run: Run, problem: LocalProblem, flow_type: type[Flow], unit: float) -> Answer:
    """`problem` holds A divided by `unit`."""
    job, mass = run.job, await Mass.of(run, problem)
    if job.first_method != "lowrank":
        return await _from_dense(run, problem, mass, flow_type, unit, run.note)
    from sylvnet.nodes.methods.lowrank.factor_units import LowRank  # it needs scipy, which is slow to import

    method = await LowRank.prepare(run, problem, unit, mass)
    answer = await OwnUnits(run, method, job.tol).solve()
    is_close = answer.is_settled and answer.residual * EVEN <= job.tol
    if answer.status == "rounding_limit" and job.n**2 > SMALL_PROBLEM:
        is_close |= method.is_at_last_digits  # a dense X gains a digit or two, which only a small one gets cheaply
    if job.may_use_gmres and not (is_close or answer.is_finding or run.out_of_rounds):
        cause = "left small states unresolved" if answer.status == "solved" else None
        run.note(
            f"lowrank {cause or f'stopped at a residual of {answer.residual:.1e}'}, so the nodes go on with gmres. "
            "That forms the dense X, and shows every node all of F and X."
        )
        remarks: list[str] = []  # they hold only if this answer is kept
        densified = replace(problem, a=dense(problem.a), b=dense(problem.b))
        second = await _from_dense(run, densified, mass, flow_type, unit, remarks.append)
        is_better = second.succeeded and second.residual <= max(answer.residual, job.tol)
        if is_better or second.is_finding or not answer.succeeded:
            for remark in remarks:
                run.note(remark)
            return second
    if answer.succeeded and answer.unresolved:
        run.note(UNRESOLVED)
    return answer


async def _from_dense(
    run: Run,
    problem: LocalProblem,
    mass: Mass | None,
    flow_type: type[Flow],
    unit: float,
    remark: Callable[[str], None],
) -> Answer:
    net, tol = run.net, run.job.tol
    f = (await gather_columns(net, problem, problem.without_overlap(problem.f).T)).T
    equation = replace(problem, c=problem.equation.definite_sign * f @ problem.f.T)
    solve = partial(solve_equation, run, equation, flow_type, mass=mass)
    answer = await solve(tol)
    if not answer.succeeded:
        return answer
    fit, is_whole = await _fit_of_factor(run, equation, mass, answer)
    if not is_whole and mass:
        problem = await explicit(run, problem, mass.pencil)
    if not is_whole and (verdict := await check_stability(run, problem, flow_type, unit)).status != "stable":
        if verdict.status == "unstable":
            message = "A is unstable, so it has no Gramian. Use `sylvnet lyapunov` for the indefinite X."
            return Answer("unstable", message, method=answer.method)
        message = "X is indefinite, so it is no Gramian, and A got no verdict. Check it with `sylvnet stability`."
        return replace(answer, status="not_converged", message=message)
    if fit.residual > tol and not fit.at_rounding_level:
        # The factor leaves out the part of X's error that is indefinite, which can raise the residual.
        closer = await solve(max(0.1 * tol**2 / fit.residual, EPS))
        if closer.succeeded and closer.residual < answer.residual:
            answer = replace(answer, x=closer.x, layout=closer.layout, residual=closer.residual)
            fit, _ = await _fit_of_factor(run, equation, mass, answer)
    if fit.residual <= max(tol, answer.residual):
        return replace(answer, residual=max(answer.residual, fit.residual))
    remark(f"The residual is that of X. Its factor Z, which is rounded once more, has one of {fit.residual:.1e}.")
    return answer


async def _fit_of_factor(run: Run, equation: LocalProblem, mass: Mass | None, answer: Answer) -> tuple[Fit, bool]:
    """The fit of the Z that users get, and whether Z Zᵀ is all of X."""
    net, owned = run.net, equation.plan.owned[equation.node]
    x = answer.x if answer.layout == "whole" else await gather_columns(net, equation, answer.x)
    z = await net.decide(partial(run.host.compute, partial(factor_of, x)))
    product, sizes = z[owned] @ z.T, np.abs(z[owned]) @ np.abs(z.T)
    fit = await (fit_in_pencil(run, equation, mass, product, sizes) if mass else _fit(run, equation, product, sizes))
    units = np.sqrt(np.abs(np.diag(x)))
    left_out = np.abs(x[owned] - product) - np.sqrt(max(run.job.tol, 1e-12)) * np.outer(units[owned], units)
    return fit, bool(await net.max(left_out.max(initial=0.0)) <= 0)


async def _fit(run: Run, equation: LocalProblem, product: Array, sizes: Array) -> Fit:
    operator = await TiledOperator.lyapunov(run.net, equation)
    held = product, sizes, equation.without_overlap(equation.c.T)
    stored, stored_sizes, c = (operator.to_stored(rows[:, operator.row_order]) for rows in held)
    residual, noise, c_norm = await operator.norms(
        await operator.apply(stored) - c, await operator.rounding(stored_sizes), c
    )
    return Fit(residual / (c_norm or 1.0), EPS + noise / (c_norm or 1.0))
