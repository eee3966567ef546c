"""A verdict on secret shares, from rows or from subsystems, and its words."""

import math

from sylvnet.nodes.algebra.share import LocalProblem
from sylvnet.nodes.jobs.verdict_words import explain_sealed
from sylvnet.nodes.methods.answer import Answer
from sylvnet.nodes.methods.run import Run
from sylvnet.nodes.methods.sealed.band import Band
from sylvnet.nodes.methods.sealed.operators import least_rate, operator_of
from sylvnet.nodes.methods.sealed.secret.committee import Committee
from sylvnet.nodes.methods.sealed.state_matrix import StateMatrix
from sylvnet.nodes.methods.sealed.subsystems import dealing as of_subsystems
from sylvnet.nodes.methods.sealed.subsystems.interconnection import interconnected
from sylvnet.nodes.methods.sealed.subsystems.layout import Layout
from sylvnet.nodes.methods.sealed.verdict import Evidence
from sylvnet.nodes.methods.sealed.whole import dealing as of_rows
from sylvnet.nodes.methods.sealed.whole.balancing import balanced
from sylvnet.schemas.base import some_of
from sylvnet.schemas.errors import JointInputError
from sylvnet.schemas.reports import Status
from sylvnet.schemas.subsystem_plan import SubsystemPlan


async def sealed_verdict(run: Run, problem: LocalProblem, committee: Committee) -> Answer:
    job, plan, most = run.job, problem.plan, run.job.allow_marginal
    if isinstance(plan, SubsystemPlan):
        matrix = await _of_subsystems(problem, plan, committee)
    else:
        matrix = await _of_rows(problem, committee)

    async def gather(damping: float, most: int) -> Evidence:
        operator = await operator_of(committee, matrix, job.discrete, job.margin, damping)
        return await Evidence.gather(run, operator, Band(operator, job.band, job.margin) if most else None, most)

    in_all = 2 * most if job.damping else most
    evidence, count = await gather(job.damping, in_all), None
    status: Status = "inconclusive"
    if await evidence.proves_unstable():
        status = "unstable"
    elif most and (count := await evidence.marginal_modes(in_all)):
        if job.damping:  # only A's own modes can be counted
            evidence = await gather(0.0, most)
            count = await evidence.marginal_modes(most)
        status = "marginal" if count else status
    elif await evidence.proves_stable():
        status = "stable"
    answer = Answer(
        status, unstable_modes=int(status == "unstable"), modes_exact=status != "unstable", shift=job.margin
    )
    if count:
        answer.marginal_modes, answer.band = await evidence.opened_count(count), job.band or 0.0
    answer.message = explain_sealed(job, problem.equation, answer)
    return answer


async def _of_rows(problem: LocalProblem, committee: Committee) -> StateMatrix:
    job, blocks, own = problem.plan.job, problem.plan.owned, None
    shift = 0.0 if job.discrete else job.margin
    if len(blocks[problem.node]):
        own = of_rows.Contribution.of(problem.without_overlap(problem.b.T), problem.node, blocks, shift)
    least = math.frexp(shift)[1] if shift else least_rate(job.discrete, job.margin)
    return await balanced(committee, await of_rows.deal(committee, blocks, own, least), ballast_is_a_rate=bool(shift))


async def _of_subsystems(problem: LocalProblem, plan: SubsystemPlan, committee: Committee) -> StateMatrix:
    job, layout, own = plan.job, Layout(plan), None
    if problem.node in layout.owners:
        assert problem.subsystem
        shift = 0.0 if job.discrete else job.margin
        own = of_subsystems.Contribution.of(problem.subsystem, layout.owners[problem.node], shift)
    dealt = await of_subsystems.deal(committee, layout, own, least_rate(job.discrete, job.margin))
    matrix = await interconnected(committee, layout, dealt)
    if (looped := layout.looped_signals()) and await committee.any(matrix.unsolved):
        names = some_of(map(repr, looped), 12)
        raise JointInputError(
            "The feedthrough loops cannot be solved: I − L D is singular, or too ill-conditioned for the sealed "
            f"arithmetic. By the wiring, they can pass only through {names}; a sealed run does not tell which. Check "
            "the signs, gains and units in D there, or break the loop with a lag."
        )
    return matrix
