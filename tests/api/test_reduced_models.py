"""Published models, reduced over sockets."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from scipy.sparse.linalg import splu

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
