"""Improper subsystems, against characteristic polynomials and the finite eigenvalues of the joined pencil."""

from types import SimpleNamespace

import control
import numpy as np
import pytest
import scipy.linalg
from scipy.optimize import linear_sum_assignment

import sylvnet
from pencils import joined, subsystem
from support import cli, shared
from sylvnet.files.system import as_system
from sylvnet.sharding.derivatives import joinable
from sylvnet.sharding.subsystems import Owned

QUICK = {"backend": "memory"}
BOTH = pytest.mark.parametrize("method", ["auto", "sealed"])


def block(top, bottom, takes, gives):
    return sylvnet.subsystem(control.tf(top, bottom), takes, gives)


def difference(plus, minus, gives):
    return sylvnet.subsystem(control.ss([], [], [], [[1, -1]]), [plus, minus], gives)


def modes_with_derivatives(models):
    owned = joinable([Owned.of(as_system(model, "G")) for model in models], False, True).owned
    return np.linalg.eigvals(joined([subsystem(*own.without_e().matrices[:4], *own.ports) for own in owned]))


def assert_same_modes(found, expected, rtol=1e-7):
    assert len(found) == len(expected)
    rows, columns = linear_sum_assignment(np.abs(found[:, None] - expected))
    np.testing.assert_allclose(found[rows], expected[columns], rtol=rtol)


@BOTH
def test_an_inductive_grid_against_a_converter(method):
    """(0.01 s + 0.2) i = −v and v = (0.02 s + 0.5) i."""
    loop = [block(-1, [0.01, 0.2], "v", "i"), block([0.02, 0.5], 1, "i", "v")]
    assert sylvnet.check_stability(loop, margin=23.3, method=method, **QUICK).verdict == "stable"
    found = sylvnet.check_stability(loop, margin=23.4, explain=True, method=method, **QUICK)
    assert found.mode.real == pytest.approx(-0.7 / 0.03, rel=1e-3)
    assert "takes the derivative of 'i'" in " ".join(found.notes)


def test_a_derivative_passes_through_a_sum_with_an_open_input():
    loop = [block(1, [1, 1, -3], "u", "y"), difference("r", "y", "e"), block([2, 5], 1, "e", "u")]
    assert_same_modes(modes_with_derivatives(loop), np.roots([1, 3, 2]))
    assert sylvnet.check_stability(loop, external="r", method="sealed", **QUICK).verdict == "stable"


def test_a_derivative_passes_through_a_delay():
    law = sylvnet.subsystem(control.tf([-2, -5], 1), "y", "u", input_delay=0.9)
    found = sylvnet.check_stability([block(1, [1, 1, -3], "u", "y"), law], pade=4, explain=True, **QUICK)
    top, bottom = control.pade(0.9, 4)
    roots = np.roots(np.polyadd(np.polymul([1, 1, -3], bottom), np.polymul([2, 5], top)))
    assert found.mode.real == pytest.approx(roots.real.max(), rel=1e-6)


def hidden_improper(rng, decades):
    """Finite modes, a chain of two and an algebraic variable for each input, in mixed equations and odd units."""
    n, p = rng.integers(0, 5), rng.integers(1, 4)
    a, b, c, d, slope = (rng.standard_normal(shape) for shape in ((n, n), (n, p), (p, n), (p, p), (p, p)))
    states = n + p
    e = np.diag(np.r_[np.ones(states), np.zeros(2 * p)])
    whole = scipy.linalg.block_diag(a, np.kron([[0, 1], [1, 0]], np.eye(p)), -np.eye(p))
    right, left = np.vstack([b, np.zeros((p, p)), -np.eye(p), d]), np.hstack([c, np.zeros((p, p)), slope, np.eye(p)])
    # Small whole numbers keep the constraints exact, and powers of two the units.
    order = states + 2 * p
    rows, columns = (np.triu(rng.integers(-1, 2, (order, order)), 1) + np.eye(order) for _ in "rc")
    rows, columns[:states, states:] = rng.permutation(rows), 0
    rows, columns = (2.0 ** rng.integers(-3 * decades, 3 * decades + 1, order) * own for own in (rows.T, columns))
    model = SimpleNamespace(A=rows.T @ whole @ columns, B=rows.T @ right, C=left @ columns, D=0, E=rows.T @ e @ columns)
    return model, (a, b, c, d, slope)


@pytest.mark.parametrize("decades", [0, 6])
def test_seeded_models_with_an_e_keep_their_finite_modes(decades):
    for seed in range(24):
        rng = np.random.default_rng(seed)
        model, (a, b, c, d, slope) = hidden_improper(rng, decades)
        n, p, m = len(a), len(d), len(d) + rng.integers(0, 3)
        fa, fb, fc = (rng.standard_normal(shape) for shape in ((m, m), (m, p), (p, m)))
        currents, voltages = ([f"{letter}{k}" for k in range(p)] for letter in "iv")
        loop = [sylvnet.subsystem((fa, fb, fc), voltages, currents), sylvnet.subsystem(model, currents, voltages)]
        mass = scipy.linalg.block_diag(np.eye(m) - fb @ slope @ fc, np.eye(n))
        expected = scipy.linalg.eigvals(np.block([[fa + fb @ d @ fc, fb @ c], [b @ fc, a]]), mass)
        assert_same_modes(modes_with_derivatives(loop), expected)


def test_an_e_without_zero_columns_may_be_singular():
    model = SimpleNamespace(A=-np.diag([1.0, 3]), B=[[1], [0]], C=[[1, 0]], D=0, E=np.ones((2, 2)))
    loop = [sylvnet.subsystem(model, "u", "y"), block(0.5, 1, "y", "u")]
    assert_same_modes(modes_with_derivatives(loop), np.array([-3 / 7]))


def test_a_loop_that_needs_a_second_derivative():
    """The open methods eliminate all variables together, and so still decide it."""
    loop = [block([1, 2], [1, 1], "u", "y"), block([-1, -3], 1, "y", "u")]
    with pytest.raises(sylvnet.InputError, match=r"second derivative\. Add the pole"):
        sylvnet.check_stability(loop, method="sealed", **QUICK)
    found = sylvnet.check_stability(loop, margin=5, explain=True, **QUICK)
    assert found.mode.real == pytest.approx(np.roots([1, 6, 7]).max())


def test_the_open_methods_say_what_to_add_where_they_fail_too():
    loop = [block(1, [1, 1, 1, 1], "u", "y"), block([1, 1], 1, "y", "w"), block([1, 2], 1, "w", "u")]
    with pytest.raises(sylvnet.InputError, match=r"singular.*second derivative\. Add the pole"):
        sylvnet.check_stability(loop, **QUICK)


def test_a_discrete_model_cannot_know_its_next_input():
    loop = [
        sylvnet.subsystem(control.tf([1, 1], 1, 0.1), "y", "u"),
        sylvnet.subsystem(control.tf(1, [1, 0, 0], 0.1), "u", "y"),
    ]
    with pytest.raises(sylvnet.InputError, match="next value of its input 'y'"):
        sylvnet.check_stability(loop, method="sealed", **QUICK)


@BOTH
def test_only_some_cases_of_a_study_are_improper(method):
    grids = {"stiff": block(0.5, 1, "i", "v"), "weak": block([-2, 0.5], 1, "i", "v")}
    found = sylvnet.check_stability([block(-1, [1, 1], "v", "i"), grids], method=method, **QUICK)
    assert [case.verdict for case in found.cases] == ["stable", "unstable"]


def test_a_block_of_a_whole_model_names_the_files_variables():
    a, e = np.diag([-1.0, -1, -1, 0]), np.diag([1.0, 0, 1, 0])
    with pytest.raises(sylvnet.InputError, match="do not determine variable 3 "):
        sylvnet.check_stability(a, e=e, blocks=[2, 2], method="sealed", **QUICK)


def test_the_ideal_grids_fall_on_either_side_of_the_limit(here):
    converter = shared("studies/compensation/converter.mat")
    for percent, code in ((31, 0), (32, 5)):
        files = converter, shared(f"studies/compensation/ideal_grid_{percent}.mat")
        assert cli("stability", *files, "--backend", "memory", "--out", f"{percent}.npz").returncode == code
        assert cli("verify", *files, f"{percent}.npz").returncode == code
