"""One node's way through a job that others, or it itself, may crash out of and rejoin."""

import asyncio
import logging
import math
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from sylvnet.nodes.algebra.share import LocalProblem
from sylvnet.nodes.daemon.agreement import draw_run, latest_common, which_all_hold
from sylvnet.nodes.daemon.checkpoints import Checkpoint, Finished, Store
from sylvnet.nodes.daemon.footprint import basis_megabytes, cases_at_once, require_room
from sylvnet.nodes.daemon.run_limit import RunLimit
from sylvnet.nodes.flows.flow import Flow
from sylvnet.nodes.jobs.conclusion import NodeResult
from sylvnet.nodes.jobs.dispatch import diverged, run_job
from sylvnet.nodes.methods.run import Host, Run, Saved
from sylvnet.nodes.network.collectives import Network
from sylvnet.nodes.network.faults import FaultLog
from sylvnet.nodes.network.keeper import Keeper
from sylvnet.nodes.network.links import DivergedError
from sylvnet.nodes.network.presence import Presence, Reason, RestartedError, SettledError
from sylvnet.schemas.errors import ClusterError
from sylvnet.schemas.frames import NOTHING
from sylvnet.schemas.plan import Plan
from sylvnet.schemas.reports import VERDICTS, FinishedCase, Outcome
from sylvnet.schemas.runs import RunId, draw_words, run_of

T = TypeVar("T")
log = logging.getLogger("sylvnet")
_WORK_PER_CHECKPOINT = 15
"""A node works at least this many times as long as a checkpoint is expected to take, before it writes one."""
_ASSUMED_WRITE_SPEED = 250e6  # bytes a second, until a large checkpoint has shown the real one
_TINY_PROBLEM = 400  # unknowns


class Participant(Host):
    """Without a store there are no checkpoints, and a restart goes back to the beginning."""

    def __init__(
        self,
        problem: LocalProblem,
        links: Presence,
        faults: FaultLog,
        store: Store | None,
        flow_type: type[Flow] | None = None,
        keeper: Keeper | None = None,
        run_limit: RunLimit | None = None,
    ) -> None:
        self.latest: tuple[float | None, float | None] = (None, None)
        self.checkpoint_seconds, self.finished_cases = 0.0, 0
        self.run_limit = run_limit or RunLimit.of(problem.plan, problem.node)
        self._problem, self._links, self._faults, self._store = problem, links, faults, store
        self._flow_type, self._keeper = flow_type, keeper
        self._job, self._admitted = problem.plan.job, problem.plan
        self._working_since, self._last_cost, self._write_speed = math.inf, 0.0, _ASSUMED_WRITE_SPEED
        self.run: RunId = ""
        self._on_trial = False
        self._keep(store.load_result() if store else None)

    @property
    def kept_outcome(self) -> Outcome | None:
        return self._kept.result.outcome.model_copy(update={"reused_from": None}) if self._kept else None

    async def take_part(self) -> Finished:
        """The result that all nodes have reached, or have confirmed since this start."""
        while True:
            try:
                finished = await self._attempt()
            except RestartedError:
                continue
            except SettledError:
                assert self._kept is not None
                finished = self._kept
            if self._store and self._job.cases:
                self._store.save_cases(())
            self.run = finished.run
            self._links.finish()
            return finished

    async def _attempt(self) -> Finished:
        links = self._keeper.guarded(self._links) if self._keeper else self._links
        net = Network(self._problem.node, self._problem.plan.weights, links)
        self._pass = Run(self._job, net, self)
        try:
            if self._job.asynchronous:
                return await self._attempt_alone(net)
            # Meeting every neighbour first ensures that each notices if this node is later replaced.
            await net.exchange(dict.fromkeys(net.weights, NOTHING), dict.fromkeys(net.weights, 0))
            if self._job.wait_for_all:
                await net.max(0.0)
                self._links.has_met = True
            is_kept = all(await self._which_all_hold([self._links.kept_run]))
            self._links.has_met = True
            if not is_kept:
                await self._attempt_together(net)
            await net.max(0.0)  # after this, every node has stored its result
        except DivergedError:
            self._links.abort(Reason.DIVERGED, net.node)
            return Finished("", diverged(self._pass))  # the news may reach a node before the run's id does
        assert self._kept is not None
        if self._store:
            self._store.discard_after(0)
        return self._kept

    async def _which_all_hold(self, runs: list[RunId]) -> list[bool]:
        if not self._job.is_sealed:
            return await which_all_hold(self._pass.net, runs)
        from sylvnet.nodes.jobs.sealed import which_all_hold_secretly

        return await which_all_hold_secretly(self._pass, self._problem.plan, runs)

    async def _attempt_together(self, net: Network) -> None:
        if self.run_limit:
            self.run_limit.require_another()  # this early, no node has dropped its result or counted a run in vain
        start = await latest_common(net, self._newest)
        self._keep(None)
        if self._store:
            self._store.save_result(None)
            self._store.discard_after(start.round)
        # Two passes from one checkpoint may differ, as on other hardware, so each is a run of its own.
        self.run = await draw_run(net)
        if self.run_limit:
            await self.compute(self.run_limit.count)
        net.rounds = net.bytes_sent = 0
        self._begin(net, start)
        self._on_trial = self._links.raises_on_misfit = start.on_trial
        try:
            result = await self._run_job()
        except (RestartedError, ClusterError):
            raise
        except Exception:
            if not start.on_trial:
                raise
            result = None
        finally:
            self._links.raises_on_misfit = False
        if result is None or (start.on_trial and not _proves_itself(result.outcome)):
            self._faults.event("the checkpoint names no run and led to no verified answer, so the nodes start afresh")
            assert self._store is not None
            self._store.discard_after(0)
            self._links.restart()
            raise RestartedError
        await self._store_result(Finished(self.run, result))

    async def _attempt_alone(self, net: Network) -> Finished:
        """An asynchronous flow converges from any states, so a node resumes without asking the others.

        It reuses no result. The flow itself spreads one node's proposal for the run's id.
        """
        self._keep(None)
        start = await self._newest(math.inf)
        if self._store and start.on_trial:  # its state is taken, but not the rounds that it has used up
            start = start._replace(arrays={**start.arrays, "counters": np.zeros(3, int)})
            self._store.discard_after(0)  # its round would outrank those to come
        self.run = run_of(draw_words())
        self._begin(net, start)
        result = await self._run_job()
        if self._store and not _proves_itself(result.outcome):
            self._store.discard_after(0)  # the next run, perhaps on other data, is not to inherit a dead end
        await self._store_result(finished := Finished(self._pass.id, result))
        return finished

    async def _run_job(self) -> NodeResult:
        work = run_job(self._pass, self._problem, self._flow_type)
        return await (self._keeper.covering(work) if self._keeper else work)

    async def _newest(self, at_most: float) -> Checkpoint:
        return await self.compute(partial(self._store.newest, at_most)) if self._store else Checkpoint()

    def _begin(self, net: Network, start: Checkpoint) -> None:
        if start.round:
            self._faults.event(f"resumed from the checkpoint of round {start.round}")
        self._working_since = self.now()
        self._pass = Run(self._job, net, self, start.arrays, self.run)

    def _keep(self, finished: Finished | None) -> None:
        self._kept, self._links.kept_run = finished, finished.run if finished else ""

    async def _store_result(self, finished: Finished) -> None:
        self._keep(finished)
        if self._store:
            await self.compute(partial(self._store.save_result, finished))

    def now(self) -> float:
        return asyncio.get_running_loop().time()

    def basis_megabytes(self) -> float:
        return basis_megabytes(self._admitted, self._problem.node)

    def admit(self, plan: Plan, extra_bytes: int) -> None:
        require_room(plan, range(self._problem.node, self._problem.node + 1), extra_bytes)
        self._admitted = plan

    def cases_at_once(self, plan: Plan) -> int:
        return cases_at_once(plan, self._problem.node)

    async def recall_cases(self) -> list[FinishedCase]:
        kept = {own.case.name: own for own in await self.compute(self._store.load_cases)} if self._store else {}
        runs = [kept[name].run if name in kept else "" for name in self._job.cases]
        held = await self._which_all_hold(runs)
        return [kept[name] for name, is_held in zip(self._job.cases, held, strict=True) if is_held and name in kept]

    async def keep_cases(self, cases: tuple[FinishedCase, ...]) -> None:
        if self._store:
            await self.compute(partial(self._store.save_cases, cases))
        self.finished_cases = len(cases)

    def checkpoint_due(self, size: Callable[[], int]) -> bool:
        worked = self.now() - self._working_since
        if self._store is None or worked < self._job.checkpoint_interval:
            return False
        # A Krylov basis grows, so the last checkpoint alone would understate the next.
        return worked >= _WORK_PER_CHECKPOINT * max(self._last_cost, size() / self._write_speed)

    async def save(self, round_number: int, arrays: Saved) -> None:
        assert self._store is not None
        started = self.now()
        await self.compute(partial(self._store.save, Checkpoint(round_number, self.run, arrays, self._on_trial)))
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


def _proves_itself(outcome: Outcome) -> bool:
    """Whether it rests on a recomputed residual or certificate alone, and not on the way there."""
    return outcome.status in ("solved", "rounding_limit") or outcome.verdict in VERDICTS
