"""A pytest plugin that stands in for another CPU: it moves rounded numbers by up to one last place.

It reaches the nodes' inputs, their sums and what LAPACK returns, in this process. Equal numbers move alike, so runs
repeat and symmetric matrices stay so. SYLVNET_NUDGE is the seed.
"""

import os
from functools import wraps

import numpy as np
import pytest

from sylvnet.nodes.algebra.share import LocalProblem
from sylvnet.nodes.network.collectives import Network

_ODD = np.uint64(0x9E3779B97F4A7C15)
_SEED = np.uint64(int(os.environ.get("SYLVNET_NUDGE", "1")) * 0x632BE59BD9B4E019 % 2**64)


def nudged(value):
    if isinstance(value, tuple):
        return getattr(type(value), "_make", tuple)(map(nudged, value))
    if hasattr(value, "nnz"):
        value = value.copy()
        value.data = nudged(value.data)
    if not isinstance(value, np.ndarray) or value.dtype != float:
        return value
    flat = value.ravel()
    bits = np.abs(flat).view(np.uint64)
    moved = (bits + ((bits ^ _SEED) * _ODD >> np.uint64(40)) % np.uint64(3) - np.uint64(1)).view(float)
    is_rounded = (bits % np.uint64(4096) != 0) & np.isfinite(flat) & (flat != np.rint(flat))
    result = np.empty_like(value)
    result[...] = np.where(is_rounded, np.copysign(moved, flat), flat).reshape(value.shape)
    return result


@pytest.fixture(autouse=True)
def _nudging(monkeypatch):
    load, total = LocalProblem.from_shard, Network.sum

    async def nudged_sum(net, values):
        return nudged(await total(net, values))

    def nudging(function):
        return wraps(function)(lambda *given, **options: nudged(function(*given, **options)))

    monkeypatch.setattr(Network, "sum", nudged_sum)
    monkeypatch.setattr(
        LocalProblem, "from_shard", lambda plan, node, shard: load(plan, node, {k: nudged(shard[k]) for k in shard})
    )
    for name in ("solve", "inv", "qr", "svd", "eigh", "eigvalsh", "lstsq", "cholesky"):
        monkeypatch.setattr(np.linalg, name, nudging(getattr(np.linalg, name)))
