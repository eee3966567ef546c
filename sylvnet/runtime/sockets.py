"""ZeroMQ sockets as the protocol demands them: CURVE on each one, with pinned keys."""

import asyncio
import logging
import sys
from collections.abc import Callable, Collection
from contextlib import suppress

import zmq
from zmq.auth.thread import ThreadAuthenticator

from sylvnet.runtime.dialling import ENDED, HUNG_UP, REFUSED, UNDER_WAY, Dialler
from sylvnet.runtime.hosts import has_ipv6
from sylvnet.schemas.cluster import Address
from sylvnet.schemas.errors import ClusterError, InputError
from sylvnet.schemas.keys import KeyPair

_EVENTS, _READABLE, _NO_WAIT = int(zmq.EVENTS), int(zmq.POLLIN), int(zmq.NOBLOCK)  # enums are slow
_QUEUE = 16
_BURST = 64


class Channel:
    """One socket, read from the event loop through its edge-triggered descriptor."""

    def __init__(self, context: "zmq.Context[zmq.Socket[bytes]]", kind: int, limit: int) -> None:
        self.socket = context.socket(kind)
        options = {
            zmq.LINGER: 500,
            zmq.MAXMSGSIZE: max(limit, 1024),
            zmq.SNDHWM: _QUEUE,
            zmq.RCVHWM: _QUEUE,
            zmq.RECONNECT_IVL: 10,
            zmq.RECONNECT_IVL_MAX: 250,
            # Without these, a silently cut link takes over ten seconds to heal. They allow 2 s of delay each way,
            # as a handshake crosses the link seven times. ZMTP heartbeats stay off: in libzmq 4.3.5 they can abort the
            # process on a full queue, and they kill a frame that takes longer than their timeout.
            zmq.CONNECT_TIMEOUT: 5000,
            zmq.HANDSHAKE_IVL: 20_000,
            zmq.TCP_KEEPALIVE: 1,
            zmq.TCP_KEEPALIVE_IDLE: 2,
            zmq.TCP_KEEPALIVE_INTVL: 1,
            zmq.TCP_KEEPALIVE_CNT: 3,
        }
        for option, value in options.items():
            self.socket.set(option, value)
        self.connected = False
        self.failed_handshakes = 0
        """Since the last connection. On an outgoing socket, only those that point to a wrong key."""
        self._monitor = self.socket.get_monitor_socket(
            REFUSED | HUNG_UP | UNDER_WAY | ENDED | zmq.EVENT_HANDSHAKE_SUCCEEDED
        )
        self._loop = asyncio.get_running_loop()
        self._handler: Callable[[list[zmq.Frame]], None] = lambda _: None
        self._dialler: Dialler | None = None
        self.target: Address | None = None
        """What an outgoing socket dials."""

    @property
    def unresolved(self) -> bool:
        """Whether an outgoing socket is down and its peer's host name gives no address."""
        return self._dialler is not None and self._dialler.unresolved and not self.connected

    def on_message(self, handler: Callable[[list[zmq.Frame]], None]) -> None:
        self._handler = handler
        self._loop.add_reader(self.socket.fileno(), self.drain)
        self.drain_soon()

    def drain_soon(self) -> None:
        """Call this after a send: a send can swallow the edge that announces a message."""
        self._loop.call_soon(self.drain)

    def drain(self) -> None:
        sock = self.socket
        for _ in range(_BURST):
            if sock.closed or not sock.get(_EVENTS) & _READABLE:  # type: ignore[operator]
                return
            parts = [sock.recv(_NO_WAIT, copy=False)]
            while parts[-1].more:
                parts.append(sock.recv(_NO_WAIT, copy=False))
            self._handler(parts)
        self.drain_soon()  # a flood must not starve the loop

    def send(self, *parts: bytes | memoryview) -> None:
        """Send if there is room. Every protocol on top repeats what gets lost."""
        with suppress(zmq.Again):
            self.socket.send_multipart(parts, _NO_WAIT, copy=False)
        self.drain_soon()

    def dial(self, address: Address) -> None:
        self.target, self._dialler = address, Dialler(self.socket, address, self.drain_soon)

    def tick(self) -> tuple[int, int]:
        """Look after the connection; return the handshakes that failed and the links that dropped."""
        events, dropped = [], 0
        while self._monitor.get(_EVENTS) & _READABLE:  # type: ignore[operator]
            events.append(event := int.from_bytes(self._monitor.recv_multipart()[0][:2], sys.byteorder))
            dropped += event == zmq.EVENT_DISCONNECTED and self.connected
            self.connected = event == zmq.EVENT_HANDSHAKE_SUCCEEDED
        if self._dialler:
            failed = self._dialler.tick(events, connected=self.connected)
        else:
            failed = sum(bool(event & (REFUSED | HUNG_UP)) for event in events)
        self.failed_handshakes = 0 if self.connected else self.failed_handshakes + failed
        self.drain()
        return failed, dropped

    def close(self) -> None:
        if self._dialler:
            self._dialler.close()
        self._loop.remove_reader(self.socket.fileno())
        self.socket.disable_monitor()
        self._monitor.close(0)
        self.socket.close(None if self.connected or not self._dialler else 0)


class _AllowedKeys:
    def __init__(self, keys: Collection[str]) -> None:
        self._keys = {key.encode() for key in keys}

    def callback(self, domain: str, key: bytes) -> bool:
        return key in self._keys


class Switchboard:
    """The sockets of one member, with the authenticator that guards those that listen."""

    def __init__(self, keys: KeyPair) -> None:
        self._keys = keys
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._context.set(zmq.MAX_SOCKETS, 8192)
        self._channels: list[Channel] = []
        # A thread, because an asyncio authenticator would stall while the node computes.
        self._authenticator = ThreadAuthenticator(self._context, log=logging.Logger("zap", logging.CRITICAL))
        self._authenticator.start()

    def listen(self, kind: int, address: Address, allowed: Collection[str], limit: int) -> Channel:
        channel = self._open(kind, limit)
        domain = f"sylvnet-{len(self._channels)}"
        self._authenticator.configure_curve_callback(domain, _AllowedKeys(allowed))
        sock = channel.socket
        sock.curve_server = True
        sock.zap_domain = domain.encode()
        sock.zap_enforce_domain = True  # otherwise any key is admitted while no handler runs
        sock.ipv6 = ":" in address.host or (address.host == "*" and has_ipv6())
        try:
            sock.bind(f"tcp://{address}")
        except zmq.ZMQError as error:
            if error.errno == zmq.EADDRINUSE:
                raise ClusterError(
                    f"Port {address.port} is already in use on {address.host}. Stop what uses it, or "
                    "change the address in cluster.toml."
                ) from None
            raise InputError(
                f"Cannot listen on {address}: {zmq.strerror(error.errno or 0)}. Give --bind an IP address of this host."
            ) from None
        return channel

    def connect(self, kind: int, address: Address, server_key: str, limit: int) -> Channel:
        channel = self._open(kind, limit)
        channel.socket.curve_serverkey = server_key.encode()
        if kind == zmq.SUB:
            channel.socket.subscribe(b"")
        if kind == zmq.XPUB:
            channel.socket.immediate = True  # as where it listens, frames for a peer that is away are dropped
        channel.dial(address)
        return channel

    def _open(self, kind: int, limit: int) -> Channel:
        channel = Channel(self._context, kind, limit)
        self._channels.append(channel)
        if kind == zmq.XPUB:
            channel.socket.xpub_verbose = True
        channel.socket.curve_secretkey = self._keys.secret.encode()
        channel.socket.curve_publickey = self._keys.public.encode()
        return channel

    def close(self) -> None:
        for channel in self._channels:
            channel.close()
        self._authenticator.stop()
        self._context.term()
