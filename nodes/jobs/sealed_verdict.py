"""A verdict on secret shares, from rows or from subsystems, and its words."""

import math
from dataclasses import replace
from typing import NamedTuple

from sylvnet.nodes.algebra.share import LocalProblem
from sylvnet.nodes.jobs.verdict_words import explain_sealed
from sylvnet.nodes.methods.answer import Answer
from sylvnet.nodes.methods.run import Run
from sylvnet.nodes.methods.sealed.attempts import THOROUGH, Attempt, attempts_for
from sylvnet.nodes.methods.sealed.band import Band
from sylvnet.nodes.methods.sealed.deflation import Deflation
from sylvnet.nodes.methods.sealed.evidence import Evidence
from sylvnet.nodes.methods.sealed.mode.worst import worst_mode
from sylvnet.nodes.methods.sealed.operators import least_rate, operator_of
from sylvnet.nodes.methods.sealed.secret.committee import Committee
from sylvnet.nodes.methods.sealed.secret.shared import Shared
from sylvnet.nodes.methods.sealed.sizes import working_numbers
from sylvnet.nodes.methods.sealed.state_matrix import StateMatrix
from sylvnet.nodes.methods.sealed.subsystems import dealing as of_subsystems
from sylvnet.nodes.methods.sealed.subsystems.interconnection import interconnected
from sylvnet.nodes.methods.sealed.subsystems.layout import Layout
from sylvnet.nodes.methods.sealed.time_domains import Operator
from sylvnet.nodes.methods.sealed.verdict import marginal_modes, opened_count, proves_stable, proves_unstable
from sylvnet.nodes.methods.sealed.whole import dealing as of_rows
from sylvnet.nodes.methods.sealed.whole.balancing import balanced
from sylvnet.schemas.base import some_of
from sylvnet.schemas.errors import JointInputError
from sylvnet.schemas.job import Job
from sylvnet.schemas.secrecy import LARGEST_DISCRETE_MARGIN, of_a_itself, sets_marginal_modes_apart
from sylvnet.schemas.subsystem_plan import SubsystemPlan


class _Verdict(NamedTuple):
    answer: Answer
    evidence: Evidence
    job: Job
    """The question that the evidence is about."""
    deflation: Deflation | None = None


async def sealed_verdict(run: Run, problem: LocalProblem, committee: Committee) -> Answer:
    job, own = run.job, None
    if sets_marginal_modes_apart(job):
        found, own = await _with_a_margin(run, problem, committee)
    else:
        found = await _decided(run, problem, committee, job)
    answer, doublings = found.answer, found.evidence.state.doublings
    if job.explain and answer.status == "unstable":
        if job.damping:  # a fast resonance can lie further outside the sector than a growing mode
            await committee.fall_in()
            plain = await _decided(run, problem, committee, of_a_itself(job))
            found, own = plain if plain.answer.status == "unstable" else found, plain.answer
        run.explanation = await worst_mode(found.evidence, found.job, problem.plan.owned, problem.state_names)
    message = explain_sealed(job, problem.equation, answer, own, doublings)
    return replace(answer, message=message, shift=job.margin, own_verdict=own.status if own else "")


async def _with_a_margin(run: Run, problem: LocalProblem, committee: Committee) -> tuple[_Verdict, Answer]:
    """Marginal modes miss every margin, so they are counted first. The second result is that verdict on A itself."""
    job = run.job
    _admit_the_thorough_attempt(run, problem)
    plain = await _attempted(run, problem, committee, of_a_itself(job), THOROUGH, later_margin=job.margin)
    own = plain.answer
    if own.status == "stable":
        del plain  # its matrices make room for the next series
        await committee.fall_in()
        return await _decided(run, problem, committee, job), own
    if own.status != "marginal":
        return plain, own
    if not plain.deflation:
        return plain._replace(answer=Answer("inconclusive")), own
    await committee.fall_in()
    operator = await plain.deflation.applied(plain.evidence)
    del plain
    evidence = await Evidence.gather(run, operator)
    if await proves_unstable(evidence):
        return _Verdict(_unstable(), evidence, job), own
    return _Verdict(own if await proves_stable(evidence) else Answer("inconclusive"), evidence, job), own


async def _decided(run: Run, problem: LocalProblem, committee: Committee, job: Job) -> _Verdict:
    *quick, thorough = attempts_for(job)
    for attempt in quick:
        found = await _attempted(run, problem, committee, job, attempt)
        if found.answer.is_verdict or run.out_of_rounds:
            return found
        del found
        _admit_the_thorough_attempt(run, problem)  # few models come this far, so only now is a node asked for the room
        await committee.fall_in()
    return await _attempted(run, problem, committee, job, thorough)


def _admit_the_thorough_attempt(run: Run, problem: LocalProblem) -> None:
    first, later = (
        working_numbers(problem.plan, problem.node, in_the_first_attempt=is_first) for is_first in (True, False)
    )
    run.host.admit(problem.plan, 8 * (later - first))


async def _attempted(
    run: Run, problem: LocalProblem, committee: Committee, job: Job, attempt: Attempt, later_margin: float = 0.0
) -> _Verdict:
    plan, most = problem.plan, job.allow_marginal
    if isinstance(plan, SubsystemPlan):
        matrix = await _of_subsystems(problem, plan, committee, job, attempt)
    else:
        matrix = await _of_rows(problem, committee, job, attempt)

    async def gather(operator: Operator, most: int, weight: Shared | None = None) -> Evidence:
        band = Band(operator, job.band, job.margin) if most else None
        return await Evidence.gather(run, operator, band, most, weight)

    operator, deflation = await operator_of(committee, attempt, matrix, job, job.damping), None
    if later_margin and not (job.discrete and later_margin > LARGEST_DISCRETE_MARGIN):
        deflation = await Deflation.of(operator, later_margin)
    in_all = 2 * most if job.damping else most
    evidence = await gather(operator, in_all, deflation.weight if deflation else None)
    answer = Answer("inconclusive", shift=job.margin)
    if await proves_unstable(evidence):
        answer = _unstable()
    elif most and (count := await marginal_modes(evidence, in_all, may_decay=bool(later_margin))):
        if job.damping:  # only A's own modes can be counted
            count = await marginal_modes(
                await gather(await operator_of(committee, attempt, matrix, job, 0), most), most
            )
        if count:
            answer.status, answer.unstable_modes, answer.band = "marginal", 0, job.band or 0.0
            answer.marginal_modes = await opened_count(committee, count, min(most, job.n))
    elif await proves_stable(evidence):
        answer.status, answer.unstable_modes = "stable", 0
    return _Verdict(answer, evidence, job, deflation)


def _unstable() -> Answer:
    return Answer("unstable", unstable_modes=1, modes_exact=False)


async def _of_rows(problem: LocalProblem, committee: Committee, job: Job, attempt: Attempt) -> StateMatrix:
    blocks, own = problem.plan.owned, None
    shift = 0.0 if job.discrete else job.margin
    if len(blocks[problem.node]):
        own = of_rows.Contribution.of(
            problem.without_overlap(problem.b.T), problem.node, blocks, shift, attempt.magnitudes
        )
    least = math.frexp(shift)[1] if shift else least_rate(job.discrete, job.margin)
    dealt = await of_rows.deal(committee, attempt, blocks, own, least)
    del own
    return await balanced(committee, attempt, dealt, ballast_is_a_rate=bool(shift))


async def _of_subsystems(
    problem: LocalProblem, plan: SubsystemPlan, committee: Committee, job: Job, attempt: Attempt
) -> StateMatrix:
    layout, own = Layout(plan), None
    if problem.node in layout.owners:
        assert problem.subsystem
        shift = 0.0 if job.discrete else job.margin
        own = of_subsystems.Contribution.of(problem.subsystem, layout.owners[problem.node], shift)
    dealt = await of_subsystems.deal(committee, attempt, layout, own, least_rate(job.discrete, job.margin))
    matrix = await interconnected(committee, attempt, layout, dealt)
    if not attempt.is_quick and (looped := layout.looped_signals()) and await committee.any(matrix.unsolved):
        names = some_of(map(repr, looped), 12)
        raise JointInputError(
            "The feedthrough loops cannot be solved: I − L D is singular, or too ill-conditioned for the sealed "
            f"arithmetic. By the wiring, they can pass only through {names}; a sealed run does not tell which. Check "
            "the signs, gains and units in D there, or break the loop with a lag."
        )
    return matrix
