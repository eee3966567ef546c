"""The quick attempt: what it decides, what it leaves to the thorough one, and the bounds that it rests on."""

import math

import numpy as np
import pytest
from claimed_bounds import check_claimed_bounds
from joined_models import Model, judged
from scipy.linalg import block_diag
from scipy.stats import chi2

import sylvnet
from support import easy_problem
from sylvnet.examples import grid_areas
from sylvnet.nodes.daemon import footprint
from sylvnet.nodes.jobs import sealed_verdict
from sylvnet.nodes.methods.run import Host
from sylvnet.nodes.methods.sealed import proofs
from sylvnet.nodes.methods.sealed.attempts import QUICK
from sylvnet.nodes.methods.sealed.sums import COLUMNS, understatement
from sylvnet.sharding.problem import Problem

SEALED = {"method": "sealed", "backend": "memory"}
A = easy_problem(6, 6)[0]
UNITS = 10.0 ** np.array([-4, 4, 0, 3, -3, 1])
MODES = np.linalg.qr(np.random.default_rng(0).standard_normal((3, 3)))[0]


@pytest.fixture
def attempts(monkeypatch):
    """Whether each attempt so far was quick."""
    check_claimed_bounds(monkeypatch)
    made, attempted = [], sealed_verdict._attempted

    def noted(run, problem, committee, job, attempt):
        made.extend([attempt.is_quick] * (problem.node == 0))
        return attempted(run, problem, committee, job, attempt)

    monkeypatch.setattr(sealed_verdict, "_attempted", noted)
    return made


@pytest.mark.parametrize(
    ("a", "question", "verdict"),
    [
        (-A * UNITS / UNITS[:, None], {}, "stable"),
        (MODES * [-1, -1e-3, 1e-5] @ MODES.T, {}, "unstable"),
        (MODES * [-1, -1e-3, 0] @ MODES.T, {"allow_marginal": 2}, "marginal"),
        ([[-0.1, 1], [-1, -0.1]], {"damping": 0.11}, "unstable"),
        (1.01 * np.roll(np.eye(3), 1, 0), {"discrete": True}, "unstable"),
    ],
)
def test_ordinary_models_need_only_the_quick_attempt(attempts, a, question, verdict):
    assert sylvnet.check_stability(a, **question, **SEALED).verdict == verdict
    assert attempts == [True]


@pytest.mark.parametrize("rate", 2.0 ** -np.linspace(19, 20, 3, endpoint=False))
def test_so_does_a_slow_unstable_mode_wherever_its_growth_falls_between_two_doublings(attempts, rate):
    basis = np.eye(3) + 2 * MODES
    a = block_diag(basis * [-1, -0.01, rate] @ np.linalg.inv(basis), -0.1 * np.eye(29))
    assert sylvnet.check_stability(a, nodes=3, **SEALED).verdict == "unstable"
    assert attempts == [True]


@pytest.mark.parametrize(("rate", "verdict"), [(-1e-11, "stable"), (1e-11, "unstable")])
def test_a_mode_too_slow_for_it_is_left_to_the_thorough_one(attempts, rate, verdict):
    """The polynomial of the quick attempt damps this oscillation by about as much."""
    assert sylvnet.check_stability([[rate, 0.64], [-0.64, rate]], **SEALED).verdict == verdict
    assert attempts == [True, False]


def test_a_loop_that_is_nearly_singular_is_left_to_it_too(attempts):
    assert judged([Model(-1, 1e-9, 1, 1 - 1e-6, "a", "b"), Model(-1, 0, 1, 1, "b", "a")]).verdict == "stable"
    assert attempts == [True, False]


def test_the_demo_takes_few_rounds():
    result = sylvnet.check_stability(grid_areas(1.5), graph="path", **SEALED)
    assert (result.verdict, result.rounds <= 500) == ("stable", True)


def test_room_for_the_thorough_attempt_is_asked_for_only_when_it_starts(monkeypatch):
    plan = Problem.build("stability", {"A": np.eye(1500)}, {"nodes": 3, "method": "sealed"}).plan
    assert footprint.least_bytes(plan, 0) < 1.5e9
    asked = []
    monkeypatch.setattr(Host, "admit", lambda host, plan, extra: asked.append(extra))
    assert sylvnet.check_stability(-A, **SEALED).verdict == "stable"
    assert not asked
    assert sylvnet.check_stability(block_diag(-1, -1e-10), **SEALED).verdict == "stable"
    assert len(asked) == 3
    assert min(asked) > 0


@pytest.mark.parametrize("draws", [1, 10, 33])
def test_a_sketch_understates_no_more_than_its_slack(draws):
    """At worst, each draw multiplies by a χ² variable. The tail of their product is found here by convolution."""
    edges = np.arange(-40 * 64, 4 * 64) / 64
    one = np.diff(chi2.cdf(COLUMNS * 2**edges, COLUMNS))
    density = np.ones(1)
    for _ in range(draws):
        density = np.convolve(density, one)
    logarithms = draws * edges[0] + np.arange(len(density)) / 64  # each is rounded down
    slack = understatement(draws)
    assert density[logarithms < -slack].sum() < 2.0**-47 < density[logarithms < 2 - slack].sum()


def test_the_polynomial_is_as_close_as_its_bound_says():
    points = QUICK.norm * np.exp(2j * np.pi * np.arange(64) / 64)
    polynomial = sum(points**k / math.factorial(k) for k in range(QUICK.degree + 1))
    error, bound = np.abs(polynomial - np.exp(points)).max(), proofs.taylor_error(QUICK.norm, QUICK.degree)
    assert 0.99 * bound < error < bound
    assert math.expm1(2**QUICK.most_doublings * math.exp(QUICK.norm) * bound) < 1 / 16


def test_the_levels_leave_the_room_that_the_proofs_ask():
    assert proofs.CERTIFIED + proofs.RESIDUAL_ROUNDING < 1
    assert proofs.AT_REST + 2 * proofs.REST_ROUNDING < 1
    rounding = proofs.Rounding(2.0**-80, 50, 20)
    assert proofs.TELESCOPE * 2.0**-80 * math.sqrt(2**20 * 1.001 * rounding.largest_tau) < 1 / 2
