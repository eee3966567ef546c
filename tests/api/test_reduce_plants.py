"""Reduction of unstable, marginal, descriptor and delayed plants, against dense frequency responses."""

import control
import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.signal
from plants import EVERY_PLANT, QUICK, check_plant, largest_error, plant, reduced_plant, responses

import sylvnet
from support import cli
from sylvnet.files.system import read_system
from sylvnet.reduction import truncation


@pytest.mark.parametrize("case", range(0, len(EVERY_PLANT), 5), ids=lambda case: str(EVERY_PLANT[case]))
def test_modes_are_kept_and_the_rest_is_within_its_bound(case):
    check_plant(*EVERY_PLANT[case], seed=0, extra=4, match_dc=case % 3 == 0)


@pytest.mark.parametrize(("kind", "counts"), [("unstable", (3, 0)), ("mixed", (1, 4)), ("barely unstable", (0, 3))])
def test_unstable_modes_are_told_from_marginal_ones(kind, counts):
    model = plant(kind, "hidden", discrete=False)
    reduced = sylvnet.reduce(model[:4], error=1e-3, keep_unstable=True, **QUICK)
    assert (reduced.unstable_modes, reduced.marginal_modes) == counts
    assert largest_error(model, reduced) <= reduced.error_bound <= 1e-3
    assert ("but close to" in repr(reduced)) == bool(counts[1])


def test_a_slow_unstable_mode_of_a_stiff_plant_is_not_called_marginal():
    model = np.diag([0.5, -1, -5, -1e8, -2e8, -3e8, -4e8]), np.ones((7, 1)), np.ones((1, 7))
    reduced = sylvnet.reduce(model, order=2, keep_unstable=True, **QUICK)
    assert (reduced.unstable_modes, reduced.marginal_modes) == (1, 0)
    assert reduced.A[0, 0] == 0.5


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize(("kind", "states"), [("none", "mixed algebraic"), ("unstable", "mass")])
def test_the_static_gain_is_matched(kind, states, discrete):
    model, rest = plant(kind, states, discrete), [float(discrete)]
    gaps = []
    for match_dc in (False, True):
        small = reduced_plant(model, 3, keep_unstable=kind != "none", match_dc=match_dc)
        assert largest_error(model, small) <= small.error_bound
        gaps.append(np.abs(responses(*model.plain, rest) - responses(small.A, small.B, small.C, small.D, rest)).max())
    assert gaps[1] < 1e-9 < 1e-3 < gaps[0]


@pytest.mark.parametrize(("kind", "code"), [("unstable", 5), ("integrator", 3)])
def test_without_the_flag_the_refusal_names_it(kind, code):
    with pytest.raises(sylvnet.NoAnswerError, match="--keep-unstable keeps") as refusal:
        reduced_plant(plant(kind, "cascade", discrete=False), 3)
    assert refusal.value.exit_code == code
    assert "lyapunov" not in str(refusal.value)


@pytest.mark.parametrize(
    ("a", "options", "words"),
    [
        (np.diag([1, 0, -1]), {"order": 1}, "Give --order 2 or more"),
        (np.eye(3), {"order": 1, "e": np.eye(3, k=1)}, "index 1 at most"),
        (np.diag([1, 0, -1]), {"order": 2, "method": "sealed"}, "use another method"),
    ],
)
def test_refusals(a, options, words):
    with pytest.raises(sylvnet.InputError, match=words):
        sylvnet.reduce((a, np.ones((3, 1)), np.ones((1, 3))), keep_unstable=True, **QUICK, **options)


def test_a_model_too_large_for_its_modes_says_so(monkeypatch):
    monkeypatch.setattr(truncation, "MOST_DENSE_STATES", 10)
    assert "So none is kept" in reduced_plant(plant("none", "hidden", False), 3, keep_unstable=True).notes[0]
    with pytest.raises(sylvnet.NoAnswerError, match="looks for modes in up to 10"):
        reduced_plant(plant("unstable", "hidden", False), 3, keep_unstable=True)


def test_a_plant_with_no_stable_mode_stays_as_it_is():
    reduced = sylvnet.reduce(control.tf([1], [1, 0, 0]), order=2, keep_unstable=True, match_dc=True, **QUICK)
    assert (reduced.marginal_modes, reduced.error_bound) == (2, 0)
    assert responses(reduced.A, reduced.B, reduced.C, reduced.D, [2j]).item() == pytest.approx(-0.25)


@pytest.mark.parametrize("library", ["control", "scipy", "pymor"])
def test_the_models_of_other_libraries(library):
    numerator, denominator = [1.0, 2.0], np.poly([1, -1, -3, -20])
    if library == "pymor":
        model = pytest.importorskip("pymor.models.iosys").LTIModel.from_matrices(
            *scipy.signal.tf2ss(numerator, denominator)
        )
    else:
        model = (control.tf if library == "control" else scipy.signal.lti)(numerator, denominator)
    small, points = sylvnet.reduce(model, order=3, keep_unstable=True, **QUICK), 1j * np.logspace(-2, 2, 30)
    exact = np.polyval(numerator, points) / np.polyval(denominator, points)
    assert (
        np.abs(responses(small.A, small.B, small.C, small.D, points).ravel() - exact).max() <= small.error_bound < 0.01
    )


def test_the_command_takes_all_flags_and_says_that_the_delay_is_approximated(here):
    scipy.io.savemat("m.mat", {"A": [[0.5, 0], [0, -2]], "B": [[1], [1]], "C": [[1, 1]], "InputDelay": 0.3})
    flags = ["reduce", "m.mat", "--order", 4, "--keep-unstable", "--match-dc", "--backend", "memory"]
    assert "--pade" in cli(*flags).stderr
    done = cli(*flags, "--pade", 6, "--out", "r.mat", "--report", "r.html", "--json")
    assert (done.json["pade"], done.json["states"], done.json["unstable_modes"]) == (6, 8, 1)
    assert "not for the exact delays" in done.stderr
    assert "Padé approximants of order 6" in (here / "r.html").read_text()
    assert scipy.io.loadmat("r.mat")["pade_order"].item() == 6
    small, points = read_system("r.mat"), 1j * np.r_[0, np.logspace(-2, 3, 40)]
    exact = (1 / (points - 0.5) + 1 / (points + 2)) * control.tf(*control.pade(0.3, 6))(points)
    gaps = np.abs(responses(small.model.a, small.b, small.c, small.d, points).ravel() - exact)
    assert gaps[0] < 1e-10 < gaps.max() <= done.json["error_bound"]


def test_a_companion_form_gets_a_useful_bound():
    a, random = (
        scipy.linalg.companion(np.poly([0, 0, 2, -0.3, -4, -20, -90, -300, -600, -900])),
        np.random.default_rng(0),
    )
    model = a, random.standard_normal((10, 2)), random.standard_normal((2, 10))
    reduced = sylvnet.reduce(model, order=7, keep_unstable=True, **QUICK)
    assert reduced.error_bound < 2.1 * reduced.hankel_singular_values[4:].sum()
