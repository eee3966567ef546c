"""Who may read and write an edge, and what happens to bad frames. Everything here is on loopback."""

import asyncio
import struct
import time
from contextlib import ExitStack, closing

import numpy as np
import pytest
import zmq
from hypothesis import given, settings
from hypothesis import strategies as st

from support import easy_problem
from sylvnet.coordinator.service import Coordinator
from sylvnet.local.ports import free_ranges
from sylvnet.nodes.network.faults import FaultLog
from sylvnet.nodes.network.reliable import ReliableLinks
from sylvnet.nodes.network.zeromq import ZmqWire
from sylvnet.runtime.key_file import load_keys
from sylvnet.runtime.sockets import Switchboard
from sylvnet.schemas.cluster import Address
from sylvnet.schemas.frames import NOTHING, Frame, FrameError, FrameKind, decode_frame, encode_frame
from sylvnet.schemas.keys import KeyPair
from sylvnet.schemas.reports import Progress
from sylvnet.sharding.problem import Problem

MATRICES = dict(zip("ABC", easy_problem(2, 3), strict=True))
PLAN = Problem.build("solve", MATRICES, {"graph": "path"}).plan


def frame(job, payload=(1.0, 2.0), **changes):
    return encode_frame(job, Frame(FrameKind.DATA, 1, 5, 0, 0, 0, 1, np.array(payload))._replace(**changes))


class Bench:
    """Node 0 of the path 0-1-2, and raw sockets that pose as others."""

    def __init__(self, daemons, stack, *, neighbour_dials_out=False):
        daemons.split("solve", MATRICES, {"graph": "path"})
        self.cluster, self.stack, self.job = daemons.cluster, stack, daemons.cluster.plan.fingerprint
        if neighbour_dials_out:
            first, second, third = self.cluster.nodes
            (port,) = free_ranges([2])
            nodes = [
                first.model_copy(update={"address": f"127.0.0.1:{port}"}),
                second.model_copy(update={"address": None}),
            ]
            self.cluster = self.cluster.model_copy(update={"nodes": [*nodes, third]})
        self.keys = {name: load_keys(daemons.root / name) for name in daemons.members}
        self.keys["stranger"] = KeyPair(*(key.decode() for key in zmq.curve_keypair()))
        self.context = zmq.Context()
        stack.callback(self.context.destroy, 0)
        self.faults = FaultLog(0, daemons.nodes)
        board = stack.enter_context(closing(Switchboard(self.keys["node-0"])))
        self.wire = ZmqWire(board, self.cluster, 0, Address.parse(self.cluster.nodes[0].address), self.faults)
        self.wire.connect()
        self.sockets = []

    def socket(self, kind, holder):
        self.sockets.append(sock := self.context.socket(kind))
        if holder:
            sock.curve_publickey, sock.curve_secretkey = (key.encode() for key in self.keys[holder])
        return sock

    def client(self, kind, holder, server, address):
        sock = self.socket(kind, holder)
        if holder:
            sock.curve_serverkey = self.keys[server].public.encode()
        sock.connect(f"tcp://{address}")
        return sock

    def reader(self, holder):
        sock = self.client(zmq.SUB, holder, "node-0", self.cluster.listening_address(0, 1))
        sock.subscribe(b"")
        return sock

    def writer(self, holder):
        sock = self.socket(zmq.XPUB, holder)
        sock.xpub_verbose = True
        if holder:
            sock.curve_server = True
        sock.bind(f"tcp://{self.cluster.listening_address(1, 0)}")
        return sock

    async def until(self, condition, tick=None):
        for _ in range(1000):
            (tick or self.wire.tick)()
            if condition():
                return
            await asyncio.sleep(0.02)
        pytest.fail("the awaited condition never came")


@pytest.fixture
async def bench(daemons):
    with ExitStack() as stack:
        yield Bench(daemons, stack)


outsiders = pytest.mark.parametrize("outsider", ["stranger", None, "node-2", "coordinator"])


@outsiders
async def test_only_the_neighbour_can_read_an_edge(bench, outsider):
    spy, neighbour = bench.reader(outsider), bench.reader("node-1")
    await bench.until(lambda: neighbour.poll(0) and bench.faults.refused["handshake"])
    assert not spy.poll(100)
    assert "refused input from a stranger" in bench.faults.events[0].text


@outsiders
async def test_only_the_neighbour_can_write_an_edge(bench, outsider):
    impostor, waiting = bench.writer(outsider), asyncio.ensure_future(bench.wire.links.exchange(1, {}, {1: 2}))
    await bench.until(lambda: impostor.send(frame(bench.job)) or bench.faults.refused["handshake"])
    assert not waiting.done()
    assert not impostor.poll(100)
    waiting.cancel()


@outsiders
async def test_only_the_neighbour_that_dials_out_can_write_to_its_port(daemons, outsider):
    with ExitStack() as stack:
        bench = Bench(daemons, stack, neighbour_dials_out=True)
        address, waiting = (
            bench.cluster.listening_address(1, 0),
            asyncio.ensure_future(bench.wire.links.exchange(1, {}, {1: 2})),
        )
        impostor = bench.client(zmq.XPUB, outsider, "node-0", address)
        await bench.until(lambda: impostor.send(frame(bench.job, [8.0, 9.0])) or bench.faults.refused["handshake"])
        assert not impostor.poll(100)
        neighbour = bench.client(zmq.XPUB, "node-1", "node-0", address)
        await bench.until(lambda: neighbour.send(frame(bench.job)) or waiting.done())
        assert waiting.result()[1].tolist() == [1, 2]


async def test_a_frame_that_is_ready_as_the_subscription_arrives_goes_out_once(bench):
    neighbour, links = bench.reader("node-1"), bench.wire.links
    time.sleep(0.3)  # the subscription arrives while the node has no turn to read it
    await links.exchange(1, {1: np.ones(2)}, {})
    await bench.until(lambda: neighbour.poll(0))
    await asyncio.sleep(0.1)
    frames = [decode_frame(neighbour.recv(), bench.job, 0, 1000) for _ in iter(lambda: neighbour.poll(0), 0)]
    assert [own.kind for own in frames].count(FrameKind.DATA) == 1


async def test_bad_frames_are_refused_counted_and_change_nothing(bench, caplog):
    neighbour, job, links = bench.writer("node-1"), bench.job, bench.wire.links
    waiting = asyncio.ensure_future(links.exchange(1, {}, {1: 2}))
    await bench.until(lambda: neighbour.poll(0) and neighbour.recv())
    bad = {
        "malformed": b"hello",
        "oversized": frame(job, np.zeros(links.limit // 8)),
        "non-finite": frame(job, [1, np.nan]),
        "wrong version": b"SN\x01" + frame(job)[3:],
        "wrong job": frame(bytes(8)),
        "wrong sender": frame(job, sender=2),
        "wrong round": frame(job, round=9),
        "wrong shape": frame(job, [1.0]),
    }
    for reason, raw in bad.items():
        neighbour.send(raw)
        await bench.until(lambda reason=reason: bench.faults.refused[reason] == 1)
        assert f"from node-1: {reason}" in caplog.text
    neighbour.send(bytes(links.limit + (1 << 20)))  # never read into memory: the connection drops, and heals
    await bench.until(lambda: neighbour.poll(0) and neighbour.recv() == b"\x01")
    assert not waiting.done()
    neighbour.send(frame(job))
    neighbour.send(frame(job, [8.0, 9.0]))
    await bench.until(lambda: waiting.done() and bench.faults.refused["replayed"])
    assert waiting.result()[1].tolist() == [1, 2]


async def test_only_members_can_report_and_only_as_themselves(bench):
    with Coordinator(bench.cluster, bench.keys["coordinator"], wants_x=False) as coordinator:
        for holder, message in (
            ("stranger", Progress(node=0).model_dump_json()),
            (None, Progress(node=0).model_dump_json()),
            ("node-2", Progress(node=0).model_dump_json()),
            ("node-2", "{"),
            ("node-1", Progress(node=1, round=7).model_dump_json()),
        ):
            bench.client(zmq.DEALER, holder, "coordinator", bench.cluster.coordinator.address).send_string(message)
        await bench.until(lambda: len(coordinator.refused) == 3 and coordinator.snapshot().nodes, coordinator._tick)
        assert coordinator.refused.keys() == {"handshake", "wrong sender", "malformed"}
        assert coordinator.snapshot().nodes == (Progress(node=1, round=7),)


def test_a_flood_takes_bounded_memory_and_log():
    faults = FaultLog(0, PLAN.names)
    links = ReliableLinks(PLAN, 0, 1, lambda *_: None, faults)
    for sequence in range(5000):
        links.receive(1, frame(PLAN.fingerprint, sequence=sequence))
    assert len(links._edges[1].inbox) == 5000 - faults.refused["wrong round"] < 10
    assert len(faults.events) < 20


@st.composite
def near_frames(draw):
    raw = bytearray(frame(PLAN.fingerprint, draw(st.lists(st.floats(), max_size=3)), kind=draw(st.integers(0, 6))))
    for place in draw(st.lists(st.integers(0, len(raw) - 1), max_size=3)):
        raw[place] = draw(st.integers(0, 255))
    return bytes(raw[: draw(st.sampled_from([None, None, None, -1, -8]))])


@settings(max_examples=500)
@given(st.lists(st.binary(max_size=100) | near_frames(), max_size=4))
def test_any_bytes_decode_to_a_sound_frame_or_are_refused(messages):
    faults = FaultLog(0, PLAN.names)
    links = ReliableLinks(PLAN, 0, 1, lambda *_: None, faults)
    for raw in messages:
        before = faults.refused.total()
        links.receive(1, raw)
        links.tick()
        try:
            decoded = decode_frame(raw, PLAN.fingerprint, 1, 1000)
        except FrameError:
            assert faults.refused.total() == before + 1
        else:
            assert np.isfinite(decoded.payload).all()
            assert encode_frame(PLAN.fingerprint, decoded)[8:] == raw[8:]


def test_the_header_of_protocol_version_4():
    raw = encode_frame(b"abcdefgh", Frame(FrameKind.BEAT, 2, 3, 4, 5, 6, 7, NOTHING))
    assert raw == b"SN\x04\x01\x02\x00\x00\x00abcdefgh" + struct.pack("<5Q", 3, 4, 5, 6, 7)
