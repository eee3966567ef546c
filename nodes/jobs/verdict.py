"""The search for a stability certificate, and the words for what was found."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from sylvnet.nodes.algebra.balancing import gain_units
from sylvnet.nodes.algebra.equation import Equation
from sylvnet.nodes.algebra.share import LocalProblem
from sylvnet.nodes.algebra.tiled_operator import TiledOperator
from sylvnet.nodes.flows.flow import Flow
from sylvnet.nodes.methods.answer import Answer
from sylvnet.nodes.methods.certificate import BOUND, Certifier
from sylvnet.nodes.methods.gmres.krylov import gmres
from sylvnet.nodes.methods.gmres.preconditioner import Preconditioner
from sylvnet.nodes.methods.own_units import EVEN
from sylvnet.nodes.methods.run import Run
from sylvnet.nodes.methods.stepping.attempts import at_ordinary_size, follow_flow

# Fractions of a typical rate of A, unround so that they do not land on an eigenvalue.
_NUDGE, _SMALL_NUDGE, _LARGE_NUDGE = 7.3e-4, 7.3e-7, 4.3e-2


async def check_stability(run: Run, problem: LocalProblem, flow_type: type[Flow], unit: float) -> Answer:
    """`problem` holds A divided by `unit`. The answer's shift is in the user's units."""
    margin = run.job.margin / unit
    operator = (await TiledOperator.lyapunov(run.net, problem)).shifted(margin)
    answer, calm_beyond = await _attempt(run, problem, await operator.balanced(), flow_type)
    if answer.status == "inconclusive" and not run.out_of_rounds:
        chained = await operator.balanced(gain_units)
        if chained.row_units.max() * EVEN > 1:
            answer, calm_beyond = await _attempt(run, problem, await chained.balanced(), flow_type)
    answer = replace(answer, shift=answer.shift * unit)
    return replace(
        answer, message=_explain(run, problem.equation, answer, None if calm_beyond is None else calm_beyond * unit)
    )


async def _attempt(
    run: Run, problem: LocalProblem, operator: TiledOperator, flow_type: type[Flow]
) -> tuple[Answer, float | None]:
    """The verdict and, where there is none, how far beyond the boundary no eigenvalue lies."""
    if run.job.may_use_gmres:
        return await _search(run, problem, operator)
    return await _by_flow(run, problem, operator, flow_type), None


async def _search(run: Run, problem: LocalProblem, operator: TiledOperator) -> tuple[Answer, float | None]:
    preconditioner = await Preconditioner.build(run, operator)

    async def attempt(nudge: float) -> Answer:
        shifted = operator.shifted(operator.shift + nudge)
        certifier = Certifier(run, problem, shifted)
        inverse = preconditioner.for_operator(shifted) if nudge else preconditioner
        x = await gmres(run, shifted, inverse, certifier.rhs, target=0.98 * BOUND, shortfall=certifier.shortfall)
        return await certifier.examine(x, "gmres")

    first = await run.stage(partial(attempt, 0.0))
    if first.status != "inconclusive" or run.out_of_rounds:
        return first, None
    # Eigenvalues that mirror each other in the boundary make the equation singular. With the boundary moved
    # outward, a certificate can still prove instability.
    rate = await _typical_rate(run, operator)
    nudge = _NUDGE * rate
    calmer = await run.stage(partial(attempt, -nudge))
    calm_beyond = None
    if calmer.status != "unstable" and not run.out_of_rounds:
        calm_beyond = -calmer.shift if calmer.status == "stable" else None
        nudge = (_SMALL_NUDGE if calmer.status == "stable" else _LARGE_NUDGE) * rate
        calmer = await run.stage(partial(attempt, -nudge))
    if calmer.status != "unstable":
        return first, -calmer.shift if calmer.status == "stable" else calm_beyond
    wilder = await run.stage(partial(attempt, nudge))
    return replace(calmer, modes_exact=wilder.unstable_modes == calmer.unstable_modes), None


async def _typical_rate(run: Run, operator: TiledOperator) -> float:
    """The geometric mean of the balanced rows' norms."""
    rows = operator.right.with_rates(operator.equation)
    norms = np.linalg.norm(np.hstack([rows.inner, rows.outer]), axis=1)
    logarithms, count = await run.net.sum([np.log(norms[norms > 0]).sum(), np.count_nonzero(norms)])
    return operator.equation.usable_rate(math.exp(logarithms / count) if count else 1.0)


async def _by_flow(run: Run, problem: LocalProblem, operator: TiledOperator, flow_type: type[Flow]) -> Answer:
    """The paper's way: follow a flow for the Lyapunov equation, here only until the certificate can hold."""
    n, equation = problem.shape[0], operator.equation
    units = operator.row_units[np.argsort(operator.row_order)]
    problem = problem.in_units(units, units)
    held = np.eye(n)[:, problem.columns]
    a = equation.absorb_shift(problem.a, np.eye(n) if problem.knows_a else held.T)
    c = equation.definite_sign / equation.absorbed_weight * held
    lyapunov = replace(problem, a=a, b=equation.absorb_shift(problem.b, held), c=c)
    solution = await at_ordinary_size(partial(follow_flow, flow_type), run, lyapunov, 0.5 / math.sqrt(n))
    columns = (solution.x + solution.x.T)[problem.plan.owned[problem.node]][:, operator.row_order] / 2
    answer = await Certifier(run, problem, operator).examine(operator.to_stored(columns), solution.method)
    return replace(answer, disagreement=solution.disagreement, step=solution.step)


def _explain(run: Run, equation: Equation, answer: Answer, calm_beyond: float | None) -> str:
    margin, count = run.job.margin, answer.unstable_modes
    measure, line = equation.words.measure, equation.level(margin)
    if answer.status == "stable":
        return f"every eigenvalue of A has {measure} below {line}."
    if answer.status == "unstable":
        modes = f"{'' if answer.modes_exact else 'at least '}{count} eigenvalue{'s' * (count > 1)}"
        caveat = f" So A does not decay at the rate {margin:g}; run without --margin for its own verdict."
        return f"A has {modes} with {measure} above {line}." + (caveat if margin else "")
    if run.out_of_rounds:
        return f"no certificate within {run.job.max_rounds:,} rounds. Raise --max-rounds."
    if calm_beyond is not None:
        return (
            f"no eigenvalue has {measure} above {equation.level(-calm_beyond)}, but no certificate holds at {line}: "
            "A is marginal, or too nearly so to tell. Remove free integrators such as an angle reference, and "
            "damp undamped modes."
        )
    remedy = "Try fewer, larger blocks" if answer.method == "gmres" else "Try --method gmres"
    return (
        "the iteration stalled with no certificate. A may be marginal, or the blocks may cut through strong "
        f"coupling. {remedy}, and remove any free integrators."
    )
