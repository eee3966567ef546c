"""One run of a job on given workers, from empty folders to the collected result."""

import asyncio
from collections.abc import Callable, Coroutine, Iterable
from typing import Any

import numpy as np

from sylvnet.coordinator.collection import Collection
from sylvnet.local.folders import COORDINATOR, cluster_of, cluster_text, port_counts
from sylvnet.local.on_dask.collector import Ending, News
from sylvnet.local.on_dask.connection import Connection, WorkerLostError
from sylvnet.local.on_dask.placement import host_of, require_fit
from sylvnet.nodes.daemon.shard_file import shard_bytes
from sylvnet.options import Progress, progress_of
from sylvnet.schemas.base import Array
from sylvnet.schemas.cluster import Address, Cluster
from sylvnet.sharding.problem import Problem

_CHUNK_BYTES = 16 << 20  # of a shard or of X at a time, so that neither the worker nor the scheduler holds it whole
_CLOSE_SECONDS = 5.0


class Attempt:
    def __init__(
        self, connection: Connection, problem: Problem, places: dict[str, range], flow: tuple[str, bytes] | None
    ) -> None:
        self._connection, self._problem, self._places, self._flow = connection, problem, places, flow
        self._head = next(iter(places))  # it runs the coordinator too, and has the fewest nodes
        self._leases: dict[str, Any] = {}

    async def run(self, progress: Callable[[Progress], None], *, wants_x: bool) -> Collection:
        lost = None
        try:
            collection: Collection = await _first([self._work(progress, wants_x), self._miss_a_worker()])
            return collection
        except WorkerLostError as error:
            lost = error.worker
            raise
        finally:
            await self._close(lost)

    async def _work(self, progress: Callable[[Progress], None], wants_x: bool) -> Collection:
        cluster = await self._set_up(wants_x)
        await _all(self._ask(worker, "start") for worker in self._places)
        ending: Ending = await _first(self._follow(worker, progress) for worker in self._places)
        array = None if ending.shape is None else await self._fetch(ending.shape)
        return Collection(cluster.plan, ending.outcome, ending.finals, array, ending.is_factor)

    async def _set_up(self, wants_x: bool) -> Cluster:
        plan = self._problem.plan
        opened = dict(zip(self._places, await _all(map(self._open, self._places)), strict=True))

        def seen_from(here: str | None) -> Cluster:
            """A worker behind NAT may not reach its own outer address."""
            endpoints = {
                name: (Address(own_host if worker == here else host_of(worker), port), key)
                for worker, (own_host, members) in opened.items()
                for name, (port, key) in members.items()
            }
            return cluster_of(plan, endpoints, collect=wants_x).model_copy(update={"name": "dask"})

        await _all(self._ask(worker, "describe", text=cluster_text(seen_from(worker))) for worker in self._places)
        cluster = seen_from(None)
        for worker, nodes in self._places.items():
            for node in filter(plan.parts, nodes):
                content = shard_bytes(cluster, node, self._problem.shard(node))
                for offset in range(0, len(content), _CHUNK_BYTES):
                    chunk = bytes(content[offset : offset + _CHUNK_BYTES])
                    await self._ask(worker, "store", is_bulky=True, name=plan.names[node], chunk=chunk)
        return cluster

    async def _open(self, worker: str) -> tuple[str, dict[str, tuple[int, str]]]:
        """The worker's host as it reaches itself, and each member's first port and key."""
        plan, nodes = self._problem.plan, self._places[worker]
        await self._connection.require_version(worker)
        has = await self._connection.ask(worker, "", "survey")
        threads, memory = max(1, has["threads"] // len(nodes)), has["memory"] // len(nodes)
        require_fit(self._problem.sized_plan, worker, nodes, memory)
        counts = port_counts(plan)
        names = [COORDINATOR] * (worker == self._head) + [plan.names[node] for node in nodes]
        self._leases[worker] = await self._connection.lease(worker)
        members = await self._ask(
            worker,
            "open",
            ports={name: counts[name] for name in names},
            method=plan.job.first_method,
            flow=self._flow,
            threads=threads,
            memory=memory,
        )
        return has["host"], dict(zip(names, members, strict=True))

    async def _follow(self, worker: str, progress: Callable[[Progress], None]) -> Ending:
        while True:
            text = await self._ask(worker, "news", seconds=0.25 if worker == self._head else 2.0)
            news = News.model_validate_json(text)
            if news.ending:
                return news.ending
            if report := news.progress:
                progress(progress_of(report, len(self._problem.plan.job.cases)))

    async def _fetch(self, shape: tuple[int, ...]) -> Array:
        array = np.empty(shape, "<f8")
        content = array.reshape(-1).view(np.uint8)
        for offset in range(0, len(content), _CHUNK_BYTES):
            chunk = await self._ask(self._head, "read", is_bulky=True, offset=offset, length=_CHUNK_BYTES)
            content[offset : offset + _CHUNK_BYTES] = np.frombuffer(chunk, np.uint8)
        return array

    async def _miss_a_worker(self) -> None:
        """The scheduler knows at once, while a call to a dead worker keeps dialling."""
        while True:
            await asyncio.sleep(0.25)
            for worker in self._places.keys() - await self._connection.workers():
                raise WorkerLostError(worker)

    async def _close(self, lost: str | None) -> None:
        """Wait until the members are gone. A worker that does not answer ends them when it finds its lease dropped."""
        closing = (asyncio.wait_for(self._ask(at, "close"), _CLOSE_SECONDS) for at in self._leases if at != lost)
        try:
            await asyncio.gather(*closing, return_exceptions=True)
        finally:
            for lease in self._leases.values():
                lease.release()

    async def _ask(self, worker: str, step: str, **arguments: Any) -> Any:
        return await self._connection.ask(worker, self._leases[worker].key, step, **arguments)


async def _all(work: Iterable[Coroutine[Any, Any, Any]]) -> list[Any]:
    return await _wait(work, asyncio.FIRST_EXCEPTION)


async def _first(work: Iterable[Coroutine[Any, Any, Any]]) -> Any:
    return (await _wait(work, asyncio.FIRST_COMPLETED))[0]


async def _wait(work: Iterable[Coroutine[Any, Any, Any]], until: str) -> list[Any]:
    """The results so far, in order. The rest is cancelled, and a failure is raised as it is, not in a group."""
    tasks = [asyncio.create_task(coroutine) for coroutine in work]
    try:
        done, _ = await asyncio.wait(tasks, return_when=until)
        return [task.result() for task in tasks if task in done]
    finally:
        await _end(tasks)


async def _end(tasks: list[asyncio.Task[Any]]) -> None:
    """Dask's calls can swallow a cancellation, so it is repeated. A repeated one must not cut this short in turn."""
    interruption = None
    while pending := [task for task in tasks if task.cancel()]:
        try:
            await asyncio.wait(pending, timeout=0.1)
        except asyncio.CancelledError as error:
            interruption = error
    for task in tasks:
        if not task.cancelled():
            task.exception()  # or asyncio would log it
    if interruption:
        raise interruption
