"""The dask back end on two workers beside the local one, in turns. An argument gives the repeats (default 1)."""

import signal
import statistics
import sys
import tempfile
import time
from pathlib import Path

import common

import sylvnet
from dask_cluster import DaskCluster
from support import convection_diffusion, factored_residual


def measure(a, f, options):
    start = time.perf_counter()
    result = sylvnet.gramian(a, f, nodes=2, tol=1e-8, **options)
    whole = time.perf_counter() - start
    assert factored_residual(a, f, result.z) <= 1e-8
    return whole, result.seconds, common.peak_megabytes(result)


def main(repeats):
    with tempfile.TemporaryDirectory() as folder, DaskCluster(Path(folder)) as cluster:
        for _ in range(2):
            cluster.add_worker("--memory-limit", "0", nanny=True)
        cluster.wait_for_workers()
        backends = {"local": {}, "dask": {"backend": "dask", "scheduler": cluster.address}}
        for options in backends.values():
            measure(*convection_diffusion(10), options)  # the client and the workers import once
        print("| states | back end | whole call, s | `seconds` | peak MB a node |\n" + "|---" * 5 + "|")
        for order in (10, 1000):
            a, f = convection_diffusion(order)
            turns = [{name: measure(a, f, options) for name, options in backends.items()} for _ in range(repeats)]
            for name in backends:
                whole, seconds, peak = map(statistics.median, zip(*(turn[name] for turn in turns), strict=True))
                print(f"| {order**2:,} | {name} | {whole:.2f} | {seconds:.2f} | {peak:.0f} |", flush=True)


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the cluster is stopped too
    main(int(sys.argv[1]) if sys.argv[1:] else 1)
