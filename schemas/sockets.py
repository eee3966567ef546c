"""ZeroMQ sockets as the protocol demands them: CURVE on each one, with pinned keys."""

import asyncio
import ipaddress
import logging
import socket
import sys
from collections.abc import Callable, Collection
from contextlib import suppress

import zmq
from zmq.auth.thread import ThreadAuthenticator

from sylvnet.schemas.cluster import Address
from sylvnet.schemas.errors import ClusterError, InputError
from sylvnet.schemas.keys import KeyPair

_HANDSHAKE_FAILED = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)
_EVENTS, _READABLE, _NO_WAIT = int(zmq.EVENTS), int(zmq.POLLIN), int(zmq.NOBLOCK)  # enums are slow
_QUEUE = 16
_BURST = 64
_TICKS_BEFORE_REDIAL = 12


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
            # Without these, a silently cut link takes over ten seconds to heal.
            zmq.CONNECT_TIMEOUT: 2000,
            zmq.HANDSHAKE_IVL: 10_000,
            zmq.TCP_KEEPALIVE: 1,
            zmq.TCP_KEEPALIVE_IDLE: 2,
            zmq.TCP_KEEPALIVE_INTVL: 1,
            zmq.TCP_KEEPALIVE_CNT: 3,
        }
        for option, value in options.items():
            self.socket.set(option, value)
        self.connected = False
        self.failed_handshakes = 0
        self._monitor = self.socket.get_monitor_socket(
            _HANDSHAKE_FAILED | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
        )
        self._loop = asyncio.get_running_loop()
        self._handler: Callable[[list[zmq.Frame]], None] = lambda _: None
        self._endpoint = ""
        self._ticks_down = 0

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
        self._endpoint = f"tcp://{address}"
        self.socket.ipv6 = _needs_ipv6(address.host)
        self.socket.connect(self._endpoint)

    def tick(self) -> tuple[int, int]:
        """Look after the connection; return the handshakes that failed and the links that dropped."""
        failed = dropped = 0
        while self._monitor.get(_EVENTS) & _READABLE:  # type: ignore[operator]
            event = int.from_bytes(self._monitor.recv_multipart()[0][:2], sys.byteorder)
            failed += bool(event & _HANDSHAKE_FAILED)
            dropped += event == zmq.EVENT_DISCONNECTED and self.connected
            self.connected = event == zmq.EVENT_HANDSHAKE_SUCCEEDED
        self.failed_handshakes += failed
        self._ticks_down = 0 if self.connected else self._ticks_down + 1
        # After an oversized frame or a refused key, libzmq stops reconnecting by itself.
        if self._endpoint and self._ticks_down > _TICKS_BEFORE_REDIAL:
            self._ticks_down = 0
            with suppress(zmq.ZMQError):
                self.socket.disconnect(self._endpoint)
            self.dial(Address.parse(self._endpoint))
        self.drain()
        return failed, dropped

    def close(self) -> None:
        self._loop.remove_reader(self.socket.fileno())
        self.socket.disable_monitor()
        self._monitor.close(0)
        self.socket.close(None if self.connected or not self._endpoint else 0)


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
        sock.zap_enforce_domain = True
        if kind == zmq.XPUB:
            sock.xpub_verbose = True
        sock.ipv6 = ":" in address.host or (address.host == "*" and _has_ipv6())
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
        channel.dial(address)
        return channel

    def _open(self, kind: int, limit: int) -> Channel:
        channel = Channel(self._context, kind, limit)
        self._channels.append(channel)
        channel.socket.curve_secretkey = self._keys.secret.encode()
        channel.socket.curve_publickey = self._keys.public.encode()
        return channel

    def close(self) -> None:
        for channel in self._channels:
            channel.close()
        self._authenticator.stop()
        self._context.term()


def bind_address(advertised: str, override: str | None) -> Address:
    """Where to listen: `override` (HOST or HOST:PORT), else loopback if advertised so, else everywhere."""
    host, port = Address.parse(advertised)
    if override:
        if _is_ip(override.strip("[]")):
            return Address(override.strip("[]"), port)
        host, port = Address.parse(override if ":" in override else f"{override}:{port}")
    elif host != "localhost" and not (_is_ip(host) and ipaddress.ip_address(host).is_loopback):
        host = "*"
    return Address("127.0.0.1" if host == "localhost" else host, port)


def _is_ip(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


def _has_ipv6() -> bool:
    try:
        socket.socket(socket.AF_INET6).close()
    except OSError:
        return False
    return True


def _needs_ipv6(host: str) -> bool:
    """libzmq does not fall back from one address family to the other, so choose for it."""
    if _is_ip(host):
        return ":" in host
    try:
        return all(family == socket.AF_INET6 for family, *_ in socket.getaddrinfo(host, None))
    except (OSError, UnicodeError):
        return False
