"""One of three processes that multiply shared fixed-point matrices. Prints seconds a product.

Usage: sealed_product.py FOLDER ORDER PRODUCTS
"""

import asyncio
import sys
import time
from pathlib import Path

import common
import numpy as np

from sylvnet.nodes.daemon.allocator import keep_freed_memory
from sylvnet.nodes.daemon.identity import NodeFolder
from sylvnet.nodes.methods.sealed.secret.committee import Committee
from sylvnet.nodes.methods.sealed.secret.shared import FRACTION, encode
from sylvnet.runtime.key_file import keyring_of


async def main(own, order, products):
    a = np.random.default_rng(0).uniform(-1, 1, (order, order))
    async with common.network_of(own) as net:
        net.is_numeric = False
        keyring = keyring_of(own.keys, (member.public_key for member in own.cluster.nodes))
        committee = await Committee.form(net, [0, 1, 2], keyring, b"")
        (x,) = await committee.deal(encode(a), {0: a.shape}, FRACTION, order)
        for count in (3, products):
            started = time.perf_counter()
            for _ in range(count):
                (square,) = await committee.truncate(x @ x)
        seconds = (time.perf_counter() - started) / products
        assert np.allclose(await committee.hand_over(dict.fromkeys(range(3), square)), a @ a)
    return seconds


if __name__ == "__main__":
    keep_freed_memory()
    print(asyncio.run(main(NodeFolder.open(Path(sys.argv[1])), int(sys.argv[2]), int(sys.argv[3]))))
