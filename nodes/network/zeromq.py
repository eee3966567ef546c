"""The wire between daemons: one encrypted XPUB/SUB pair for each direction of each edge.

Topics are not access control, so each pair has sockets of its own, and admits one key.
"""

import secrets
import time
from functools import partial

import zmq
import zmq.backend

from sylvnet.nodes.network.faults import FaultLog
from sylvnet.nodes.network.latest_state import GossipLinks
from sylvnet.nodes.network.presence import Presence
from sylvnet.nodes.network.reliable import ReliableLinks
from sylvnet.runtime.sockets import Channel, Switchboard
from sylvnet.schemas.cluster import Address, Cluster

_NO_WAIT = int(zmq.NOBLOCK)
_send = zmq.backend.Socket.send  # without the Python wrapper, whose options are not needed
_SUBSCRIPTION_BYTES = 1024
_BLOCKING_MILLISECONDS = 4  # of a receive before the event loop waits. That halves the time of a short round
_LONGEST_BLOCKING = 0.03  # seconds before timers and signals get their turn


class ZmqWire:
    """The publisher listens, unless it only dials out. Then its subscriber does."""

    def __init__(self, board: Switchboard, cluster: Cluster, node: int, bind: Address | None, faults: FaultLog) -> None:
        protocol = GossipLinks if cluster.job.asynchronous else ReliableLinks
        self.links: Presence = protocol(cluster.plan, node, secrets.randbits(64), self._transmit, faults)
        self._board, self._cluster, self._node, self._bind, self._faults = board, cluster, node, bind, faults
        self._loop_due, self._is_connected = 0.0, False
        self._unsubscribed = set(cluster.plan.weights[node])
        self._publishers: dict[int, Channel] = {}
        self._subscribers: dict[int, Channel] = {}
        for sender, receiver in cluster.served(node):  # at once, so that a port in use shows before any wait
            self._open(sender, receiver)

    def connect(self) -> None:
        for peer in self._cluster.plan.weights[self._node]:
            for sender, receiver in ((peer, self._node), (self._node, peer)):
                if self._cluster.listener(sender, receiver) == peer:
                    self._open(sender, receiver)
            if self._cluster.dials_out(peer):
                self._subscribers[peer].socket.subscribe(b"")
                self._subscribers[peer].drain_soon()
        self._is_connected, self.links.fetch = True, self._fetch

    def _open(self, sender: int, receiver: int) -> None:
        cluster, sends = self._cluster, sender == self._node
        peer = receiver if sends else sender
        # Frames a little over the limit are counted by the decoder; larger ones drop the connection.
        kind, limit = (zmq.XPUB, _SUBSCRIPTION_BYTES) if sends else (zmq.SUB, self.links.limit + (1 << 16))
        key = cluster.nodes[peer].public_key
        if cluster.listener(sender, receiver) == peer:
            channel = self._board.connect(kind, cluster.listening_address(sender, receiver), key, limit)
        else:
            channel = self._board.listen(kind, cluster.listening_address(sender, receiver, self._bind), [key], limit)
        channel.socket.rcvtimeo = _BLOCKING_MILLISECONDS
        channel.on_message(partial(self._on_subscription if sends else self._on_frame, peer))
        (self._publishers if sends else self._subscribers)[peer] = channel

    def _transmit(self, peer: int, raw: bytes) -> None:
        if peer not in self._unsubscribed:
            _send(self._publishers[peer].socket, raw, _NO_WAIT)
        elif channel := self._publishers.get(peer):
            channel.drain_soon()  # the subscription brings all that is unconfirmed, so a frame sent now could go twice

    def _on_subscription(self, peer: int, parts: list[zmq.Frame]) -> None:
        if parts[0].bytes == b"\x01":
            self._unsubscribed.discard(peer)
            self.links.greet(peer)

    def _on_frame(self, peer: int, parts: list[zmq.Frame]) -> None:
        for part in parts:
            self.links.receive(peer, part.bytes)

    def _fetch(self, peer: int) -> bool:
        """Block on one socket for a moment, which halves a short round compared with the event loop."""
        channel = self._subscribers[peer]
        if time.monotonic() < self._loop_due:
            try:
                raw = channel.socket.recv()
            except zmq.Again:
                pass
            else:
                self.links.receive(peer, raw)
                return True
        self._loop_due = time.monotonic() + _LONGEST_BLOCKING
        for channel in self._subscribers.values():
            channel.drain_soon()  # receiving may have swallowed the edge that announces a message
        return False

    def tick(self) -> None:
        trouble = self._faults.link_trouble = {}
        for channels in (self._publishers, self._subscribers):
            for peer, channel in channels.items():
                failed, dropped = channel.tick()
                # Anybody may knock at a port that listens.
                self._faults.refuse("handshake", peer if channel.target else None, failed)
                if channel.target and (channel.failed_handshakes or channel.unresolved):
                    trouble[peer] = "handshake" if channel.failed_handshakes else "unresolved"
                if dropped and channels is self._subscribers and not self.links.has_result:
                    self._faults.event(f"the link from {self._cluster.nodes[peer].name} dropped")
        if self._is_connected:
            self.links.tick()

    def unanswered(self, peer: int) -> list[Address]:
        """The addresses of that neighbour which this node dials without success."""
        channels = (own[peer] for own in (self._subscribers, self._publishers) if peer in own)
        return [channel.target for channel in channels if channel.target and not channel.connected]
