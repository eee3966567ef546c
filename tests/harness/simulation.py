"""Real nodes on an in-memory wire that loses, repeats and delays frames, under a virtual clock."""

import asyncio
import math
import random
import selectors
from collections import Counter
from contextlib import suppress
from copy import deepcopy
from functools import partial

from sylvnet.local.in_process import collect
from sylvnet.nodes.daemon.checkpoints import Checkpoint
from sylvnet.nodes.daemon.participant import Participant
from sylvnet.nodes.daemon.run_limit import RunLimit
from sylvnet.nodes.jobs.dispatch import prepare
from sylvnet.nodes.network.faults import FaultLog
from sylvnet.nodes.network.latest_state import GossipLinks
from sylvnet.nodes.network.presence import TICK, Reason
from sylvnet.nodes.network.reliable import ReliableLinks
from sylvnet.runtime.key_file import new_keyrings


class VirtualLoop(asyncio.SelectorEventLoop):
    """Jumps to the next timer instead of waiting for it."""

    def __init__(self):
        self.clock = 0.0
        selector = selectors.SelectSelector()
        selector.select = self._skip
        super().__init__(selector)

    def _skip(self, timeout):
        self.clock += max(timeout, 1e-7)
        return []

    def time(self):
        return self.clock


class MemoryStore:
    def __init__(self):
        self.checkpoints, self.result, self.cases = {}, None, ()

    def newest(self, at_most=math.inf):
        number = max((number for number in self.checkpoints if number <= at_most), default=0)
        return deepcopy(self.checkpoints[number]) if number else Checkpoint()

    def save(self, checkpoint):
        self.checkpoints[checkpoint.round] = deepcopy(checkpoint)
        self.checkpoints = dict(sorted(self.checkpoints.items())[-2:])

    def discard_after(self, last):
        self.checkpoints = {number: arrays for number, arrays in self.checkpoints.items() if number <= last}

    def load_result(self):
        return self.result

    def save_result(self, result):
        self.result = result

    def load_cases(self):
        return self.cases

    def save_cases(self, cases):
        self.cases = cases


class SimulatedParticipant(Participant):
    async def compute(self, work):
        await asyncio.sleep(0.001)  # long enough to be killed in
        return work()


class Simulation:
    """A scenario is an async function that calls kill, start and cut as it pleases."""

    LATENCY = 0.001

    def __init__(self, problem, seed=0, *, loss=0.0, repeats=0.0, delays=0.0):
        self.problem, self.plan, self.random = problem, problem.plan, random.Random(seed)
        self.loss, self.repeats, self.delays = loss, repeats, delays
        self.keyrings = new_keyrings(self.plan.size)
        self.stores = [MemoryStore() for _ in self.plan.names]
        self.run_limits = [RunLimit.of(self.plan, node) for node in range(self.plan.size)]
        self.links, self.tasks, self.logs = {}, {}, []
        self.down, self.slow, self.counts = set(), {}, Counter()
        self.handed_in = {}  # as to a coordinator: each node's run

    @property
    def is_released(self):
        return len(self.handed_in) == self.plan.size and len(set(self.handed_in.values())) == 1

    def run(self, scenario=None, *, deadline=3000, absent=()):
        """Each node's result or error. A hang shows as a TimeoutError."""

        async def main():
            self.tasks, self.handed_in = {}, {}
            for node in range(self.plan.size):
                if node not in absent:
                    self.start(node)
            script = asyncio.ensure_future(scenario(self) if scenario else asyncio.sleep(0))
            async with asyncio.timeout(deadline):
                await script
                return await asyncio.gather(*(self.tasks[node] for node in sorted(self.tasks)), return_exceptions=True)

        with asyncio.Runner(loop_factory=VirtualLoop) as runner:
            return runner.run(main())

    def collection(self, scenario=None):
        results = self.run(scenario)
        for result in results:
            if isinstance(result, BaseException):
                raise result
        assert self.is_released
        return collect(self.plan, results)

    def start(self, node):
        self.tasks[node] = asyncio.ensure_future(self._live(node))

    async def kill(self, node):
        self.handed_in.pop(node, None)
        self.counts["kills"] += self.tasks[node].cancel()
        await asyncio.wait([self.tasks[node]])

    async def until_round(self, number, node=0):
        while not self.tasks[node].done() and node not in self.handed_in:
            if node in self.links and self.links[node].round >= number:
                return
            await asyncio.sleep(self.LATENCY)

    async def _live(self, node):
        faults = FaultLog(node, self.plan.names)
        self.logs.append(faults)
        protocol = GossipLinks if self.plan.job.asynchronous else ReliableLinks
        links = protocol(self.plan, node, self.random.getrandbits(64), partial(self._transmit, node), faults)
        self.links[node] = links
        share = prepare(self.plan, node, self.problem.shard(node))

        async def keep_ticking():
            while True:
                await asyncio.sleep(TICK)
                links.tick()

        if node in self.slow:
            gossip = links.gossip

            async def slowly(message):
                await asyncio.sleep(self.slow[node])
                return await gossip(message)

            links.gossip = slowly
        ticker = asyncio.ensure_future(keep_ticking())
        try:
            try:
                participant = SimulatedParticipant(
                    share, links, faults, self.stores[node], run_limit=self.run_limits[node]
                )
                participant.keyring = self.keyrings[node]
                self.handed_in[node], result = await participant.take_part()
            except Exception:
                links.abort(Reason.FAILED, node)
                await links.linger()
                raise
            with suppress(TimeoutError):
                async with asyncio.timeout(self.plan.job.timeout):
                    while not self.is_released:
                        await asyncio.sleep(TICK)
            return result
        finally:
            ticker.cancel()
            del self.links[node]

    def _transmit(self, sender, receiver, raw):
        chance = self.random.random
        if frozenset((sender, receiver)) in self.down or chance() < self.loss:
            self.counts["lost"] += 1
            return
        for _ in range(1 + (chance() < self.repeats)):
            delay = self.LATENCY * (1 + chance()) + (chance() if chance() < self.delays else 0)
            asyncio.get_running_loop().call_later(delay, self._deliver, sender, receiver, raw)

    def _deliver(self, sender, receiver, raw):
        if receiver in self.links:
            self.links[receiver].receive(sender, raw)
