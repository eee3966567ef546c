"""The memory back end: the same node code, as tasks of one event loop."""

import asyncio
import time
from collections.abc import Callable, Sequence

from sylvnet.coordinator.collection import Collection
from sylvnet.nodes.daemon.footprint import cases_at_once, mappable_megabytes
from sylvnet.nodes.jobs.conclusion import NodeResult
from sylvnet.nodes.jobs.dispatch import diverged, prepare, run_job
from sylvnet.nodes.methods.run import Host, Run
from sylvnet.nodes.network.collectives import Network
from sylvnet.nodes.network.links import DivergedError
from sylvnet.nodes.network.memory import MemoryLinks
from sylvnet.options import Progress, progress_of
from sylvnet.runtime.key_file import new_keyrings
from sylvnet.schemas import reports
from sylvnet.schemas.plan import Plan
from sylvnet.schemas.reports import Final, FinishedCase
from sylvnet.sharding.problem import Problem


class _LocalHost(Host):
    def __init__(self, net: Network, cases: int, report: Callable[[Progress], None]) -> None:
        self._net, self._cases, self._report = net, cases, report if net.node == 0 else lambda _: None

    def now(self) -> float:
        return time.perf_counter()

    def progress(self, round_number: int, residual: float, disagreement: float) -> None:
        self._report(Progress(round_number, residual, disagreement))

    def basis_megabytes(self) -> float:
        return min(super().basis_megabytes(), mappable_megabytes(self._net.size))

    def cases_at_once(self, plan: Plan) -> int:
        return cases_at_once(plan, self._net.node, self._net.size)

    async def keep_cases(self, cases: tuple[FinishedCase, ...]) -> None:
        self._report(
            progress_of(reports.Progress(node=0, round=self._net.rounds, finished_cases=len(cases)), self._cases)
        )


async def run_in_memory(problem: Problem, progress: Callable[[Progress], None]) -> Collection:
    plan = problem.plan
    shares = [prepare(plan, node, problem.shard(node)) for node in range(plan.size)]
    networks = [Network(node, plan.weights, links) for node, links in enumerate(MemoryLinks.wire(plan))]
    runs = [Run(plan.job, net, _LocalHost(net, len(plan.job.cases), progress)) for net in networks]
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
        Final(
            node=node,
            outcome=result.outcome,
            layout=result.layout,
            history=() if node else result.history,
            states=result.states,
        )
        for node, result in enumerate(results)
    ]
    pieces = {node: result.x for node, result in enumerate(results) if result.x.shape != (0, 0)}
    return Collection.of(plan, finals, pieces)
