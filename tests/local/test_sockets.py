"""Whole jobs over real sockets and processes. `make sockets` runs the slow ones."""

import runpy

import numpy as np
import pytest

import sylvnet
from support import ROOT, cli, convection_diffusion, dense_solution, easy_problem, error, literal, residual, shared
from sylvnet.examples import EXAMPLE_1, EXAMPLE_4_A, EXAMPLE_4_P, multi_area_grid
from sylvnet.nodes.daemon.custom_flow import load_flow

X_1 = dense_solution(*EXAMPLE_1)
SLOW_PARTITIONS = [("full", 5), ("full-rows", 5), ("entries", 25)]
FIELDS = {"status", "method", "nodes", "iterations", "rounds", "bytes_sent", "residual", "disagreement", "seconds"}


@pytest.mark.parametrize(
    ("method", "most_rounds"), [("auto", 350), ("cg", 700), pytest.param("flow", 100_000, marks=pytest.mark.long)]
)
def test_example_1_on_a_ring_of_five(here, method, most_rounds):
    done = cli("solve", *map(literal, EXAMPLE_1), "--nodes", 5, "--method", method, "--out", "X.npy", "--json")
    assert (done.returncode, done.json["status"], done.json["nodes"]) == (0, "solved", 5)
    assert done.json.keys() >= FIELDS
    assert done.json["rounds"] <= most_rounds
    assert np.abs(np.load("X.npy") - X_1).max() < 1e-8
    assert done.json["residual"] == pytest.approx(residual(*EXAMPLE_1, np.load("X.npy")), abs=1e-14)


@pytest.mark.parametrize(
    ("partition", "nodes", "backend"),
    [
        ("rows", 5, "zmq"),
        *((*case, "memory") for case in SLOW_PARTITIONS),
        *(pytest.param(*case, "zmq", marks=pytest.mark.long) for case in [*SLOW_PARTITIONS, ("clusters", 25)]),
    ],
)
def test_every_partition_solves_example_1(partition, nodes, backend):
    result = sylvnet.solve(*EXAMPLE_1, partition=partition, method="cg", backend=backend)
    assert result.nodes == nodes
    assert np.abs(result.x - X_1).max() < 1e-8


@pytest.mark.parametrize(
    ("layout", "nodes"),
    [
        ({"partition": "pairs", "backend": "memory"}, 21),
        pytest.param({"partition": "pairs"}, 21, marks=pytest.mark.long),
        ({"blocks": [2, 2, 2], "graph": "path"}, 3),
    ],
)
def test_example_4_gives_the_printed_p(layout, nodes):
    result = sylvnet.lyapunov(EXAMPLE_4_A, -np.eye(6), method="cg", **layout)
    assert result.nodes == nodes
    assert np.abs(result.x - EXAMPLE_4_P).max() < 1e-4
    assert np.abs(result.x - dense_solution(EXAMPLE_4_A, EXAMPLE_4_A.T, -np.eye(6))).max() < 1e-8


@pytest.mark.parametrize("name", ["SB03OD", "SB03TD", "SB04MD", "SB04ND"])
def test_published_equations(here, name):
    path = shared(f"published/slicot_{name}.npz")
    with np.load(path) as published:
        for method in ("auto", "cg"):
            assert cli("solve", path, path, path, "--method", method, "--out", "X.npy").returncode == 0
            np.testing.assert_allclose(np.load("X.npy"), published["X"], rtol=0, atol=float(published["atol"]))


@pytest.mark.parametrize(
    ("function", "matrices", "options"),
    [
        (sylvnet.solve, easy_problem(3, 4), {"method": "flow", "blocks": [[0, 1], [1, 2, 3]]}),
        (sylvnet.solve, easy_problem(2, 2), {"method": "flow", "partition": "clusters"}),
        (sylvnet.solve, easy_problem(2, 2), {"method": "flow", "partition": "entries"}),
        (sylvnet.solve, easy_problem(2, 3), {"method": "flow", "partition": "full", "nodes": 2}),
        (sylvnet.lyapunov, (easy_problem(2, 2)[0], np.eye(2)), {"method": "flow", "partition": "pairs"}),
        (sylvnet.solve, EXAMPLE_1, {"method": "cg", "seed": 1}),
        (sylvnet.solve, easy_problem(5, 7), {"partition": "full-rows", "nodes": 3}),
        (sylvnet.solve, easy_problem(3, 2), {"nodes": 1}),
        (sylvnet.solve, easy_problem(3, 2), {"method": "cg", "partition": "full-rows"}),
        (sylvnet.solve, easy_problem(3, 3), {"method": "cg", "partition": "entries"}),  # enough nodes for tree sums
        (sylvnet.check_stability, multi_area_grid()[:1], {}),
        (sylvnet.gramian, convection_diffusion(6), {"graph": "star"}),
    ],
)
def test_both_back_ends_agree(function, matrices, options):
    real, simulated = (function(*matrices, backend=backend, **options) for backend in ("zmq", "memory"))
    assert real.ok
    assert error(real.x, simulated.x) < 1e-13
    assert (real.iterations, real.rounds, real.bytes_sent) == (
        simulated.iterations,
        simulated.rounds,
        simulated.bytes_sent,
    )


def test_the_asynchronous_flow():
    problem = easy_problem(3, 4)
    assert error(sylvnet.solve_sylvester(*problem, asynchronous=True), dense_solution(*problem)) < 1e-8


@pytest.mark.parametrize("backend", ["zmq", "memory"])
@pytest.mark.parametrize("method", ["flow", "cg"])
def test_the_example_flow(backend, method):
    flow, problem = load_flow(f"{ROOT}/examples/gradient_flow.py:GradientFlow"), easy_problem(2, 3)
    own, papers = (sylvnet.solve(*problem, method=method, backend=backend, flow=chosen) for chosen in (flow, None))
    assert error(own.x, dense_solution(*problem)) < 1e-8
    assert not np.array_equal(own.history, papers.history)


def test_a_flow_that_the_nodes_cannot_import_is_refused():
    flow = type("Local", (runpy.run_path(f"{ROOT}/examples/gradient_flow.py")["GradientFlow"],), {})
    flow.__qualname__ = "test.<locals>.Local"
    with pytest.raises(sylvnet.InputError, match="top level"):
        sylvnet.solve(*easy_problem(2, 2), flow=flow)
