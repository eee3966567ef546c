"""A whole job on one node, from its shard to its outcome."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from sylvnet.nodes.algebra.share import LocalProblem, Shard, of_case
from sylvnet.nodes.flows.catalogue import FLOWS
from sylvnet.nodes.flows.flow import Flow
from sylvnet.nodes.jobs.conclusion import NodeResult, conclude
from sylvnet.nodes.jobs.implicit import explicit
from sylvnet.nodes.jobs.routes import BY_KIND, TAKEOVERS
from sylvnet.nodes.jobs.scaling import at_common_scale
from sylvnet.nodes.jobs.study import run_cases
from sylvnet.nodes.jobs.study_words import outcome_of_study
from sylvnet.nodes.methods.answer import Answer
from sylvnet.nodes.methods.run import Run
from sylvnet.schemas.errors import ClusterError, JointInputError, naming_case
from sylvnet.schemas.plan import Plan
from sylvnet.schemas.subsystem_plan import SubsystemPlan


def prepare(plan: Plan, node: int, shard: Shard) -> LocalProblem:
    """Call this before the node meets another: in a sealed job, its time and its failure would tell of its model."""
    if plan.job.cases:
        return replace(LocalProblem.empty(plan, node), cases=_prepare_cases(plan, node, shard))
    problem = LocalProblem.from_shard(plan, node, shard)
    if not (plan.job.is_sealed and isinstance(plan, SubsystemPlan) and problem.subsystem):
        return problem
    from sylvnet.nodes.algebra.own_elimination import explicit as without_e
    from sylvnet.nodes.algebra.own_simplification import simplified
    from sylvnet.nodes.algebra.structure import looped_wiring

    wiring = looped_wiring(plan.ports, plan.names)
    ports = np.flatnonzero(wiring.sources[node] >= 0), wiring.used_outputs[node]
    subsystem = simplified(without_e(problem.subsystem), *ports, problem.equation)
    return replace(problem.with_states(abs(problem.subsystem.e).sum(axis=0) > 0), subsystem=subsystem)


def _prepare_cases(plan: Plan, node: int, shard: Shard) -> tuple[LocalProblem, ...]:
    if of_case(shard, 0) is shard:
        return (prepare(plan.of_one_case, node, shard),) * len(plan.job.cases)
    problems = []
    for place, name in enumerate(plan.job.cases):
        with naming_case(name):
            problems.append(prepare(plan.of_one_case, node, of_case(shard, place)))
    return tuple(problems)


async def run_job(run: Run, problem: LocalProblem, flow_type: type[Flow] | None = None) -> NodeResult:
    """Raises DivergedError, on this node or on all, if numbers overflow."""
    method = partial(_answer, flow_type=flow_type or FLOWS[run.job.partition])
    for note in problem.plan.notes if isinstance(problem.plan, SubsystemPlan) else ():
        run.note(note)
    with np.errstate(all="ignore"):  # overflow is caught where numbers are sent
        if problem.cases:
            finished = await run_cases(run, problem, method)
            states = {own.case.name: own.states for own in finished if own.states}
            return NodeResult(outcome_of_study(run, problem.plan, [own.case for own in finished]), states=states)
        try:
            return conclude(run, await method(run, problem), problem)
        except JointInputError:
            # A node that left at once could overtake the last frames, and a far one would never learn the cause.
            with suppress(ClusterError):
                await run.net.max(0.0)
            raise


def diverged(run: Run) -> NodeResult:
    message = "the numbers overflowed. Leave --step to its default, and check the scale of the data."
    return conclude(run, Answer("diverged", message, method=run.job.first_method))


async def _answer(run: Run, problem: LocalProblem, flow_type: type[Flow]) -> Answer:
    job = run.job
    if takeover := TAKEOVERS.get("asynchronous" if job.asynchronous else job.first_method):
        return await takeover(run, problem, flow_type)

    if problem.plan.is_implicit and job.question.gives_verdict:
        problem = await explicit(run, problem)
        run.job = problem.plan.job
    return await at_common_scale(run, problem, lambda scaled, unit: BY_KIND[job.kind](run, scaled, flow_type, unit))
