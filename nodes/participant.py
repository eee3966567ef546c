"""One node's way through a job that others, or it itself, may crash out of and rejoin."""

import asyncio
import logging
import math
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from sylvnet.nodes.checkpoints import Store
from sylvnet.nodes.faults import FaultLog
from sylvnet.nodes.flows.base import Flow
from sylvnet.nodes.methods.job import NodeResult, diverged, run_job
from sylvnet.nodes.methods.run import Host, Run, Saved
from sylvnet.nodes.network.collectives import Network
from sylvnet.nodes.network.links import DivergedError
from sylvnet.nodes.network.presence import Presence, Reason, RestartedError, SettledError
from sylvnet.nodes.problem import LocalProblem
from sylvnet.schemas.errors import ClusterError
from sylvnet.schemas.frames import NOTHING

T = TypeVar("T")
log = logging.getLogger("sylvnet")
_WORK_PER_CHECKPOINT = 15
"""A node works at least this many times as long as a checkpoint is expected to take, before it writes one."""
_ASSUMED_WRITE_SPEED = 250e6  # bytes a second, until a large checkpoint has shown the real one
_TINY_PROBLEM = 400  # unknowns
_ALL_FINISHED = 2**52


class Participant(Host):
    """Without a store there are no checkpoints, and a restart goes back to the beginning."""

    def __init__(
        self,
        problem: LocalProblem,
        links: Presence,
        faults: FaultLog,
        store: Store | None,
        flow_type: type[Flow] | None = None,
    ) -> None:
        self.latest: tuple[float | None, float | None] = (None, None)
        self.checkpoint_seconds = 0.0
        self._problem, self._links, self._faults, self._store = problem, links, faults, store
        self._flow_type = flow_type
        self._job = problem.plan.job
        self._working_since, self._last_cost, self._write_speed = math.inf, 0.0, _ASSUMED_WRITE_SPEED
        self._result: NodeResult | None = None

    async def take_part(self) -> NodeResult:
        self._keep(self._store.load_result() if self._store else None)
        while True:
            try:
                result = await self._attempt()
            except RestartedError:
                continue
            except (SettledError, ClusterError) as error:
                # A kept result was verified by all nodes, so it stands whatever became of them since.
                if self._result is None:
                    raise
                if isinstance(error, ClusterError):
                    log.warning("Using the result kept from before, as not all nodes have come back.")
                result = self._result
            self._links.finish()
            return result

    async def _attempt(self) -> NodeResult:
        plan = self._problem.plan
        net = Network(self._problem.node, plan.weights, self._links)
        run = Run(self._job, net, self)
        try:
            if self._job.asynchronous:
                return await self._attempt_alone(net)
            # Meeting every neighbour first ensures that each notices if this node is later replaced.
            await net.exchange(dict.fromkeys(net.weights, NOTHING), dict.fromkeys(net.weights, 0))
            agreed, saved = await self._agree(net)
            if agreed != _ALL_FINISHED:
                self._roll_back(agreed)
                net.rounds = net.bytes_sent = 0
                run = Run(self._job, net, self, saved)
                await self._store_result(await run_job(run, self._problem, self._flow_type))
            await net.max(0.0)  # after this, every node has stored its result
        except DivergedError:
            self._links.abort(Reason.DIVERGED, net.node)
            return diverged(run)
        assert self._result is not None
        if self._store:
            self._store.discard_after(0)
        return self._result

    async def _attempt_alone(self, net: Network) -> NodeResult:
        """An asynchronous flow converges from any states, so a node resumes without asking the others."""
        self._links.has_result = False  # a kept result serves only if the others stay away
        _, saved = self._store.newest(math.inf) if self._store else (0, {})
        self._working_since = self.now()
        result = await run_job(Run(self._job, net, self, saved), self._problem, self._flow_type)
        await self._store_result(result)
        return result

    async def _agree(self, net: Network) -> tuple[int, Saved]:
        """The latest checkpoint that every node has."""
        limit = math.inf
        while True:
            saved: Saved = {}
            number = _ALL_FINISHED if self._result is not None and limit >= _ALL_FINISHED else 0
            if self._store and not number:
                number, saved = await self.compute(partial(self._store.newest, limit))
            most, least = await net.max([number, -number]) * [1, -1]
            if most == least:
                return number, saved
            limit = least

    def _roll_back(self, round_number: int) -> None:
        self._keep(None)
        if self._store:
            self._store.save_result(None)
            self._store.discard_after(round_number)
        if round_number:
            self._faults.event(f"resumed from the checkpoint of round {round_number}")
        self._working_since = self.now()

    def _keep(self, result: NodeResult | None) -> None:
        self._result, self._links.has_result = result, result is not None

    async def _store_result(self, result: NodeResult) -> None:
        self._keep(result)
        if self._store:
            await self.compute(partial(self._store.save_result, result))

    def now(self) -> float:
        return asyncio.get_running_loop().time()

    def checkpoint_due(self, size: Callable[[], int]) -> bool:
        worked = self.now() - self._working_since
        if self._store is None or worked < self._job.checkpoint_interval:
            return False
        # A Krylov basis grows, so the last checkpoint alone would understate the next.
        return worked >= _WORK_PER_CHECKPOINT * max(self._last_cost, size() / self._write_speed)

    async def save(self, round_number: int, arrays: Saved) -> None:
        assert self._store is not None
        started = self.now()
        await self.compute(partial(self._store.save, round_number, arrays))
        self._working_since = self.now()
        self._last_cost = self._working_since - started
        self.checkpoint_seconds += self._last_cost
        if (size := sum(array.nbytes for array in arrays.values())) > 10e6:
            self._write_speed = size / self._last_cost

    async def compute(self, work: Callable[[], T]) -> T:
        if self._store is None and math.prod(self._job.shape) <= _TINY_PROBLEM:
            return work()  # with no disk to wait for either, a thread would cost more than the work
        return await asyncio.to_thread(work)

    def progress(self, round_number: int, residual: float, disagreement: float) -> None:
        self.latest = residual, disagreement

    def note(self, text: str) -> None:
        log.warning(text)
