"""The offline analysis. `make rates` runs all of `sylvnet reproduce`, and Example 1 by `flow`."""

import json

import matplotlib.image
import numpy as np
import pytest

import sylvnet
from support import (
    cli,
    convection_diffusion,
    dense_solution,
    easy_problem,
    literal,
    observed_decay,
    shared,
    singular_problem,
)
from sylvnet import examples
from sylvnet.analysis.compact import CompactForm
from sylvnet.analysis.rates import analysis_problem
from sylvnet.analysis.spectrum import lanczos, spectrum_of
from sylvnet.analysis.trajectory import trajectory
from sylvnet.sharding.problem import Problem

A, B, C = examples.EXAMPLE_1
SMALL = A[:3, :3], B[:3, :3], C[:3, :3]


def test_rates_match_the_reference_values():
    reference = json.loads(shared("paper_examples.json").read_text())
    checked = 0
    for name, own in [("example1", "EXAMPLE_1"), *((f"example2_sparse_{k}", f"EXAMPLE_2_SPARSE_{k}") for k in "AB")]:
        example = reference[name]
        assert np.array_equal(getattr(examples, own), [example[key] for key in "ABC"])
        for setting, expected in example["rates"].items():
            partition, graph = setting.replace(",", " ").split()[:2]
            inner = {"inner_graph": graph} if partition == "clusters" else {}
            found = sylvnet.rates(
                example["A"], example["B"], gain=[1, 10, 100], partition=partition, graph=graph, compare=False, **inner
            )
            assert [*found.rates, found.limit][: len(expected)] == pytest.approx(list(expected.values()), rel=1e-6)
            checked += 1
    assert checked == 9


def test_example_1s_rates_and_partitions():
    found = cli("rates", literal(A), literal(B), "--gain", 1, "--gain", 10, "--json").json
    assert [*found["rates"], found["limit"]] == pytest.approx([6.473997e-4, 8.388349e-4, 8.671364e-4], rel=1e-6)
    table = {row["partition"]: row for row in found["partitions"]}
    assert [(table[name]["nodes"], table[name]["data_per_node"]) for name in ("columns", "entries")] == [
        (5, 35),
        (25, 11),
    ]
    assert table["full"]["state_per_node"] == 5**2 * (1 + 5)
    assert found["recommended"]["flow_rounds"] == min(row["flow_rounds"] for row in table.values())


@pytest.mark.parametrize(
    ("a", "b", "c"), [SMALL, pytest.param(A, B, C, marks=pytest.mark.long)], ids=["small", "example 1"]
)
def test_a_run_decays_and_takes_as_long_as_predicted(a, b, c):
    best = cli("rates", literal(a), literal(b), "--json").json["recommended"]
    layout = {"partition": best["partition"], "gain": best["gain"], "tol": 1e-8, "backend": "memory"}
    flow, cg = (sylvnet.solve(a, b, c, method=method, **layout) for method in ("flow", "cg"))
    assert observed_decay(flow) == pytest.approx(best["rate"], rel=0.02)
    assert flow.rounds == pytest.approx(best["flow_rounds"], rel=0.25)
    assert flow.bytes_sent / flow.rounds == pytest.approx(best["bytes_per_round"], rel=0.05)
    assert cg.rounds == pytest.approx(best["cg_rounds"], rel=0.35)


@pytest.mark.parametrize("partition", ["columns", "entries", "full", "clusters"])
@pytest.mark.parametrize("problem", [(A, B), singular_problem(3, 4, solvable=True)[:2]], ids=["regular", "singular"])
def test_the_matrix_free_rate_is_the_dense_one(problem, partition):
    form = CompactForm(analysis_problem(*problem, {"partition": partition}))
    for operator in (form.operator(1.0), form.at_infinite_gain()):
        assert lanczos(operator, 20_000).rate == pytest.approx(spectrum_of(operator).rate, rel=1e-6)


@pytest.mark.long
def test_a_problem_too_large_for_dense_eigenvalues():
    found = sylvnet.rates(*easy_problem(30, 30)[:2], gain=[1, 10], nodes=10, compare=False)
    assert 0 < found.rates[0] < found.rates[1] < found.limit < found.limit_bounds[1]


def test_the_pairs_partition_has_a_rate_too():
    found = sylvnet.rates(A, A.T, partition="pairs", compare=False)
    assert found.nodes == 15
    assert 0 < found.rates[0] < found.limit


def test_too_large_a_problem_is_refused():
    a, _ = convection_diffusion(100)
    with pytest.raises(sylvnet.InputError, match="up to 200,000"):
        sylvnet.rates(a, a)


def test_a_trajectory_is_the_one_that_running_nodes_follow():
    a, b, c = easy_problem(3, 3)
    form = CompactForm(Problem.build("solve", {"A": a, "B": b, "C": c}, {"method": "flow"}))
    result, solution = sylvnet.solve(a, b, c, method="flow", tol=1e-4, backend="memory"), dense_solution(a, b, c)
    last = trajectory(form, 1.0, solution, result.iterations * result.step, points=1).errors[-1]
    mean_error, spread = np.linalg.norm(result.x - solution), result.disagreement * np.linalg.norm(result.x)
    assert 3 * mean_error**2 + spread**2 <= last * (1 + 1e-6) <= 3 * (mean_error**2 + spread**2)


@pytest.mark.long
def test_reproduce_checks_every_claim_and_draws_every_figure(here):
    done = cli("reproduce", "figures")
    assert done.returncode == 0
    assert {line.split()[1] for line in done.stdout.splitlines() if " holds " in line} == set("12345")
    figures = sorted(here.glob("figures/*.png"))
    assert len(figures) == 11
    assert all(matplotlib.image.imread(path).std() > 0.02 for path in figures)
