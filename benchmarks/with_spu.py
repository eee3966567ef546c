"""SecretFlow SPU's fixed-point product of two shared matrices, by ABY3 in a ring of 128 bits.

Usage, with the Python of SPU's own environment: with_spu.py ORDER PRODUCTS

Its three parties are threads with links in memory, so they pay for no socket or cipher. Prints the CPU seconds of all
three for one product with its truncation. Compiling, sharing the input and opening the result are not timed.
"""

import sys
import time
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
from spu import api, libspu
from spu.utils import frontend

PARTIES = range(3)
FRACTION = 40  # bits; the cost does not depend on them
SECRET = libspu.Visibility.VIS_SECRET


def main(order, products):
    jax.config.update("jax_enable_x64", True)
    a = np.random.default_rng(0).uniform(-1, 1, (order, order))
    config = libspu.RuntimeConfig(protocol=libspu.ProtocolKind.ABY3, field=libspu.FieldType.FM128)
    config.fxp_fraction_bits = FRACTION
    config.max_concurrency = 1  # one thread a party, as sylvnet has here
    program, _ = frontend.compile(frontend.Kind.JAX, lambda x: x @ x, (a,), {}, ["x"], [SECRET], lambda _: ["square"])
    io, links = api.Io(len(PARTIES), config), libspu.link.Desc()
    shares = io.make_shares(a, SECRET)
    for party in PARTIES:
        links.add_party(f"party-{party}", f"thread-{party}")

    def join(party):
        runtime = api.Runtime(libspu.link.create_mem(links, party), config)
        runtime.set_var("x", shares[party])
        return runtime

    with ThreadPoolExecutor(len(PARTIES)) as threads:
        runtimes = list(threads.map(join, PARTIES))
        for count in (1, products):  # the first warms up
            started = time.process_time()
            for _ in range(count):
                list(threads.map(lambda runtime: runtime.run(program), runtimes))
        seconds = (time.process_time() - started) / products
    square = io.reconstruct([runtime.get_var("square") for runtime in runtimes])
    assert np.abs(square - a @ a).max() < 4 * order * 2.0**-FRACTION
    return seconds


if __name__ == "__main__":
    print(main(int(sys.argv[1]), int(sys.argv[2])))
