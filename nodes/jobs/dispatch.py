"""A whole job on one node: scale the data, run the method, and scale the answer back."""

import hashlib
from dataclasses import dataclass, field, replace

import numpy as np

from sylvnet.nodes.algebra.share import LocalProblem
from sylvnet.nodes.flows.catalogue import FLOWS
from sylvnet.nodes.flows.flow import Flow
from sylvnet.nodes.jobs.routes import BY_KIND, TAKEOVERS
from sylvnet.nodes.methods.answer import Answer
from sylvnet.nodes.methods.run import Run, reportable
from sylvnet.schemas.base import Array
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.methods import LOCAL_PARTITIONS
from sylvnet.schemas.reports import Layout, Outcome, exit_code


@dataclass(frozen=True)
class NodeResult:
    """`x` is in the user's orientation, and empty where the job has no answer."""

    outcome: Outcome
    x: Array = field(default_factory=lambda: np.empty((0, 0)))
    layout: Layout = "whole"
    history: tuple[tuple[int, float, float], ...] = ()


async def run_job(run: Run, problem: LocalProblem, flow_type: type[Flow] | None = None) -> NodeResult:
    """Raises DivergedError, on this node or on all, if numbers overflow."""
    with np.errstate(all="ignore"):  # overflow is caught where numbers are sent
        return conclude(run, await _answer(run, problem, flow_type or FLOWS[run.job.partition]))


def diverged(run: Run) -> NodeResult:
    message = "the numbers overflowed. Leave --step to its default, and check the scale of the data."
    return conclude(run, Answer("diverged", message, method=run.job.first_method))


async def _answer(run: Run, problem: LocalProblem, flow_type: type[Flow]) -> Answer:
    job = run.job
    if takeover := TAKEOVERS.get("asynchronous" if job.asynchronous else job.first_method):
        return await takeover(run, problem, flow_type)

    largest_left, largest_right = problem.largest()
    largest_start = np.abs(problem.initial).max(initial=0.0)
    # One maximum settles the scales and shows whether all copies of a shared matrix are alike.
    mark = _mark(problem) if problem.knows_a else 0.0
    room = min(job.memory, run.host.basis_megabytes())
    maxima = await run.net.max(
        [max(largest_left, job.margin, job.band or 0), largest_right, largest_start, mark, -mark, -room]
    )
    run.room = -float(maxima[5])
    if maxima[3] != -maxima[4]:
        raise problem.different_copies()
    left = problem.equation.left_exponent(maxima[0])
    right = int(np.frexp(maxima[1])[1]) if maxima[1] else int(np.frexp(maxima[2])[1]) + left
    right *= job.question.right_degree
    if left and job.abilities.is_flow and job.partition not in LOCAL_PARTITIONS:
        run.note(f"The flow runs on the equation divided by 2^{left}, as its speed depends on that scale.")
    answer = await BY_KIND[job.kind](run, problem.scaled(left, right), flow_type, 2.0**left)
    return await _scale_back(run, answer, (right - left) // (2 if answer.layout == "factor" else 1))


def _mark(problem: LocalProblem) -> float:
    a = problem.a
    # One owner may hold it dense, and another sparse.
    parts = [*a.nonzero(), a[a != 0] if isinstance(a, np.ndarray) else a.data[a.data != 0]]
    digest = hashlib.sha256(b"".join(np.ascontiguousarray(part, "<f8").tobytes() for part in parts))
    return float(int.from_bytes(digest.digest()[:6]))


async def _scale_back(run: Run, answer: Answer, exponent: int) -> Answer:
    largest = float(np.abs(answer.x).max(initial=0.0))
    if not run.job.question.gives_verdict:  # all nodes hold the same certificate
        largest = float(await run.net.max(largest))
    bits = int(np.frexp(largest)[1]) + exponent
    if largest and exit_code(answer.status) != 3 and not -1000 < bits <= 1024:
        raise InputError(
            f"X has entries near 1e{bits * np.log10(2):.0f}, beyond what float64 holds. Change the units of the data."
        )
    return replace(answer, x=np.ldexp(answer.x, exponent))


def conclude(run: Run, answer: Answer) -> NodeResult:
    job = run.job
    x, layout = answer.x, answer.layout
    if job.transposed and layout != "factor":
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
            "message": answer.message,
            "notes": run.notes,
        }
        | fields
    )
    return NodeResult(outcome, np.empty((0, 0)) if exit_code(answer.status) == 3 else x, layout, tuple(run.history))
