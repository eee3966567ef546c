"""Which function answers a job."""

from collections.abc import Awaitable, Callable

from sylvnet.nodes.algebra.share import LocalProblem
from sylvnet.nodes.flows.flow import Flow
from sylvnet.nodes.jobs.gramian import gramian
from sylvnet.nodes.jobs.solution import solution, solve_asynchronously
from sylvnet.nodes.jobs.verdict import check_stability
from sylvnet.nodes.methods.answer import Answer
from sylvnet.nodes.methods.run import Run
from sylvnet.schemas.kinds import Kind


async def _sealed(run: Run, problem: LocalProblem, flow_type: type[Flow]) -> Answer:
    from sylvnet.nodes.jobs.sealed import answer_sealed  # no other job needs its ciphers

    return await answer_sealed(run, problem)


BY_KIND: dict[Kind, Callable[[Run, LocalProblem, type[Flow], float], Awaitable[Answer]]] = {
    "solve": solution,
    "lyapunov": solution,
    "gramian": gramian,
    "stability": check_stability,
}
"""These get the data at the scale that the nodes agreed on, and the number that A was divided by."""

TAKEOVERS: dict[str, Callable[[Run, LocalProblem, type[Flow]], Awaitable[Answer]]] = {
    "sealed": _sealed,
    "asynchronous": solve_asynchronously,
}
"""By method. These take the whole job as it was read, before the nodes have shared any scale or digest."""
