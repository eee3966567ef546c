"""Real processes under kills and link cuts. `make chaos` runs 50 kills and 20 cuts."""

import random
import time
from collections import Counter
from itertools import cycle

import numpy as np
import pytest

from daemons import Daemons
from proxy import Relay
from support import convection_diffusion, error, kronecker, residual, wait_until
from sylvnet.examples import EXAMPLE_1, EXAMPLE_2_SPARSE_B

COUPLED = np.random.default_rng(0).standard_normal((150, 150)) - 12.5 * np.eye(150)
SPARSE, INPUTS = convection_diffusion(45, shift=0)
JOBS = {
    "flow": ("solve", dict(zip("ABC", EXAMPLE_2_SPARSE_B, strict=True)), {"gain": 0.3}),
    "cg": ("solve", dict(zip("ABC", EXAMPLE_1, strict=True)), {"partition": "full", "graph": "path"}),
    "gmres": ("lyapunov", {"A": COUPLED, "C": -np.eye(150)}, {"nodes": 4, "memory": 2}),
    "lowrank": ("gramian", {"A": SPARSE, "F": INPUTS}, {"nodes": 4}),
}
SMALL_JOB = ("lyapunov", {"A": COUPLED[:40, :40] + 6 * np.eye(40), "C": -np.eye(40)}, {"nodes": 4, "memory": 0.1})


def assert_right(matrices, x):
    a = matrices["A"]
    b, c = matrices.get("B", a.T), matrices.get("C", -INPUTS @ INPUTS.T)
    assert residual(a, b, c, x) < 1.1e-10
    if c.size < 100:
        assert error(x.ravel(), np.linalg.solve(kronecker(a, b), c.ravel())) < 1e-8


def run_job(root, method, job, faults, chance, *, dawdle=False):
    """Inflict faults from the list while the job runs, and return those that it met."""
    met = Counter()
    kind, matrices, options = job
    with Daemons(root) as daemons:
        daemons.split(kind, matrices, options | {"method": method}, checkpoint_interval=0.1)
        if dawdle:
            daemons.dawdle()

        def is_over():
            return any("Finished" in daemons.log(name) for name in daemons.nodes)

        with Relay(daemons) as relay:
            daemons.start_all()
            for fault in faults:
                wait_until(lambda: is_over() or all(map(daemons.round, daemons.nodes)))
                time.sleep(chance.uniform(0, 0.3))
                if is_over():
                    break
                if fault == "kill":
                    victim = chance.choice(daemons.nodes)
                    daemons.kill(victim)
                    daemons.start(victim)
                    met[fault] += 1
                else:
                    met[fault] += relay.cut(chance.choice(list(daemons.cluster.plan.edges))) > 0
                    time.sleep(chance.uniform(0.1, 1))
                    relay.down.clear()
            daemons.hurry()
            assert daemons.wait() == {0}
        assert daemons.outcome()["method"] == method
        assert_right(matrices, daemons.x())
    return met


def test_a_kill_and_a_cut(tmp_path):
    met = run_job(tmp_path / "job", "gmres", SMALL_JOB, ["cut", "kill"], random.Random(0), dawdle=True)
    assert met == {"cut": 1, "kill": 1}


@pytest.mark.long
def test_fifty_kills_and_twenty_cuts(tmp_path):
    chance, met = random.Random(0), {method: Counter() for method in JOBS}
    for number, method in zip(range(60), cycle(JOBS)):
        faults = chance.sample(["kill"] * 5 + ["cut"] * 2, 7)
        met[method] += run_job(tmp_path / f"job-{number}", method, JOBS[method], faults, chance)
        total = sum(met.values(), Counter())
        if total["kill"] >= 50 and total["cut"] >= 20 and all(len(own) == 2 for own in met.values()):
            break
    print(f"{number + 1} jobs, all right: {met}")
    assert total["kill"] >= 50
    assert total["cut"] >= 20
