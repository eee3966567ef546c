"""How much memory a job needs, judged before anything is allocated."""

import os
from pathlib import Path

from sylvnet.nodes.methods.krylov import FEWEST_VECTORS
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.job import BLOCK_PARTITIONS
from sylvnet.schemas.plan import Plan


def least_bytes(plan: Plan, node: int) -> int:
    """A node's working arrays, with the smallest Krylov basis that it can do with."""
    job = plan.job
    n, m = job.shape[::-1] if job.transposed else job.shape
    held = len(plan.blocks[node]) if job.partition in BLOCK_PARTITIONS else 0
    if job.first_method == "lowrank":
        inputs = job.inputs or 0
        return 8 * (held * (20 + 10 * inputs) + 2 * n + 20 * inputs**2)
    whole = 4 * n * m if job.kind in ("stability", "gramian") else 0
    if job.first_method == "gmres":
        left = n if job.partition in ("columns", "rows") else len((plan.columns if job.transposed else plan.rows)[node])
        return 8 * ((2 * FEWEST_VECTORS + 14) * n * held + 2 * m * held + 8 * left * n + whole)
    state, factor = n * m, 0
    if job.partition in ("columns", "rows"):
        factor = n * held
    elif job.partition in BLOCK_PARTITIONS:
        state *= plan.size + 1
        factor = min(n, 2 * len(plan.rows[node])) * min(m, 2 * len(plan.columns[node]))
    return 8 * (7 * factor**2 + (10 + 2 * len(plan.weights[node])) * state + whole)


def available_bytes() -> int:
    """This machine's memory, or its container's limit if that is lower."""
    total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    try:
        return min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return total


def require_memory(needed: float, purpose: str, remedy: str) -> None:
    if needed > (available := available_bytes()):
        raise InputError(
            f"{purpose} needs about {needed / 2**30:,.1f} GB of memory, and this machine has "
            f"{available / 2**30:,.1f} GB. {remedy}"
        )


def require_room(plan: Plan, nodes: range) -> None:
    """Refuse a job whose given nodes do not fit on this machine together."""
    method = plan.job.first_method
    remedy = (
        "Use --method gmres, or more nodes on more machines."
        if method in ("flow", "cg")
        else "Spread it over more machines with `sylvnet split`, or use `sylvnet gramian` if C = -F Fᵀ."
    )
    require_memory(sum(least_bytes(plan, node) for node in nodes), f"This job by {method}", remedy)
