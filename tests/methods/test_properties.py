"""Seeded random shapes, graphs, ranks and partitions against a dense Kronecker solve."""

import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sylvnet
from support import PARTITIONS, dense_solution, easy_problem, error, kronecker, residual, singular_problem
from sylvnet.sharding.problem import Problem

sizes, seeds = st.integers(1, 4), st.integers(0, 10**6)


def examples(count):
    """The quick suite draws half as many as `make properties`."""
    return settings(max_examples=count if os.environ.get("SYLVNET_ALL_EXAMPLES") else max(count // 3, 2))


def random_graph(count, rng):
    edges = {(int(rng.integers(node)), node): rng.uniform(0.5, 2) for node in range(1, count)}
    edges |= {tuple(sorted(rng.choice(count, 2, replace=False))): 1.0 for _ in range(count // 3)}
    return [(*edge, weight) for edge, weight in edges.items()]


def random_layout(partition, n, m, seed):
    rng = np.random.default_rng(seed)
    layout = {"partition": partition, "backend": "memory"}
    if partition == "clusters":
        return layout | {"graph": random_graph(m, rng), "inner_graph": {k: random_graph(m, rng) for k in range(m)}}
    if partition in ("entries", "pairs"):
        return layout | {"graph": random_graph(n * m if partition == "entries" else n * (n + 1) // 2, rng)}
    count = n if partition.endswith("rows") else m
    blocks = np.array_split(rng.permutation(count), rng.integers(1, count + 1))
    if partition in ("columns", "rows") and rng.random() < 0.5:
        blocks = [np.union1d(block, rng.integers(count, size=1)) for block in blocks]
    return layout | {"blocks": [block.tolist() for block in blocks], "graph": random_graph(len(blocks), rng)}


@pytest.mark.parametrize("method", ["auto", "cg"])
@pytest.mark.parametrize("partition", PARTITIONS)
@examples(20)
@given(sizes, sizes, seeds)
def test_unique_solutions(partition, method, n, m, seed):
    rng = np.random.default_rng(seed)
    a, b, c = rng.standard_normal((n, n)), rng.standard_normal((m, m)), rng.standard_normal((n, m))
    result = sylvnet.solve(a, b, c, method=method, **random_layout(partition, n, m, seed))
    assert result.status == "solved"
    assert result.residual == pytest.approx(residual(a, b, c, result.x), abs=1e-14 * (1 + np.linalg.norm(result.x)))
    assert error(result.x, dense_solution(a, b, c)) <= 2e-10 * np.linalg.cond(kronecker(a, b))


@pytest.mark.parametrize("partition", PARTITIONS)
@examples(4)
@given(st.integers(1, 3), st.integers(1, 3), seeds)
def test_time_stepping(partition, n, m, seed):
    a, b, c = easy_problem(n, m, seed)
    x = sylvnet.solve_sylvester(a, b, c, method="flow", **random_layout(partition, n, m, seed))
    assert error(x, dense_solution(a, b, c)) < 1e-8


@pytest.mark.parametrize("method", ["auto", "cg"])
@pytest.mark.parametrize("partition", PARTITIONS)
@examples(12)
@given(sizes, sizes, seeds)
def test_many_solutions(partition, method, n, m, seed):
    a, b, c = singular_problem(n + 1, m, seed, solvable=True)
    result = sylvnet.solve(a, b, c, method=method, **random_layout(partition, n + 1, m, seed))
    assert result.status == "solved"
    assert residual(a, b, c, result.x) < 1.1e-10
    # The augmented and clustering flows minimise a norm that counts their extra states too.
    if partition != "clusters" and not (partition.startswith("full") and method == "cg"):
        assert error(result.x, dense_solution(a, b, c)) < 1e-7


@pytest.mark.parametrize("method", ["auto", "cg"])
@pytest.mark.parametrize("partition", PARTITIONS)
@examples(10)
@given(sizes, sizes, seeds, st.booleans())
def test_no_solution(partition, method, n, m, seed, least_squares):
    a, b, c = singular_problem(n, m, seed, solvable=False)
    layout = random_layout(partition, n, m, seed)
    result, best = sylvnet.solve(a, b, c, method=method, least_squares=least_squares, **layout), dense_solution(a, b, c)
    assert result.status == ("least_squares" if least_squares else "no_solution")
    assert result.residual == pytest.approx(residual(a, b, c, best), rel=1e-8)
    if least_squares:
        np.testing.assert_allclose(result.x, best, atol=1e-8)
    else:
        assert result.x is None


@pytest.mark.parametrize("partition", [*PARTITIONS, "pairs"])
@examples(10)
@given(sizes, seeds, st.booleans())
def test_lyapunov_equations(partition, n, seed, symmetric):
    a, _, c = easy_problem(n, n, seed)
    c = c + c.T if symmetric else c
    x = sylvnet.solve_continuous_lyapunov(a, c, **random_layout(partition, n, n, seed))
    assert error(x, dense_solution(a, a.T, c)) < 1e-8


@pytest.mark.parametrize("method", ["auto", "gmres", "cg"])
@pytest.mark.parametrize("partition", ["columns", "rows", "full", "full-rows"])
@settings(max_examples=6)
@given(st.integers(1, 6), st.integers(1, 7), seeds)
def test_gramians(partition, method, n, inputs, seed):
    a, _, f = easy_problem(n, inputs, seed)
    f[:, -1] = f[:, 0]
    result = sylvnet.gramian(-a, f, method=method, **random_layout(partition, n, n, seed))
    assert error(result.x, dense_solution(a, a.T, f @ f.T)) < 1e-8
    assert error(result.z @ result.z.T, result.x) < 1e-8


@pytest.mark.parametrize("method", ["flow", "cg"])
def test_rank_deficient_local_equations(method):
    a, b = np.diag([0.0, 1, 2]), np.array([[0.0, 1, 0], [0, 2, 0], [0, 0, 0]])
    c = a @ np.ones((3, 3)) + np.ones((3, 3)) @ b
    x = sylvnet.solve_sylvester(a, b, c, method=method, backend="memory")
    assert error(x, dense_solution(a, b, c)) < 1e-8


def test_a_seed_draws_the_documented_initial_states():
    problem = singular_problem(3, 3, solvable=True)
    starts = [np.random.default_rng([7, node]).standard_normal((3, 3)) for node in range(3)]
    drawn, given_x = (
        sylvnet.solve(*problem, backend="memory", **start).x for start in ({"seed": 7}, {"initial": starts})
    )
    assert error(drawn, given_x) < 1e-9 < error(drawn, dense_solution(*problem))


@pytest.mark.parametrize(
    ("partition", "node", "expected"),
    [
        ("columns", 1, lambda a, b, c: {"A": a, "B": b[:, 1], "C": c[:, 1]}),
        ("rows", 1, lambda a, b, c: {"A": a[1], "B": b, "C": c[1]}),
        ("entries", 5, lambda a, b, c: {"A": a[2], "B": b[:, 1], "C": c[2, 1]}),
        ("pairs", 4, lambda a, b, c: {"A": a[[1, 2]], "C": [c[1, 2], c[2, 1]]}),
        ("full", 1, lambda a, b, c: {"A": a[1], "B": b[:, 1], "C": c[:, 1]}),
        ("full-rows", 1, lambda a, b, c: {"A": a[1], "B": b[:, 1], "C": c[1]}),
        ("clusters", 5, lambda a, b, c: {"B": b[2, 1], "C": c[2, 1]}),
        ("clusters", 4, lambda a, b, c: {"A": a, "B": b[1, 1], "C": c[1, 1]}),
    ],
)
def test_a_shard_holds_exactly_what_the_paper_gives_it(partition, node, expected):
    a, b, c = easy_problem(3, 3)
    kind, matrices = ("lyapunov", {"A": a, "C": c}) if partition == "pairs" else ("solve", {"A": a, "B": b, "C": c})
    shard = Problem.build(kind, matrices, {"partition": partition, "method": "cg"}).shard(node)
    assert {name: np.ravel(held).tolist() for name, held in shard.items()} == {
        name: np.ravel(held).tolist() for name, held in expected(a, b, c).items()
    }


@pytest.mark.parametrize("partition", ["columns", "rows"])
def test_dense_random_matrices_whose_blocks_say_nothing_of_the_whole(partition):
    a, b, c = np.random.default_rng(0).standard_normal((3, 60, 60))
    result = sylvnet.solve(a, b, c, partition=partition, share_modes=0, backend="memory")
    assert (result.status, result.method, result.notes) == ("solved", "gmres", ())
    assert residual(a, b, c, result.x) < 1e-10


def test_restarts_with_deflation_reach_the_answer_under_a_small_memory_cap():
    rng = np.random.default_rng(0)
    a, c = rng.standard_normal((40, 40)) - 6.5 * np.eye(40), -np.eye(40)
    options = {"method": "gmres", "share_modes": 0, "backend": "memory"}
    free, capped = (sylvnet.lyapunov(a, c, memory=cap, **options) for cap in (100, 0.05))
    assert capped.status == "solved"
    assert free.iterations < capped.iterations < 2 * free.iterations
    assert error(capped.x, dense_solution(a, a.T, c)) < 1e-8
