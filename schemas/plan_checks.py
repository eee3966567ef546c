"""What makes a plan valid: blocks that cover the matrices, and a connected graph."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from sylvnet.schemas.base import Indices
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.indices import format_indices
from sylvnet.schemas.job import Job
from sylvnet.schemas.methods import BLOCK_PARTITIONS, MOST_SEALED_UNKNOWNS
from sylvnet.schemas.open_inputs import refuse_external

MAX_NODES = 1024
Neighbours = Sequence[Mapping[int, float]]


def required_nodes(job: Job) -> int | None:
    """The number of nodes, for the partitions that fix it."""
    n, m = job.shape
    return {"entries": n * m, "pairs": n * (n + 1) // 2, "clusters": m * m}.get(job.partition)


def kronecker_order(job: Job) -> int:
    """The order of the Kronecker matrix that a sealed job may go on with, or 0 if it never does."""
    n, m = job.shape
    return n * m if job.is_sealed and job.question.gives == "solution" and n * m <= MOST_SEALED_UNKNOWNS else 0


def check_blocks(job: Job, names: Sequence[str], rows: Sequence[Indices], columns: Sequence[Indices]) -> None:
    size = len(names)
    if not 1 <= size <= MAX_NODES:
        raise InputError(f"A job takes 1 to {MAX_NODES} nodes, and this one has {size}.")
    if job.partition not in BLOCK_PARTITIONS:
        if size != required_nodes(job):
            raise InputError(
                f"The {job.partition} partition of this problem has {required_nodes(job)} nodes, "
                f"not {size}. Use that many, or another partition."
            )
        return
    if job.partition != "rows":
        _check_cover(job, names, columns, job.shape[1], job.question.noun("column"))
    if job.partition != "columns":
        _check_cover(job, names, rows, job.shape[0], job.question.noun("row"))
    if job.is_sealed and size < (needed := 2 * job.collusion + 1):
        raise InputError(
            f"A sealed job with collusion = {job.collusion} needs {needed} nodes, and this one has {size}. "
            f"Add {needed - size} with `block = 0`: such a node holds no data, and learns only the outcome."
        )
    if job.is_sealed and job.least_squares and not kronecker_order(job):
        n, m = job.shape
        raise InputError(
            f"--method sealed takes --least-squares for up to {MOST_SEALED_UNKNOWNS} unknowns, and this X has "
            f"{n}×{m} = {n * m:,}. Remove it, or use another method, which discloses more."
        )


def require_shares(job: Job, names: Sequence[str], blocks: Sequence[Indices]) -> None:
    """For a plan whose nodes hold entries of the matrices."""
    refuse_external(job.external)
    for name, block in zip(names, blocks, strict=True):
        if not len(block) and job.partition in BLOCK_PARTITIONS and not job.is_sealed:
            raise InputError(f"{name} has an empty block. Give it a share, or use fewer nodes.")


def _check_cover(job: Job, names: Sequence[str], blocks: Sequence[Indices], count: int, noun: str) -> None:
    holders = np.zeros(count, dtype=np.int32)
    for name, block in zip(names, blocks, strict=True):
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
    if holders.max() > 1 and job.partition.startswith("full"):
        shared = format_indices(np.flatnonzero(holders > 1), 6)
        raise InputError(
            f"Several nodes hold {noun} {shared}. Blocks may overlap only under the columns and rows partitions."
        )


def check_graph(job: Job, names: Sequence[str], neighbours: Neighbours) -> None:
    if job.partition != "clusters":
        _check_connected(names, neighbours, range(len(names)), "The graph")
        return
    width = job.shape[1]
    for low, high in ((low, high) for low, peers in enumerate(neighbours) for high in peers if low < high):
        if low // width != high // width and low % width != high % width:
            raise InputError(
                f"The edge from {names[low]} to {names[high]} is neither inside a cluster "
                "nor between nodes in the same place of two clusters. Remove it."
            )
    for index in range(width):
        _check_connected(names, neighbours, range(index * width, (index + 1) * width), f"The graph of cluster {index}")
        _check_connected(names, neighbours, range(index, len(names), width), "The graph between the clusters")


def _check_connected(names: Sequence[str], neighbours: Neighbours, nodes: Iterable[int], subject: str) -> None:
    first, *others = nodes
    unreached, frontier = set(others), [first]
    while frontier:
        found = unreached.intersection(neighbours[frontier.pop()])
        unreached -= found
        frontier += found
    if unreached:
        apart = ", ".join(names[node] for node in sorted(unreached)[:8])
        raise InputError(
            f"{subject} is not connected: no path leads from {names[first]} to {apart}. "
            "Add an edge that joins the disconnected parts."
        )
