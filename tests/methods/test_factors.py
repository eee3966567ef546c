from unittest import mock

import numpy as np

from support import error
from sylvnet.nodes.algebra.cholesky import factor_of
from sylvnet.nodes.algebra.factorisations import thin_svd


def test_small_states_keep_their_own_digits():
    z = np.random.default_rng(0).standard_normal((8, 8)) * np.logspace(0, -14, 8)[:, None]
    found = factor_of(z @ z.T)
    np.testing.assert_allclose(found @ found.T, z @ z.T, rtol=1e-9)


def test_small_states_that_are_noise_do_not_spoil_the_large_ones():
    x = np.array([[1.5 * 2.0**-100, 1e-14, 0], [1e-14, 1, 0.5], [0, 0.5, 1]])
    z = factor_of(x)
    assert error(z @ z.T, x) < 1e-12


def test_an_svd_that_does_not_converge_is_done_another_way():
    matrix = np.random.default_rng(0).standard_normal((5, 3))
    with mock.patch.object(np.linalg, "svd", side_effect=np.linalg.LinAlgError):
        left, values, right = thin_svd(matrix)
    assert error(left * values @ right, matrix) < 1e-13
