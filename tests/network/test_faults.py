"""Fault scenarios and seeded schedules in simulation. `make faults` runs all the schedules."""

import asyncio
import logging
from collections import Counter
from functools import cache

import numpy as np
import pytest

from pencils import heated_rod, mass_matrix, pencil_with, problem_of, random_subsystems
from simulation import Simulation
from support import convection_diffusion, dense_solution, easy_problem, error, singular_problem
from sylvnet import ClusterError
from sylvnet.examples import multi_area_grid
from sylvnet.schemas.frames import HEADER_BYTES
from sylvnet.sharding.problem import Problem

EASY = dict(zip("ABC", easy_problem(3, 4), strict=True))
UNSOLVABLE = dict(zip("ABC", singular_problem(3, 3, solvable=False), strict=True))
COUPLED = np.random.default_rng(0).standard_normal((12, 12)) - 4 * np.eye(12)
DENSE = np.random.default_rng(0).standard_normal((3, 12, 12))
RANDOM = np.random.default_rng(0)
MASS, SUBSYSTEMS = mass_matrix(12, RANDOM), random_subsystems(RANDOM, [2, 0, 1])
CASES = {name: COUPLED[:3, :3] + shift * np.eye(3) for name, shift in zip("abc", (0, 6, -9), strict=True)}
JOBS = {
    "flow": ("solve", EASY, {"method": "flow", "tol": 1e-8}),
    "cg": ("solve", EASY, {"method": "cg", "partition": "full", "graph": "path"}),
    "clusters": ("solve", dict(zip("ABC", easy_problem(2, 2), strict=True)), {"partition": "clusters"}),
    "gmres": ("lyapunov", {"A": COUPLED, "C": -np.eye(12)}, {"nodes": 3, "memory": 0.004}),
    "coarse": ("solve", dict(zip("ABC", DENSE, strict=True)), {"partition": "full", "nodes": 3}),
    "least squares": ("solve", UNSOLVABLE, {"least_squares": True, "graph": "star"}),
    "stability": ("stability", {"A": multi_area_grid(first_tie=-0.9)[0]}, {"nodes": 3, "graph": "path"}),
    "mirrored": ("stability", {"A": [[0, 2, 0], [2, 0, 1], [0, 0, -1]]}, {}),
    "lowrank": ("gramian", dict(zip("AF", convection_diffusion(4), strict=True)), {"nodes": 4}),
    "tree sums": (
        "solve",
        dict(zip("ABC", easy_problem(3, 3), strict=True)),
        {"partition": "entries", "graph": "grid"},
    ),
    "asynchronous": ("solve", EASY, {"asynchronous": True}),
    "mass matrix": ("lyapunov", {"A": COUPLED, "E": MASS, "C": -np.eye(12)}, {"nodes": 3}),
    "discrete": ("lyapunov", {"A": COUPLED / 9, "C": np.eye(12)}, {"nodes": 3, "discrete": True}),
    "marginal": ("stability", {"A": [[0, 1, 0], [0, -1, 2], [0, -2, -1]]}, {}, {"allow_marginal": 1, "damping": 0.3}),
    "algebraic": ("stability", dict(zip("AE", pencil_with(COUPLED, RANDOM, 6, "shuffled"), strict=True)), {"nodes": 3}),
    "shifted": ("gramian", dict(zip("AEF", heated_rod(1100), strict=True)), {"nodes": 3, "graph": "path"}),
    "ports": ("subsystems", SUBSYSTEMS, {"graph": "path"}),
    "sealed": ("solve", dict(zip("ABC", easy_problem(2, 2), strict=True)), {"method": "sealed"}),
    "sealed ports": ("subsystems", SUBSYSTEMS, {"method": "sealed"}),
    "modes": ("stability", {"A": multi_area_grid(first_tie=-0.9)[0]}, {"nodes": 3}, {"explain": True, "damping": 0.1}),
    "study": ("study", CASES, {"nodes": 3, "memory": 0.01}, {"explain": True}),
    "sealed study": ("study", CASES, {"method": "sealed"}, {"explain": True}),
}


@pytest.fixture(autouse=True)
def quiet(caplog):
    caplog.set_level(logging.ERROR, "sylvnet")


def problem(name, **job):
    return problem_of(*JOBS[name], checkpoint_interval=0.02, **job)


@cache
def undisturbed(name):
    return Simulation(problem(name)).collection()


def assert_right(name, found):
    clean = undisturbed(name)
    assert found.outcome.status == clean.outcome.status
    if name == "asynchronous":
        assert error(found.array, dense_solution(*EASY.values())) < 1e-8
    elif name.endswith("study"):  # kept cases save rounds, and a sealed sketch may take another doubling
        assert [(case.status, case.mode) for case in found.outcome.cases] == [
            (case.status, case.mode) for case in clean.outcome.cases
        ]
        assert found.states() == clean.states() != {}
    elif name.startswith("sealed"):  # its masks round the last digits differently each time
        assert found.array is clean.array is None or error(found.array, clean.array) < 1e-14
    else:
        assert np.array_equal(found.array, clean.array)
        assert found.outcome.model_dump(exclude={"seconds"}) == clean.outcome.model_dump(exclude={"seconds"})


def run_schedule(seed):
    name = list(JOBS)[seed % len(JOBS)]
    rates = np.random.default_rng(seed).choice([0, 0.01, 0.1], 3)
    simulation = Simulation(problem(name), seed, loss=rates[0], repeats=rates[1], delays=rates[2] / 2)
    random, size, rounds = simulation.random, simulation.plan.size, undisturbed(name).outcome.rounds

    async def scenario(cluster):
        # Some faults fall on the very first rounds, and some on the closing handshake.
        moments = [random.choice([0, rounds, *[random.randrange(rounds)] * 4]) for _ in range(random.randint(1, 4))]
        for moment in sorted(moments):
            await cluster.until_round(moment, random.randrange(size))
            await asyncio.sleep(random.uniform(0, 0.01))
            if random.random() < 0.3:
                cluster.down = {frozenset(random.choice(list(cluster.plan.edges)))}
                cluster.counts["cuts"] += 1
                await asyncio.sleep(random.uniform(0, 5))
                cluster.down = set()
                continue
            victims = [] if cluster.is_released else random.sample(range(size), random.choice([1, 1, 2, size]))
            for node in victims:
                await cluster.kill(node)
                if random.random() < 0.2:
                    cluster.stores[node].checkpoints.pop(max(cluster.stores[node].checkpoints, default=0), None)
            for node in victims:
                await asyncio.sleep(random.choice([0, 0.003, 2]))
                cluster.start(node)

    try:
        assert_right(name, simulation.collection(scenario))
    except Exception as failure:
        failure.add_note(f"schedule {seed}, {name}")
        raise
    resumed = sum("resumed" in event.text for log in simulation.logs for event in log.events)
    return simulation.counts + Counter(resumed=resumed)


def test_a_sample_of_schedules():
    counts = sum(map(run_schedule, (*range(1, 9), 11, 13, 14, 16)), Counter())
    assert min(counts[fault] for fault in ("kills", "cuts", "lost", "resumed")) > 5


@pytest.mark.long
@pytest.mark.parametrize("name", JOBS)
def test_many_schedules(name):
    seeds = range(list(JOBS).index(name), (20 if name.startswith("sealed") else 60) * len(JOBS), len(JOBS))
    counts = sum(map(run_schedule, seeds), Counter())
    print(f"{name}: {len(seeds)} schedules, {dict(counts)}")
    assert counts["kills"] >= len(seeds)


def test_the_undisturbed_runs_are_right():
    assert error(undisturbed("cg").array, dense_solution(*EASY.values())) < 1e-8
    assert error(undisturbed("gmres").array, dense_solution(COUPLED, COUPLED.T, -np.eye(12))) < 1e-8
    assert error(undisturbed("least squares").array, dense_solution(*UNSOLVABLE.values())) < 1e-8
    assert undisturbed("coarse").outcome.shared_modes == 24
    assert [undisturbed(name).outcome.unstable_modes for name in ("stability", "mirrored")] == [1, 1]


@pytest.mark.parametrize("name", ["cg", "asynchronous"])
def test_a_node_that_stays_away_is_named_by_all(name):
    async def scenario(cluster):
        await cluster.until_round(160)
        await cluster.kill(3)

    simulation = Simulation(problem(name, timeout=5))
    for node, failure in enumerate(simulation.run(scenario, deadline=20)[:3]):
        assert isinstance(failure, ClusterError)
        assert "node-3 was not heard for the timeout of 5 s" in str(failure)
        assert simulation.stores[node].checkpoints


@pytest.mark.parametrize("busy", [0, 3])
def test_the_asynchronous_flow_waits_for_a_node_that_is_busy_for_longer_than_the_timeout(busy):
    async def scenario(cluster):
        await cluster.until_round(60, busy)
        cluster.slow[busy] = 6
        await asyncio.sleep(0.1)
        cluster.slow[busy] = 0

    simulation = Simulation(Problem.build("solve", EASY, {"asynchronous": True, "graph": "path"}, timeout=1))
    simulation.slow = {busy: 0}
    assert_right("asynchronous", simulation.collection(scenario))


@pytest.mark.parametrize("seed", range(3))
def test_every_node_learns_why_the_model_is_refused(seed):
    singular = {"A": np.ones((5, 5)), "E": np.diag([1.0, 0, 0, 0, 0])}
    failures = Simulation(Problem.build("stability", singular, {"graph": "path"}), seed, loss=0.2).run()
    assert all("The algebraic block is singular" in str(failure) for failure in failures)


def test_a_neighbour_whose_frames_are_always_refused_cannot_hang_the_job():
    simulation = Simulation(problem("cg", timeout=5))
    transmit = simulation._transmit
    simulation._transmit = lambda sender, receiver, raw: transmit(
        sender, receiver, raw + bytes(8) if sender == 1 and len(raw) > HEADER_BYTES + 16 else raw
    )
    assert all("node-1 failed" in str(failure) for failure in simulation.run(deadline=30))


@pytest.mark.long
def test_the_asynchronous_flow_converges_with_a_slow_node_and_one_live_link_at_a_time():
    simulation = Simulation(problem("asynchronous"))
    simulation.slow = {2: 0.03}
    edges = [frozenset(edge) for edge in simulation.plan.edges]

    async def scenario(cluster):
        while not all(task.done() for task in cluster.tasks.values()):
            cluster.down = set(edges) - {cluster.random.choice(edges[1:])}  # and one link never works
            await asyncio.sleep(0.05)

    results = simulation.run(scenario)
    assert all(error(result.x, dense_solution(*EASY.values())) < 1e-8 for result in results)
    assert results[0].outcome.iterations > 3 * results[2].outcome.iterations
