"""Sealed verdicts and solutions against independent answers."""

import numpy as np
import pytest
import scipy.io
from claimed_bounds import check_claimed_bounds
from exact import exact_hankel_values, exact_solution
from scipy.linalg import block_diag

import sylvnet
from pencils import subsystem
from support import cli, dense_solution, easy_problem, error, shared
from sylvnet.nodes.daemon.cgroups import MEMORY_SETTING

SEALED = {"method": "sealed", "backend": "memory"}
A, B, C = easy_problem(4, 3)


def stein_solution(a, b, c):
    return np.linalg.solve(np.eye(c.size) - np.kron(a, b.T), c.ravel()).reshape(c.shape)


@pytest.fixture(autouse=True)
def bounds_hold(monkeypatch):
    check_claimed_bounds(monkeypatch)


@pytest.mark.parametrize(
    ("a", "options", "expected"),
    [
        (-A * 1e300, {"graph": "star"}, "stable"),
        (A * 1e-300, {"nodes": 1}, "unstable"),
        ([[-1, 1e4], [0, -1]], {}, "stable"),  # a large transient proves nothing
        ([[0.1, 5], [-5, 0.1]], {}, "unstable"),
        pytest.param([[0.1, 5], [-5, 0.1]], {"collusion": 2}, "unstable", marks=pytest.mark.long),
        ([[-3, 1], [0, -2]], {"margin": 1.9}, "stable"),
        ([[-3, 1], [0, -2]], {"margin": 2.1, "partition": "columns"}, "unstable"),
        ([[-(0.1 + 0.2)]], {"margin": 0.3}, "inconclusive"),  # one rounding would undo it
        ([[0, 1, 0], [0, 0, 1], [0, 0, 0]], {}, "inconclusive"),
        ([[0, 1e3], [0, 0]], {"discrete": True}, "stable"),
        ([[-0.999, 1], [0, 0.5]], {"discrete": True}, "stable"),
        ([[-1.01, 1], [0, 0.5]], {"discrete": True}, "unstable"),
        ([[0.5, 1], [0, 0.2]], {"discrete": True, "margin": 0.55}, "unstable"),
        ([[0.5, 1e200], [0, 0.5]], {"discrete": True}, "inconclusive"),
        ([[0.5, 4e8], [4e8, 0.5]], {"discrete": True}, "inconclusive"),
    ],
)
def test_verdicts(a, options, expected):
    result = sylvnet.check_stability(a, **options, **SEALED)
    assert (result.verdict, result.method, result.residual, result.x) == (expected, "sealed", None, None)
    assert not len(result.history)


@pytest.mark.parametrize(
    ("sign", "size", "layout"),
    [
        (1, 1, {}),
        (-1, 1e-200, {"partition": "rows", "nodes": 2}),
        (1, 1e90, {"partition": "full-rows", "graph": "path"}),
    ],
)
def test_sylvester_equations(sign, size, layout):
    x = sylvnet.solve_sylvester(sign * A, sign * B, size * C, **layout, **SEALED)
    assert error(x / size, dense_solution(sign * A, sign * B, C)) < 1e-14


@pytest.mark.parametrize("size", [0.4, -3])
def test_discrete_equations_that_are_stable_or_antistable(size):
    x = sylvnet.solve_sylvester(size * A, size * B, C, discrete=True, **SEALED)
    assert error(x, stein_solution(size * A, size * B, C)) < 1e-14


def test_lyapunov_equations_and_gramians():
    c = np.triu(C @ C.T)
    x = sylvnet.solve_continuous_lyapunov(A, c, blocks=[[0, 3, 1], [1, 2]], partition="columns", **SEALED)
    assert error(x, dense_solution(A, A.T, c)) < 1e-14
    result = sylvnet.gramian(A / 2, C, discrete=True, nodes=2, **SEALED)
    assert error(result.z @ result.z.T, stein_solution(A / 2, A.T / 2, C @ C.T)) < 1e-14


def test_hankel_values_of_states_in_unlike_units():
    model = [[-1, 0], [0, -2]], [[1, 0], [0, 1e-6]], [[1, 0], [0, 1e6]]
    np.testing.assert_allclose(sylvnet.hankel_singular_values(*model, **SEALED), exact_hankel_values(*model))


def test_what_is_zero_or_lost_in_rounding_comes_out_as_zero_with_a_note():
    assert not sylvnet.solve_sylvester([[1]], [[1]], [[0]], **SEALED).any()
    result = sylvnet.solve([[1]], np.eye(3), [[1e-290, 1e-302, 1e-320]], **SEALED)
    np.testing.assert_allclose(result.x, [[5e-291, 5e-303, 0]], rtol=1e-14, atol=1e-314)  # the grid is 1e-25 of C
    assert "Part of X is zero" in result.notes[-1]


@pytest.mark.parametrize("is_excited", [True, pytest.param(False, marks=pytest.mark.long)])
def test_noise_does_not_draw_another_owners_slow_mode(is_excited):
    modes = np.linalg.qr(np.random.default_rng(0).standard_normal((4, 4)))[0]
    a = block_diag(modes * [-1, -2, -0.5, -1e-9] @ modes.T, -1e-9)
    c = block_diag(modes * [1, 1, 1, is_excited] @ modes.T, 1e-15)
    result = sylvnet.lyapunov(a, -c, blocks=[2, 2, 1], **SEALED)
    assert (result.status, result.x[:4, 4].tolist()) == ("solved", [0, 0, 0, 0])
    assert error(result.x, exact_solution(a, a.T, -c)) < 1e-6  # one rounding of A moves its slow mode by 1e-7


def test_a_slow_mode_makes_no_x_of_nothing():
    result = sylvnet.lyapunov(np.diag([-1, -1, -1e-11]), np.zeros((3, 3)), **SEALED)
    assert (result.status, result.x.any()) == ("solved", False)


@pytest.mark.long
def test_a_grid_that_is_coarser_than_the_tolerance_is_not_called_solved():
    result = sylvnet.lyapunov(np.diag([-1, -1e-13]), -np.eye(2), tol=1e-13, **SEALED)
    assert result.status == "rounding_limit"
    np.testing.assert_allclose(result.x, np.diag([0.5, 5e12]), rtol=1e-10)


@pytest.mark.long
def test_many_moduli_that_one_rounding_lifts_above_one_are_not_unstable():
    a = np.kron(np.eye(36), [[0, 75 / 73], [73 / 75, 0]])
    assert sylvnet.check_stability(a, discrete=True, nodes=3, **SEALED).verdict == "inconclusive"


@pytest.mark.long
def test_the_same_with_an_e():
    a, e = (np.kron(np.eye(36), block) for block in ([[0, 75], [73, 0]], np.diag([73, 75])))
    assert sylvnet.check_stability(a, e=e, discrete=True, **SEALED).verdict == "inconclusive"


def test_a_job_that_is_too_large_by_its_ports_is_refused(monkeypatch):
    monkeypatch.setenv(MEMORY_SETTING, str(4 << 30))
    names = [[f"{letter}{k}" for k in range(300)] for letter in "uy"]
    models = [subsystem(-1, np.ones((1, 300)), np.ones((300, 1)), 0, *ports) for ports in (names, names[::-1])]
    with pytest.raises(sylvnet.InputError, match="This job by sealed needs about"):
        sylvnet.check_stability(models, **SEALED)


@pytest.mark.parametrize("size", [1e200, 1e-200])
def test_an_x_beyond_float64_is_refused(size):
    with pytest.raises(sylvnet.InputError, match="beyond what float64 holds"):
        sylvnet.solve([[size]], [[size]], [[1 / size]], **SEALED)


def test_a_tolerance_below_rounding_ends_at_the_rounding_limit():
    result = sylvnet.solve([[0.5]], [[0.5]], [[0.3]], discrete=True, tol=1e-30, **SEALED)
    assert (result.status, result.x[0, 0]) == ("rounding_limit", pytest.approx(0.4, rel=1e-15))


def test_other_equations_above_the_limit_are_named_and_no_open_method_is_tried():
    a, b, c = easy_problem(21, 20)
    result = sylvnet.solve(a, -3 * b, c, nodes=3, **SEALED)
    assert (result.status, result.method, result.x, result.notes) == ("not_converged", "sealed", None, ())
    assert "Above 400 unknowns it needs A and B both stable or both antistable" in result.message
    with pytest.raises(sylvnet.NoAnswerError, match="A is unstable"):
        sylvnet.gramian(A, C, **SEALED)


def test_the_round_limit_is_kept():
    result = sylvnet.check_stability([[0.0]], max_rounds=100, **SEALED)
    assert (result.verdict, "--max-rounds" in result.message) == ("inconclusive", True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["stability", "[-1]", "--method", "sealed", "--out", "X.npz"], "no certificate to save"),
        (["stability", "[-1]", "--collusion", 2], "use --method sealed"),
        (["stability", "[-1]", "--method", "sealed", "--collusion", 0], "collusion"),
        (["solve", "[1]", "[1]", "[1]", "--method", "sealed", "--partition", "entries"], "--partition entries"),
    ],
)
def test_what_sealed_cannot_do_is_refused(here, arguments, message):
    done = cli(*arguments)
    assert (done.returncode, message in done.stderr) == (2, True)


@pytest.mark.parametrize(
    ("model", "code"),
    [
        ("grids/kundur", 0),
        *(
            pytest.param(*case, marks=pytest.mark.long)
            for case in [
                ("grids/kundur_marginal", 3),
                ("grids/ieee39", 0),
                ("grids/npcc", 5),
                ("grids/wecc", 0),
                ("models/beam", 0),
            ]
        ),
    ],
)
def test_real_models_over_sockets(model, code):
    path = shared(f"{model}.mat")
    blocks = ["--blocks", f"{path}:areas"] if "grids" in model else []
    done = cli("stability", path, *blocks, "--method", "sealed")
    print(model, done.stdout)
    assert done.returncode == code


@pytest.mark.long
def test_npcc_on_48_owners(monkeypatch):
    monkeypatch.undo()
    model = scipy.io.loadmat(shared("grids/npcc.mat"))
    result = sylvnet.check_stability(model["A"], blocks=model["generators"], graph="grid", **SEALED)
    print(result)
    assert (result.nodes, result.verdict) == (48, "unstable")


@pytest.mark.long
@pytest.mark.parametrize("name", ["build", "pde", "CDplayer"])
def test_published_gramians_over_sockets(name):
    model = scipy.io.loadmat(shared(f"slicot/{name}.mat"))
    result = sylvnet.gramian(model["A"], model["B"], nodes=2, method="sealed")
    print(result, found := error(result.x, (model["S"].T @ model["S"]).toarray()))
    assert found < 1e-9
