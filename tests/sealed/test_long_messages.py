"""Messages that are longer than one call of the cipher takes."""

import asyncio

import numpy as np
import pytest

import sylvnet
from sylvnet.nodes.methods.sealed.secret import channels
from sylvnet.nodes.network.collectives import Network
from sylvnet.nodes.network.memory import MemoryLinks
from sylvnet.runtime.key_file import new_keyrings
from sylvnet.sharding.problem import Problem


def passed_on(message):
    plan = Problem.build("stability", {"A": -np.eye(2)}, {}).plan

    async def swap(node, links, keyring):
        net = Network(node, plan.weights, links)
        net.is_numeric = False
        line = await channels.Channels.agree(net, keyring, range(2), b"")
        return await line.swap({(0, 1): message.nbytes}, {} if node else {1: message})

    async def both():
        return await asyncio.gather(*map(swap, range(2), MemoryLinks.wire(plan), new_keyrings(2)))

    return np.frombuffer(asyncio.run(both())[1][0], message.dtype)


@pytest.mark.parametrize("words", [0, 7, 8, 9, 24])
def test_segments(monkeypatch, words):
    monkeypatch.setattr(channels, "_SEGMENT_BYTES", 64)
    assert passed_on(np.arange(words)).tolist() == list(range(words))


def test_segments_cannot_change_places(monkeypatch):
    seal = channels.Channels._seal
    monkeypatch.setattr(channels, "_SEGMENT_BYTES", 64)
    monkeypatch.setattr(channels.Channels, "_seal", lambda *given: np.roll(seal(*given), 10))
    with pytest.raises(sylvnet.ClusterError, match="not authentic"):
        passed_on(np.arange(16))


@pytest.mark.long
def test_more_than_two_gibibytes():
    message = np.arange((1 << 28) + 5)
    assert np.array_equal(passed_on(message), message)
