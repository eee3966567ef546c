"""Each question on secret shares. No other method is ever tried."""

import math
import secrets
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from sylvnet.nodes.algebra.share import LocalProblem
from sylvnet.nodes.jobs.conclusion import Method
from sylvnet.nodes.jobs.sealed_verdict import sealed_verdict
from sylvnet.nodes.jobs.sealed_words import NO_GRAMIAN, explain_no_x, explain_series, explain_small
from sylvnet.nodes.methods.answer import Answer
from sylvnet.nodes.methods.run import Run
from sylvnet.nodes.methods.sealed.columns import Columns
from sylvnet.nodes.methods.sealed.evidence import Evidence
from sylvnet.nodes.methods.sealed.inputs import Rows, copies_differ, normalised, rows_agree
from sylvnet.nodes.methods.sealed.membership import committee_of
from sylvnet.nodes.methods.sealed.secret.committee import Committee
from sylvnet.nodes.methods.sealed.secret.forming import form_committee
from sylvnet.nodes.methods.sealed.secret.pool import pooled
from sylvnet.nodes.methods.sealed.secret.shared import Shared
from sylvnet.nodes.methods.sealed.small.equation import DOUBLINGS_IF_SINGULAR, solve_small
from sylvnet.nodes.methods.sealed.small.kronecker import kronecker
from sylvnet.nodes.methods.sealed.solution import judge_on_shares, sum_series
from sylvnet.nodes.methods.sealed.time_domains import Continuous, Discrete, Operator
from sylvnet.nodes.methods.sealed.verdict import proves_unstable
from sylvnet.schemas.plan import Plan
from sylvnet.schemas.plan_checks import kronecker_order
from sylvnet.schemas.reports import ZERO_COLUMNS
from sylvnet.schemas.runs import RUN_WORDS, RunId, words_of

T = TypeVar("T")


class _Found(NamedTuple):
    """An X that has passed its tests, and is still on shares. It is `columns` · 2^exponent."""

    answer: Answer
    columns: Columns
    exponent: Shared

    async def handed_over(self, run: Run, problem: LocalProblem) -> Answer:
        own = await self.columns.hand_over(self.exponent, problem.plan.owned)
        if not own.any(axis=0).all():
            run.host.note(ZERO_COLUMNS)  # for this owner's own log only
        return replace(self.answer, x=own, layout="columns")


async def answer_sealed(run: Run, problem: LocalProblem) -> Answer:
    return await _answer_on(await _committee(run, problem.plan), run, problem)


async def sealed_side_by_side(
    run: Run, plan: Plan, cases: Sequence[Callable[[Method], Awaitable[T]]], take: Callable[[list[T]], Awaitable[None]]
) -> None:
    """Each case gets a method that shares one committee with the others."""

    def seated(case: Callable[[Method], Awaitable[T]], committee: Committee) -> Awaitable[T]:
        return case(partial(_answer_on, committee))

    await pooled(await _committee(run, plan), [partial(seated, case) for case in cases], take)


async def _answer_on(committee: Committee, run: Run, problem: LocalProblem) -> Answer:
    plan, job = problem.plan, run.job
    if problem.knows_a and await copies_differ(committee, problem.a, plan.owners):
        raise problem.different_copies()
    answer = await _BY_ANSWER[job.question.gives](run, problem, committee)
    if run.out_of_rounds and not (answer.succeeded or answer.is_verdict or answer.is_finding):
        answer.message = f"no answer within {job.max_rounds:,} rounds. Raise --max-rounds."
    answer.method = "sealed"
    return answer


async def which_all_hold_secretly(run: Run, plan: Plan, kept: Sequence[RunId]) -> list[bool]:
    """For each place, whether every node keeps a result of this same run there. Nobody learns who does not."""
    words = np.array([words_of(own or secrets.token_hex(4 * RUN_WORDS)) for own in kept])
    return await rows_agree(await _committee(run, plan), words, range(plan.size))


async def _committee(run: Run, plan: Plan) -> Committee:
    assert run.host.keyring is not None
    run.net.is_numeric = False
    return await form_committee(run.net, committee_of(plan), run.host.keyring, plan.fingerprint + run.id.encode())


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
        first_holder = problem.plan.owners[0]
        blocks = tuple(np.arange(n if node == first_holder else 0) for node in range(problem.plan.size))
    return [Rows(problem.a if len(blocks[problem.node]) else np.empty((0, n)), blocks, n), transposed]


async def _solution(run: Run, problem: LocalProblem, committee: Committee) -> Answer:
    job, operator = run.job, await _operator(committee, problem)
    (ct,), scale = await normalised(committee, Rows.of(problem, problem.c.T, problem.shape[0]))
    c, exponent = ct.T, scale.exponent(committee)
    found, doublings = await _by_series(run, operator, c, exponent, scale.least_norm)
    if kronecker_order(job) and (not found or doublings >= DOUBLINGS_IF_SINGULAR):
        matrix = await kronecker(committee, _coefficients(problem), discrete=job.discrete)
        status, columns = await solve_small(run, committee, matrix, c, scale.least_norm, must_be_singular=bool(found))
        if status == "no_solution":
            return Answer(status, explain_small(job, status))
        if columns:
            found = _Found(Answer(status, explain_small(job, status)), columns, exponent - matrix.exponent)
    return await found.handed_over(run, problem) if found else Answer(message=explain_no_x(job))


async def _gramian(run: Run, problem: LocalProblem, committee: Committee) -> Answer:
    operator, inputs = await _operator(committee, problem), run.job.inputs or 0
    (f,), scale = await normalised(committee, Rows.of(problem, problem.f, inputs))
    (c,) = await committee.truncate(f.upper_product(f.T) * operator.sign)
    least = scale.least_norm**2 / math.sqrt(min(inputs, run.job.n))
    found, _ = await _by_series(run, operator, c.mirrored(), 2 * scale.exponent(committee), least)
    if found:
        return await found.handed_over(run, problem)
    if await proves_unstable(await Evidence.gather(run, operator)):
        return Answer("unstable", "A is unstable, so it has no Gramian.")
    return Answer(message=NO_GRAMIAN)


async def _by_series(
    run: Run, operator: Operator, c: Shared, exponent: Shared, least: float
) -> tuple[_Found | None, int]:
    """Any X, and the doublings that it took. The right side is C·2^exponent, and `least` is below the norm of C."""
    committee, tol, is_gramian = operator.committee, run.job.tol, run.job.question.gives_factor
    if operator.scale:
        exponent = exponent - operator.scale.exponent(committee)
    async for series in operator.series(c, either_side=not is_gramian):
        before = run.iterations
        failed, columns = await sum_series(run, committee, series, symmetric=is_gramian)
        status = await judge_on_shares(operator, columns, c, least, tol, failed)
        if status != "not_converged":
            return _Found(Answer(status, explain_series(run.job, status)), columns, exponent), run.iterations - before
    return None, 0


_BY_ANSWER: dict[str, Callable[[Run, LocalProblem, Committee], Awaitable[Answer]]] = {
    "solution": _solution,
    "factor": _gramian,
    "verdict": sealed_verdict,
}
