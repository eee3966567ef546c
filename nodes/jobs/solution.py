"""The order in which methods are tried on a Sylvester or Lyapunov equation."""

from dataclasses import replace
from functools import partial

import numpy as np

from sylvnet.nodes.algebra.share import LocalProblem
from sylvnet.nodes.flows.flow import Flow
from sylvnet.nodes.jobs.implicit import Mass, solve_pencil
from sylvnet.nodes.methods.answer import Answer
from sylvnet.nodes.methods.gmres.method import GmresMethod
from sylvnet.nodes.methods.gmres.solver import GmresSolver
from sylvnet.nodes.methods.own_units import EVEN, UNRESOLVED, OwnUnits
from sylvnet.nodes.methods.run import Run
from sylvnet.nodes.methods.stepping.asynchronous import gossip
from sylvnet.nodes.methods.stepping.attempts import WholeMethod, follow_flow
from sylvnet.nodes.methods.stepping.least_squares import SMALL_PROBLEM, least_squares
from sylvnet.nodes.methods.stepping.summed_operator import SpreadEquation
from sylvnet.schemas.reports import Status

_MOVING_ON = (
    "{cause}, so the nodes go on with cg on the normal equations. That shows every node all of X, and "
    "sums of the nodes' products with it."
)


async def solution(run: Run, problem: LocalProblem, flow_type: type[Flow], unit: float) -> Answer:
    return await solve_equation(run, problem, flow_type, run.job.tol, await Mass.of(run, problem))


async def solve_asynchronously(run: Run, problem: LocalProblem, flow_type: type[Flow]) -> Answer:
    """Each node scales its own equations, as there is no round in which to agree."""
    exponent = problem.equation.left_exponent(problem.largest()[0])
    flow = await run.host.compute(partial(flow_type, problem.scaled(exponent, exponent)))
    answer = await run.stage(partial(gossip, run, flow, 2.0**exponent))
    sizes = np.abs(answer.x)
    if answer.succeeded and min(sizes.max(axis=0).min(), sizes.max(axis=1).min()) < EVEN**2 * sizes.max():
        run.note(UNRESOLVED)
    return answer


async def solve_equation(
    run: Run, problem: LocalProblem, flow_type: type[Flow], tol: float, mass: Mass | None = None
) -> Answer:
    """`mass` is that of the problem's E, if it has one."""
    if mass:
        return await solve_pencil(run, problem, mass, partial(solve_equation, run, flow_type=flow_type), tol)
    if run.job.may_use_gmres:
        answer = await _by_gmres(run, problem, tol)
    else:
        answer = await _by_flow(run, problem, flow_type, tol)
    if answer.succeeded and answer.unresolved:
        run.note(UNRESOLVED)
    return answer


async def _by_flow(run: Run, problem: LocalProblem, flow_type: type[Flow], tol: float) -> Answer:
    answer = await OwnUnits(run, WholeMethod(run, problem, partial(follow_flow, flow_type)), tol).solve()
    if run.out_of_rounds or answer.status == "diverged" or answer.is_settled:
        return answer
    cause = "left small states unresolved" if answer.succeeded else "came to rest short of a solution"
    run.note(_MOVING_ON.format(cause=f"{answer.method} {cause}"))
    # From the flow's own end, the part of X that the initial states chose is kept.
    has_start = await run.net.max(problem.initial.size) > 0
    best = await _best_possible(run, replace(problem, initial=answer.x) if has_start else problem, tol)
    if answer.method == "cg" or best.status == "no_solution":
        return _better(answer, best)
    if best.status == "least_squares":
        message = (
            "the equation has no solution. This X is the flow's weighted least-squares answer, which nears "
            f"the weighted optimum as --gain grows. The least plain residual is {best.residual:.3e}: use "
            "--method cg for that X."
        )
        return replace(answer, status="least_squares", message=message)
    return answer if answer.succeeded else replace(answer, message=f"{answer.message} Try --method cg or gmres.")


async def _by_gmres(run: Run, problem: LocalProblem, tol: float) -> Answer:
    method = GmresMethod(run, problem, await GmresSolver.prepare(run, problem))
    answer = await OwnUnits(run, method, tol).solve()
    is_auto, is_small = run.job.method == "auto", problem.shape[0] * problem.shape[1] <= SMALL_PROBLEM
    if run.out_of_rounds or answer.well_posed:
        return answer
    inverse = method.latest.inverse
    # A direct solve hides a slight inconsistency in a huge X, whatever the size of the equation.
    needs_probe = (is_small and is_auto) or (answer.status != "solved" and (is_small or inverse.is_complete))
    needs_probe |= method.has_small_states and is_small  # a mode that C hardly drives leaves no trace in the residual
    if answer.is_settled and (not needs_probe or (await method.latest.probe()).succeeded):
        return answer
    remedy = "The equation may be singular" + (f". {limit}" if (limit := inverse.remedy()) else ", or nearly so")
    if not is_auto:
        message = f"gmres stalled at a residual of {answer.residual:.1e}. {remedy}. --method auto can diagnose it."
        if answer.status == "solved":
            return replace(answer, unresolved=True)
        return replace(answer, status="not_converged", message=message)
    if run.job.first_method == "lowrank" and not is_small:
        # The normal equations square the condition number, so cg would crawl where two methods have fallen short.
        if answer.succeeded:
            return replace(answer, unresolved=True)
        return replace(answer, message=f"{answer.message} {remedy}.")
    run.note(_MOVING_ON.format(cause="The equation looks singular" if answer.succeeded else "gmres stalled"))
    answer = _better(answer, await _best_possible(run, problem, tol, has_rival=answer.succeeded and not is_small))
    return replace(answer, message=f"{answer.message} {remedy}.") if answer.status == "not_converged" else answer


def _better(first: Answer, second: Answer) -> Answer:
    """The second is from the normal equations, so it is the minimum-norm X, and it wins a tie."""
    if first.is_settled and first.status == "solved":
        return second if second.is_finding or (second.is_settled and second.status == "solved") else first
    if second.status != "not_converged" and not (first.succeeded and second.unresolved):
        return second
    return first if first.succeeded or first.residual <= second.residual else second


async def _best_possible(run: Run, problem: LocalProblem, tol: float, *, has_rival: bool = False) -> Answer:
    async def attempt(run: Run, scaled: LocalProblem, tol: float) -> Answer:
        async def work() -> Answer:
            start = scaled.initial if scaled.initial.size else np.zeros(scaled.shape)
            return await least_squares(run, await SpreadEquation.of(run.net, scaled), start, tol, has_rival=has_rival)

        answer = await run.stage(work)
        if answer.status != "least_squares":
            return answer
        # A proof that there is no solution holds in all units, but the best X is that of the user's.
        where = "" if scaled is problem else " in the states' own units"
        finding = (
            f"the equation has no {'symmetric ' * run.job.symmetric}solution to working precision: the least "
            f"residual{where} is {answer.residual:.3e}."
        )
        if run.job.least_squares:
            status: Status = "not_converged" if where else "least_squares"
            return replace(answer, status=status, message=f"{finding} This X attains it.")
        is_gramian = run.job.question.gives_factor
        remedy = (
            "A change in its last digits makes A marginal or unstable, if it is not so already."
            if is_gramian
            else "Pass --least-squares for the X that attains it."
        )
        return replace(answer, status="no_solution", message=f"{finding} {remedy}")

    return await OwnUnits(run, WholeMethod(run, problem, attempt), tol).solve()
