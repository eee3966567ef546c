"""How many threads a node's linear algebra takes."""

import os

THREAD_SETTINGS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def fair_threads(nodes: int) -> int:
    """A node's share of the cores if all nodes run here. A container cannot see whether they do."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, cores // nodes)


def limit_threads(nodes: int) -> None:
    """Unless the owner has chosen. BLAS threads spin while they wait, so too many cost far more than too few."""
    if any(os.environ.get(setting) for setting in THREAD_SETTINGS):
        return
    from threadpoolctl import threadpool_limits

    threads = fair_threads(nodes)
    threadpool_limits(threads)
    os.environ.update(dict.fromkeys(THREAD_SETTINGS, str(threads)))  # for scipy's BLAS, which loads later
