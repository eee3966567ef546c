"""Balanced truncation, against dense frequency responses and scipy's Gramians."""

import control
import numpy as np
import pytest
import scipy.io
import scipy.linalg

import sylvnet
from support import cli
from sylvnet.files.system import read_system

QUICK = {"backend": "memory", "nodes": 2}


def rod(n=30):
    """Symmetric, so that the error of a truncation equals twice its tail and the bound has no slack."""
    b = np.eye(n)[:, :1]
    return np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n), b, b.T


def largest_error(model, reduced, e=None):
    a, b, c = model
    angles = np.r_[0, np.logspace(-3, np.log10(np.pi), 60)]
    points = np.exp(1j * angles) if reduced.dt else 10j * angles
    e, small = np.eye(len(a)) if e is None else e, np.eye(reduced.order)
    return max(
        np.linalg.norm(
            c @ np.linalg.solve(s * e - a, b) - reduced.C @ np.linalg.solve(s * small - reduced.A, reduced.B), 2
        )
        for s in points
    )


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("has_e", [False, True])
def test_the_values_are_scipys_and_the_error_lies_between_its_bounds(discrete, has_e):
    rng = np.random.default_rng(1)
    a = 0.15 * rng.standard_normal((12, 12)) - (not discrete) * np.eye(12)
    b, c = rng.standard_normal((12, 2)), rng.standard_normal((3, 12))
    e = np.eye(12) + has_e * 0.2 * rng.standard_normal((12, 12))
    reduced = sylvnet.reduce((e @ a, e @ b, c), e=e, order=4, discrete=discrete, **QUICK)
    solve = scipy.linalg.solve_discrete_lyapunov if discrete else lambda a, q: scipy.linalg.solve_lyapunov(a, -q)
    values = np.sqrt(np.sort(np.abs(np.linalg.eigvals(solve(a, b @ b.T) @ solve(a.T, c.T @ c))))[::-1])
    assert np.allclose(reduced.hankel_singular_values[:6], values[:6], rtol=1e-7)
    assert np.allclose(sylvnet.hankel_singular_values(e @ a, e @ b, c, e=e, discrete=discrete, **QUICK)[:6], values[:6])
    assert values[4] <= largest_error((a, b, c), reduced) <= reduced.error_bound
    assert reduced.error_bound == pytest.approx(2 * values[4:].sum(), rel=1e-3)
    assert control.ss(reduced.A, reduced.B, reduced.C, reduced.D, reduced.dt).isdtime(strict=True) == discrete


def test_the_bound_covers_rough_gramians_where_twice_their_tail_does_not():
    reduced = sylvnet.reduce(rod(), order=25, tol=1e-3, share_interfaces=False, **QUICK)
    tail = 2 * reduced.hankel_singular_values[reduced.order :].sum()
    assert tail < largest_error(rod(), reduced) <= reduced.error_bound
    assert f"The order is {reduced.order} and not 25" in reduced.notes[-1]


def test_the_bound_covers_what_both_gramians_miss():
    rates = np.logspace(-2, 0, 100)
    model = -np.diag(rates), np.ones((100, 1)), np.ones((1, 100))
    reduced = sylvnet.reduce(model, order=3, tol=1e-3, share_interfaces=False, **QUICK)
    at_rest = (1 / rates).sum() + (reduced.C @ np.linalg.solve(reduced.A, reduced.B)).item()
    assert 2 * reduced.hankel_singular_values[3:].sum() + 1e-9 < at_rest <= reduced.error_bound


def test_an_error_gets_the_lowest_order_or_is_refused():
    reduced = sylvnet.reduce(rod(), error=1e-3, **QUICK)
    assert largest_error(rod(), reduced) <= reduced.error_bound <= 1e-3
    assert 2 * reduced.hankel_singular_values[reduced.order - 1 :].sum() > 1e-3
    with pytest.raises(sylvnet.NoAnswerError, match="beyond what the Gramians resolve") as failure:
        sylvnet.reduce(rod(), error=1e-18, **QUICK)
    assert failure.value.exit_code == 3


def test_equal_values_stay_together():
    all_pass = control.ss(control.tf([1, -1, 2], [1, 1, 2]))
    reduced = sylvnet.reduce(all_pass, order=1, **QUICK)
    assert reduced.order == 2
    assert "too near each other" in reduced.notes[-1]
    assert np.allclose(np.sort_complex(np.linalg.eigvals(reduced.A)), np.sort_complex(all_pass.poles()))


def test_a_model_that_no_input_reaches_leaves_its_d():
    reduced = sylvnet.reduce((-np.eye(2), np.zeros((2, 1)), [[1, 1]], [[3]]), order=1, **QUICK)
    assert (reduced.order, reduced.D.tolist(), reduced.error_bound) == (0, [[3]], 0)


@pytest.mark.parametrize("out", ["small.mat", "small.npz"])
def test_the_saved_model_is_read_back(here, out):
    a, b, c = rod(8)
    names = {"InputName": np.array(["<heat>"], object), "OutputName": "température"}
    scipy.io.savemat("<b>.mat", {"A": a / 5, "B": b, "C": c, "D": 2, "Ts": 0.1, **names})
    page = ["--report", "page.html"] * out.endswith("mat")
    done = cli("reduce", "<b>.mat", "--order", 2, "--out", out, "--json", "--backend", "memory", *page)
    stored, system = (scipy.io.loadmat if page else np.load)(out), read_system(out)
    assert (system.order, system.model.dt, system.inputs, system.outputs) == (2, 0.1, ("<heat>",), ("température",))
    assert stored["error_bound"].item() == done.json["error_bound"]
    gap = control.ss(a / 5, b, c, 2, 0.1) - control.ss(*(stored[key] for key in "ABCD"), stored["Ts"].item())
    assert 0 < abs(gap.dcgain()) <= done.json["error_bound"]
    assert cli("stability", out, "--backend", "memory").returncode == 0
    if page:
        assert "of <b>&lt;b&gt;.mat</b>, in discrete time" in (here / "page.html").read_text()
    else:
        np.savez("newer.npz", **{**stored, "version": 2})
        assert "version 2" in cli("stability", "newer.npz").stderr


@pytest.mark.parametrize(
    ("variables", "flags", "code", "words"),
    [
        ({"A": [[1, 0], [0, -2]]}, "--order 1", 5, "unstable"),
        ({}, "", 2, "either --order"),
        ({}, "--order 0", 2, "from 1 up"),
        ({}, "--error nan", 2, "positive"),
        ({}, "--order 1 --out m.mat", 2, "also an input"),
        ({}, "--order 1 --out m.csv", 2, ".npz, .mat"),
        ({"C": []}, "--order 1", 2, "m.mat has no C"),
        ({"B": np.ones((3, 1))}, "--order 1", 2, "B in m.mat is 3×1"),
    ],
)
def test_refusals(here, variables, flags, code, words):
    scipy.io.savemat("m.mat", {"A": [[-1, 0], [0, -2]], "B": [[1], [1]], "C": [[1, 1]]} | variables)
    out = [] if "--out" in flags else ["--out", "r.mat"]
    done = cli("reduce", "m.mat", *out, *flags.split(), "--backend", "memory")
    assert (done.returncode, words in done.stderr, (here / "r.mat").exists()) == (code, True, False), done.stderr
