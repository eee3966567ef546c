"""Transfer functions, other libraries' models and delays, against the roots of characteristic polynomials."""

import control
import mpmath
import numpy as np
import pytest
import scipy.io
import scipy.signal

import sylvnet
from support import cli, shared
from sylvnet.files.system import as_system

QUICK = {"backend": "memory"}
POINTS = (0.3 + 1j, 2.5j, 7.0)


def response(system, point):
    e = np.eye(system.order) if system.model.e is None else system.model.e
    return system.c @ np.linalg.solve(point * e - system.model.a, system.b) + system.d


def gain(value):
    return sylvnet.subsystem(control.tf(value, 1), "y", "u")


def worst(result):
    return complex(result.mode.real, result.mode.imag)


def rightmost(roots):
    return max(roots, key=lambda root: (round(root.real, 9), root.imag))


@pytest.mark.parametrize(
    "make",
    [control.tf, scipy.signal.lti, lambda *ratio: scipy.signal.lti(*ratio).to_zpk()],
    ids=["control", "scipy", "zeros and poles"],
)
def test_a_loop_around_a_transfer_function(make):
    top, bottom = [1.0, 4], [1.0, 3, 3, 1, 0]
    plant = sylvnet.subsystem(make(top, bottom), "u", "y")
    assert sylvnet.check_stability([plant, gain(-0.1)], **QUICK).verdict == "stable"
    found = sylvnet.check_stability([plant, gain(-2)], explain=True, **QUICK)
    assert worst(found) == pytest.approx(rightmost(np.roots(np.polyadd(bottom, np.multiply(2, top)))), rel=1e-6)


def test_a_transfer_function_is_taken_wherever_a_model_is():
    lag = control.tf(3, [1, 2])
    assert sylvnet.hankel_singular_values(lag, **QUICK) == pytest.approx([3 / 4])
    assert sylvnet.check_stability(scipy.signal.dlti(1, [1, 0.5], dt=0.1), **QUICK).verdict == "stable"
    assert sylvnet.check_stability(scipy.signal.dlti(1, [1, 1.5], dt=0.1), **QUICK).verdict == "unstable"
    assert sylvnet.check_stability(scipy.signal.lti(1, [1, 1.5]), **QUICK).verdict == "stable"
    study = sylvnet.check_stability({"a": lag, "b": control.tf(1, [1, -1])}, **QUICK)
    assert [case.verdict for case in study.cases] == ["stable", "unstable"]


def test_a_model_of_pymor():
    models = pytest.importorskip("pymor.models.iosys")
    matrices = np.array([[-1.0]]), np.ones((1, 1)), np.ones((1, 1))
    plant = models.LTIModel.from_matrices(*matrices, E=np.array([[2.0]]))
    found = sylvnet.check_stability([sylvnet.subsystem(plant, "u", "y"), gain(4)], explain=True, **QUICK)
    assert worst(found) == pytest.approx(1.5)
    sampled = models.LTIModel.from_matrices(2 * matrices[0], *matrices[1:], sampling_time=0.1)
    assert sylvnet.check_stability(sampled, **QUICK).verdict == "unstable"


def test_a_pole_that_cancels_is_still_judged():
    assert sylvnet.check_stability(control.tf([1, -1], [1, 1, -2]), **QUICK).verdict == "unstable"


@pytest.mark.parametrize("seed", range(12))
def test_a_transfer_matrix_gets_no_needless_copy_of_a_pole(seed):
    rng = np.random.default_rng(seed)
    n, p, q = rng.integers(1, 6), rng.integers(1, 4), rng.integers(2, 4)
    given = control.ss(*(rng.standard_normal(shape) for shape in ((n, n), (n, p), (q, n), (q, p))))
    system = as_system(control.tf(given), "G")
    assert system.order == n
    for point in POINTS:
        np.testing.assert_allclose(response(system, point), given(point, squeeze=False), rtol=1e-6)


def test_a_frequency_response_is_not_taken_for_a_matrix():
    with pytest.raises(sylvnet.InputError, match="no linear equations"):
        sylvnet.check_stability(control.frd([1, 2], [1, 2]), **QUICK)


def test_a_file_with_num_and_den(here):
    scipy.io.savemat("plant.mat", {"num": [2.0], "den": [1.0, -1], "InputName": "u", "OutputName": "y"})
    np.savez("law.npz", num=[-1.0], den=[1.0], InputName=["y"], OutputName=["u"])
    assert cli("stability", "plant.mat", "--backend", "memory").returncode == 5
    assert cli("stability", "plant.mat", "law.npz", "--backend", "memory").returncode == 0


@pytest.mark.parametrize(
    ("top", "bottom", "words"),
    [([1, 0, 0], [1], "2 more zeros than poles"), ([1], [0], "denominator of zero"), ([np.nan], [1, 1], "NaN")],
)
def test_a_bad_transfer_function_is_refused(here, top, bottom, words):
    np.savez("g.npz", num=top, den=bottom)
    done = cli("stability", "g.npz")
    assert (done.returncode, words in done.stderr, "g.npz" in done.stderr) == (2, True, True), done


@pytest.mark.parametrize("order", [1, 2, 5, 12, 30])
def test_a_delay_becomes_pades_approximant(order):
    system = as_system(sylvnet.subsystem(control.tf(1, 1), "u", "y", output_delay=0.7), "G", pade=order)
    with mpmath.workdps(80):
        top, bottom = mpmath.pade(mpmath.taylor(lambda s: mpmath.exp(-0.7 * s), 0, 2 * order), order, order)
        for point in POINTS:
            powers = [mpmath.mpc(point) ** k for k in range(order + 1)]
            expected = complex(mpmath.fdot(top, powers) / mpmath.fdot(bottom, powers))
            assert response(system, point)[0, 0] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("method", ["auto", "sealed"])
def test_a_verdict_on_a_delay_is_of_the_approximation(method):
    """dx/dt = −2 x(t − 1) has the roots W(−2) of Lambert's function."""
    loop = [sylvnet.subsystem(control.tf(1, [1, 0]), "u", "y", input_delay=1), gain(-2)]
    with pytest.raises(sylvnet.InputError, match=r"time delay.*--pade N"):
        sylvnet.check_stability(loop, method=method, **QUICK)
    with pytest.raises(sylvnet.InputError, match="whole number from 1 to 30"):
        sylvnet.check_stability(loop, pade=True)
    found = sylvnet.check_stability(loop, pade=6, explain=True, method=method, **QUICK)
    assert worst(found) == pytest.approx(complex(mpmath.lambertw(-2)), rel=1e-3)
    assert "of the approximation, with Padé approximants of order 6" in found.message


def test_a_verdict_without_a_delay_is_of_the_model_itself():
    plant = control.tf(1, [1, 1])
    for model in ([sylvnet.subsystem(plant, "u", "y"), gain(-2)], sylvnet.subsystem(plant, input_delay=3)):
        assert "approximation" not in sylvnet.check_stability(model, pade=3, **QUICK).message
    with pytest.raises(sylvnet.InputError, match="time delay"):
        sylvnet.gramian(sylvnet.subsystem(plant, input_delay=3), **QUICK)


@pytest.mark.parametrize(("before", "after"), [(1, 0), (0, 3), (2, 2)])
def test_whole_samples_are_exact(before, after):
    plant = sylvnet.subsystem(control.tf(1, [1, -1], 0.1), "u", "y", input_delay=before, output_delay=after)
    found = sylvnet.check_stability([plant, gain(-1.2)], explain=True, **QUICK)
    roots = np.roots(np.polyadd([1, -1] + [0] * (before + after), [1.2]))
    assert abs(worst(found)) == pytest.approx(np.abs(roots).max(), rel=1e-6)
    assert "approximation" not in found.message


@pytest.mark.parametrize(
    ("delay", "step", "words"), [(-1, 0, "negative"), (0.5, 0.1, "no whole number"), ([1, 2], 0, "one for each input")]
)
def test_a_bad_delay_is_refused(delay, step, words):
    plant = sylvnet.subsystem(control.tf(1, [1, 0.5], step), "u", "y", input_delay=delay)
    with pytest.raises(sylvnet.InputError, match=words):
        sylvnet.check_stability([plant, gain(-1)], pade=2, **QUICK)


def test_the_delayed_plant_of_the_sample_files(here):
    files = [shared(f"subsystem_files/{name}") for name in ("delay_plant.mat", "delay_gain.npz")]
    done = cli("stability", *files, "--pade", 6, "--explain", "--json", "--backend", "memory", "--out", "proof.npz")
    assert complex(done.json["mode"]["real"], done.json["mode"]["imag"]) == pytest.approx(0.607 + 2.201j, abs=1e-3)
    checked = cli("verify", *files, "proof.npz", "--pade", 6)
    assert (checked.returncode, "of the approximation" in checked.stdout) == (5, True)
