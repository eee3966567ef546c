"""Each question on secret shares, and the words for its outcome. No other method is ever tried."""

import math
from collections.abc import Awaitable, Callable

import numpy as np

from sylvnet.nodes.algebra.share import LocalProblem
from sylvnet.nodes.methods.answer import Answer
from sylvnet.nodes.methods.run import Run
from sylvnet.nodes.methods.sealed.inputs import Rows, copies_differ, normalised
from sylvnet.nodes.methods.sealed.membership import committee_of
from sylvnet.nodes.methods.sealed.secret.committee import Committee
from sylvnet.nodes.methods.sealed.secret.shared import Shared
from sylvnet.nodes.methods.sealed.solution import Columns, judge_on_shares, sum_series
from sylvnet.nodes.methods.sealed.time_domains import Continuous, Discrete, Operator
from sylvnet.nodes.methods.sealed.verdict import Verdict
from sylvnet.schemas.errors import InputError

_TOO_WIDE = "or its scales may span more than the sealed arithmetic holds"
_NO_REASON = "A sealed run keeps the reason secret"


async def answer_sealed(run: Run, problem: LocalProblem) -> Answer:
    plan, job, net = problem.plan, run.job, run.net
    assert run.host.keyring is not None
    net.is_numeric = False
    committee = await Committee.form(net, committee_of(plan), run.host.keyring, plan.fingerprint + run.id.encode())
    holders = [node for node in range(plan.size) if plan.parts(node)]
    if problem.knows_a and await copies_differ(committee, problem.a, holders):
        name = "B" if job.transposed and job.question.has_b else "A"
        raise InputError(f"The nodes hold different copies of {name}. Build all shards from the same one.")
    operator = (Discrete if job.discrete else Continuous)(committee, _coefficients(problem, holders[0]), job.margin)
    await operator.load()
    answer = await _BY_ANSWER[job.question.gives](run, problem, operator)
    if run.out_of_rounds and not (answer.succeeded or answer.status in ("stable", "unstable")):
        answer.message = f"no answer within {job.max_rounds:,} rounds. Raise --max-rounds."
    answer.method = "sealed"
    return answer


def _coefficients(problem: LocalProblem, first_holder: int) -> list[Rows]:
    """The rows of A and of Bᵀ, or of A alone where that is Bᵀ."""
    n, m = problem.shape
    transposed = Rows.of(problem, problem.b.T, m)
    if not problem.plan.job.question.has_b:
        return [transposed]
    blocks = problem.row_blocks
    if problem.knows_a:
        blocks = tuple(np.arange(n if node == first_holder else 0) for node in range(problem.plan.size))
    return [Rows(problem.a if len(blocks[problem.node]) else np.empty((0, n)), blocks, n), transposed]


async def _verdict(run: Run, problem: LocalProblem, operator: Operator) -> Answer:
    status, margin = await Verdict(run, operator).reach(), run.job.margin
    inside, outside = (
        (f"a modulus below {1 - margin:g}", f"a modulus above {1 - margin:g}")
        if run.job.discrete
        else (f"a real part below {0 - margin:g}", f"a real part above {0 - margin:g}")
    )
    if status == "stable":
        return Answer(status, f"every eigenvalue of A has {inside}.", unstable_modes=0, shift=margin)
    if status == "unstable":
        caveat = " So A does not keep the margin; run without --margin for its own verdict." if margin else ""
        message = f"A has at least 1 eigenvalue with {outside}.{caveat}"
        return Answer(status, message, unstable_modes=1, modes_exact=False, shift=margin)
    return Answer(
        status,
        f"neither test holds. {_NO_REASON}: A may be marginal or nearly so, {_TOO_WIDE}. Remove any free "
        "integrators such as an angle reference, and give the states units of like size.",
    )


async def _solution(run: Run, problem: LocalProblem, operator: Operator) -> Answer:
    (ct,), scale = await normalised(operator.committee, Rows.of(problem, problem.c.T, problem.shape[0]))
    answer = await _solve(run, problem, operator, ct.T, scale.exponent(operator.committee), scale.least_norm)
    if not answer.succeeded:
        matrices = "A and B both stable or both" if run.job.question.has_b else "a stable or an"
        answer.message = (
            f"sealed found no X. It needs {matrices} antistable{'' if run.job.question.has_b else ' A'}. {_NO_REASON}: "
            f"the equation may be of another kind, {_TOO_WIDE}. The other methods solve the rest, but disclose more."
        )
    return answer


async def _gramian(run: Run, problem: LocalProblem, operator: Operator) -> Answer:
    committee, inputs = operator.committee, run.job.inputs or 0
    (f,), scale = await normalised(committee, Rows.of(problem, problem.f, inputs))
    (c,) = await committee.truncate(f.upper_product(f.T) * operator.sign)
    least = scale.least_norm**2 / math.sqrt(min(inputs, run.job.n))
    answer = await _solve(run, problem, operator, c.mirrored(), 2 * scale.exponent(committee), least)
    if answer.succeeded:
        return answer
    if await Verdict(run, operator).reach() == "unstable":
        return Answer("unstable", "A is unstable, so it has no Gramian.")
    return Answer(
        message=f"sealed found no Gramian. It needs a stable A. {_NO_REASON}: A may be marginal, {_TOO_WIDE}."
    )


async def _solve(
    run: Run, problem: LocalProblem, operator: Operator, c: Shared, exponent: Shared, least: float
) -> Answer:
    """The right side is C·2^exponent, and `least` is a lower bound on the norm of C."""
    committee, tol, is_gramian = operator.committee, run.job.tol, run.job.question.gives_factor
    if operator.scale:
        exponent = exponent - operator.scale.exponent(committee)
    async for series in operator.series(c, either_side=not is_gramian):
        failed, x = await sum_series(run, committee, series, symmetric=is_gramian)
        columns = await Columns.of(committee, x)
        status = await judge_on_shares(operator, columns.x, c, least, tol, failed)
        if status != "not_converged":
            own = await columns.hand_over(exponent, problem.plan.owned)
            break
    else:
        return Answer()
    if not np.isfinite(own).all() or 0 < np.abs(own).max(initial=0.0) < 1e-300:
        raise InputError("X has entries beyond what float64 holds. Change the units of the data.")
    message = f"the residual, recomputed on shares before X is rounded to float64, is within the tolerance of {tol:g}."
    if status == "rounding_limit":
        message = (
            f"rounding may keep the residual above the tolerance of {tol:g}, so X is judged by its backward error, "
            "which is below that of float64."
        )
    return Answer(status, message, x=own, layout="columns")


_BY_ANSWER: dict[str, Callable[[Run, LocalProblem, Operator], Awaitable[Answer]]] = {
    "solution": _solution,
    "factor": _gramian,
    "verdict": _verdict,
}
