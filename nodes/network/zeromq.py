"""The wire between daemons: one encrypted XPUB/SUB pair for each direction of each edge."""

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
_BLOCKING_MILLISECONDS = 4
_LONGEST_BLOCKING = 0.03  # seconds before timers and signals get their turn


class ZmqWire:
    def __init__(self, board: Switchboard, cluster: Cluster, node: int, bind: Address, faults: FaultLog) -> None:
        protocol = GossipLinks if cluster.job.asynchronous else ReliableLinks
        self.links: Presence = protocol(cluster.plan, node, secrets.randbits(64), self._transmit, faults)
        self._board, self._cluster, self._node, self._faults = board, cluster, node, faults
        self._publishers: dict[int, Channel] = {}
        self._subscribers: dict[int, Channel] = {}
        self._loop_due = 0.0
        self._unsubscribed = set(cluster.plan.weights[node])
        for peer in cluster.plan.weights[node]:
            address = cluster.listening_address(node, peer, bind)
            channel = board.listen(zmq.XPUB, address, [cluster.nodes[peer].public_key], _SUBSCRIPTION_BYTES)
            channel.on_message(partial(self._on_subscription, peer))
            self._publishers[peer] = channel

    def connect(self) -> None:
        for peer in self._publishers:
            address = self._cluster.listening_address(peer, self._node)
            # Frames a little over the limit are counted by the decoder; larger ones drop the connection.
            channel = self._board.connect(
                zmq.SUB, address, self._cluster.nodes[peer].public_key, self.links.limit + (1 << 16)
            )
            channel.on_message(partial(self._on_frame, peer))
            channel.socket.rcvtimeo = _BLOCKING_MILLISECONDS
            self._subscribers[peer] = channel
        self.links.fetch = self._fetch

    def _transmit(self, peer: int, raw: bytes) -> None:
        channel = self._publishers[peer]
        _send(channel.socket, raw, _NO_WAIT)
        if peer in self._unsubscribed:  # later subscriptions can wait for the next tick
            channel.drain_soon()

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
        for channel in self._publishers.values():
            failed, _ = channel.tick()
            self._faults.refuse("handshake", None, failed)
        for peer, channel in self._subscribers.items():
            failed, dropped = channel.tick()
            self._faults.refuse("handshake", peer, failed)
            self._faults.link_trouble[peer] = (
                "handshake" if channel.failed_handshakes else "unresolved" if channel.unresolved else ""
            )
            if dropped and not self.links.has_result:
                self._faults.event(f"the link from {self._cluster.nodes[peer].name} dropped")
        if self._subscribers:
            self.links.tick()
