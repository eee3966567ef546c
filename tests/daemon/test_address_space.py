"""Many small cases, under a limit on the address space."""

import resource
import tracemalloc

import numpy as np

import sylvnet
from support import easy_problem
from sylvnet.nodes.daemon import footprint
from sylvnet.sharding.problem import Problem


def test_a_small_case_reserves_no_room_for_a_large_basis():
    cases = {k: np.random.default_rng(k).standard_normal((3, 3)) - 9 * np.eye(3) for k in range(8)}
    tracemalloc.start()  # it counts what numpy reserves, whether or not that is ever touched
    try:
        result = sylvnet.check_stability(cases, backend="memory")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.verdict == "stable"
    assert peak < 50e6  # one basis of the largest size takes 23 MB on each node, for each case


def test_the_nodes_of_one_process_share_its_address_space(monkeypatch):
    plan = Problem.build("solve", dict(zip("ABC", easy_problem(30, 30), strict=True)), {}).plan
    monkeypatch.setattr(footprint, "available_bytes", lambda: 64 << 30)
    monkeypatch.setattr(resource, "getrlimit", lambda _: (1 << 30, resource.RLIM_INFINITY))
    assert 100 < 4 * footprint.basis_megabytes(plan, 0, 4) == footprint.basis_megabytes(plan, 0) < 256
