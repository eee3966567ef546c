"""Keeping an outgoing socket connected, and knowing why it is not."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import closing, suppress

import zmq

from sylvnet.runtime.hosts import is_ip, look_up
from sylvnet.schemas.cluster import Address

REFUSED = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
HUNG_UP = zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
UNDER_WAY = zmq.EVENT_CONNECT_DELAYED | zmq.EVENT_CONNECTED
ENDED = zmq.EVENT_CONNECT_RETRIED | zmq.EVENT_DISCONNECTED
_TICKS_BEFORE_REDIAL = 12
_PAUSE = 1.0  # seconds between look-ups, and between probes
_PROBE_PATIENCE = 10.0
_MOST_DEFERRALS = 5
_ZMTP_FIRST_BYTE = b"\xff"


class Dialler:
    """Gives libzmq addresses only, as it would resolve names in the one thread that serves every link."""

    def __init__(self, sock: "zmq.Socket[bytes]", address: Address, on_dial: Callable[[], None]) -> None:
        self._socket, self._target, self._on_dial = sock, address, on_dial
        self._loop = asyncio.get_running_loop()  # ticks may come from another thread
        self._hosts: list[str] = []
        self._current: str | None = None
        self._under_way = self._has_failed = False
        self._ticks_down = self._deferrals = 0
        self._hang_ups: dict[str, int] = {}  # by host, since a probe was greeted there
        self._resolving: asyncio.Task[None] | None = None
        self._probing: asyncio.Task[None] | None = None
        self.unresolved = not is_ip(address.host)
        """Whether the latest look-up gave no address, or the first has not ended."""
        if self.unresolved:
            self._resolving = self._loop.create_task(self._resolve())
        else:
            self._hosts = [address.host]
            self._dial(address.host)

    def tick(self, events: Sequence[int], *, connected: bool) -> int:
        """Take the socket's events since the last tick; return how many handshakes failed over keys."""
        if events:
            self._under_way = bool(events[-1] & UNDER_WAY)
        if connected:
            self._has_failed, self._ticks_down = False, 0
            self._hang_ups.clear()
            return 0
        self._has_failed |= any(event & ENDED for event in events)
        self._ticks_down += 1
        failed = sum(bool(event & REFUSED) for event in events) + self._judge_hang_ups(events.count(HUNG_UP))
        if self._resolving and self._resolving.done() and (self._has_failed or not self._hosts):
            self._resolving = self._loop.create_task(self._resolve())
        if self._current and (self._has_failed or not self._under_way):
            position = self._hosts.index(self._current) if self._current in self._hosts else -1
            following = self._hosts[(position + 1) % len(self._hosts)]
            # After an oversized frame or a refused key, libzmq stops reconnecting by itself.
            stopped = not self._under_way and self._ticks_down > _TICKS_BEFORE_REDIAL
            if stopped or (self._has_failed and following != self._current):
                self._dial(following)
        return failed

    def close(self) -> None:
        for task in (self._resolving, self._probing):
            if task:
                task.cancel()

    def _dial(self, host: str) -> None:
        sock = self._socket
        if self._current:
            linger, sock.linger = sock.linger, 0  # a lingering attempt would mix its events with the next one's
            with suppress(zmq.ZMQError):
                sock.disconnect(f"tcp://{self._target._replace(host=self._current)}")
            sock.linger = linger
        self._current, self._ticks_down = host, 0
        self._under_way = self._has_failed = False
        sock.ipv6 = ":" in host  # libzmq does not fall back from one address family to the other
        sock.connect(f"tcp://{self._target._replace(host=host)}")
        self._on_dial()

    async def _resolve(self) -> None:
        answer, pause = look_up(self._target.host), 0.001
        while not answer.done():  # polled, as the answer may come after the event loop has closed
            await asyncio.sleep(pause := min(2 * pause, 0.1))
        self.unresolved = not answer.result()
        self._hosts = answer.result() or self._hosts  # the last known addresses outlive a name server's outage
        if self._hosts and not self._current:
            self._dial(self._hosts[0])
        await asyncio.sleep(_PAUSE)

    def _judge_hang_ups(self, count: int) -> int:
        """A peer with another key hangs up, but so does a forwarder with nobody behind it. Only a peer greets."""
        host = self._current
        if not count or host is None:
            return 0
        if host in self._hang_ups:
            self._hang_ups[host] += count
            if self._hang_ups[host] > 1:  # one may date from before the peer came up
                return self._hang_ups.pop(host)
        elif self._probing is None or self._probing.done():
            # A peer that has just come up would log the probe as a stranger, so let an attempt run its course.
            self._deferrals = (self._deferrals + 1) % _MOST_DEFERRALS if self._under_way else 0
            if not self._deferrals:
                self._probing = self._loop.create_task(self._probe(host))
        return 0

    async def _probe(self, host: str) -> None:
        with suppress(OSError):
            async with asyncio.timeout(_PROBE_PATIENCE):
                reader, writer = await asyncio.open_connection(host, self._target.port)
                with closing(writer):
                    if await reader.read(1) == _ZMTP_FIRST_BYTE:
                        self._hang_ups[host] = 0
        await asyncio.sleep(_PAUSE)
