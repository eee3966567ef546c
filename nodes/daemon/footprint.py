"""How much memory a job needs, judged before anything is allocated."""

import math
import os
import resource
from collections.abc import Callable
from functools import partial

from sylvnet.nodes.daemon.cgroups import memory_limit
from sylvnet.nodes.methods.gmres.krylov import FEWEST_VECTORS
from sylvnet.nodes.methods.sealed.sizes import working_numbers
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.frames import MOST_AT_ONCE
from sylvnet.schemas.methods import BLOCK_PARTITIONS, Method
from sylvnet.schemas.plan import Plan

_INTERPRETER_BYTES = 150 << 20  # Python with numpy, scipy and their buffers
_BASIS_SHARE = 0.45  # of what is left: a checkpoint being read is a second copy of the basis
_MAPPABLE_SHARE = 0.5  # of a limit on the address space, of which libraries and threads reserve much
_AMPLE_BASIS, _COARSE_COPIES = 400, 16  # what a case gets before it has company: vectors, and matrices of order n


def _lowrank_numbers(plan: Plan, node: int) -> int:
    inputs = plan.job.inputs or 0
    return len(plan.blocks[node]) * (20 + 10 * inputs) + 2 * plan.job.n + 20 * inputs**2


def _gmres_numbers(plan: Plan, node: int) -> int:
    job, held = plan.job, len(plan.blocks[node])
    n, m = job.shape[::-1] if job.transposed else job.shape
    left = n if job.partition in ("columns", "rows") else len((plan.columns if job.transposed else plan.rows)[node])
    return (2 * FEWEST_VECTORS + 14) * n * held + 2 * m * held + 8 * left * n + _gathered_numbers(plan)


def _flow_numbers(plan: Plan, node: int) -> int:
    job = plan.job
    n, m = job.shape[::-1] if job.transposed else job.shape
    state, factor = n * m, 0
    if job.partition in ("columns", "rows"):
        factor = n * len(plan.blocks[node])
    elif job.partition in BLOCK_PARTITIONS:
        state *= plan.size + 1
        factor = min(n, 2 * len(plan.rows[node])) * min(m, 2 * len(plan.columns[node]))
    return 7 * factor**2 + (10 + 2 * len(plan.weights[node])) * state + _gathered_numbers(plan)


def _gathered_numbers(plan: Plan) -> int:
    """Factors and verdicts are drawn from the whole X."""
    return 0 if plan.job.question.gives == "solution" else 4 * plan.job.n**2


_SPREAD_OUT = "Spread it over more machines with --backend dask or `sylvnet split`. If C = -F Fᵀ, use `gramian`."
_USE_GMRES = "Use --method gmres, or more nodes on more machines."
# The float64 numbers that a node works on, and the remedy where they do not fit.
_NEEDS: dict[Method, tuple[Callable[[Plan, int], int], str]] = {
    "flow": (_flow_numbers, _USE_GMRES),
    "cg": (_flow_numbers, _USE_GMRES),
    "gmres": (_gmres_numbers, _SPREAD_OUT),
    "lowrank": (_lowrank_numbers, _SPREAD_OUT),
    "sealed": (
        partial(working_numbers, in_the_first_attempt=True),
        "Spread it over more machines with `sylvnet split`, or reduce the model.",
    ),
}


def least_bytes(plan: Plan, node: int) -> int:
    """A node's working arrays, with the smallest Krylov basis that it can do with."""
    if plan.is_implicit and plan.job.question.gives_verdict and not plan.job.is_sealed:
        return 0  # it is judged once the nodes know which variables are states
    return 8 * _NEEDS[plan.job.first_method][0](plan.working, node)


def available_bytes() -> int:
    """This machine's memory, or the limit of this process's container or service if that is lower."""
    total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return min(total, memory_limit() or total)


def mappable_megabytes(nodes: int) -> float:
    """What `ulimit -v` or `ulimit -d` leaves for the basis of each of so many nodes in this process."""
    limits = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    lowest = min((limit for limit in limits if limit != resource.RLIM_INFINITY), default=math.inf)
    return _BASIS_SHARE * _MAPPABLE_SHARE * lowest / 2**20 / nodes


def basis_megabytes(plan: Plan, node: int, nodes_in_process: int = 1) -> float:
    """What this node's Krylov basis and coarse space may take: the job's `memory`, or less if its limit leaves less.

    Nodes may have different limits, so they must agree on the smallest capacity that any of them finds.
    """
    left = available_bytes() - _INTERPRETER_BYTES - least_bytes(plan, node)
    return min(plan.job.memory, max(1.0, _BASIS_SHARE * left / 2**20), mappable_megabytes(nodes_in_process))


def cases_at_once(plan: Plan, node: int, nodes_in_process: int = 1) -> int:
    """How many cases of a study fit in the job's `memory`, and in what this node's limit leaves."""
    if plan.job.is_sealed:
        numbers = working_numbers(plan.working, node, in_the_first_attempt=False)
    else:
        n, held = plan.working.order, len(plan.working.blocks[node])
        numbers = _NEEDS[plan.job.first_method][0](plan.working, node) + (_AMPLE_BASIS * held + _COARSE_COPIES * n) * n
    return int(min(max(basis_megabytes(plan, node, nodes_in_process) * 2**20 // (8 * numbers), 1), MOST_AT_ONCE))


def require_memory(needed: float, purpose: str, remedy: str) -> None:
    if needed > (available := available_bytes()):
        raise InputError(
            f"{purpose} needs about {needed / 2**30:,.1f} GB of memory, and this process may use "
            f"{available / 2**30:,.1f} GB. {remedy}"
        )


def require_room(plan: Plan, nodes: range, extra_bytes: int = 0) -> None:
    """Refuse a job whose given nodes do not fit on this machine together."""
    method = plan.job.first_method
    require_memory(
        extra_bytes + sum(least_bytes(plan, node) for node in nodes), f"This job by {method}", _NEEDS[method][1]
    )
