"""Which worker runs which nodes."""

from collections import Counter
from collections.abc import Sequence
from urllib.parse import urlsplit

from sylvnet.nodes.daemon.footprint import least_bytes
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.plan import Plan


def host_of(worker: str) -> str:
    parts = urlsplit(worker)
    return "127.0.0.1" if parts.scheme == "inproc" else str(parts.hostname)


def place(nodes: int, workers: Sequence[str]) -> dict[str, range]:
    """Even runs of consecutive nodes, which tend to be neighbours. Each host gets one before any gets two."""
    seen, turns = Counter[str](), {}
    for worker in sorted(workers):
        seen[host_of(worker)] += 1
        turns[worker] = seen[host_of(worker)]
    chosen = sorted(sorted(turns, key=turns.__getitem__)[:nodes])
    return {worker: range(k * nodes // len(chosen), (k + 1) * nodes // len(chosen)) for k, worker in enumerate(chosen)}


def require_fit(plan: Plan, worker: str, nodes: range, memory: int) -> None:
    """`memory` is each node's share."""
    for node in nodes:
        if (needed := least_bytes(plan, node)) > memory:
            raise InputError(
                f"{plan.names[node]} needs about {needed / 2**20:,.0f} MB of memory, and its share of the Dask worker "
                f"{worker} is {memory / 2**20:,.0f} MB. Raise its --memory-limit, or use more nodes on more workers."
            )
