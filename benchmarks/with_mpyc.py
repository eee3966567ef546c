"""MPyC's product of two shared matrices, at sealed's precision and range: `with_mpyc.py ORDER -M3 -I PARTY`.

MPyC listens on all interfaces and unpickles what it is sent, so run it in a network namespace of its own.
"""

import sys
import time

import numpy as np
from mpyc.runtime import mpc

FRACTION, WHOLE = 96, 133


async def main(order):
    a = np.random.default_rng(0).uniform(-1, 1, (order, order))
    await mpc.start()
    x = mpc.input(mpc.SecFxp(FRACTION + WHOLE, FRACTION).array(a), senders=0)
    await mpc.output(x[0, 0])
    started = time.perf_counter()
    square = x @ x
    await mpc.output(square[0, 0])
    seconds = time.perf_counter() - started
    assert np.allclose(await mpc.output(square), a @ a)
    await mpc.shutdown()
    if mpc.pid == 0:
        print(seconds)


mpc.run(main(int(sys.argv[1])))
