"""The order in which methods are tried on AX + XB = C."""

from dataclasses import replace
from functools import partial

import numpy as np

from sylvnet.nodes.flows.base import Flow
from sylvnet.nodes.methods.answer import Answer
from sylvnet.nodes.methods.cg import conjugate_gradients
from sylvnet.nodes.methods.euler import euler
from sylvnet.nodes.methods.gmres import GmresSolver
from sylvnet.nodes.methods.least_squares import SMALL_PROBLEM, least_squares
from sylvnet.nodes.methods.run import Run
from sylvnet.nodes.methods.spread import SpreadEquation
from sylvnet.nodes.problem import LocalProblem
from sylvnet.schemas.base import Array

_MOVING_ON = (
    "{cause}, so the nodes go on with cg on the normal equations. That shows every node all of X, and "
    "sums of the nodes' products with it."
)


async def solve_equation(run: Run, problem: LocalProblem, flow_type: type[Flow]) -> Answer:
    if run.job.may_use_gmres:
        return await _by_gmres(run, problem)
    answer = await follow_flow(run, problem, flow_type, run.job.tol)
    if answer.status != "not_converged" or run.out_of_rounds:
        return answer
    run.note(_MOVING_ON.format(cause=f"{answer.method} came to rest short of a solution"))
    # From the flow's own end, the part of X that the initial states chose is kept.
    has_start = await run.net.max(problem.initial.size) > 0
    best = await _best_possible(run, problem, answer.x if has_start else np.zeros(problem.shape))
    if answer.method == "cg" or best.status == "no_solution":
        return best if best.status != "not_converged" or best.residual < answer.residual else answer
    if best.status == "least_squares":
        message = (
            "the equation has no solution. This X is the flow's weighted least-squares answer, which nears "
            f"the weighted optimum as --gain grows. The least plain residual is {best.residual:.3e}: use "
            "--method cg for that X."
        )
        return replace(answer, status="least_squares", message=message)
    return replace(answer, message=f"{answer.message} Try --method cg or gmres.")


async def follow_flow(run: Run, problem: LocalProblem, flow_type: type[Flow], tol: float) -> Answer:
    async def work() -> Answer:
        flow = await run.host.compute(partial(flow_type, problem))
        method = euler if run.job.first_method == "flow" else conjugate_gradients
        return await method(run, flow, await SpreadEquation(run.net, problem).measure_scale(), tol)

    return await run.stage(work)


async def _by_gmres(run: Run, problem: LocalProblem) -> Answer:
    solver = await GmresSolver.prepare(run, problem)
    answer = await solver.solve()
    is_auto, is_small = run.job.method == "auto", problem.shape[0] * problem.shape[1] <= SMALL_PROBLEM
    if run.out_of_rounds or (answer.status == "solved" and not (is_auto and is_small)):
        return answer
    if answer.succeeded and (not is_small or (await run.stage(solver.probe)).succeeded):
        return answer
    remedy = "The equation may be singular, or the blocks may cut through strong coupling. Try fewer nodes"
    remedy += "" if problem.knows_a else " or --partition columns"
    if not is_auto:
        message = f"gmres stalled at a residual of {answer.residual:.1e}. {remedy}, or --method auto."
        return replace(answer, status="not_converged", message=message)
    run.note(_MOVING_ON.format(cause="The equation looks singular" if answer.succeeded else "gmres stalled"))
    best = await _best_possible(run, problem, np.zeros(problem.shape))
    if answer.status == "solved" and best.status != "solved":
        return answer
    if best.status != "not_converged":
        return best
    if answer.succeeded:
        return answer
    closest = best if best.residual < answer.residual else answer
    return replace(closest, message=f"{closest.message} {remedy}.")


async def _best_possible(run: Run, problem: LocalProblem, start: Array) -> Answer:
    async def work() -> Answer:
        return await least_squares(run, await SpreadEquation(run.net, problem).measure_scale(), start, run.job.tol)

    answer = await run.stage(work)
    if answer.status != "least_squares":
        return answer
    kind = "symmetric " if run.job.symmetric else ""
    finding = f"the equation has no {kind}solution to working precision: the least residual is {answer.residual:.3e}."
    if run.job.least_squares:
        return replace(answer, message=f"{finding} This X attains it.")
    remedy = "A may be marginal." if run.job.kind == "gramian" else "Pass --least-squares for the X that attains it."
    return replace(answer, status="no_solution", message=f"{finding} {remedy}")
