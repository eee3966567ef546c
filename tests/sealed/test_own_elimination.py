"""An owner's own E, against exact arithmetic."""

import numpy as np
import pytest
import scipy.io
from joined_models import exact_solution, in_fractions
from scipy.linalg import hilbert
from scipy.sparse import csr_array

import sylvnet
from support import shared
from sylvnet.nodes.algebra.own_elimination import explicit
from sylvnet.nodes.algebra.share import Subsystem


def without_ports(a, e):
    n = np.shape(a)[0]
    return Subsystem(a, np.zeros((n, 0)), np.zeros((0, n)), np.zeros((0, 0)), e)


@pytest.mark.parametrize(("form", "decades"), [(np.asarray, 0), (csr_array, 30)])
@pytest.mark.parametrize("algebraic", [[], [0, 3], range(7)])
def test_each_entry_is_right_to_its_last_digit_despite_a_condition_of_1e8(form, decades, algebraic):
    rng = np.random.default_rng(0)
    a, b, c, d = (rng.standard_normal(shape) for shape in [(7, 7), (7, 2), (3, 7), (3, 2)])
    is_state = ~np.isin(np.arange(7), algebraic)
    a, e = np.where(is_state, a, -hilbert(7)), hilbert(7) * is_state
    rows, columns = 10 ** rng.uniform(-decades, decades, (2, 7))
    a, b, c, e = a * rows[:, None] * columns, b * rows[:, None], c * columns, e * rows[:, None] * columns
    found = explicit(Subsystem(*map(form, (a, b, c, d, e))))

    k, right, c, d = map(in_fractions, (np.where(is_state, e, -a), np.hstack([a[:, is_state], b]), c, d))
    solved = exact_solution(k, right)
    outputs = np.hstack([c[:, is_state], d]) + c[:, ~is_state] @ solved[~is_state]
    exact = np.vstack([solved[is_state], outputs]).astype(float)
    np.testing.assert_allclose(np.block([[found.a, found.b], [found.c, found.d]]), exact, rtol=3e-16)
    assert np.array_equal(found.e, np.eye(is_state.sum()))


def test_tiny_entries_keep_their_digits():
    a = np.array([[-1, 1e-70], [1e-70, -1]])
    np.testing.assert_allclose(explicit(without_ports(a, 3 * np.eye(2))).a, a / 3, rtol=3e-16)


@pytest.mark.parametrize(("entry", "left"), [(0.3, 0), (0.3 + 1e-14, pytest.approx(1e-14, rel=0.02, abs=0))])
def test_only_terms_that_cancel_to_their_last_bit_leave_zero(entry, left):
    assert explicit(without_ports([[entry, 1], [0.1 + 0.2, 1]], np.diag([1.0, 0]))).a.item() == left


@pytest.mark.parametrize(
    ("a", "e", "named"),
    [
        (np.diag([1, 0, 1]), np.diag([1, 0, 0]), "variable 1 "),
        ([[1, 0, 0], [0, 0.3, 0.1 + 0.2], [0, 1, 1]], np.diag([1, 0, 0]), "variables 1-2 "),
        ([[0, 1], [1, 0]], np.diag([1, 0]), "variables 0-1 "),  # index 2
        (np.eye(2), np.ones((2, 2)), "variables 0-1 "),
    ],
)
def test_a_singular_block_is_refused_with_its_variables(a, e, named):
    with pytest.raises(sylvnet.InputError, match=f"do not determine {named}"):
        explicit(without_ports(a, e))


def test_an_unreduced_grid_keeps_its_zero_mode():
    grid = scipy.io.loadmat(shared("areas/kundur/whole.mat"))
    modes = np.sort(np.linalg.eigvals(explicit(without_ports(grid["A"], grid["E"])).a).real)
    assert len(modes) == 52
    np.testing.assert_allclose(modes[-2:], [-0.1395344, 0], rtol=1e-6, atol=1e-11)
