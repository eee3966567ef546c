"""Real processes under kills and link cuts. `make chaos` runs 50 kills and 20 cuts."""

import random
import time
from collections import Counter
from itertools import cycle

import numpy as np
import pytest
import scipy.sparse

from daemons import Daemons
from pencils import heated_rod, joined, mass_matrix, pencil_residual, problem_of, random_subsystems
from proxy import Relay
from support import convection_diffusion, error, kronecker, wait_until
from sylvnet.examples import EXAMPLE_1, EXAMPLE_2_SPARSE_B

COUPLED = np.random.default_rng(0).standard_normal((150, 150)) - 12.5 * np.eye(150)
SPARSE, INPUTS = convection_diffusion(45, shift=0)
RANDOM = np.random.default_rng(0)
MASS = mass_matrix(150, RANDOM)
JOBS = {
    "flow": ("solve", dict(zip("ABC", EXAMPLE_2_SPARSE_B, strict=True)), {"gain": 0.3}),
    "cg": ("solve", dict(zip("ABC", EXAMPLE_1, strict=True)), {"partition": "full", "graph": "path"}),
    "gmres": ("lyapunov", {"A": COUPLED, "C": -np.eye(150)}, {"nodes": 4, "memory": 2}),
    "lowrank": ("gramian", {"A": SPARSE, "F": INPUTS}, {"nodes": 4, "share_interfaces": False}),
    "lowrank with shifts": ("gramian", dict(zip("AEF", heated_rod(20_000), strict=True)), {"nodes": 3, "tol": 1e-8}),
    "gmres with E": ("lyapunov", {"A": MASS @ COUPLED, "E": MASS, "C": -np.eye(150)}, {"nodes": 3}),
    "gmres discrete": ("lyapunov", {"A": COUPLED / 26, "C": np.eye(150)}, {"nodes": 4, "memory": 2, "discrete": True}),
    "gmres with ports": ("subsystems", random_subsystems(RANDOM, [150, 150, 0, 150]), {}),
    "sealed with ports": ("subsystems", random_subsystems(RANDOM, [20, 20, 20]), {}),
}
SMALL_JOB = ("lyapunov", {"A": COUPLED[:40, :40] + 6 * np.eye(40), "C": -np.eye(40)}, {"nodes": 4, "memory": 0.1})


def assert_right(daemons, kind, matrices, options):
    if kind == "subsystems":
        outcome, unstable = daemons.outcome(), np.sum(np.linalg.eigvals(joined(matrices)).real > 0)
        assert outcome["verdict"] == "unstable"
        assert outcome["unstable_modes"] == (unstable if outcome["modes_exact"] else 1)
        return
    a = matrices["A"]
    e = matrices.get("E", scipy.sparse.eye_array(a.shape[0]))
    if kind == "gramian":
        z = np.load(daemons.root / "X.npz")["Z"]
        assert pencil_residual(a, e, matrices["F"], z) < 1.1 * options.get("tol", 1e-10)
        return
    b, c, x = matrices.get("B", a.T), matrices["C"], np.load(daemons.root / "X.npz")["X"]
    assert error(x - a @ x @ b if options.get("discrete") else a @ x @ e.T + e @ x @ b, c) < 1.1e-10
    if c.size < 100:
        assert error(x.ravel(), np.linalg.solve(kronecker(a, b), c.ravel())) < 1e-8


def run_job(root, method, job, faults, chance, *, dawdle=False):
    """Inflict faults from the list while the job runs, and return those that it met."""
    met = Counter()
    kind, matrices, options = job
    with Daemons(root) as daemons:
        daemons.take(problem_of(kind, matrices, options | {"method": method}, checkpoint_interval=0.1))
        daemons.out = "X.npz"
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
            assert daemons.wait() == {5 if kind == "subsystems" else 0}
        assert daemons.outcome()["method"] == method
        assert_right(daemons, *job)
    return met


def test_a_kill_and_a_cut(tmp_path):
    met = run_job(tmp_path / "job", "gmres", SMALL_JOB, ["cut", "kill"], random.Random(0), dawdle=True)
    assert met == {"cut": 1, "kill": 1}


@pytest.mark.long
def test_fifty_kills_and_twenty_cuts(tmp_path):
    chance, met = random.Random(0), {name: Counter() for name in JOBS}
    for number, name in zip(range(120), cycle(JOBS)):
        faults = chance.sample(["kill"] * 5 + ["cut"] * 2, 7)
        met[name] += run_job(tmp_path / f"job-{number}", name.split()[0], JOBS[name], faults, chance)
        total = sum(met.values(), Counter())
        if total["kill"] >= 50 and total["cut"] >= 20 and all(len(own) == 2 for own in met.values()):
            break
    print(f"{number + 1} jobs, all right: {met}")
    assert total["kill"] >= 50
    assert total["cut"] >= 20
