"""Each question on secret shares, and the words for its outcome. No other method is ever tried."""

import math
import secrets
from collections.abc import Awaitable, Callable

import numpy as np

from sylvnet.nodes.algebra.share import LocalProblem
from sylvnet.nodes.jobs.sealed_verdict import sealed_verdict
from sylvnet.nodes.methods.answer import Answer
from sylvnet.nodes.methods.run import Run
from sylvnet.nodes.methods.sealed.inputs import Rows, copies_differ, normalised
from sylvnet.nodes.methods.sealed.membership import committee_of
from sylvnet.nodes.methods.sealed.secret.committee import Committee
from sylvnet.nodes.methods.sealed.secret.shared import Shared
from sylvnet.nodes.methods.sealed.solution import judge_on_shares, sum_series
from sylvnet.nodes.methods.sealed.time_domains import Continuous, Discrete, Operator
from sylvnet.nodes.methods.sealed.verdict import Evidence
from sylvnet.schemas.plan import Plan
from sylvnet.schemas.reports import ZERO_COLUMNS
from sylvnet.schemas.runs import RUN_WORDS, RunId, words_of

_TOO_WIDE = "or its scales may span more than the sealed arithmetic holds"
_NO_REASON = "A sealed run keeps the reason secret"


async def answer_sealed(run: Run, problem: LocalProblem) -> Answer:
    plan, job = problem.plan, run.job
    committee = await _committee(run, plan)
    if problem.knows_a and await copies_differ(committee, problem.a, _holders(plan)):
        raise problem.different_copies()
    answer = await _BY_ANSWER[job.question.gives](run, problem, committee)
    if run.out_of_rounds and not (answer.succeeded or answer.is_verdict):
        answer.message = f"no answer within {job.max_rounds:,} rounds. Raise --max-rounds."
    answer.method = "sealed"
    return answer


async def all_hold_secretly(run: Run, plan: Plan, kept: RunId) -> bool:
    """Whether every node keeps the result of this same run. Nobody learns who does not."""
    words = words_of(kept or secrets.token_hex(4 * RUN_WORDS))
    return not await copies_differ(await _committee(run, plan), words, range(plan.size))


async def _committee(run: Run, plan: Plan) -> Committee:
    assert run.host.keyring is not None
    run.net.is_numeric = False
    return await Committee.form(run.net, committee_of(plan), run.host.keyring, plan.fingerprint + run.id.encode())


def _holders(plan: Plan) -> list[int]:
    return [node for node in range(plan.size) if plan.parts(node)]


async def _operator(committee: Committee, problem: LocalProblem) -> Operator:
    job = problem.plan.job
    operator = (Discrete if job.discrete else Continuous)(committee, max(problem.shape))
    await operator.load(_coefficients(problem))
    return operator


def _coefficients(problem: LocalProblem) -> list[Rows]:
    """The rows of A and of Bᵀ, or of A alone where that is Bᵀ."""
    n, m = problem.shape
    transposed = Rows.of(problem, problem.b.T, m)
    if not problem.plan.job.question.has_b:
        return [transposed]
    blocks = problem.row_blocks
    if problem.knows_a:
        first_holder = _holders(problem.plan)[0]
        blocks = tuple(np.arange(n if node == first_holder else 0) for node in range(problem.plan.size))
    return [Rows(problem.a if len(blocks[problem.node]) else np.empty((0, n)), blocks, n), transposed]


async def _solution(run: Run, problem: LocalProblem, committee: Committee) -> Answer:
    operator = await _operator(committee, problem)
    (ct,), scale = await normalised(committee, Rows.of(problem, problem.c.T, problem.shape[0]))
    answer = await _solve(run, problem, operator, ct.T, scale.exponent(committee), scale.least_norm)
    if not answer.succeeded:
        matrices = "A and B both stable or both" if run.job.question.has_b else "a stable or an"
        answer.message = (
            f"sealed found no X. It needs {matrices} antistable{'' if run.job.question.has_b else ' A'}. {_NO_REASON}: "
            f"the equation may be of another kind, {_TOO_WIDE}. The other methods solve the rest, but disclose more."
        )
    return answer


async def _gramian(run: Run, problem: LocalProblem, committee: Committee) -> Answer:
    operator, inputs = await _operator(committee, problem), run.job.inputs or 0
    (f,), scale = await normalised(committee, Rows.of(problem, problem.f, inputs))
    (c,) = await committee.truncate(f.upper_product(f.T) * operator.sign)
    least = scale.least_norm**2 / math.sqrt(min(inputs, run.job.n))
    answer = await _solve(run, problem, operator, c.mirrored(), 2 * scale.exponent(committee), least)
    if answer.succeeded:
        return answer
    if await (await Evidence.gather(run, operator)).proves_unstable():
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
        failed, columns = await sum_series(run, committee, series, symmetric=is_gramian)
        status = await judge_on_shares(operator, columns, c, least, tol, failed)
        if status != "not_converged":
            own = await columns.hand_over(exponent, problem.plan.owned)
            break
    else:
        return Answer()
    if not own.any(axis=0).all():
        run.host.note(ZERO_COLUMNS)  # for this owner's own log only
    message = f"the residual, recomputed on shares before X is rounded, is within the tolerance of {tol:g}."
    if status == "rounding_limit":
        message = (
            f"rounding may keep the residual above the tolerance of {tol:g}, so X is judged by its backward error, "
            "which is below that of float64. X is then rounded to hide its noise, by at most 1e-3 of its norm."
        )
    return Answer(status, message, x=own, layout="columns")


_BY_ANSWER: dict[str, Callable[[Run, LocalProblem, Committee], Awaitable[Answer]]] = {
    "solution": _solution,
    "factor": _gramian,
    "verdict": sealed_verdict,
}
