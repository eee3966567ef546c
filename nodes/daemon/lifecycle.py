"""The node daemon: load the shard, register, take part, report."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path

from sylvnet.nodes.daemon.allocator import keep_freed_memory
from sylvnet.nodes.daemon.checkpoints import DiskStore
from sylvnet.nodes.daemon.control import ControlLine
from sylvnet.nodes.daemon.footprint import require_room
from sylvnet.nodes.daemon.identity import NodeFolder
from sylvnet.nodes.daemon.loading import load_problem
from sylvnet.nodes.daemon.model_marks import run_limit_in
from sylvnet.nodes.daemon.own_verdict import own_verdict
from sylvnet.nodes.daemon.participant import Participant
from sylvnet.nodes.daemon.shard_file import shard_digest
from sylvnet.nodes.daemon.staleness import note_shard
from sylvnet.nodes.daemon.threads import limit_threads
from sylvnet.nodes.flows.flow import Flow
from sylvnet.nodes.jobs.conclusion import NodeResult
from sylvnet.nodes.network.faults import FaultLog
from sylvnet.nodes.network.keeper import Keeper
from sylvnet.nodes.network.presence import Reason
from sylvnet.nodes.network.zeromq import ZmqWire
from sylvnet.runtime.hosts import bind_address
from sylvnet.runtime.key_file import keyring_of
from sylvnet.runtime.sockets import Switchboard
from sylvnet.runtime.state_folder import last_outcome, occupy, publish
from sylvnet.runtime.waiting import Reminder
from sylvnet.schemas.base import some_of
from sylvnet.schemas.errors import ClusterError, DisputeError, InputError, JointInputError, SylvnetError
from sylvnet.schemas.reports import Failure, Outcome, Phase, Progress
from sylvnet.schemas.secrecy import secrecy
from sylvnet.schemas.status import Snapshot

log = logging.getLogger("sylvnet")


async def run_node(
    folder: NodeFolder,
    *,
    bind: str | None = None,
    flow_type: type[Flow] | None = None,
    durable: bool = True,
    on_result: Callable[[NodeResult], None] | None = None,
) -> Outcome:
    """Run one node to the end of its job. A node that is not `durable` writes no checkpoints or status."""
    cluster, node = folder.cluster, folder.node
    if cluster.job.flow != (flow_type and flow_type.__name__):
        raise InputError(
            f"The job's flow is {cluster.job.flow or 'the built-in one'}. "
            + (f"Pass --flow FILE.py:{cluster.job.flow}." if cluster.job.flow else "Remove --flow.")
        )
    if not (address := cluster.nodes[node].address) and bind:
        raise InputError(f"{folder.name} has no address in cluster.toml, so it listens on nothing. Remove --bind.")
    require_room(cluster.plan, range(node, node + 1))
    log.log(logging.INFO if cluster.job.is_sealed else logging.WARNING, secrecy(cluster.plan))
    keep_freed_memory(generously=cluster.job.is_sealed)
    limit_threads(cluster.plan.size)
    shard, problem = load_problem(folder)
    if durable and (finding := own_verdict(problem, shard)):
        log.info(finding)
    faults = FaultLog(node, cluster.plan.names)
    with ExitStack() as stack:
        state = stack.enter_context(occupy(folder.path)) if durable else None
        job, digest = cluster.plan.fingerprint.hex(), shard_digest(shard) if state else ""
        if state:
            note_shard(state, digest)
        store = DiskStore.of(state, cluster.plan, digest, faults) if state else None
        run_limit = run_limit_in(folder.path, cluster.plan, node, digest) if state else None
        board = stack.enter_context(closing(Switchboard(folder.keys)))
        wire = ZmqWire(board, cluster, node, bind_address(address, bind) if address else None, faults)
        faults.current_round = lambda: wire.links.round
        keeper = Keeper()
        participant = Participant(problem, wire.links, faults, store, flow_type, keeper, run_limit)
        participant.keyring = keyring_of(folder.keys, (member.public_key for member in cluster.nodes))
        line = ControlLine(board, cluster, node, faults, is_local=not durable)
        earlier = participant.kept_outcome or (last_outcome(state) if state else None)
        status = Snapshot(names=cluster.plan.names, nodes=(), job=job, earlier=earlier)
        daemon = _Daemon(folder, state, status, wire, line, participant, faults)
        with keeper.ticking(daemon.tick):
            return await daemon.run(on_result)


class _Daemon:
    def __init__(
        self,
        folder: NodeFolder,
        state: Path | None,
        status: Snapshot,
        wire: ZmqWire,
        line: ControlLine,
        participant: Participant,
        faults: FaultLog,
    ) -> None:
        self._folder, self._state, self._status, self._faults = folder, state, status, faults
        self._wire, self._line, self._participant = wire, line, participant
        self._phase: Phase = "registering"
        self._outcome: Outcome | None = None
        self._reminder, self._dispute = Reminder(), ""
        line.on_dispute = self._on_dispute

    async def run(self, on_result: Callable[[NodeResult], None] | None) -> Outcome:
        self._report()
        try:
            await self._register()
            return await self._work(on_result)
        except DisputeError:
            self._line.tick()  # a channel that knows of its connection sends all before it closes
            raise
        except Exception as error:
            name = self._folder.name
            failure = error if isinstance(error, SylvnetError) else ClusterError(f"{name} failed: {error!r}.")
            log.debug("The failure in full", exc_info=True)
            told = failure if self._may_tell(error) else ClusterError(f"{name} failed. Its own log says why.")
            report = Failure(node=self._folder.node, bad_input=isinstance(told, InputError), message=str(told)[:2000])
            self._line.send(report)
            self._wire.links.abort(Reason.FAILED, self._folder.node)
            self._report()
            if self._phase == "running":
                await self._line.repeat_once_welcomed(report)
            await self._wire.links.linger()
            raise failure from None

    def _on_dispute(self, error: DisputeError) -> None:
        """Nodes that have met agree with each other, so they go on, and keep their result for another coordinator."""
        if not (self._wire.links.has_met or self._outcome):
            self._wire.links.give_up(error)
        elif str(error) != self._dispute:
            self._dispute = str(error)
            log.error(self._dispute)

    def _may_tell(self, error: Exception) -> bool:
        """An error's text can quote the shard. A node with no state folder runs for the user who holds all shards."""
        harmless = (JointInputError, ClusterError) if self._folder.cluster.job.is_sealed else SylvnetError
        return self._state is None or isinstance(error, harmless)

    async def _register(self) -> None:
        """Wait for the coordinator's topology, unless an earlier start has accepted this very job."""
        mark = self._state and self._state / f"admitted-{self._folder.cluster.plan.fingerprint.hex()}"
        if mark and mark.exists():
            log.info("Rejoining the job.")
            return
        log.info("Registering with the coordinator at %s.", self._folder.cluster.coordinator.address)
        await self._line.wait_for_welcome()
        if mark:
            with suppress(OSError):
                mark.touch()

    async def _work(self, on_result: Callable[[NodeResult], None] | None) -> Outcome:
        cluster, links = self._folder.cluster, self._wire.links
        neighbours = [cluster.nodes[peer].name for peer in cluster.plan.weights[self._folder.node]]
        log.info("Running %s with %s.", cluster.job.first_method, ", ".join(neighbours) or "no neighbours")
        self._phase = "running"
        self._wire.connect()
        finished = await self._participant.take_part()
        result = finished.result
        self._line.deliver(finished)
        self._phase, self._outcome = "finished", result.outcome
        self._report()
        log.info(
            "Finished as %s. Checkpoints took %.2f s.",
            result.outcome.status,
            self._participant.checkpoint_seconds,
        )
        if on_result:
            await asyncio.to_thread(on_result, replace(result, events=tuple(self._faults.events)))
        lingering = asyncio.create_task(links.linger())
        try:
            # The receipt shows that every node has its result, so no neighbour needs this one any more.
            await asyncio.wait_for(self._line.released.wait(), cluster.job.timeout)
        except TimeoutError:
            log.warning(
                "The coordinator has not collected the result. It is kept: start all members again to hand it in."
            )
            await lingering
        finally:
            lingering.cancel()
        return result.outcome

    def tick(self) -> None:
        self._wire.tick()
        self._line.tick()
        self._reminder.waiting_for(self._whom())
        self._report()

    def _missing(self) -> list[int]:
        """Those that hold up the first meeting."""
        wire, neighbours = self._wire, self._folder.cluster.plan.weights[self._folder.node]
        if wire.links.has_met or self._phase != "running":
            return []
        return sorted({*self._line.absent, *wire.links.unheard, *filter(wire.unanswered, neighbours)})

    def _whom(self) -> str:
        cluster = self._folder.cluster
        if self._phase == "registering":
            return f"the coordinator at {cluster.coordinator.address}. {self._line.trouble}"

        def with_cause(node: int) -> str:
            member, dialled = cluster.nodes[node], " and ".join(map(str, self._wire.unanswered(node)))
            if (hint := self._faults.hint(node)) or not dialled or node in self._line.absent:
                return member.name + hint
            known = self._line.addresses.get(node, member.address)
            elsewhere = f", and the coordinator's cluster file has it at {known}" * (known != member.address)
            return f"{member.name} (no answer at {dialled}{elsewhere})"

        return some_of(map(with_cause, self._missing()))

    def _report(self) -> None:
        links, (residual, disagreement) = self._wire.links, self._participant.latest
        progress = Progress(
            node=self._folder.node,
            run=self._participant.run,
            phase=self._phase,
            round=self._outcome.rounds if self._outcome else links.round,
            residual=self._outcome.residual if self._outcome else residual,
            disagreement=disagreement,
            finished_cases=len(self._outcome.cases) if self._outcome else self._participant.finished_cases,
            waiting_for=tuple(self._missing()) or links.waiting_for,
            refused=dict(self._faults.refused),
        )
        self._line.send(progress)
        if self._state:
            limit = self._participant.run_limit
            news = {"nodes": (progress,), "outcome": self._outcome, "run": progress.run}
            publish(self._state, self._status.model_copy(update=news | {"sealed_runs": limit and limit.tally}))
