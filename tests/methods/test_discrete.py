"""Discrete-time equations and Gramians, against dense and exact answers."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from sampled import dense_stein, exact_stein, stein_kronecker, with_radius

import sylvnet
from support import convection_diffusion, error
from sylvnet.nodes.algebra.triangular import solve_stein

pytestmark = pytest.mark.filterwarnings("ignore:rounding keeps")
DISCRETE = {"backend": "memory", "discrete": True}
KRYLOV = ["auto", "lowrank", "gmres"]
WAYS = [
    *(("gmres", partition) for partition in ("columns", "rows", "full", "full-rows")),
    *((method, partition) for method in ("cg", "flow") for partition in ("columns", "rows", "entries")),
]


@pytest.mark.parametrize(("method", "partition"), WAYS)
@pytest.mark.parametrize("seed", range(2))
def test_equations_match_a_kronecker_solve(method, partition, seed):
    rng = np.random.default_rng(seed)
    n, m = (7, 5) if method == "gmres" else (3, 2)
    a, b, c = with_radius(rng, n, 0.5), with_radius(rng, m, 0.6 + 3 * (method == "gmres")), rng.standard_normal((n, m))
    options = DISCRETE | {"method": method, "partition": partition, "graph": ("ring", "star")[seed]}
    assert error(sylvnet.solve_sylvester(a, b, c, **options), dense_stein(a, b, c)) < 1e-7
    q = c @ c.T if seed else rng.standard_normal((n, n))
    assert error(sylvnet.solve_discrete_lyapunov(a, q, **options), scipy.linalg.solve_discrete_lyapunov(a, q)) < 1e-7


@pytest.mark.parametrize(
    "options",
    [{"partition": "pairs"}, {"asynchronous": True}, {"symmetric": True}, {"blocks": [[0, 1], [1, 2]], "method": "cg"}],
    ids=lambda options: next(iter(options)),
)
def test_the_variants_of_the_flows(options):
    a = 1e-4 * np.eye(3) + with_radius(np.random.default_rng(0), 3, 0.4)
    x = sylvnet.solve_discrete_lyapunov(a, np.eye(3), **{"partition": "columns"} | options, **DISCRETE)
    assert error(x, dense_stein(a, a.T, np.eye(3))) < 1e-8


@pytest.mark.parametrize("partition", ["full", "full-rows", "clusters"])
def test_other_flows_are_refused_by_name(partition):
    with pytest.raises(sylvnet.InputError, match=f"discrete time.* --partition {partition}: use --partition columns"):
        sylvnet.solve(np.eye(2) / 2, np.eye(2), np.eye(2), method="cg", partition=partition, **DISCRETE)


@pytest.mark.parametrize("factor", [2.0**-40, 1e6])
def test_a_and_b_may_trade_their_size(factor):
    rng = np.random.default_rng(1)
    a, b, c = with_radius(rng, 6, 0.9), with_radius(rng, 5, 0.9), rng.standard_normal((6, 5))
    result = sylvnet.solve(a * factor, b / factor, c, partition="full", **DISCRETE)
    assert result.method == "gmres"
    assert error(result.x, dense_stein(a, b, c)) < 1e-8
    assert error(sylvnet.solve_sylvester(a * factor, b, c, **DISCRETE), exact_stein(a * factor, b, c)) < 1e-8


def test_a_dense_equation_that_no_blocks_suit():
    rng = np.random.default_rng(0)
    a, b, x = with_radius(rng, 30, 2), with_radius(rng, 30, 2), rng.standard_normal((30, 30))
    assert error(sylvnet.solve_sylvester(a, b, x - a @ x @ b, method="gmres", nodes=3, **DISCRETE), x) < 1e-6


@pytest.mark.parametrize("step", [1, 1e-4])
@pytest.mark.parametrize(
    ("method", "partition"), [("auto", "columns"), ("auto", "full"), ("auto", "full-rows"), ("cg", "rows")]
)
def test_reciprocal_eigenvalues_give_many_solutions_or_none(method, partition, step):
    rng = np.random.default_rng(2)
    left, right = (np.linalg.qr(rng.standard_normal((3, 3)))[0] for _ in range(2))
    a = left @ np.diag(np.exp(step * np.array([0.7, -0.2, -1]))) @ left.T
    b = right @ np.diag(np.exp(step * np.array([-0.7, -1.5, -2]))) @ right.T
    c, options = rng.standard_normal((3, 3)), DISCRETE | {"method": method, "partition": partition}
    assert sylvnet.solve(a, b, c, **options).status == "no_solution"
    best = (np.linalg.pinv(stein_kronecker(a, b), 1e-8) @ c.ravel()).reshape(3, 3)
    assert error(sylvnet.solve_sylvester(a, b, c, least_squares=True, **options), best) < 1e-6
    assert error(sylvnet.solve_sylvester(a, b, best - a @ best @ b, **options), best) < 1e-6


def test_a_large_sparse_gramian_keeps_a_low_rank():
    mesh, f = convection_diffusion(36, shift=0.5)
    a = scipy.sparse.eye_array(len(f)) + 0.01 * mesh
    result = sylvnet.gramian(a, f, nodes=2, **DISCRETE)
    z, image = result.z, a @ result.z
    assert (result.status, result.method) == ("solved", "lowrank")
    assert z.shape[1] < 60
    assert error(z @ z.T - image @ image.T, f @ f.T) == pytest.approx(result.residual, rel=0.05)


def test_the_projected_equation_is_solved_across_its_leaves():
    rng = np.random.default_rng(0)
    s, t = (scipy.linalg.schur(with_radius(rng, n, 0.9) * (np.arange(n) > 2))[0] for n in (110, 61))
    y = rng.standard_normal((110, 61))
    assert error(solve_stein(s, t, y - s @ y @ t.T), y) < 1e-12


def gramian_result(a, f, **options):
    try:
        return sylvnet.gramian(a, f, **options, **DISCRETE)
    except sylvnet.NoAnswerError as refusal:
        return refusal.result


@pytest.mark.parametrize("seed", range(21))
def test_defective_systems_get_no_false_status(seed):
    rng = np.random.default_rng(seed)
    n, pole = int(rng.integers(2, 6)), (0.5, 1.0, -1.0, 1.5, -1.5, 0.0, 1 - 2.0**-9)[seed % 7]
    basis = np.tril(rng.integers(-2, 3, (n, n)), -1) + np.eye(n)  # whole numbers keep the eigenvalue exact
    a = basis @ (pole * np.eye(n) + np.eye(n, k=1)) @ np.linalg.inv(basis).round()
    gap = abs(pole) - 1
    allowed = {-1: {"solved", "rounding_limit"}, 0: {"no_solution"}, 1: {"unstable"}}[np.sign(gap)]
    if abs(gap) < 0.1:  # rounding may move such an eigenvalue further than it is from the circle
        allowed = allowed | {"not_converged"} | ({"no_solution"} if abs(gap) ** (2 * n - 1) < 1e-11 else set())
    assert gramian_result(a, basis @ np.ones(n), method=KRYLOV[seed % 3], nodes=2).status in allowed


@pytest.mark.parametrize("method", KRYLOV)
def test_a_bad_mode_in_small_units_is_found(method):
    assert gramian_result(np.diag([0.5, -1.25]), [1, 1e-9], method=method).status == "unstable"
    if method != "gmres":
        for mode in ([[1]], [[-1]], [[0.6, 0.8], [-0.8, 0.6]]):
            result = gramian_result(scipy.linalg.block_diag(0.5, mode), [1] + [1e-9] * len(mode), method=method)
            assert result.status == "no_solution"
            assert "unit circle" in result.message


@pytest.mark.parametrize("discrete", [False, True])
def test_an_undamped_mode_matters_only_if_it_is_driven(discrete):
    basis = np.linalg.qr(np.random.default_rng(0).standard_normal((4, 4)))[0]
    a = basis @ np.diag(np.array([-0.5, -0.9, -1.4, 0]) + discrete) @ basis.T
    for drive, status in ((0, "solved"), (1e-9, "no_solution")):
        result = sylvnet.gramian(a, basis @ [1, 1, 1, drive], **DISCRETE | {"discrete": discrete})
        assert result.status == status


def test_an_unstable_gramian_names_the_modulus():
    assert "modulus 1.25," in gramian_result([[0, 1.25], [-1.25, 0]], [1, 1]).message
