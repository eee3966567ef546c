"""Lyapunov equations and Gramians with an E, against a dense Kronecker solve."""

import numpy as np
import pytest
import scipy.sparse

import sylvnet
from pencils import mass_matrix, pencil_kronecker, pencil_residual, pencil_solution
from support import error
from sylvnet import InputError, NoAnswerError
from sylvnet.nodes.methods.own_units import UNRESOLVED

MEMORY = {"backend": "memory"}


def model(seed, form="coupled", discrete=False, n=7, decades=0):
    """A, E, F, and the units of the equations and of the states, which the first three are not in yet."""
    rng = np.random.default_rng(seed)
    explicit, e = rng.standard_normal((n, n)), mass_matrix(n, rng, form)
    values = np.linalg.eigvals(explicit)
    explicit = explicit / (1.2 * np.abs(values).max()) if discrete else explicit - (values.real.max() + 0.5) * np.eye(n)
    return e @ explicit, e, rng.standard_normal((n, 2)), *10 ** rng.uniform(-decades, decades, (2, n, 1))


@pytest.mark.parametrize(
    ("form", "discrete", "options"),
    [
        ("coupled", False, {"nodes": 3, "graph": "path"}),
        ("shuffled", True, {"nodes": 3, "partition": "full-rows"}),
        ("diagonal", False, {"nodes": 2, "method": "cg"}),
    ],
)
def test_lyapunov_equations(form, discrete, options):
    a, e, *_ = model(0, form, discrete, n=5)
    c = np.random.default_rng(1).standard_normal(a.shape)
    result = sylvnet.lyapunov(a, c, e=e, discrete=discrete, **options, **MEMORY)
    assert result.status == "solved"
    assert error(result.x, pencil_solution(a, e, c, discrete)) < 1e-8
    recomputed = error(pencil_kronecker(a, e, discrete) @ result.x.ravel(), c.ravel())
    assert result.residual == pytest.approx(recomputed, abs=5e-13)


def check_gramian(seed, method, decades=6):
    form, discrete = ("coupled", "shuffled", "diagonal")[seed % 3], bool(seed % 2)
    a, e, f, rows, states = model(seed, form, discrete, decades=decades)
    expected = pencil_solution(a, e, (1 if discrete else -1) * f @ f.T, discrete)
    a, e, f = rows * a / states.T, rows * e / states.T, rows * f
    options = {"discrete": discrete, "method": method, "nodes": 1 + seed % 4}
    result = sylvnet.gramian(scipy.sparse.csr_array(a), f, e=scipy.sparse.csr_array(e), **options, **MEMORY)
    assert result.ok, f"seed {seed}"
    assert error(result.x / states / states.T, expected) < (1e-4 if UNRESOLVED in result.notes else 1e-8), (
        f"seed {seed}"
    )
    if result.method == "lowrank":
        assert pencil_residual(a, e, f, result.z, discrete) < max(2 * result.residual, 1e-10), f"seed {seed}"


@pytest.mark.parametrize(("seed", "method"), [(1, "lowrank"), (2, "lowrank"), (4, "lowrank"), (3, "gmres")])
def test_gramians_in_any_units(seed, method):
    check_gramian(seed, method)


@pytest.mark.long
@pytest.mark.parametrize("method", ["auto", "lowrank", "gmres"])
def test_many_gramians(method):
    for seed in range(120):
        check_gramian(seed, method)


@pytest.mark.parametrize("method", ["lowrank", "gmres"])
@pytest.mark.parametrize(("rate", "mass"), [(1e-100, 1e-100), (1e100, 1e-40)])
def test_the_sizes_of_a_and_e_do_not_matter(rate, mass, method):
    a, e, f, *_ = model(0, n=4)
    result = sylvnet.gramian(rate * a, f, e=mass * e, method=method, nodes=2, **MEMORY)
    assert error(result.x * rate * mass, pencil_solution(a, e, -f @ f.T)) < 1e-8
    assert sylvnet.check_stability(rate * a, e=mass * e, nodes=2, **MEMORY).verdict == "stable"


def test_an_ill_conditioned_e_is_judged_by_its_own_residual():
    a, e, f, *_ = model(5)
    mixing = np.linalg.qr(a)[0] * np.logspace(0, -4, len(a))
    a, e = a @ mixing.T, e @ mixing.T
    result = sylvnet.lyapunov(a, -f @ f.T, e=e, tol=1e-6, nodes=2, **MEMORY)
    assert result.status == "solved"
    assert error(a @ result.x @ e.T + e @ result.x @ a.T, -f @ f.T) < 1.1e-6


@pytest.mark.parametrize("method", ["lowrank", "gmres"])
def test_e_decides_whether_there_is_a_gramian(method):
    with pytest.raises(NoAnswerError, match="unstable"):
        sylvnet.gramian([[-1, 0.5], [0, -2]], [1, 1], e=[[1, 0], [0, -1]], method=method, **MEMORY)


def test_a_marginal_pencil_has_no_gramian():
    e = np.array([[2.0, 1], [1, 3]])
    result = sylvnet.gramian(e @ [[0, 1], [-1, 0]], [1, 0], e=e, **MEMORY)
    assert result.status == "no_solution"


@pytest.mark.parametrize("solve", [sylvnet.lyapunov, sylvnet.gramian])
def test_a_singular_e_is_refused_with_its_variables(solve):
    with pytest.raises(InputError, match=r"columns 1 .* are zero"):
        solve(-np.eye(3), np.eye(3), e=np.diag([1, 0, 1]), **MEMORY)
    with pytest.raises(
        InputError, match=r"E is singular .* variables 0 of node-0, 0 of node-2 \(2 of the whole model\) "
    ):
        solve(-np.eye(3), np.eye(3), e=[[1, 0, 2], [0, 1, 0], [3, 0, 6]], **MEMORY)
