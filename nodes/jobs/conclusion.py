"""From a method's answer to what a node reports."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

import numpy as np

from sylvnet.nodes.algebra.share import LocalProblem
from sylvnet.nodes.jobs.explained import HOW_TO_EXPLAIN, modes_of, words_for
from sylvnet.nodes.methods.answer import Answer
from sylvnet.nodes.methods.run import Run, reportable
from sylvnet.schemas.base import Array
from sylvnet.schemas.job import Job
from sylvnet.schemas.modes import Mode, States, growth
from sylvnet.schemas.open_inputs import open_caveat
from sylvnet.schemas.reports import Event, Layout, Outcome, Target, exit_code

Method = Callable[[Run, LocalProblem], Awaitable[Answer]]


@dataclass(frozen=True)
class NodeResult:
    """`x` is in the user's orientation, and empty where the job has no answer."""

    outcome: Outcome
    x: Array = field(default_factory=lambda: np.empty((0, 0)))
    layout: Layout = "whole"
    history: tuple[tuple[int, float, float], ...] = ()
    states: dict[str, States] = field(default_factory=dict)
    """This node's own in the worst mode: by case, or under "" outside a study."""
    events: tuple[Event, ...] = ()
    """The faults that this node met, once its daemon has added them."""


def conclude(run: Run, answer: Answer, problem: LocalProblem | None = None) -> NodeResult:
    job, open_inputs = run.job, problem.plan.open_inputs if problem else ()
    message, states = answer.message + (open_caveat(open_inputs) + job.approximation) * answer.is_verdict, {}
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
        modes: list[Mode] = []
        if problem and (found := run.explanation):
            modes = modes_of(problem, found)
            fields |= {"mode": next(iter(modes), None), "modes": () if job.is_sealed else modes}
            message, states = message + words_for(problem, found), {"": found.own_states}
        elif answer.status == "unstable":
            message += HOW_TO_EXPLAIN
        fields["misses"] = _missed_target(job, answer, modes)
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
            "message": message[:2000],
            "open_inputs": open_inputs,
            "notes": run.notes,
        }
        | fields
    )
    x = np.empty((0, 0)) if exit_code(answer.status) == 3 else x
    return NodeResult(outcome, x, layout, tuple(run.history), states)


def _missed_target(job: Job, answer: Answer, modes: list[Mode]) -> Target | None:
    if answer.status != "unstable" or answer.own_verdict == "unstable":
        return None
    if not answer.own_verdict and modes and growth(job, modes[0]) > 0:
        return None
    return "damping target" if job.damping else "margin" if job.margin else None
