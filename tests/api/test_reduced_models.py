"""Published models, reduced over sockets, and the whole range of seeded plants."""

from itertools import product

import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.sparse
from plants import EVERY_PLANT, check_plant
from scipy.sparse.linalg import splu

import sylvnet
from pencils import heated_rod, pencil_residual
from support import cli, shared

pytestmark = pytest.mark.long
CASES = [("models/beam", (10, 60)), ("slicot/iss", (20, 150)), ("models/rail_1357", (10, 100))]


def dense(matrix):
    return scipy.sparse.csr_array(matrix, dtype=float).toarray()


def response(a, b, c, e, frequencies):
    a, e = scipy.sparse.csc_array(a), scipy.sparse.csc_array(scipy.sparse.eye_array(a.shape[0]) if e is None else e)
    return np.array([dense(c) @ splu(1j * w * e - a).solve(dense(b) + 0j) for w in frequencies])


def distance(one, other):
    return np.linalg.norm(one - other, 2, axis=(1, 2)).max()


@pytest.mark.parametrize(("name", "orders"), CASES)
def test_reduced_models_keep_their_bounds_and_agree_with_pymor(here, name, orders):
    path = shared(f"{name}.mat")
    model = scipy.io.loadmat(path)
    reduced = []
    for order in orders:
        assert cli("reduce", path, "--order", order, "--nodes", 2, "--out", "small.mat").returncode == 0
        reduced.append(scipy.io.loadmat("small.mat"))
    peaks = np.linalg.eigvals(reduced[-1]["A"]).imag
    frequencies = np.r_[0, np.logspace(-6, 4, 200), peaks[peaks > 0]]
    whole = response(*(model.get(key) for key in "ABCE"), frequencies)
    responses = [response(*(small.get(key) for key in "ABCE"), frequencies) for small in reduced]
    for order, small, ours in zip(orders, reduced, responses, strict=True):
        error, bound = distance(whole, ours), small["error_bound"].item()
        print(f"\n{name}, order {order}: error {error:.2e}, bound {bound:.2e}")
        assert len(small["A"]) == order
        assert np.linalg.eigvals(small["A"]).real.max() < 0
        assert error <= bound
    pytest.importorskip("pymor")
    from pymor.core.logger import set_log_levels
    from pymor.models.iosys import LTIModel
    from pymor.reductors.bt import BTReductor

    set_log_levels({"pymor": "ERROR"})
    e = model.get("E")
    peer = LTIModel.from_matrices(dense(model["A"]) if e is None else model["A"], *(dense(model[k]) for k in "BC"), E=e)
    a, b, c, _, e = BTReductor(peer).reduce(orders[0]).to_matrices()
    gap = distance(response(a, b, c, e, frequencies), responses[0]) / distance(whole, responses[0])
    values = np.abs(reduced[0]["hsv"].ravel()[: orders[0]] / peer.hsv()[: orders[0]] - 1).max()
    print(f"against pyMOR: the models differ by {gap:.1e} of the error, and the Hankel values by {values:.1e}")
    assert gap < 1e-3
    assert values < 1e-5


@pytest.mark.parametrize("seed", range(3))
def test_every_seeded_plant(seed):
    for (kind, states, discrete), match_dc in product(EVERY_PLANT, (False, True)):
        check_plant(kind, states, discrete, seed, 2 + 2 * seed, match_dc)


def test_a_large_sparse_plant_with_an_unstable_mode():
    a, e, f = heated_rod(1100)
    a = a + 12 * e
    small = sylvnet.reduce((a, f, f.T), e=e, order=8, keep_unstable=True, match_dc=True, nodes=2)
    assert small.A[0, 0] == pytest.approx(scipy.linalg.eigvalsh(dense(a), dense(e))[-1], rel=1e-6)
    frequencies = np.r_[0, np.logspace(-2, 8, 100)]
    whole, ours = response(a, f, f.T, e, frequencies), response(small.A, small.B, small.C, None, frequencies) + small.D
    assert distance(whole, ours) <= small.error_bound
    assert np.allclose(whole[0], ours[0], rtol=1e-7)


def test_both_jobs_report_their_progress_in_turn_and_end_if_one_fails():
    seen, ports = [], (np.ones((3, 1)), [[1, -2, 5]])
    small = sylvnet.reduce((-np.diag([1, 2, 3]), *ports), order=2, nodes=2, progress=seen.append)
    residuals, (first, second) = [progress.residual for progress in seen], small._gramians
    assert first.residual in residuals[:-1]
    assert residuals[-1] == second.residual
    with pytest.raises(sylvnet.NoAnswerError, match="unstable"):
        sylvnet.reduce((np.diag([1, -2, -3]), *ports), order=2, nodes=2)


@pytest.mark.parametrize(
    ("name", "nodes", "counts"),
    [
        ("hard/TL", 4, (0, 0)),
        ("hard/TL", 2, (0, 0)),
        ("hard/triple250", 2, (0, 0)),
        ("models/bips98_606", 2, (1, 0)),
        ("models/ctdsx_1_8", 2, (0, 1)),
        ("hard/kundur_reg_As", 2, (0, 5)),
        ("areas/npcc/whole", 2, (1, 1)),
    ],
)
def test_hard_and_unstable_public_plants(name, nodes, counts):
    model, random = scipy.io.loadmat(shared(f"{name}.mat")), np.random.default_rng(0)
    a, e, n = model["A"], model.get("E"), model["A"].shape[0]
    b, c = model.get("B", random.standard_normal((n, 2))), model.get("C", random.standard_normal((2, n)))
    small = sylvnet.reduce((a, b, c), e=e, order=min(20, n // 2), keep_unstable=any(counts), nodes=nodes)
    assert (small.unstable_modes, small.marginal_modes) == counts
    poles = np.linalg.eigvals(small.A[sum(counts) :, sum(counts) :])
    frequencies = np.r_[
        np.geomspace(np.abs(poles).min() / 30, np.abs(poles).max() * 30, 100), poles.imag[poles.imag > 0]
    ]
    error = distance(
        response(a, b, c, e, frequencies), response(small.A, small.B, small.C, None, frequencies) + small.D
    )
    print(f"\n{name}, order {small.order}: error {error:.2e}, bound {small.error_bound:.2e}")
    assert error <= small.error_bound
    assert small._allowance < small.error_bound / 100


def test_shifted_solves_give_way_to_the_whole_space():
    springs = scipy.sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(550, 550))
    eye, f = scipy.sparse.eye_array(550), np.eye(1100, 1, -550)
    a = scipy.sparse.block_array([[None, eye], [springs, -0.002 * eye]], format="csr")
    result = sylvnet.gramian(a, f, nodes=2)
    assert pencil_residual(a, scipy.sparse.eye_array(1100), f, result.z) < 1e-9
    assert result.z.shape[1] > 550


@pytest.mark.long
def test_cg_does_not_crawl_on_where_gmres_has_an_answer():
    model = scipy.io.loadmat(shared("hard/TL.mat"))
    found = sylvnet.lyapunov(model["A"].T, -model["C"].T @ model["C"], backend="memory", max_rounds=30_000)
    assert found.ok
    assert found.rounds < 15_000
