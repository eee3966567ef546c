"""One of three processes that multiply shared fixed-point matrices. Prints its CPU seconds a product.

The numbers are those of a verdict's quick attempt. The time includes encryption and the threads of the sockets.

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
from sylvnet.nodes.methods.sealed.attempts import QUICK
from sylvnet.nodes.methods.sealed.secret.forming import form_committee
from sylvnet.nodes.methods.sealed.secret.shared import encode
from sylvnet.nodes.methods.sealed.time_domains import Continuous
from sylvnet.runtime.key_file import keyring_of


async def main(own, order, products):
    a = np.random.default_rng(0).uniform(-1, 1, (order, order))
    async with common.network_of(own) as net:
        net.is_numeric = False
        keyring = keyring_of(own.keys, (member.public_key for member in own.cluster.nodes))
        committee = await form_committee(net, [0, 1, 2], keyring, b"")
        committee = Continuous(committee, order, QUICK).matrices
        (x,) = await committee.deal(encode(a, QUICK.fraction), {0: a.shape}, QUICK.fraction, QUICK.largest_m)
        for count in (1, products):
            started = time.process_time()
            for _ in range(count):
                square = await committee.rounded(x @ x, QUICK.fraction)
        seconds = (time.process_time() - started) / products
        assert np.allclose(await committee.hand_over(dict.fromkeys(range(3), square)), a @ a)
    return seconds


if __name__ == "__main__":
    keep_freed_memory(generously=True)
    print(asyncio.run(main(NodeFolder.open(Path(sys.argv[1])), int(sys.argv[2]), int(sys.argv[3]))))
