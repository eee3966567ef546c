"""One process of a ring of five that does nothing but exchange rounds. Prints microseconds a round.

Usage: exchange.py sylvnet|pyzmq FOLDER NUMBERS ROUNDS
"""

import asyncio
import sys
import time
from pathlib import Path

import common
import numpy as np
import zmq

from sylvnet.nodes.daemon.allocator import keep_freed_memory
from sylvnet.nodes.daemon.identity import NodeFolder

WARM_UP = 100


async def with_sylvnet(own: NodeFolder, state, rounds):
    async with common.network_of(own) as net:
        for count in (WARM_UP, rounds):
            started = time.perf_counter()
            for _ in range(count):
                heard = await net.exchange(dict.fromkeys(net.weights, state), dict.fromkeys(net.weights, len(state)))
        seconds = time.perf_counter() - started
    assert all(np.array_equal(array, state) for array in heard.values())
    return seconds


def with_pyzmq(own: NodeFolder, state, rounds):
    """The floor: blocking calls on the same sockets with CURVE, and no headers or checks."""
    cluster, node = own.cluster, own.node
    context, publishers, subscribers = zmq.Context(), [], []
    for peer in cluster.plan.weights[node]:
        publisher, subscriber = context.socket(zmq.XPUB), context.socket(zmq.SUB)
        for sock in (publisher, subscriber):
            sock.curve_publickey, sock.curve_secretkey = (key.encode() for key in own.keys)
        publisher.curve_server = True
        publisher.bind(f"tcp://{cluster.listening_address(node, peer)}")
        subscriber.curve_serverkey = cluster.nodes[peer].public_key.encode()
        subscriber.subscribe(b"")
        subscriber.connect(f"tcp://{cluster.listening_address(peer, node)}")
        publishers.append(publisher)
        subscribers.append(subscriber)
    for publisher in publishers:
        publisher.recv()
    for count in (WARM_UP, rounds):
        started = time.perf_counter()
        for _ in range(count):
            for publisher in publishers:
                publisher.send(state)
            heard = [np.frombuffer(subscriber.recv()) for subscriber in subscribers]
    seconds = time.perf_counter() - started
    assert all(np.array_equal(array, state) for array in heard)
    context.destroy(1000)
    return seconds


if __name__ == "__main__":
    kind, folder, numbers, rounds = sys.argv[1], Path(sys.argv[2]), int(sys.argv[3]), int(sys.argv[4])
    state = np.arange(float(numbers))
    keep_freed_memory()  # for both, so that the floor is a fair one
    if kind == "pyzmq":
        seconds = with_pyzmq(NodeFolder.open(folder), state, rounds)
    else:
        seconds = asyncio.run(with_sylvnet(NodeFolder.open(folder), state, rounds))
    sys.stdout.write(f"{1e6 * seconds / rounds}\n")
