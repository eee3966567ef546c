"""Host names, slow links and forwarders. Names come from a table, and everything is on loopback."""

import asyncio
import socket
import threading
from contextlib import ExitStack, closing

import pytest
import zmq

import resolver
from proxy import Forwarder
from support import cli, easy_problem
from sylvnet.local.ports import free_ranges
from sylvnet.runtime import hosts
from sylvnet.runtime.sockets import Switchboard
from sylvnet.schemas.cluster import Address
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.keys import KeyPair

SERVER, CLIENT, OTHER = (KeyPair(*(key.decode() for key in zmq.curve_keypair())) for _ in range(3))


@pytest.fixture
def names(monkeypatch):
    table, connect = {}, zmq.Socket.connect

    def connect_to_addresses_only(sock, endpoint):
        assert endpoint.startswith("inproc") or hosts.is_ip(Address.parse(endpoint).host)
        return connect(sock, endpoint)

    monkeypatch.setattr(socket, "getaddrinfo", resolver.resolving(table))
    monkeypatch.setattr(zmq.Socket, "connect", connect_to_addresses_only)
    return table


class Ends:
    def __init__(self, stack):
        self.stack, self.channels = stack, []
        self.port, self.front = free_ranges([1, 1])

    def listen(self, host="127.0.0.1", keys=SERVER, allowed=CLIENT):
        board = Switchboard(keys)
        board.listen(zmq.XPUB, Address(host, self.port), [allowed.public], 1024)
        stack = self.stack.enter_context(ExitStack())
        stack.callback(board.close)
        return stack

    def dial(self, host="127.0.0.1", port=None):
        board = self.stack.enter_context(closing(Switchboard(CLIENT)))
        self.channels.append(board.connect(zmq.SUB, Address(host, port or self.port), SERVER.public, 1024))
        return self.channels[-1]

    def forward(self, delay=0.0):
        forwarder = self.stack.enter_context(Forwarder(delay))
        forwarder.add("edge", Address("127.0.0.1", self.front), Address("127.0.0.1", self.port))
        return forwarder

    async def until(self, condition):
        """Ticks come ten times as fast as in a daemon."""
        for _ in range(750):
            await asyncio.sleep(0.02)
            for channel in self.channels:
                channel.tick()
            if condition():
                return
        pytest.fail("the awaited condition never came")


@pytest.fixture
async def ends(names):
    with ExitStack() as stack:
        yield Ends(stack)


async def test_a_hanging_name_holds_up_no_other_link(ends, monkeypatch):
    answer, asked = threading.Event(), []
    ends.stack.callback(answer.set)
    lookup = resolver.resolving({"slow.invalid": ["127.0.0.1"]})
    monkeypatch.setattr(socket, "getaddrinfo", lambda *a, **k: (asked.append(a), answer.wait(20), lookup(*a, **k))[2])
    ends.listen()
    slow, quick = ends.dial("slow.invalid"), ends.dial()
    await ends.until(lambda: quick.connected)
    assert slow.unresolved
    answer.set()
    await ends.until(lambda: slow.connected)
    assert len(asked) == 1


async def test_each_address_of_a_name_is_tried_and_a_moved_peer_is_found(ends, names):
    channel = ends.dial("peer.invalid")
    await asyncio.sleep(0.05)
    assert channel.unresolved
    names["peer.invalid"] = ["::1", "127.0.0.2", "127.0.0.3"]
    with ends.listen("127.0.0.3"):
        await ends.until(lambda: channel.connected)
    await ends.until(lambda: not channel.connected)
    names["peer.invalid"] = ["127.0.0.4"]
    ends.listen("127.0.0.4")
    await ends.until(lambda: channel.connected)


async def test_a_handshake_is_not_cut_short_on_a_slow_link(ends):
    ends.listen()
    ends.forward(delay=0.2)  # as many ticks as 2 s take in a daemon
    channel = ends.dial(port=ends.front)
    await ends.until(lambda: channel.connected or channel.failed_handshakes)
    assert channel.connected


async def test_an_absent_peer_behind_a_forwarder_is_not_blamed_on_keys(ends):
    forwarder, channel = ends.forward(), ends.dial(port=ends.front)
    await ends.until(lambda: forwarder.accepted > 30)
    assert not channel.failed_handshakes
    ends.listen()
    await ends.until(lambda: channel.connected or channel.failed_handshakes)
    assert channel.connected


@pytest.mark.parametrize(("wrong", "delay"), [("keys", 0), ("keys", 0.03), ("allowed", 0)])
async def test_a_wrong_key_behind_a_forwarder_is_blamed_until_it_is_mended(ends, wrong, delay):
    ends.forward(delay)
    with ends.listen(**{wrong: OTHER}):
        channel = ends.dial(port=ends.front)
        await ends.until(lambda: channel.failed_handshakes)
    ends.listen()
    await ends.until(lambda: channel.connected)
    assert not channel.failed_handshakes


def test_bind_takes_names_and_does_not_wait_for_ever(names, monkeypatch):
    names |= {"own.invalid": ["192.0.2.1", "127.0.0.5"], "other.invalid": ["192.0.2.1"], "slow.invalid": 5}
    monkeypatch.setattr(hosts, "_BIND_PATIENCE", 0.5)
    assert hosts.bind_address("a.invalid:7000", "own.invalid") == ("127.0.0.5", 7000)
    interface = socket.if_nameindex()[0][1]
    assert hosts.bind_address("a.invalid:7000", f"{interface}:7001") == (interface, 7001)
    for name, cause in {"other": "not for this host", "slow": "within 0.5 s", "unknown": "does not resolve"}.items():
        with pytest.raises(InputError, match=cause):
            hosts.bind_address("a.invalid:7000", f"{name}.invalid")


def test_a_daemon_with_a_hanging_name_times_out_names_the_cause_and_exits(daemons, names):
    daemons.split("solve", dict(zip("ABC", easy_problem(2, 2), strict=True)), {"nodes": 2, "timeout": 4})
    address = Address.parse(daemons.cluster.nodes[1].address)
    daemons.edit("node-0", str(address), f"slow.invalid:{address.port}")
    assert "does not resolve" in cli("check", daemons.root / "node-0", "--wait", 0.1).stdout
    daemons.launcher = lambda _: resolver.launcher({"slow.invalid": 3600})
    daemons.start_all()
    assert daemons.wait(seconds=40) == {4}
    assert "node-1 was not heard for the timeout of 4 s (its host name does not resolve)" in daemons.log("node-0")
