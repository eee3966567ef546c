"""One scale for all nodes' data, which keeps their numbers within float64."""

import hashlib
from collections.abc import Awaitable, Callable
from dataclasses import replace

import numpy as np

from sylvnet.nodes.algebra.share import LocalProblem
from sylvnet.nodes.methods.answer import Answer
from sylvnet.nodes.methods.run import Run
from sylvnet.schemas.errors import JointInputError
from sylvnet.schemas.methods import LOCAL_PARTITIONS
from sylvnet.schemas.reports import exit_code

_ORDINARY_MASS = 30  # bits


async def at_common_scale(
    run: Run, problem: LocalProblem, work: Callable[[LocalProblem, float], Awaitable[Answer]]
) -> Answer:
    """`work` gets the scaled problem, and the number that A was divided by. Its X is scaled back."""
    job, mass = run.job, 0
    if problem.e is not None:
        mass = int(np.frexp(await run.net.max(problem.largest_mass()))[1])
        mass *= abs(mass) > _ORDINARY_MASS
        problem = problem.with_smaller_mass(mass)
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
    right *= 2 if problem.f.size else min(job.question.right_degree, 1)
    if left and job.abilities.is_flow and job.partition not in LOCAL_PARTITIONS:
        run.note(f"The flow runs on the equation divided by 2^{left}, as its speed depends on that scale.")
    answer = await work(problem.scaled(left, right), 2.0**left)
    return await _scale_back(run, answer, (right - left - 2 * mass) // (2 if answer.layout == "factor" else 1))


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
        raise JointInputError(
            f"X has entries near 1e{bits * np.log10(2):.0f}, beyond what float64 holds. Change the units of the data."
        )
    return replace(answer, x=np.ldexp(answer.x, exponent))
