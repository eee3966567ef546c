"""A node's line to the coordinator. The job never waits on it once it has begun."""

import asyncio
import resource
import sys
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import zmq
from pydantic import ValidationError

from sylvnet.nodes.daemon.checkpoints import Finished
from sylvnet.nodes.network.faults import FaultLog
from sylvnet.runtime.sockets import Switchboard
from sylvnet.schemas.cluster import Address, Cluster
from sylvnet.schemas.errors import ClusterError, DisputeError, InputError
from sylvnet.schemas.reports import REPLIES, Failure, Final, Goodbye, Objection, Report, Roll, Welcome, objections_text
from sylvnet.schemas.terms import MOST_DIFFERENCES, Difference, differences, listing, shared_terms

_LATE_COORDINATOR = 3.0  # seconds


def final_report(
    cluster: Cluster, node: int, finished: Finished, faults: FaultLog, *, wants_x: bool, is_local: bool
) -> Final:
    run, result = finished
    # Where every node has all of X, one copy is enough.
    sends_x = wants_x and cluster.job.collect and result.x.shape != (0, 0) and (result.layout != "whole" or not node)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Final(
        node=node,
        run=run,
        outcome=result.outcome,
        layout=result.layout,
        shape=(result.x.shape[0], result.x.shape[1]) if sends_x else None,
        history=() if node else result.history,
        events=tuple(faults.events),
        peak_memory=peak if is_local or not cluster.job.is_sealed else 0,  # it could tell how sparse a shard is
        states=result.states if is_local else None,
    )


class ControlLine:
    def __init__(
        self, board: Switchboard, cluster: Cluster, node: int, faults: FaultLog, *, is_local: bool = False
    ) -> None:
        self._is_local = is_local
        self.welcomed, self.released = asyncio.Event(), asyncio.Event()
        self._cluster, self._node, self._faults = cluster, node, faults
        self.objection: DisputeError | None = None
        self.addresses: dict[int, str | None] = {}
        """As the coordinator's file has them."""
        self.absent: tuple[int, ...] = ()
        self.on_dispute: Callable[[DisputeError], None] = lambda _: None
        self._wants_x = False
        self._result: Finished | None = None
        limit = (1 << 20) + 2 * len(cluster.model_dump_json())
        address = Address.parse(cluster.coordinator.address)
        self._channel = board.connect(zmq.DEALER, address, cluster.coordinator.public_key, limit)
        self._channel.on_message(self._on_reply)

    def send(self, report: Report, *arrays: memoryview) -> None:
        self._channel.send(report.model_dump_json().encode(), *arrays)

    def tick(self) -> None:
        self._channel.tick()

    @property
    def trouble(self) -> str:
        """Why the coordinator may not answer, and what to do."""
        if self._channel.failed_handshakes:
            return "Its handshake failed: compare the public keys in both cluster files"
        if self._channel.unresolved:
            return "Its host name does not resolve: check it in cluster.toml"
        return "Start it, and check its address in cluster.toml"

    async def wait_for_welcome(self) -> None:
        job = self._cluster.job
        try:
            await asyncio.wait_for(self.welcomed.wait(), None if job.wait_for_all else job.timeout)
        except TimeoutError:
            raise ClusterError(
                f"The coordinator at {self._cluster.coordinator.address} did not answer within the timeout of "
                f"{job.timeout:g} s. {self.trouble}."
            ) from None
        if self.objection:
            raise self.objection

    async def repeat_once_welcomed(self, failure: Failure) -> None:
        """A node that rejoins can fail before the coordinator is up, which would then wait out its timeout."""
        if self.welcomed.is_set():
            return
        with suppress(TimeoutError):
            await asyncio.wait_for(self.welcomed.wait(), min(_LATE_COORDINATOR, self._cluster.job.timeout))
            self.tick()  # a channel that knows of its connection sends all before it closes
            self.send(failure)

    def deliver(self, finished: Finished) -> None:
        """Send the result now, and again whenever a coordinator asks."""
        self._result = finished
        if self.welcomed.is_set() and not self.objection:
            final = final_report(
                self._cluster, self._node, finished, self._faults, wants_x=self._wants_x, is_local=self._is_local
            )
            arrays = [np.ascontiguousarray(finished.result.x, "<f8").reshape(-1).data] if final.shape else []
            self.send(final, *arrays)

    def _on_reply(self, parts: list[zmq.Frame]) -> None:
        try:
            reply = REPLIES.validate_json(parts[0].bytes)
            if isinstance(reply, Welcome):
                self._on_welcome(reply)
            elif isinstance(reply, Roll):
                self._on_roll(reply)
            elif self._result is not None and reply.run == self._result.run:
                self.send(Goodbye(node=self._node))
                self.released.set()
        except (ValidationError, InputError):
            self._faults.refuse("malformed", None)

    def _on_welcome(self, welcome: Welcome) -> None:
        found = differences(shared_terms(self._cluster), shared_terms(welcome.cluster))
        if welcome.wants_x and not self._cluster.job.collect:
            found.append(Difference(term="job.collect", one="false", other="true, and asks for X"))
        self.objection = None
        if found:
            self.send(objection := Objection(node=self._node, differences=tuple(found[:MOST_DIFFERENCES])))
            self.objection = DisputeError(
                f"{self._cluster.nodes[self._node].name} refuses the coordinator's job: it differs from this owner's "
                f"cluster.toml in {listing(objection.differences)}. Agree on one cluster file, and start all again."
            )
            self.on_dispute(self.objection)
        self._wants_x = welcome.wants_x
        self.addresses = {} if found else dict(enumerate(member.address for member in welcome.cluster.nodes))
        self.welcomed.set()
        if self._result is not None:
            self.deliver(self._result)

    def _on_roll(self, roll: Roll) -> None:
        """Its numbers are those of the coordinator's file, so they count only once that is known to be this one."""
        if not self.welcomed.is_set() or self.objection:
            return
        names = self._cluster.plan.names
        if not {*roll.absent, *(own.node for own in roll.objections)} <= {*range(len(names))}:
            raise InputError
        self.absent = roll.absent
        if roll.objections:
            self.send(Goodbye(node=self._node))
            self.on_dispute(DisputeError(objections_text(roll.objections, names)))
