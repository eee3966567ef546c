"""Models whose own states blur their slow modes: fast-sampled companion forms, and stiff ones in mixed states."""

from fractions import Fraction

import numpy as np
import pytest
from scipy.linalg import block_diag, companion
from scipy.signal import cont2discrete, tf2ss
from test_marginal import verdict

import sylvnet
from pencils import subsystem
from support import cli, literal
from sylvnet.local.backends import run_problem
from sylvnet.sharding.problem import Problem
from sylvnet.verify import verify_certificate
from sylvnet.verify.basis import in_basis

MEMORY = {"backend": "memory"}


def sampled(poles, step, *others):
    return companion(np.poly([*np.exp(step * np.array(poles)), *others]).real)


def exact(matrix):
    return np.vectorize(Fraction)(matrix)


def is_stable(a):
    """In exact arithmetic: Faddeev and LeVerrier's characteristic polynomial, and then Schur and Cohn's test."""
    a, power, coefficients = exact(a), 0 * exact(a), [Fraction(1)]
    for k in range(1, len(a) + 1):
        power = a @ (power + coefficients[-1] * np.eye(len(a), dtype=int))
        coefficients.append(-np.trace(power) / k)
    polynomial = np.array(coefficients)
    while len(polynomial) > 1 and abs(reflection := polynomial[-1] / polynomial[0]) < 1:
        polynomial = (polynomial - reflection * polynomial[::-1])[:-1]
    return len(polynomial) == 1


@pytest.mark.parametrize("others", [(), (0.01,)], ids=["alone", "beside a fast pole"])
def test_a_slowly_growing_plant_is_not_passed_as_a_chain_of_integrators(here, others):
    a = sampled([0.5 + 3j, 0.5 - 3j, -7], 1e-3, *others)
    assert verdict(a, "--discrete", "--allow-marginal", 3)[:2] == (5, "unstable")
    unshared = sylvnet.check_stability(a, discrete=True, allow_marginal=3, share_modes=0, **MEMORY)
    assert unshared.verdict == "inconclusive"
    assert not any("all of A" in note for note in unshared.notes)


async def test_a_cluster_file_must_allow_that_every_node_sees_the_matrix():
    a, options = sampled([0.5 + 3j, 0.5 - 3j, -7], 1e-3), {"discrete": True, "share_modes": 1, "nodes": 2, **MEMORY}
    for allowed, expected in (({}, "inconclusive"), ({"share_matrix": True}, "unstable")):
        problem = Problem.build("stability", {"A": a}, options, allow_marginal=3, is_deployed=True, **allowed)
        result = await run_problem(problem, options)
        assert (result.verdict, any("all of A" in note for note in result.notes)) == (expected, bool(allowed))


@pytest.mark.parametrize("method", ["auto", pytest.param("sealed", marks=pytest.mark.long)])
@pytest.mark.parametrize(("poles", "step"), [([0.5, -1, -3], 1e-5), ([0.7 + 2j, 0.7 - 2j, -1, -4], 2e-4)])
def test_nor_is_one_whose_growth_rounding_hides(poles, step, method):
    found = sylvnet.check_stability(sampled(poles, step), discrete=True, allow_marginal=4, method=method, **MEMORY)
    assert found.verdict in ("unstable", "inconclusive")
    assert "pass --allow-marginal" not in found.message


def loop(seed):
    """A sampled plant under PI control, in companion form."""
    random = np.random.default_rng(seed)
    step, gain, poles = 10 ** random.uniform(-2.3, -1.7), 10 ** random.uniform(-1, 1.5), -random.uniform(0.5, 5, 4)
    (numerator,), denominator, _ = cont2discrete(([poles.prod()], np.poly(poles)), step)
    a, b, c, _ = tf2ss(np.trim_zeros(numerator, "f"), denominator)
    parts = [subsystem(a, b, c, [[0]], ["u"], ["y"]), subsystem([[1]], [[step]], [[-gain]], [[-gain]], ["y"], ["u"])]
    return parts, np.block([[a - gain * b @ c, -gain * b], [step * c, np.ones((1, 1))]])


@pytest.mark.parametrize("seeds", [range(4), pytest.param(range(4, 100), marks=pytest.mark.long)])
def test_fast_sampled_loops_get_their_exact_verdicts(seeds):
    for parts, a in map(loop, seeds):
        expected = "stable" if is_stable(a) else "unstable"
        joined, whole = (sylvnet.check_stability(model, discrete=True, **MEMORY) for model in (parts, a))
        assert (joined.verdict, whole.verdict) == (expected, expected)
        assert verify_certificate(a, whole.x, whole.shift, discrete=True).unstable_modes == whole.unstable_modes


def stiff(real):
    """The band that the fast modes suggest holds a mode at rest and a swing mode, which a slow decay drives hard."""
    core = block_diag(0, [[real, 20], [-20, real]], -0.5, -12, -13, *-np.geomspace(1e5, 1e6, 16))
    core[1, 4] = 3e4
    basis = np.eye(len(core)) + np.random.default_rng(0).standard_normal(core.shape) / 8
    return basis @ core @ np.linalg.inv(basis)


def test_the_advised_band_holds_no_swing_mode(here):
    assert "pass --allow-marginal 1." in sylvnet.check_stability(stiff(-0.07), **MEMORY).message
    assert verdict(stiff(-0.07), "--allow-marginal", 3) == (0, "marginal", 1)


def test_a_growing_swing_mode_is_found(here):
    assert verdict(stiff(0.011), "--allow-marginal", 3)[:2] == (5, "unstable")


@pytest.mark.parametrize("layout", [{"partition": "columns"}, {"partition": "full-rows"}, {"nodes": 1}])
def test_the_basis_serves_every_layout_and_the_search_for_the_mode(layout):
    a = sampled([0.5 + 3j, 0.5 - 3j, -7], 1e-3)
    found = sylvnet.check_stability(a, discrete=True, explain=True, **layout, **MEMORY)
    assert (found.unstable_modes, found.x.shape) == (2, (6, 3))
    assert found.mode is None or found.mode.imag == pytest.approx(3e-3, rel=1e-2)


def test_a_certificate_with_a_basis_fails_for_another_model_or_basis(here):
    a = sampled([-0.5 + 3j, -0.5 - 3j, -7], 1e-3)
    assert cli("stability", literal(a), "--discrete", "--backend", "memory", "--out", "X.npz").returncode == 0
    assert cli("verify", literal(a), "X.npz").returncode == 0
    assert cli("verify", literal(sampled([0.5 + 3j, 0.5 - 3j, -7], 1e-3)), "X.npz").returncode == 3
    with np.load("X.npz") as saved:
        assert saved["version"] == 3
        x = saved["X"]
    for basis in (np.eye(3), np.zeros((3, 3)), np.ones((3, 3))):
        assert verify_certificate(a, np.vstack([x[:3], basis]), 0, discrete=True).unstable_modes is None


def test_the_bound_on_a_matrix_in_another_basis_holds_in_exact_arithmetic():
    random = np.random.default_rng(0)
    a, lower = block_diag(random.standard_normal((3, 3)), 2), np.tril(random.integers(-9, 9, (4, 4)), -1)
    basis = (np.eye(4) + lower) @ (np.eye(4) + lower.T)
    inverse = sum(np.linalg.matrix_power(-lower, k) for k in range(4))
    form, bound = in_basis(a, None, basis)
    assert (abs(exact(inverse.T @ inverse) @ exact(a) @ exact(basis) - exact(form)) <= exact(bound)).all()
