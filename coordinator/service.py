"""The coordinator's socket: welcome nodes, follow their progress, collect their results."""

import asyncio
import logging
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Self

import numpy as np
import zmq

from sylvnet.coordinator.collection import Collection
from sylvnet.coordinator.roll_call import RollCall
from sylvnet.runtime.hosts import bind_address
from sylvnet.runtime.sockets import Switchboard
from sylvnet.runtime.waiting import Reminder
from sylvnet.schemas.base import Array, some_of
from sylvnet.schemas.cluster import Cluster
from sylvnet.schemas.errors import ClusterError, InputError, SylvnetError
from sylvnet.schemas.frames import PROTOCOL_VERSION, report_limit
from sylvnet.schemas.keys import KeyPair
from sylvnet.schemas.reports import (
    REPORTS,
    Failure,
    Final,
    Goodbye,
    Objection,
    Progress,
    Receipt,
    Report,
    Welcome,
    objections_text,
)
from sylvnet.schemas.runs import RunId
from sylvnet.schemas.status import Snapshot

log = logging.getLogger("sylvnet")
_TICK = 0.2
_ASK_AGAIN_AFTER = 2.0
_RECEIPTS = 40


class Coordinator:
    """Use as a context manager, inside a running event loop."""

    def __init__(self, cluster: Cluster, keys: KeyPair, *, wants_x: bool, bind: str | None = None) -> None:
        if keys.public != cluster.coordinator.public_key:
            raise InputError(
                "This folder's key is not the coordinator's. Use the coordinator's folder, or put "
                f'public_key = "{keys.public}" under [coordinator] in every copy of cluster.toml.'
            )
        if wants_x and not cluster.job.collect:
            raise InputError(
                "The job does not let the coordinator have X. Remove --out, or set collect = true "
                "in every copy of cluster.toml."
            )
        self.refused = Counter[str]()
        self._plan, self._name = cluster.plan, cluster.name
        self._welcome = Welcome(cluster=cluster, wants_x=wants_x).model_dump_json().encode()
        self._node_of = {member.public_key: node for node, member in enumerate(cluster.nodes)}
        self._routes: dict[int, bytes] = {}
        self._left: set[int] = set()
        self._progress: dict[int, Progress] = {}
        self._finals: dict[int, Final] = {}
        self._pieces: dict[int, Array] = {}
        self._roll_call, self._reminder = RollCall(self._plan), Reminder()
        self._unanswered = [0.0] * self._plan.size
        self._failure: SylvnetError | None = None
        self._news = asyncio.Event()
        self._board = Switchboard(keys)
        try:
            address = bind_address(cluster.coordinator.address, bind)
            self._channel = self._board.listen(zmq.ROUTER, address, self._node_of, report_limit(self._plan))
        except BaseException:
            self._board.close()
            raise
        self._channel.on_message(self._on_message)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._board.close()

    def snapshot(self) -> Snapshot:
        reports = tuple(report for _, report in sorted(self._progress.items()))
        return Snapshot(names=self._plan.names, nodes=reports, absent=self._roll_call.absent)

    async def collect(self, watch: Callable[[Snapshot], None] = lambda _: None) -> Collection:
        while len(self._finals) < self._plan.size:
            if self._failure:
                raise self._failure
            with suppress(TimeoutError):
                await asyncio.wait_for(self._news.wait(), _TICK)
            if not self._news.is_set():
                self._tick()
                watch(self.snapshot())
        return Collection.of(self._plan, [final for _, final in sorted(self._finals.items())], self._pieces, self._name)

    async def release(self, run: RunId) -> None:
        """Let the nodes of this run go. Call this only once the result is safe."""
        self._left.clear()
        for _ in range(_RECEIPTS):  # closing at once could reset a connection before its receipt is read
            if not (staying := self._routes.keys() - self._left):
                return
            for node in staying:
                self._channel.send(self._routes[node], Receipt(run=run).model_dump_json().encode())
            await asyncio.sleep(_TICK / 4)

    def fail(self, error: SylvnetError) -> None:
        self._failure = self._failure or error
        self._news.set()

    def _tick(self) -> None:
        failed, _ = self._channel.tick()
        for _ in range(failed):
            self._refuse("handshake")
        self._unanswered = [seconds + _TICK for seconds in self._unanswered]
        call = self._roll_call
        if error := call.after(_TICK, set(self._finals)):
            self.fail(error)
            return
        if roll := call.roll:
            for route in self._routes.values():
                self._channel.send(route, roll.model_dump_json().encode())
        whom = some_of(self._plan.names[node] for node in call.absent)
        self._reminder.waiting_for(f"{whom}, to tell of the differing files" if whom and call.dispute else whom)

    def _on_message(self, parts: list[zmq.Frame]) -> None:
        # The sender is known by the key that it connected with, never by what it claims.
        node = self._node_of[str(parts[1].get("User-Id"))]
        try:
            report = REPORTS.validate_json(parts[1].bytes)
            piece = self._read_piece(report, parts[2:])
        except ValueError:
            self._refuse("malformed")
            return
        if report.node != node or report.version != PROTOCOL_VERSION:
            self._refuse("wrong sender" if report.node != node else "wrong version, so upgrade sylvnet on all members")
            return
        is_new = self._routes.get(node) != parts[0].bytes
        self._routes[node] = parts[0].bytes
        self._roll_call.heard(node, is_new=is_new)
        if isinstance(report, Failure):
            self.fail((InputError if report.bad_input else ClusterError)(report.message))
        elif isinstance(report, Objection):
            self._roll_call.objects(report)
            log.warning(objections_text([report], self._plan.names))
        elif isinstance(report, Goodbye):
            self._roll_call.told(node)
            self._left.add(node)
        elif isinstance(report, Final):
            self._roll_call.met()
            self._on_final(report, piece)
        else:
            if report.run:
                self._roll_call.met()
            self._on_progress(report, is_new)

    def _read_piece(self, report: Report, extra: list[zmq.Frame]) -> Array | None:
        if isinstance(report, Progress) and not all(0 <= peer < self._plan.size for peer in report.waiting_for):
            raise ValueError
        if not isinstance(report, Final) or report.shape is None:
            return None
        (frame,) = extra
        piece = np.frombuffer(frame.buffer, "<f8").reshape(report.shape)
        if not np.isfinite(piece).all():
            raise ValueError
        return piece

    def _on_progress(self, report: Progress, is_new: bool) -> None:
        node = report.node
        if node not in self._progress:
            log.info("%s has registered.", self._plan.names[node])
        self._progress[node] = report
        if node in self._finals and (report.phase, report.run) != ("finished", self._finals[node].run):
            self._forget(node)  # it has started again, perhaps with another shard
        if report.phase == "running":
            self._unanswered[node] = 0.0
        # A node that is still registering missed its welcome; one that has finished lost its result.
        if is_new or (node not in self._finals and self._unanswered[node] >= _ASK_AGAIN_AFTER):
            self._unanswered[node] = 0.0
            self._channel.send(self._routes[node], self._welcome)

    def _on_final(self, report: Final, piece: Array | None) -> None:
        node, outcome = report.node, report.outcome
        for other in [other for other, final in self._finals.items() if final.run != report.run]:
            log.warning("The result that %s handed in is of another run, and is dropped.", self._plan.names[other])
            self._forget(other)
        self._finals[node] = report
        self._progress[node] = Progress(
            node=node,
            run=report.run,
            phase="finished",
            round=outcome.rounds,
            residual=outcome.residual,
            finished_cases=len(outcome.cases),
        )
        if piece is not None:
            self._pieces[node] = piece
        if len(self._finals) == self._plan.size:
            self._news.set()

    def _forget(self, node: int) -> None:
        del self._finals[node]
        self._pieces.pop(node, None)
        if not self._failure:
            self._news.clear()

    def _refuse(self, reason: str) -> None:
        self.refused[reason] += 1
        if self.refused[reason].bit_count() == 1:  # at 1, 2, 4, ..., so that a flood cannot fill the log
            log.warning("refused input: %s (%d so far)", reason, self.refused[reason])
