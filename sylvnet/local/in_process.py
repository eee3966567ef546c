"""The memory back end: the same node code, as tasks of one event loop."""

import asyncio
import time
from collections.abc import Callable, Sequence

from sylvnet.coordinator.collection import Collection
from sylvnet.nodes.jobs.dispatch import NodeResult, diverged, prepare, run_job
from sylvnet.nodes.methods.run import Host, Run
from sylvnet.nodes.network.collectives import Network
from sylvnet.nodes.network.links import DivergedError
from sylvnet.nodes.network.memory import MemoryLinks
from sylvnet.options import Progress
from sylvnet.runtime.key_file import new_keyrings
from sylvnet.schemas.plan import Plan
from sylvnet.schemas.reports import Final
from sylvnet.sharding.problem import Problem


class _LocalHost(Host):
    def __init__(self, report: Callable[[Progress], None] | None) -> None:
        self._report = report

    def now(self) -> float:
        return time.perf_counter()

    def progress(self, round_number: int, residual: float, disagreement: float) -> None:
        if self._report:
            self._report(Progress(round_number, residual, disagreement))


async def run_in_memory(problem: Problem, progress: Callable[[Progress], None]) -> Collection:
    plan = problem.plan
    shares = [prepare(plan, node, problem.shard(node)) for node in range(plan.size)]
    runs = [
        Run(plan.job, Network(node, plan.weights, links), _LocalHost(None if node else progress))
        for node, links in enumerate(MemoryLinks.wire(plan))
    ]
    for run, keyring in zip(runs, new_keyrings(plan.size), strict=True) if plan.job.is_sealed else ():
        run.host.keyring = keyring
    tasks = [asyncio.create_task(run_job(run, share, problem.flow)) for run, share in zip(runs, shares, strict=True)]
    try:
        results = await asyncio.gather(*tasks)
    except DivergedError:
        results = [diverged(run) for run in runs]
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    return collect(plan, results)


def collect(plan: Plan, results: Sequence[NodeResult]) -> Collection:
    finals = [
        Final(node=node, outcome=result.outcome, layout=result.layout, history=() if node else result.history)
        for node, result in enumerate(results)
    ]
    pieces = {node: result.x for node, result in enumerate(results) if result.x.shape != (0, 0)}
    return Collection.of(plan, finals, pieces)
