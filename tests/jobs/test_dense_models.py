"""Models that no choice of blocks decouples, with default settings over sockets. `make models` runs them."""

import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.sparse

import sylvnet
from support import error, residual, shared

pytestmark = pytest.mark.long


def assert_like_scipy(result, a, b, c):
    expected = scipy.linalg.solve_sylvester(a, b, c)
    assert (result.ok, result.method) == (True, "gmres")
    assert residual(a, b, c, result.x) <= max(1e-10, residual(a, b, c, expected))
    assert error(result.x, expected) < 1e-6
    assert result.iterations <= 60


@pytest.mark.parametrize("nodes", [2, 4, 8])
@pytest.mark.parametrize("n", [50, 100, 200, 400])
def test_random_equations_and_verdicts(n, nodes):
    a, b, c = np.random.default_rng([n, nodes]).standard_normal((3, n, n))
    assert_like_scipy(sylvnet.solve(a, b, c, nodes=nodes), a, b, c)
    assert_like_scipy(sylvnet.solve(a, b, c, nodes=nodes, partition="full"), a, b, c)
    assert_like_scipy(sylvnet.lyapunov(a, c + c.T, nodes=nodes), a, a.T, c + c.T)
    reals = np.linalg.eigvals(a).real
    result = sylvnet.check_stability(a, nodes=nodes)
    assert (result.unstable_modes, result.modes_exact) == (np.sum(reals > 0), True)
    assert sylvnet.check_stability(a - (reals.max() + 0.01) * np.eye(n), nodes=nodes).verdict == "stable"


def check_model(a, b, c):
    assert sylvnet.check_stability(a).verdict == "stable"
    assert_like_scipy(sylvnet.lyapunov(a, -b @ b.T), a, a.T, -b @ b.T)
    assert_like_scipy(sylvnet.solve(a, a, -b @ c), a, a, -b @ c)  # the cross Gramian
    assert error(sylvnet.gramian(a, b).x, scipy.linalg.solve_continuous_lyapunov(a, -b @ b.T)) < 1e-6


def test_beam():
    model = scipy.io.loadmat(shared("models/beam.mat"))
    check_model(*(scipy.sparse.csr_array(model[name], dtype=float).toarray() for name in "ABC"))


@pytest.mark.parametrize("m", [30, 120])
def test_a_lightly_damped_structure(m):
    rng = np.random.default_rng(m)
    q, w = np.linalg.qr(rng.standard_normal((m, m)))[0], np.arange(1.0, m + 1)
    a = np.block([[np.zeros((m, m)), np.eye(m)], [-q * w**2 @ q.T, -0.02 * q * w @ q.T]])
    check_model(a, rng.standard_normal((2 * m, 1)), rng.standard_normal((1, 2 * m)))


@pytest.mark.parametrize(
    ("blocks", "graph", "share", "most_iterations", "most_rounds"),
    [("areas", "ring", 0, 60, 1200), ("areas", "ring", 0.3, 25, 500), ("generators", "star", 1, 60, 500)],
)
def test_the_cost_of_npcc(blocks, graph, share, most_iterations, most_rounds):
    model = scipy.io.loadmat(shared("grids/npcc.mat"))
    result = sylvnet.check_stability(model["A"], blocks=model[blocks], graph=graph, share_modes=share, backend="memory")
    assert result.unstable_modes == 1
    assert result.shared_modes <= share * len(model["A"])
    assert result.iterations <= most_iterations
    assert result.rounds <= most_rounds
