"""A verdict on secret shares, from rows or from subsystems, and its words."""

import math

from sylvnet.nodes.algebra.share import LocalProblem
from sylvnet.nodes.jobs.verdict_words import explain_sealed
from sylvnet.nodes.methods.answer import Answer
from sylvnet.nodes.methods.run import Run
from sylvnet.nodes.methods.sealed.attempts import Attempt, attempts_for
from sylvnet.nodes.methods.sealed.band import Band
from sylvnet.nodes.methods.sealed.evidence import Evidence
from sylvnet.nodes.methods.sealed.mode.worst import worst_mode
from sylvnet.nodes.methods.sealed.operators import least_rate, operator_of
from sylvnet.nodes.methods.sealed.secret.committee import Committee
from sylvnet.nodes.methods.sealed.sizes import working_numbers
from sylvnet.nodes.methods.sealed.state_matrix import StateMatrix
from sylvnet.nodes.methods.sealed.subsystems import dealing as of_subsystems
from sylvnet.nodes.methods.sealed.subsystems.interconnection import interconnected
from sylvnet.nodes.methods.sealed.subsystems.layout import Layout
from sylvnet.nodes.methods.sealed.verdict import marginal_modes, opened_count, proves_stable, proves_unstable
from sylvnet.nodes.methods.sealed.whole import dealing as of_rows
from sylvnet.nodes.methods.sealed.whole.balancing import balanced
from sylvnet.schemas.base import some_of
from sylvnet.schemas.errors import JointInputError
from sylvnet.schemas.reports import Status
from sylvnet.schemas.subsystem_plan import SubsystemPlan


async def sealed_verdict(run: Run, problem: LocalProblem, committee: Committee) -> Answer:
    for place, attempt in enumerate(attempts_for(run.job)):
        if place:  # few models come this far, so only now is a node asked for the room
            first, later = (
                working_numbers(problem.plan, problem.node, in_the_first_attempt=is_first) for is_first in (True, False)
            )
            run.host.admit(problem.plan, 8 * (later - first))
            await committee.fall_in()
        answer = await _attempted(run, problem, committee, attempt)
        if answer.is_verdict or run.out_of_rounds:
            break
    answer.message = explain_sealed(run.job, problem.equation, answer)
    return answer


async def _attempted(run: Run, problem: LocalProblem, committee: Committee, attempt: Attempt) -> Answer:
    job, plan, most = run.job, problem.plan, run.job.allow_marginal
    if isinstance(plan, SubsystemPlan):
        matrix = await _of_subsystems(problem, plan, committee, attempt)
    else:
        matrix = await _of_rows(problem, committee, attempt)

    async def gather(damping: float, most: int) -> Evidence:
        operator = await operator_of(committee, attempt, matrix, job, damping)
        return await Evidence.gather(run, operator, Band(operator, job.band, job.margin) if most else None, most)

    in_all = 2 * most if job.damping else most
    evidence, count = await gather(job.damping, in_all), None
    status: Status = "inconclusive"
    if await proves_unstable(evidence):
        status = "unstable"
        if job.explain:
            run.explanation = await worst_mode(evidence, job, plan.owned, problem.state_names)
    elif most and (count := await marginal_modes(evidence, in_all)):
        if job.damping:  # only A's own modes can be counted
            count = await marginal_modes(await gather(0.0, most), most)
        status = "marginal" if count else status
    elif await proves_stable(evidence):
        status = "stable"
    answer = Answer(
        status, unstable_modes=int(status == "unstable"), modes_exact=status != "unstable", shift=job.margin
    )
    if count:
        answer.marginal_modes, answer.band = await opened_count(committee, count, min(most, job.n)), job.band or 0.0
    return answer


async def _of_rows(problem: LocalProblem, committee: Committee, attempt: Attempt) -> StateMatrix:
    job, blocks, own = problem.plan.job, problem.plan.owned, None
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
    problem: LocalProblem, plan: SubsystemPlan, committee: Committee, attempt: Attempt
) -> StateMatrix:
    job, layout, own = plan.job, Layout(plan), None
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
