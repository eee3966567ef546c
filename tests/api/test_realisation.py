"""Transfer matrices get the poles that they have, against exact roots and the matrices that they were made from."""

from collections import Counter
from types import SimpleNamespace

import control
import mpmath
import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.signal
from transfer_loops import by_ss2tf, exact, is_hurwitz, is_schur, law, outcome, transfer

import sylvnet
from support import cli, shared
from sylvnet.files.system import as_system, read_system
from sylvnet.models.realisation import cascade

QUICK = {"backend": "memory"}
METHODS = pytest.mark.parametrize("method", ["auto", "sealed"])
SEALED_IS_LONG = pytest.mark.parametrize("method", ["auto", pytest.param("sealed", marks=pytest.mark.long)])


def verdict(model, **options):
    return sylvnet.check_stability(model, **QUICK, **options).verdict


def response(model, point):
    system = as_system(model, "G")
    e = np.eye(system.order) if system.model.e is None else system.model.e
    return system.c @ np.linalg.solve(point * e - system.model.a, system.b) + system.d


def exact_roots(coefficients):
    with mpmath.workdps(60):
        return np.array(mpmath.eig(mpmath.matrix(scipy.linalg.companion(coefficients).tolist()))[0], complex)


def distances(found, roots):
    return np.abs(np.subtract.outer(found, roots)).min(axis=1)


def sampled(poles, step=1e-3):
    return np.poly(np.exp(step * np.array(poles))).real


def test_the_exact_criteria_tell_both_verdicts():
    assert [is_hurwitz(exact(np.poly([-1, -2, real + 3j, real - 3j]))) for real in (-0.01, 0.01)] == [True, False]
    assert [is_schur(exact(np.poly([0.5, -0.2, last]))) for last in (0.999, -1.001)] == [True, False]


@pytest.mark.parametrize("shape", [(1, 1), (1, 2), (2, 1), (2, 2)])
@pytest.mark.parametrize("poles", [[-0.2, -1, -2, -3], [0.04, -1, -2 + 5j, -2 - 5j], [-0.5, -1, -2, -4, -8]])
def test_every_mode_of_a_fast_sampled_plant_is_a_root_of_its_denominator(shape, poles):
    den, rng = sampled(poles), np.random.default_rng(0)
    num = [[rng.standard_normal(len(poles)) for _ in range(shape[1])] for _ in range(shape[0])]
    modes, roots = np.linalg.eigvals(transfer(num, den, 1e-3).A - np.eye(len(poles) * min(shape))), exact_roots(den) - 1
    assert max(distances(modes, roots).max(), distances(roots, modes).max()) < 1e-11


@METHODS
@pytest.mark.parametrize("gain", [-0.5, 0.9, 1.1])
def test_a_fast_sampled_loop_with_an_external_input(method, gain):
    den = sampled([-0.2, -1, -2, -3])
    top = sampled([-1.5, -2.5, -4])
    num = [[top * np.polyval(den, 1) / np.polyval(top, 1), sampled([-1, -2, -3])]]
    expected = is_schur(np.polysub(exact(den), exact(gain * num[0][0])))
    assert expected == (gain < 1)
    assert (verdict([transfer(num, den, 1e-3), law([[gain]])], method=method) == "stable") == expected


@METHODS
def test_a_converted_plant_gets_no_spare_unstable_pole(method):
    a, b, c = np.array([[0.07, 1], [0, -800]]), np.array([[1.0, 1], [1, 2]]), np.array([[1.0, 0], [3, 1]])
    plant = transfer(*by_ss2tf(a, b, c))
    assert len(plant.A) == 2
    assert verdict([plant, law([[-1, 0], [0, 0]])], method=method) == "stable"


def test_noise_in_the_numerators_makes_no_pole():
    num = [[[6, -3e-16, 1e-16], [4, 5e-16, 7e-16]], [[3, -9e-16, 2e-16], [2, -1e-16, -4e-16]]]
    plant = transfer(num, [1.0, 1, 0, 0, 0])
    assert sorted(np.linalg.eigvals(plant.A)) == [-1, 0, 0, 0]
    assert verdict(plant, allow_marginal=3) == "marginal"


@pytest.mark.parametrize(("excess", "order"), [(0, 2), (1e-15, 2), (1e-3, 4)])
def test_a_clear_rank_is_taken(excess, order):
    plant = transfer([[[1.0], [2.0]], [[3.0], [6 + 6 * excess]]], [1.0, 1, -2])
    assert len(plant.A) == order
    assert verdict(plant) == "unstable"


@pytest.mark.parametrize(
    ("pole", "discrete", "is_refused"), [(1, False, True), (0, False, True), (-2, False, False), (-2, True, True)]
)
def test_an_unclear_rank_is_refused_unless_its_pole_decays(here, pole, discrete, is_refused):
    num = np.empty((2, 2), object)
    num[:] = [[1.0, 2.0], [3.0, 6 + 6e-8]]
    scipy.io.savemat("g.mat", {"num": num, "den": [1.0, -pole]})
    done = cli("stability", "g.mat", "--backend", "memory", *["--discrete"] * discrete)
    assert done.returncode == (2 if is_refused else 0)
    assert ("too inexact" if is_refused else "needless copies") in done.stderr


@pytest.mark.parametrize(
    ("first", "second", "order"),
    [
        (np.poly([0.1, -0.3]), np.poly([0.1, -0.7]), 3),
        (np.poly([-0.1, -0.1, 0.3]), np.poly([-0.1, 0.3]), 3),
        (np.poly([0, 0, -1]), np.poly([0, -2]), 4),
        (np.convolve([1, -0.2, 3], [1, 0.3]), np.convolve([1, -0.2, 3], [1, 0.7]), 4),
    ],
)
def test_denominators_share_the_roots_that_only_rounding_parts(first, second, order):
    for plant in (transfer([[[1.0], [2.0]]], [[first, second]]), transfer([[[1.0]], [[2.0]]], [[first], [second]])):
        assert len(plant.A) == order
        expected = [1 / np.polyval(first, 2j), 2 / np.polyval(second, 2j)]
        np.testing.assert_allclose(response(plant, 2j).ravel(), expected, rtol=1e-10)


@pytest.mark.parametrize("pole", [0.0, 0.3, -2.0])
@pytest.mark.parametrize("coupling", [0.0, 1.0])
def test_a_double_pole_keeps_its_two_states_after_a_conversion(pole, coupling):
    rng = np.random.default_rng(1)
    a, b, c = np.diag([pole, pole, -5]), rng.standard_normal((3, 2)), rng.standard_normal((2, 3))
    a[0, 1] = coupling
    plant = transfer(*by_ss2tf(a, b, c))
    assert len(plant.A) == 3
    np.testing.assert_allclose(response(plant, 1j), c @ np.linalg.solve(1j * np.eye(3) - a, b), rtol=1e-9)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("plant", ["two masses", "two integrators", "a double integrator"])
def test_integrators_that_a_conversion_has_scattered_keep_their_number(plant, seed):
    rng, zero = np.random.default_rng(seed), np.zeros((2, 2))
    spring = np.array([[-1, 1], [1, -1]]) / rng.integers(1, 10, (2, 1))
    a = {
        "two masses": np.block([[zero, np.eye(2)], [rng.integers(1, 10) * spring, spring]]),
        "two integrators": zero,
        "a double integrator": np.outer(turn := rng.standard_normal(2), [-turn[1], turn[0]]),
    }[plant]
    b, c = rng.standard_normal((len(a), 2)), rng.standard_normal((2, len(a)))
    found = transfer(*by_ss2tf(a, b, c))
    assert (len(found.A), found.conversion.doubtful_poles) == (len(a), ())
    np.testing.assert_allclose(response(found, 1j), c @ np.linalg.solve(1j * np.eye(len(a)) - a, b), rtol=1e-6)


@pytest.mark.parametrize(("order", "is_noted"), [(3, False), (7, True)])
def test_coefficients_that_no_longer_hold_their_poles_get_a_note(order, is_noted):
    notes = as_system(control.tf(1, sampled(-np.arange(1.0, order + 1)), 1e-3), "G").model.notes
    assert any("across the unit circle" in note for note in notes) == is_noted


def test_shared_poles_keep_a_response_that_falls_off_fast():
    den = np.poly([-1e-3, -1e-2, -0.1, -1, -10, -100])
    plant = transfer([[[1.0], [2.0]], [[4.0], [8.0]]], den)
    assert len(plant.A) == 6
    np.testing.assert_allclose(response(plant, 300j) * np.polyval(den, 300j), [[1, 2], [4, 8]], rtol=1e-6)


@SEALED_IS_LONG
@pytest.mark.parametrize(("slowest", "expected"), [(-1e-4, "stable"), (1e-4, "unstable")])
def test_poles_over_seven_decades(method, slowest, expected):
    assert verdict(control.tf(1, np.poly([slowest, *-np.geomspace(3e-4, 700, 13)])), method=method) == expected


def test_a_pair_of_zeros_nearest_to_a_real_pole():
    model = scipy.signal.ZerosPolesGain([-0.1 + 10j, -0.1 - 10j], [-1, -7 + 7j, -7 - 7j], 2)
    assert response(model, 3j)[0, 0] == pytest.approx(model.freqresp([3])[1][0], rel=1e-12)


@pytest.mark.parametrize("form", ["zpk", "ba"])
def test_a_butterworth_filter_is_reduced(form):
    model = scipy.signal.lti(*scipy.signal.butter(8, 1000, analog=True, output=form))
    reduced = sylvnet.reduce(model, order=6, **QUICK)
    errors = [abs(response(reduced, 1j * w) - model.freqresp([w])[1]) for w in np.geomspace(10, 1e4, 20)]
    assert np.max(errors) <= reduced.error_bound < 0.01


def test_zeros_and_poles_are_taken_as_they_are():
    poles = np.exp(-1e-5 * np.arange(1, 11))
    assert sorted(as_system(scipy.signal.dlti([], poles, 1.0, dt=1e-5), "G").model.a.diagonal()) == sorted(poles)
    assert response(scipy.signal.ZerosPolesGain([-1, -2], [-3], 2), 1j)[0, 0] == pytest.approx(2 * (1 + 3j) / (3 + 1j))
    with pytest.raises(sylvnet.InputError, match="without its conjugate"):
        verdict(SimpleNamespace(zeros=[], poles=[-1 + 1j, -1 - 2j], gain=1))


@pytest.mark.parametrize(("last", "expected"), [(0.9, "stable"), (1.1, "unstable")])
def test_a_comb_filter_and_a_moving_average(last, expected):
    assert verdict(control.tf(1, [1, *[0] * 59, -last], 1)) == expected
    assert response(control.tf(np.ones(100), [1, *[0] * 99], 1), 1.0)[0, 0] == pytest.approx(100)


def test_a_growing_pole_that_rounding_has_scattered_is_not_taken_twice():
    den = sampled([0.3, -0.5, -1, -1.5, -2])
    with pytest.raises(sylvnet.InputError, match="too inexact"):
        verdict(transfer([[[1.0], [2.0]]], [[den, np.nextafter(den, [1, 0, 0, 0, 0, 0])]], 1e-3))


def test_a_large_matrix_over_one_integrator_has_a_clear_rank():
    gains = np.random.default_rng(0).standard_normal((20, 20))
    assert verdict([transfer(gains[:, :, None].tolist(), [1.0, 0]), law(-np.linalg.inv(gains))]) == "stable"


def test_poles_beyond_float64_are_refused():
    with pytest.raises(sylvnet.InputError, match="span more than float64"):
        transfer([[[1.0], [2.0]]], [1e-300, 1e300])


def test_a_realisation_that_misses_the_response_is_refused(monkeypatch):
    for name in ("_cascade", "of_column"):
        right = getattr(cascade, name)
        monkeypatch.setattr(cascade, name, lambda *given, f=right: f(*given)._replace(a=1.0001 * f(*given).a))
    with pytest.raises(sylvnet.InputError, match="keeps its response"):
        verdict(control.tf(1, [1, 3, 2]))


@pytest.mark.parametrize(("variable", "radius"), [("z", 0.5), ("z^-1", 1.5), ("q^-1", 1.5)])
def test_the_variable_says_how_coefficients_are_ordered(here, variable, radius):
    """With u = y, 1/(z + 0.5) gets the pole 0.5, and (2/3)/(1 + 0.5/z) gets −1.5."""
    np.savez("g.npz", num=[1.0 if variable == "z" else 2 / 3], den=[1, 0.5], Variable=variable)
    system = read_system("g.npz")
    closed = system.model.a + system.b @ system.c / (1 - system.d)
    assert (system.model.dt, abs(closed[0, 0])) == (-1, pytest.approx(radius))


@pytest.mark.parametrize(
    ("fields", "words"), [({"Variable": "w"}, "Use one of"), ({"Variable": "z", "Ts": 0}, "domains")]
)
def test_a_variable_that_does_not_fit_is_refused(here, fields, words):
    np.savez("g.npz", num=[1.0], den=[1, 0.5], **fields)
    with pytest.raises(sylvnet.InputError, match=words):
        read_system("g.npz")


def test_reduce_says_that_a_model_is_improper(here):
    np.savez("g.npz", num=[1.0, 5, 2], den=[1, 4])
    done = cli("reduce", "g.npz", "--order", 1)
    assert (done.returncode, "g.npz is improper" in done.stderr, "has an E" in done.stderr) == (2, True, False)


@SEALED_IS_LONG
@pytest.mark.parametrize(
    ("files", "flags", "expected"),
    [
        ("fast_sampled_plant fast_sampled_gain", ["--external", "w"], "unstable"),
        ("converted_plant converted_gain", [], "stable"),
        ("noisy_numerators", ["--allow-marginal", 6], "marginal"),
        ("sampled", [], "stable"),
        ("sampled_growing", ["--allow-marginal", 3], "unstable"),
        ("spread_poles_14", [], "stable"),
        ("pair_delays pair_delays_gain", ["--pade", 4], "stable"),
        ("units_grid units_follower units_former", [], "unstable"),
    ],
)
def test_the_sample_files(method, files, flags, expected):
    paths = [shared(f"faults/{name}.mat") for name in files.split()]
    assert (
        cli("stability", *paths, *flags, "--method", method, "--json", "--backend", "memory").json["verdict"]
        == expected
    )


def test_the_sample_with_spread_poles_is_reduced():
    done = cli("reduce", shared("faults/spread_poles.mat"), "--order", 3, "--json", "--backend", "memory")
    assert done.json["error_bound"] - done.json["gramian_allowance"] == pytest.approx(0.2256, rel=0.05)
    assert done.json["gramian_allowance"] < 0.2256


def test_a_stiff_model_gets_a_bound_near_its_true_error():
    model = control.tf(np.poly([-0.4] * 4), np.poly([-9000, -2, -1e-3, -4e-4, -2e-4]))
    reduced = sylvnet.reduce(model, order=3, **QUICK)
    error = max(abs(response(reduced, 1j * w) - model(1j * w)).max() for w in np.geomspace(1e-5, 1e4, 40))
    assert error <= reduced.error_bound < 2 * error


def test_seeded_loops():
    assert Counter(map(outcome, range(30))) == {"right": 30}


@pytest.mark.long
@pytest.mark.parametrize(("method", "most_undecided"), [("auto", 0.02), ("sealed", 0.05)])
def test_many_seeded_loops(method, most_undecided):
    """Sealed decides fewer, for the reason that docs/internals/realisation.md gives."""
    tally = Counter(outcome(seed, method=method) for seed in range(2000))
    print(method, dict(tally))
    assert not tally["wrong"]
    assert tally["right"] > (1 - most_undecided) * 2000
