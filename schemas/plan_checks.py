"""What makes a plan valid: blocks that cover the matrices, a connected graph, and signals that can be joined."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from sylvnet.schemas.base import Indices
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.indices import format_indices
from sylvnet.schemas.job import Job
from sylvnet.schemas.methods import BLOCK_PARTITIONS

if TYPE_CHECKING:
    from sylvnet.schemas.plan import Plan

MAX_NODES = 1024
_MOST_SEALED_SIGNALS = 1024


def required_nodes(job: Job) -> int | None:
    """The number of nodes, for the partitions that fix it."""
    n, m = job.shape
    return {"entries": n * m, "pairs": n * (n + 1) // 2, "clusters": m * m}.get(job.partition)


def check_plan(plan: "Plan") -> None:
    _check_blocks(plan)
    _check_graph(plan)
    if plan.ports:
        _check_ports(plan)


def _check_blocks(plan: "Plan") -> None:
    job = plan.job
    if not 1 <= plan.size <= MAX_NODES:
        raise InputError(f"A job takes 1 to {MAX_NODES} nodes, and this one has {plan.size}.")
    if job.partition not in BLOCK_PARTITIONS:
        if plan.size != required_nodes(job):
            raise InputError(
                f"The {job.partition} partition of this problem has {required_nodes(job)} nodes, "
                f"not {plan.size}. Use that many, or another partition."
            )
        return
    if job.partition != "rows":
        _check_cover(plan, plan.columns, job.shape[1], job.question.noun("column"))
    if job.partition != "columns":
        _check_cover(plan, plan.rows, job.shape[0], job.question.noun("row"))
    for name, block in zip(plan.names, plan.blocks, strict=True):
        if not len(block) and not (job.is_sealed or plan.ports or plan.is_derived):
            raise InputError(f"{name} has an empty block. Give it a share, or use fewer nodes.")
    if job.is_sealed and plan.size < (needed := 2 * job.collusion + 1):
        raise InputError(
            f"A sealed job with collusion = {job.collusion} needs {needed} nodes, and this one has {plan.size}. "
            f"Add {needed - plan.size} with `block = 0`: such a node holds no data, and learns only the outcome."
        )


def _check_ports(plan: "Plan") -> None:
    job = plan.job
    if not job.question.gives_verdict or job.partition != "full" or job.descriptor:
        raise InputError(
            "Subsystems with inputs and outputs are for a stability job under the full partition, and bring "
            "their own E. Remove the other kind, partition or `descriptor`."
        )
    if len(plan.wiring.signals) > _MOST_SEALED_SIGNALS and job.is_sealed:
        raise InputError(f"A sealed job joins {_MOST_SEALED_SIGNALS:,} signals at most. Merge some subsystems.")


def _check_cover(plan: "Plan", blocks: Sequence[Indices], count: int, noun: str) -> None:
    holders = np.zeros(count, dtype=np.int32)
    for name, block in zip(plan.names, blocks, strict=True):
        if len(block) and not 0 <= block.min() <= block.max() < count:
            outside = block.max() if block.max() >= count else block.min()
            raise InputError(
                f"{name} is given {noun} {outside}, but {noun}s run from 0 to {count - 1}. Correct its block."
            )
        before = int(holders.sum())
        holders[block] += 1
        if holders.sum() - before != len(block):
            raise InputError(f"The block of {name} lists a {noun} twice. List each once.")
    if not holders.all():
        missing = format_indices(np.flatnonzero(holders == 0), 6)
        raise InputError(f"No node holds {noun} {missing}. The blocks must cover all {count} {noun}s.")
    if holders.max() > 1 and plan.job.partition.startswith("full"):
        shared = format_indices(np.flatnonzero(holders > 1), 6)
        raise InputError(
            f"Several nodes hold {noun} {shared}. Blocks may overlap only under the columns and rows partitions."
        )


def _check_graph(plan: "Plan") -> None:
    if plan.job.partition != "clusters":
        _check_connected(plan, range(plan.size), "The graph")
        return
    width = plan.job.shape[1]
    for low, high in plan.edges:
        if low // width != high // width and low % width != high % width:
            raise InputError(
                f"The edge from {plan.names[low]} to {plan.names[high]} is neither inside a cluster "
                "nor between nodes in the same place of two clusters. Remove it."
            )
    for index in range(width):
        _check_connected(plan, range(index * width, (index + 1) * width), f"The graph of cluster {index}")
        _check_connected(plan, range(index, plan.size, width), "The graph between the clusters")


def _check_connected(plan: "Plan", nodes: Iterable[int], subject: str) -> None:
    first, *others = nodes
    unreached, frontier = set(others), [first]
    while frontier:
        found = unreached.intersection(plan.weights[frontier.pop()])
        unreached -= found
        frontier += found
    if unreached:
        names = ", ".join(plan.names[node] for node in sorted(unreached)[:8])
        raise InputError(
            f"{subject} is not connected: no path leads from {plan.names[first]} to {names}. "
            "Add an edge that joins the disconnected parts."
        )
