"""A whole job on one node, from its shard to its outcome."""

from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from sylvnet.nodes.algebra.share import LocalProblem, Shard
from sylvnet.nodes.flows.catalogue import FLOWS
from sylvnet.nodes.flows.flow import Flow
from sylvnet.nodes.jobs.implicit import explicit
from sylvnet.nodes.jobs.routes import BY_KIND, TAKEOVERS
from sylvnet.nodes.jobs.scaling import at_common_scale
from sylvnet.nodes.methods.answer import Answer
from sylvnet.nodes.methods.run import Run, reportable
from sylvnet.schemas.base import Array
from sylvnet.schemas.errors import ClusterError, JointInputError
from sylvnet.schemas.open_inputs import open_caveat
from sylvnet.schemas.plan import Plan
from sylvnet.schemas.reports import Layout, Outcome, exit_code
from sylvnet.schemas.subsystem_plan import SubsystemPlan


@dataclass(frozen=True)
class NodeResult:
    """`x` is in the user's orientation, and empty where the job has no answer."""

    outcome: Outcome
    x: Array = field(default_factory=lambda: np.empty((0, 0)))
    layout: Layout = "whole"
    history: tuple[tuple[int, float, float], ...] = ()


def prepare(plan: Plan, node: int, shard: Shard) -> LocalProblem:
    """Call this before the node meets another: in a sealed job, its time and its failure would tell of its model."""
    problem = LocalProblem.from_shard(plan, node, shard)
    if not (plan.job.is_sealed and isinstance(plan, SubsystemPlan) and problem.subsystem):
        return problem
    from sylvnet.nodes.algebra.own_elimination import explicit as without_e
    from sylvnet.nodes.algebra.own_simplification import simplified
    from sylvnet.nodes.algebra.structure import looped_wiring

    wiring = looped_wiring(plan.ports, plan.names)
    ports = np.flatnonzero(wiring.sources[node] >= 0), wiring.used_outputs[node]
    return replace(problem, subsystem=simplified(without_e(problem.subsystem), *ports, problem.equation))


async def run_job(run: Run, problem: LocalProblem, flow_type: type[Flow] | None = None) -> NodeResult:
    """Raises DivergedError, on this node or on all, if numbers overflow."""
    with np.errstate(all="ignore"):  # overflow is caught where numbers are sent
        try:
            return conclude(
                run, await _answer(run, problem, flow_type or FLOWS[run.job.partition]), problem.plan.open_inputs
            )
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
    for note in problem.plan.notes if isinstance(problem.plan, SubsystemPlan) else ():
        run.note(note)
    if takeover := TAKEOVERS.get("asynchronous" if job.asynchronous else job.first_method):
        return await takeover(run, problem, flow_type)

    if problem.plan.is_implicit and job.question.gives_verdict:
        problem = await explicit(run, problem)
        run.job = problem.plan.job
    return await at_common_scale(run, problem, lambda scaled, unit: BY_KIND[job.kind](run, scaled, flow_type, unit))


def conclude(run: Run, answer: Answer, open_inputs: tuple[str, ...] = ()) -> NodeResult:
    job = run.job
    x, layout = answer.x, answer.layout
    if job.transposed and layout != "factor" and not job.question.gives_verdict:
        x, layout = x.T, "rows" if layout == "columns" else layout
    fields: dict[str, object] = {}
    if job.question.gives_verdict:
        decided = answer.is_verdict
        fields["verdict"] = answer.status if decided else "inconclusive"
        if answer.marginal_modes >= 0:
            fields |= {"marginal_modes": answer.marginal_modes, "band": answer.band or None}
        if decided:
            fields |= {
                "unstable_modes": answer.unstable_modes,
                "modes_exact": answer.modes_exact,
                "shift": answer.shift,
            }
    outcome = Outcome.model_validate(
        {
            "status": answer.status,
            "method": answer.method,
            "nodes": run.net.size,
            "iterations": run.iterations,
            "rounds": run.net.rounds,
            "bytes_sent": run.net.bytes_sent,
            "residual": answer.residual if 0 <= answer.residual < np.inf else None,
            "disagreement": reportable(answer.disagreement),
            "seconds": run.seconds,
            "shared_modes": run.shared_modes,
            "step": answer.step or None,
            "message": answer.message + open_caveat(open_inputs) * answer.is_verdict,
            "open_inputs": open_inputs,
            "notes": run.notes,
        }
        | fields
    )
    return NodeResult(outcome, np.empty((0, 0)) if exit_code(answer.status) == 3 else x, layout, tuple(run.history))
