"""Inputs that other solvers get wrong, for every method."""

import numpy as np
import pytest
import scipy.sparse

import sylvnet
from support import dense_solution, easy_problem, error, singular_problem
from sylvnet.examples import EXAMPLE_1

METHODS = [{"method": name} for name in ("auto", "flow", "cg", "gmres")] + [{"asynchronous": True}]
every_method = pytest.mark.parametrize("how", METHODS, ids=lambda how: str(*how.values()))
diagnosing = pytest.mark.parametrize("method", ["auto", "flow", "cg"])
ROTATION = [[0, 3], [-3, 0]]


def solve(*matrices, **options):
    return sylvnet.solve(*matrices, backend="memory", **options)


@pytest.mark.parametrize("partition", ["columns", "entries", "full", "clusters"])
@diagnosing
def test_a_shared_eigenvalue_gives_no_solution(method, partition):
    result = solve(np.diag([2, 5]), np.diag([-2, 1]), np.ones((2, 2)), method=method, partition=partition)
    assert (result.status, result.x) == ("no_solution", None)
    assert result.residual == pytest.approx(0.5)


@every_method
def test_no_method_takes_an_unsolvable_equation_for_solved(how):
    for problem in ((np.diag([2, 5]), np.diag([-2, 1]), np.ones((2, 2))), ([[0.1 + 0.2]], [[-0.3]], [[1]])):
        result = solve(*problem, max_rounds=3000, **how)
        assert result.status in ("no_solution", "not_converged")
        assert result.x is None


def test_a_slight_inconsistency_is_not_hidden_in_a_huge_x():
    a, b, c = singular_problem(4, 3, solvable=True)
    for seed in range(4):  # whatever the last bits of A and B
        rng = np.random.default_rng(seed)
        nudged = (m * (1 + 2.0**-52 * rng.integers(-1, 2, m.shape)) for m in (a, b))
        assert solve(*nudged, c + 1e-6).status == "no_solution"
    assert solve(a, b, c + 1e-6, method="gmres").status == "not_converged"


@every_method
def test_a_shared_eigenvalue_with_a_consistent_c_is_solved(how):
    x = solve(np.diag([2, 5]), np.diag([-2, 1]), [[0, 1], [1, 1]], **how).x
    np.testing.assert_allclose(x, [[0, 1 / 3], [1 / 3, 1 / 6]], atol=1e-9)


@diagnosing
def test_an_undamped_oscillator(method):
    assert sylvnet.lyapunov(ROTATION, np.eye(2), method=method, backend="memory").status == "no_solution"
    assert sylvnet.check_stability(ROTATION, method=method, backend="memory").verdict == "inconclusive"


@every_method
def test_the_sign_convention(how):
    np.testing.assert_allclose(solve(np.eye(3), np.eye(3), np.eye(3), **how).x, np.eye(3) / 2, atol=1e-10)


def read_only(array):
    array.flags.writeable = False
    return array


@every_method
@pytest.mark.parametrize(
    "form",
    [
        lambda m: m.astype(np.uint8),
        lambda m: m.astype(bool),
        lambda m: m.astype(np.float32),
        lambda m: m.astype(complex),
        lambda m: m.astype(">f8"),
        scipy.sparse.csc_matrix,
        lambda m: scipy.sparse.coo_array(m.astype(np.int8)),
        np.asfortranarray,
        read_only,
        np.ndarray.tolist,
    ],
)
def test_array_forms_give_the_same_float64_x_and_stay_unchanged(form, how):
    plain = np.array([[1.0, 1], [0, 1]]), np.array([[1.0, 0, 0], [1, 1, 0], [0, 0, 1]]), np.eye(2, 3)
    given = [form(matrix.copy()) for matrix in plain]
    x = solve(*given, **how).x
    assert x.dtype == np.float64
    assert error(x, dense_solution(*plain)) < 1e-9
    for matrix, original in zip(given, plain, strict=True):
        assert np.array_equal(matrix.toarray() if scipy.sparse.issparse(matrix) else matrix, original)


@every_method
def test_scalars_and_vectors(how):
    assert solve(2, 3, 10, **how).x == pytest.approx(np.array([[2.0]]))
    assert solve(np.diag([1, 3]), [[1]], [2, 8], **how).x == pytest.approx(np.array([[1.0], [2.0]]))
    assert solve([[1]], np.diag([1, 3]), [2, 8], **how).x == pytest.approx(np.array([[1.0, 2.0]]))


@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array])
def test_any_imaginary_part_is_refused_by_name(form):
    with pytest.raises(sylvnet.InputError, match=r"C is complex.*row 2, column 1"):
        solve(np.eye(2), np.eye(2), form(np.array([[1, 0], [1e-300j, 1]])))


@every_method
def test_a_zero_c_gives_a_zero_x(how):
    result = solve(*EXAMPLE_1[:2], np.zeros((5, 5)), **how)
    assert (result.status, result.residual) == ("solved", 0)
    assert not result.x.any()


def test_a_zero_f_gives_a_zero_gramian():
    assert not sylvnet.gramian(-np.eye(3), np.zeros((3, 1)), backend="memory").x.any()


@every_method
def test_huge_numbers(how):
    assert solve([[0.5]], [[0.5]], [[3e299]], **how).x[0, 0] == pytest.approx(3e299, rel=1e-9)


@pytest.mark.parametrize("scale", [1e150, 1e-150])
@pytest.mark.parametrize("how", [*METHODS, {"method": "cg", "partition": "full"}, {"partition": "clusters"}])
def test_the_scale_of_the_data_does_not_change_x(how, scale):
    is_quick = how in ({"method": "auto"}, {"method": "cg"}, {"method": "gmres"})
    problem = EXAMPLE_1 if is_quick else easy_problem(3, 2)
    assert error(solve(*(scale * matrix for matrix in problem), **how).x, dense_solution(*problem)) < 1e-8


@pytest.mark.parametrize("scale", [1e150, 1e-150])
@pytest.mark.parametrize("method", ["lowrank", "gmres"])
def test_the_scale_of_the_data_does_not_change_a_gramian(method, scale):
    a, _, f = easy_problem(4, 2)
    x = sylvnet.gramian(-scale * a, scale**0.5 * f, method=method, backend="memory").x
    assert error(x, dense_solution(a, a.T, f @ f.T)) < 1e-8


def test_an_x_beyond_float64_is_refused():
    with pytest.raises(sylvnet.InputError, match="beyond what float64 holds"):
        solve([[1e-200]], [[1e-200]], [[1e200]])


@pytest.mark.parametrize("method", ["auto", "cg", "flow"])
def test_symmetry_of_c_is_judged_relative_to_c(method):
    a = np.array([[-2.0, 1], [0.5, -3]])
    nearly, tiny = np.array([[2, 0.1], [np.nextafter(0.1, 1), 2]]), 1e-18 * np.array([[2.0, 7], [0, 2]])
    x = sylvnet.solve_continuous_lyapunov(a, nearly, method=method, symmetric=method != "auto", backend="memory")
    assert np.array_equal(x, x.T)
    x = sylvnet.solve_continuous_lyapunov(a, tiny, method=method, backend="memory")
    assert error(x, dense_solution(a, a.T, tiny)) < 1e-8


@pytest.mark.parametrize("method", ["auto", "gmres", "cg", "flow"])
def test_an_unstable_a_has_no_gramian(method):
    with pytest.raises(sylvnet.NoAnswerError, match="A is unstable"):
        sylvnet.gramian(np.diag([3, -1]), np.ones((2, 1)), method=method, partition="columns", backend="memory")


def test_a_marginal_a_has_no_gramian():
    result = sylvnet.gramian(ROTATION, [1, 0], backend="memory")
    assert (result.status, result.x) == ("no_solution", None)


def test_an_edge_listed_by_one_end_only_is_made_undirected_with_a_note():
    result = solve(*easy_problem(2, 3), graph=[(0, 1), (1, 0), (1, 2)])
    assert result.status == "solved"
    assert "undirected" in result.notes[0]


def test_a_step_that_is_too_long_diverges_on_both_back_ends():
    for backend, step in (("memory", 1.0), ("memory", 1e200), ("zmq", 1e200)):
        result = sylvnet.solve(*EXAMPLE_1, step=step, backend=backend)
        assert (result.status, result.x) == ("diverged", None)


def test_a_tolerance_below_rounding_ends_at_the_rounding_limit():
    for method in ("gmres", "cg"):
        with pytest.warns(RuntimeWarning, match="rounding"):
            x = sylvnet.solve_sylvester(*EXAMPLE_1, method=method, tol=1e-19, backend="memory")
        assert error(x, dense_solution(*EXAMPLE_1)) < 1e-11


@every_method
def test_the_round_limit_is_kept(how):
    result = solve(*EXAMPLE_1, max_rounds=20, **how)
    assert (result.status, result.x) == ("not_converged", None)
    assert result.rounds < 90
    assert "--max-rounds" in result.message
