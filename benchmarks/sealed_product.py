"""One of three processes that multiply shared fixed-point matrices. Prints seconds a product.

Usage: sealed_product.py FOLDER ORDER PRODUCTS
"""

import asyncio
import sys
import time
from contextlib import closing
from pathlib import Path

import numpy as np

from sylvnet.nodes.daemon.allocator import keep_freed_memory
from sylvnet.nodes.daemon.identity import NodeFolder
from sylvnet.nodes.methods.sealed.secret.committee import Committee, encode
from sylvnet.nodes.methods.sealed.secret.shared import FRACTION
from sylvnet.nodes.network.collectives import Network
from sylvnet.nodes.network.faults import FaultLog
from sylvnet.nodes.network.presence import TICK
from sylvnet.nodes.network.zeromq import ZmqWire
from sylvnet.runtime.key_file import keyring_of
from sylvnet.runtime.sockets import Switchboard
from sylvnet.schemas.cluster import Address


async def main(own, order, products):
    cluster, node = own.cluster, own.node
    a = np.random.default_rng(0).uniform(-1, 1, (order, order))
    with closing(Switchboard(own.keys)) as board:
        wire = ZmqWire(
            board, cluster, node, Address.parse(cluster.nodes[node].address), FaultLog(node, cluster.plan.names)
        )
        wire.connect()

        async def keep_ticking():
            while True:
                await asyncio.sleep(TICK)
                wire.tick()

        ticker = asyncio.create_task(keep_ticking())
        net = Network(node, cluster.plan.weights, wire.links)
        net.is_numeric = False
        keyring = keyring_of(own.keys, (member.public_key for member in cluster.nodes))
        committee = await Committee.form(net, [0, 1, 2], keyring, b"")
        (x,) = await committee.deal(encode(a), {0: a.shape}, FRACTION, order)
        for count in (3, products):
            started = time.perf_counter()
            for _ in range(count):
                (square,) = await committee.truncate(x @ x)
        seconds = (time.perf_counter() - started) / products
        assert np.allclose(await committee.hand_over(dict.fromkeys(range(3), square)), a @ a)
        await asyncio.sleep(TICK)  # for the last frames to leave
        ticker.cancel()
    return seconds


if __name__ == "__main__":
    keep_freed_memory()
    print(asyncio.run(main(NodeFolder.open(Path(sys.argv[1])), int(sys.argv[2]), int(sys.argv[3]))))
