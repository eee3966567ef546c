"""Theorems 1 to 4 of Deng, Hong, Anderson and Shi, statement by statement.

The matrices here are built from the paper's formulas, with no help from the package.
"""

from itertools import pairwise

import numpy as np
import pytest
from scipy.linalg import block_diag, expm

import sylvnet
from support import easy_problem, kronecker, observed_decay, residual, singular_problem
from sylvnet.analysis.compact import CompactForm
from sylvnet.analysis.spectrum import spectrum_of
from sylvnet.sharding.problem import Problem

N = 3
PATH = np.array([[1.0, -1, 0], [-1, 2, -1], [0, -1, 1]])
STARTS = np.random.default_rng(1).standard_normal((N, N, N))
UNIQUE, MANY = easy_problem(N, N), singular_problem(N, N, seed=7, solvable=True)
GAINS = [0.1, 1, 10, 100, 1e5]
EYE = np.eye(N)
both_methods = pytest.mark.parametrize("method", ["flow", "cg"])
both_cases = pytest.mark.parametrize(("a", "b", "c"), [UNIQUE, MANY], ids=["one solution", "many solutions"])


def run(a, b, c, **options):
    return sylvnet.solve(a, b, c, graph="path", backend="memory", **options)


def rates(a, b, gain, **options):
    return sylvnet.rates(a, b, gain=gain, graph="path", compare=False, **options)


def project(h, c, x):
    return x - np.linalg.pinv(h, rcond=1e-12) @ (h @ x - c)


def local_equations(a, b):
    return [kronecker(a, b)[column::N] for column in range(N)]


def projectors(equations):
    return [np.linalg.pinv(h) @ h for h in equations]


def compact_matrix(equations, gain):
    return gain * np.kron(PATH, np.eye(equations[0].shape[1])) + block_diag(*projectors(equations))


def smallest_nonzero(matrix):
    values = np.linalg.eigvals(matrix).real
    return values[values > 1e-9].min()


@both_methods
@both_cases
def test_theorem_1_i_every_node_tends_to_the_mean_of_the_projected_initial_states(a, b, c, method):
    result = run(a, b, c, initial=STARTS, method=method)
    expected = np.mean([project(kronecker(a, b), c.ravel(), start.ravel()) for start in STARTS], axis=0)
    np.testing.assert_allclose(result.x.ravel(), expected, atol=1e-8)
    assert result.disagreement <= 1e-10


@both_cases
def test_theorem_1_ii_the_squared_error_stays_below_beta_exp_minus_2rt(a, b, c):
    form = CompactForm(Problem.build("solve", {"A": a, "B": b, "C": c}, {"method": "flow", "graph": "path"}))
    g = form.operator(1.0).matrices()[0]
    np.testing.assert_allclose(g, compact_matrix(local_equations(a, b), 1.0), atol=1e-12)
    limit, rate = run(a, b, c, initial=STARTS, method="cg").x, rates(a, b, 1).rates[0]
    gap = (STARTS - limit).ravel()
    for time in (1, 10, 40):
        assert np.sum((expm(-g * time) @ gap) ** 2) <= np.sum(gap**2) * np.exp(-2 * rate * time)


@both_cases
def test_theorem_1_ii_the_rate_never_falls_with_the_gain_and_tends_to_its_limit(a, b, c):
    found, equations = rates(a, b, GAINS), local_equations(a, b)
    limit = np.linalg.eigvalsh(np.mean(projectors(equations), axis=0))[-np.linalg.matrix_rank(kronecker(a, b))]
    assert found.rates[1] == pytest.approx(smallest_nonzero(compact_matrix(equations, 1)), rel=1e-9)
    assert all(low < high for low, high in pairwise([*found.rates, limit]))
    assert found.limit == pytest.approx(limit, rel=1e-9)
    assert found.rates[-1] == pytest.approx(limit, rel=1e-4)


def test_remark_the_limit_lies_between_the_stated_bounds():
    a, b, _ = UNIQUE
    local = np.concatenate([np.linalg.eigvalsh(h @ h.T) for h in local_equations(a, b)])
    f = np.linalg.eigvalsh(np.kron(EYE, a.T @ a) + np.kron(b @ b.T, EYE) + np.kron(b, a) + np.kron(b, a).T)
    found = rates(a, b, 1)
    assert found.limit_bounds == pytest.approx((f[0] / (N * local.max()), f[-1] / (N * local.min())))
    assert found.limit_bounds[0] <= found.limit <= found.limit_bounds[1]


def test_remark_with_no_solution_a_larger_gain_nears_the_weighted_least_squares_answer():
    a, b, c = singular_problem(N, N, solvable=False)
    equations = local_equations(a, b)
    pulls = sum(np.linalg.pinv(h) @ c[:, column] for column, h in enumerate(equations))
    weighted = np.linalg.pinv(sum(projectors(equations)), rcond=1e-12) @ pulls
    results = [run(a, b, c, method="flow", least_squares=True, gain=gain) for gain in (1, 20)]
    far, near = (np.linalg.norm(result.x.ravel() - weighted) for result in results)
    assert near < far / 5
    assert all(result.status == "least_squares" and "weighted" in result.message for result in results)


@both_methods
def test_theorem_2_the_limit_is_a_symmetric_solution(method):
    a, b, _ = MANY
    symmetric = STARTS[0] + STARTS[0].T
    c = a @ symmetric + symmetric @ b
    plain = run(a, b, c, initial=STARTS, method="cg").x
    assert np.abs(plain - plain.T).max() > 1e-3
    x = run(a, b, c, initial=STARTS, method=method, symmetric=True, symmetry_gain=2).x
    assert np.array_equal(x, x.T)
    np.testing.assert_allclose(x, symmetric, atol=1e-8)


@pytest.mark.parametrize(("gain", "symmetry_gain"), [(1, 1), (0.01, 5), (20, 0.1)])
def test_theorem_2_the_rate_is_at_most_min_of_1_plus_ks_and_1_plus_k_lambda_1(gain, symmetry_gain):
    a, b, _ = UNIQUE
    transposer = np.eye(N * N).reshape(N, N, -1).swapaxes(0, 1).reshape(N * N, -1)
    g = compact_matrix(local_equations(a, b), gain) + symmetry_gain * np.kron(EYE, np.eye(N * N) - transposer) / 2
    found = rates(a, b, gain, symmetric=True, symmetry_gain=symmetry_gain)
    assert found.rates[0] == pytest.approx(smallest_nonzero(g), rel=1e-9)
    assert found.symmetric_bounds == [pytest.approx(min(1 + symmetry_gain, 1 + 3 * gain))]
    assert found.rates[0] <= found.symmetric_bounds[0]


@both_methods
def test_theorem_2_without_a_symmetric_solution_the_outcome_says_so(method):
    result = run(*UNIQUE, method=method, symmetric=True)
    assert (result.status, result.x) == ("no_solution", None)
    assert "no symmetric solution" in result.message


@both_methods
@both_cases
def test_theorem_3_the_augmented_flow_tends_to_the_mean_projection_in_x_and_z(a, b, c, method):
    picks = [np.diag(unit) for unit in EYE]
    h = [np.hstack([kronecker(e @ a, b @ e), -np.kron(row, np.eye(N * N))]) for e, row in zip(picks, PATH, strict=True)]
    targets = np.concatenate([(c @ e).ravel() for e in picks])
    limit = project(np.vstack(h), targets, np.r_[STARTS.mean(axis=0).ravel(), np.zeros(N**3)])
    x = run(a, b, c, partition="full", initial=STARTS, method=method, tol=1e-9).x
    np.testing.assert_allclose(x.ravel(), limit[: N * N], atol=1e-7)
    assert rates(a, b, 1, partition="full").rates[0] == pytest.approx(smallest_nonzero(compact_matrix(h, 1)), rel=1e-8)


def clustering_matrix(a, b, gain):
    m = block_diag(*((i == j) * a + b[j, i] * EYE for i in range(N) for j in range(N)))
    inner = np.kron(EYE, np.kron(PATH, EYE))
    return np.block([[m.T @ m + gain * np.kron(PATH, np.eye(N * N)), -m.T @ inner], [-m, inner]])


@both_methods
@both_cases
def test_theorem_4_the_clusters_tend_to_the_solution_that_the_flow_itself_reaches(a, b, c, method):
    g = clustering_matrix(a, b, 1)
    spread = np.concatenate([c[j, i] * EYE[j] for i in range(N) for j in range(N)])
    source = np.r_[-g[N**3 :, : N**3].T @ spread, -spread]
    start = np.r_[STARTS.swapaxes(1, 2).ravel(), np.zeros(N**3), 1]
    limit = expm(1e4 * np.block([[-g, source[:, None]], [np.zeros(len(start))]])) @ start
    x = run(a, b, c, partition="clusters", inner_graph="path", initial=STARTS, method=method, tol=1e-9).x
    assert residual(a, b, c, x) <= 1e-9
    np.testing.assert_allclose(x, limit[: N * N].reshape(N, N).T, atol=1e-6)


@both_cases
def test_theorem_4_the_rate_is_the_least_nonzero_eigenvalue_of_g_and_never_falls_with_the_gain(a, b, c):
    found = rates(a, b, GAINS[:4], partition="clusters", inner_graph="path")
    expected = [smallest_nonzero(clustering_matrix(a, b, gain)) for gain in GAINS[:4]]
    assert found.rates == pytest.approx(expected, rel=1e-8)
    assert all(low < high for low, high in pairwise([*found.rates, found.limit]))


@both_cases
def test_theorem_4_the_rank_of_g_is_at_most_2n3_minus_n2(a, b, c):
    options = {"partition": "clusters", "graph": "path", "inner_graph": "path"}
    form = CompactForm(Problem.build("solve", {"A": a, "B": b, "C": c}, options))
    assert spectrum_of(form.operator(1)).rank == np.linalg.matrix_rank(clustering_matrix(a, b, 1)) <= 2 * N**3 - N**2


@pytest.mark.parametrize("partition", ["columns", "rows", "entries", "full", "full-rows", "clusters"])
def test_running_nodes_decay_at_the_predicted_rate(partition):
    a, b, c = singular_problem(2, 2, solvable=False)
    b = b + 0.4 * np.eye(2)  # one slow mode, well apart from the rest
    result = run(a, b, c, partition=partition, method="flow", tol=1e-7)
    assert observed_decay(result) == pytest.approx(rates(a, b, 1, partition=partition).rates[0], rel=0.02)
