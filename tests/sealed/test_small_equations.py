"""Sealed equations that the series does not solve, against dense and exact answers."""

from fractions import Fraction

import numpy as np
import pytest
from claimed_bounds import check_claimed_bounds
from exact import exact_solution

import sylvnet
from support import dense_solution, easy_problem, error, singular_problem
from sylvnet import examples
from sylvnet.nodes.daemon.cgroups import MEMORY_SETTING
from sylvnet.nodes.methods.sealed.secret.padded.committee import PaddedCommittee
from sylvnet.nodes.methods.sealed.small.pseudo_inverse import PseudoInverse
from sylvnet.nodes.methods.sealed.small.schedule import DROPPED, KEPT, STEPS

SEALED = {"method": "sealed", "backend": "memory"}
MODES = np.linalg.qr(np.random.default_rng(0).standard_normal((3, 3)))[0]
C = np.random.default_rng(1).standard_normal((3, 3))
long = pytest.mark.long


def with_rates(*rates):
    """Its eigenvalues are those rates only up to rounding."""
    return MODES * rates @ MODES.T


def dense_stein_solution(a, b, c):
    return np.linalg.lstsq(np.eye(c.size) - np.kron(a, b.T), c.ravel(), rcond=1e-12)[0].reshape(c.shape)


@pytest.fixture(autouse=True)
def bounds_hold(monkeypatch):
    check_claimed_bounds(monkeypatch)


def test_the_steps_keep_and_drop_what_they_promise():
    def image(value):
        t = value**2
        for step in STEPS:
            t = Fraction(round(step.stretch * t * (2 - t if step.lifts else t) * 2**300), 2**300)
            assert 0 <= t < 2
        return t

    kept = [*(KEPT * Fraction(5, 4) ** power for power in range(133)), Fraction(1)]
    assert max(abs(1 - image(value)) for value in kept) < 2.0**-96
    assert max(image(value) / value for value in (DROPPED, DROPPED / 3, DROPPED / 2**20)) < 2.0**-96


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (examples.EXAMPLE_1, {}),
        pytest.param(examples.EXAMPLE_1, {"collusion": 2, "partition": "full-rows"}, marks=long),
        pytest.param(examples.EXAMPLE_2_SPARSE_A, {"partition": "columns", "graph": "path"}, marks=long),
        pytest.param(examples.EXAMPLE_2_SPARSE_B, {"partition": "rows", "least_squares": True}, marks=long),
    ],
)
def test_the_examples_of_the_paper(problem, options):
    result = sylvnet.solve(*problem, **options, **SEALED)
    assert (result.status, result.method, result.residual) == ("solved", "sealed", None)
    assert error(result.x, exact_solution(*problem)) < 1e-15


def test_the_minimum_norm_solution_of_an_equation_that_is_singular_up_to_rounding():
    a = with_rates(1, -1, 3)
    c = a @ C + C @ a.T
    result = sylvnet.lyapunov(1e-100 * a, c, **SEALED)
    assert (result.status, "minimum norm" in result.message) == ("solved", True)
    assert error(1e-100 * result.x, dense_solution(a, a.T, c)) < 1e-13


def test_no_solution_says_what_was_shown():
    result = sylvnet.solve([[0.1 + 0.2]], [[-0.3]], [[1]], **SEALED)
    assert (result.status, result.x, result.residual) == ("no_solution", None, None)
    assert "by less than 1e-13 of ‖A‖ + ‖B‖" in result.message
    assert "Pass --least-squares" in result.message


def test_least_squares_in_discrete_time():
    a, b, c = with_rates(2, -3, 0.1), np.array([[0.5, 1], [0, 7]]), C[:, :2]
    result = sylvnet.solve(1e80 * a, b / 1e80, c, discrete=True, least_squares=True, partition="rows", **SEALED)
    assert result.status == "least_squares"
    assert error(result.x, dense_stein_solution(a, b, c)) < 1e-13


def test_a_slow_state_does_not_pass_for_a_singularity():
    result = sylvnet.solve(np.diag([1, -1, 1e-15]), [[0]], np.ones((3, 1)), **SEALED)
    assert (result.status, "no proof that there is none" in result.message) == ("not_converged", True)


def test_a_small_column_beside_an_ill_conditioned_one():
    # One last place of A would move X by 1e-4, so its entries are short enough to be exact.
    a = np.ldexp(np.rint(np.ldexp(with_rates(1, -2, 2e-12), 40)), -40)
    problem = a, np.diag([0.0, 3]), C[:, :2]
    result = sylvnet.solve(*problem, **SEALED)
    assert result.status == "solved"
    assert max(map(error, result.x.T, exact_solution(*problem).T)) < 1e-10


def test_least_squares_above_the_limit_is_refused():
    with pytest.raises(sylvnet.InputError, match="up to 400 unknowns, and this X has 21×20 = 420"):
        sylvnet.solve(*easy_problem(21, 20), least_squares=True, **SEALED)


def test_the_kronecker_matrix_counts_in_the_memory_that_a_job_needs(monkeypatch):
    monkeypatch.setenv(MEMORY_SETTING, str(1 << 30))
    with pytest.raises(sylvnet.InputError, match="This job by sealed needs about"):
        sylvnet.solve(*easy_problem(20, 20), nodes=3, **SEALED)


@long
@pytest.mark.parametrize("options", [{}, {"least_squares": True}])
@pytest.mark.parametrize("seed", range(8))
def test_seeded_equations_with_one_many_or_no_solutions(seed, options):
    rng = np.random.default_rng(seed)
    n, m = (int(order) for order in rng.integers(2, 7, 2))
    layout = {"partition": ("columns", "rows", "full", "full-rows")[seed % 4], "nodes": 2} | options
    none = "least_squares" if options else "no_solution"
    regular = tuple(rng.standard_normal(shape) for shape in ((n, n), (m, m), (n, m)))
    for problem, status in [
        (regular, "solved"),
        (singular_problem(n, m, seed, solvable=True), "solved"),
        (singular_problem(n, m, seed, solvable=False), none),
    ]:
        result = sylvnet.solve(*problem, **layout, **SEALED)
        assert result.status == status
        assert result.x is None if status == "no_solution" else error(result.x, dense_solution(*problem)) < 1e-10
    x = sylvnet.solve_sylvester(*regular, discrete=True, **layout, **SEALED)
    assert error(x, dense_stein_solution(*regular)) < 1e-10


@long
def test_a_singular_equation_that_passes_the_series_by_its_rounding():
    a = with_rates(-1, -2, -1e-15)
    c = a @ C + C @ a.T
    assert error(sylvnet.solve_continuous_lyapunov(a, c, **SEALED), dense_solution(a, a.T, c)) < 1e-13
    assert sylvnet.lyapunov(a, C, **SEALED).status == "no_solution"


@long
def test_the_series_keeps_its_answer_for_a_slow_state():
    a = np.diag([-1, -1e-15])
    np.testing.assert_allclose(sylvnet.lyapunov(a, a, **SEALED).x, np.eye(2) / 2, atol=1e-8)


@long
@pytest.mark.parametrize(
    ("a", "c", "options", "status", "x"),
    [
        ([[0]], [[0]], {}, "solved", [[0]]),
        ([[0]], [[1]], {"least_squares": True}, "least_squares", [[0]]),
        (np.eye(2, k=1), [[1], [1]], {"least_squares": True}, "least_squares", [[0], [1]]),
        (np.diag([1, -1, 0]), [[1], [1], [1e-10]], {}, "solved", [[1], [-1], [0]]),
        (np.diag([1, -1, 0]), [[1], [1], [2e-10]], {}, "no_solution", None),
        (np.diag([1, -4]), [[1], [1]], {"tol": 1e-40}, "rounding_limit", [[1], [-0.25]]),
        (np.diag([1, -4]), [[1], [1]], {"max_rounds": 200}, "not_converged", None),
    ],
)
def test_edge_cases(a, c, options, status, x):
    result = sylvnet.solve(a, [[0]], c, **options, **SEALED)
    assert result.status == status
    assert result.x is None if x is None else np.abs(result.x - x).max() < 1e-15


@long
@pytest.mark.parametrize(
    ("spoil", "c", "options"),
    [
        (lambda y, null: y * Fraction(1025, 1024), [[1], [1], [0]], {}),
        (lambda y, null: y * Fraction(1025, 1024), [[1], [1], [1]], {"least_squares": True}),
        (lambda y, null: y + null * 2**87, [[1], [1], [0]], {"tol": 0.1}),  # the norm may not be the least
    ],
)
def test_no_status_rests_on_the_iteration(monkeypatch, spoil, c, options):
    times = PseudoInverse.times

    async def spoilt(inverse, block):
        null = inverse.committee.public(np.outer([0, 0, 1], np.eye(block.shape[1])[0]))
        y = await times(inverse, block)
        return (await inverse.committee.truncate(spoil(y, null), fraction=y.fraction))[0]

    monkeypatch.setattr(PseudoInverse, "times", spoilt)
    assert sylvnet.solve(np.diag([1, -1, 0]), [[0]], c, **options, **SEALED).status == "not_converged"


@long
def test_bits_and_traffic_tell_neither_the_rank_nor_the_condition(monkeypatch):
    opened, any_of = [], PaddedCommittee.any

    async def recorded(committee, *bits):
        answer = await any_of(committee, *bits)
        opened[-1] += [answer] * (committee.node == 0)
        return answer

    monkeypatch.setattr(PaddedCommittee, "any", recorded)
    outcomes = []
    for third in (0, 1e-9, 0.1):
        opened.append([])
        a = with_rates(1, -1, third)
        outcomes.append(sylvnet.solve(a, [[0]], a @ C[:, :1], **SEALED).to_dict() | {"seconds": 0})
    assert outcomes[0] == outcomes[1] == outcomes[2]
    assert opened[0] == opened[1] == opened[2]
    assert opened[0][-5:] == [True, True, True, False, False]  # stop; no X twice; solved; within float64


@long
def test_400_unknowns_over_sockets(monkeypatch):
    monkeypatch.undo()
    problem = singular_problem(20, 20, solvable=False)
    result = sylvnet.solve(*problem, nodes=3, graph="path", method="sealed", least_squares=True)
    print(result, found := error(result.x, dense_solution(*problem)))
    assert (result.status, found < 1e-10) == ("least_squares", True)
