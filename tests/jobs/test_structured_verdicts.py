"""Models whose units, idle states, chains or cascades stand in the way of a verdict."""

import numpy as np
import pytest
from scipy.linalg import block_diag, companion

import sylvnet
from pencils import subsystem
from support import cli, shared
from sylvnet.verify import verify_certificate

both = pytest.mark.parametrize("method", ["auto", "sealed"])
sealed_is_long = pytest.mark.parametrize("method", ["auto", pytest.param("sealed", marks=pytest.mark.long)])
VEHICLE = np.array([[0.0, -1, 0], [0, 0, 1], [10, -3, -10]]), np.array([[1.0], [0], [3]]), np.array([[0.0, 1, 0]])
STIFF_AND_GROWING = np.array([[0, 0, 0, 0], [1e6, -1e6, 1e6, 0], [1e6, 1e6, -1000001, 30], [0, 0, -30, 2]])


def judged(a, method, **options):
    return sylvnet.check_stability(a, method=method, backend="memory", **options)


def vehicles(count):
    return [subsystem(*VEHICLE, [[0]], [f"v{k}"], [f"v{k + 1}"]) for k in range(count)]


def platoon(count):
    a, b, c = VEHICLE
    return np.kron(np.eye(count), a) + np.kron(np.eye(count, k=-1), b @ c)


def hidden(*blocks):
    core = block_diag(*blocks)
    basis = np.eye(len(core)) + np.random.default_rng(0).standard_normal(core.shape) / 4
    return basis @ core @ np.linalg.inv(basis)


@both
@pytest.mark.parametrize(("poles", "verdict"), [([-1, -2, -3, -4, -5], "stable"), ([-1, -2, -3, -4, 0.5], "unstable")])
def test_companion_forms_of_fast_filters(poles, verdict, method):
    assert judged(companion(np.poly(1e5 * np.array(poles))), method).verdict == verdict


@both
@pytest.mark.parametrize("model", [vehicles(10), platoon(10)], ids=["subsystems", "whole"])
def test_a_cascade_is_judged_part_by_part(model, method):
    assert judged(model, method).verdict == "stable"


@sealed_is_long
def test_one_unstable_vehicle_makes_the_cascade_unstable(method):
    models = vehicles(4)
    models[2] = subsystem(-VEHICLE[0], *VEHICLE[1:], [[0]], ["v2"], ["v3"])
    assert judged(models, method).verdict == "unstable"


@pytest.mark.long
@both
def test_two_hundred_vehicles(method):
    assert judged(vehicles(200), method).verdict == "stable"


def test_a_long_cascade_is_split_soon_where_no_modes_are_shared():
    result = judged(vehicles(16), "auto", share_modes=0)
    assert (result.verdict, result.iterations < 70) == ("stable", True)


def test_a_certificate_of_the_parts_fails_once_a_loop_joins_them():
    a = platoon(30)
    result = judged(a, "auto")
    assert any("30 parts" in note for note in result.notes)
    assert verify_certificate(a, result.x, 0).unstable_modes == 0
    a[0, -2] = 1e-3
    assert np.linalg.eigvals(a).real.max() > 0.01
    assert verify_certificate(a, result.x, 0).unstable_modes is None


@both
@pytest.mark.parametrize("allowed", [pytest.param(0, marks=pytest.mark.long), 3])
def test_a_growing_mode_is_not_taken_for_a_marginal_one_of_a_stiff_model(allowed, method):
    assert judged(STIFF_AND_GROWING, method, allow_marginal=allowed).verdict == "unstable"


def test_a_band_that_rounding_has_widened_is_not_advised():
    result = judged(hidden(STIFF_AND_GROWING), "auto")
    assert result.verdict != "marginal"
    assert "--allow-marginal" not in result.message


@both
@pytest.mark.parametrize(
    ("a", "count"), [(block_diag(np.eye(4, k=1), -1), 4), (hidden(np.eye(2, k=1), -1, -3), 2)], ids=["plain", "hidden"]
)
def test_chains_of_integrators_need_no_band(a, count, method):
    result = judged(a, method, allow_marginal=4)
    assert (result.verdict, result.marginal_modes) == ("marginal", count)
    assert "allows growth as fast as exp(" in result.message
    assert "times a power of t" in result.message


@pytest.mark.long
@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("length", [2, 3, 4])
def test_a_sealed_verdict_counts_a_hidden_chain_and_sees_growth_beside_it(length, discrete):
    chain, rest, growing = np.eye(length, k=1) + discrete * np.eye(length), discrete - 0.7, discrete + 0.05
    options = {"method": "sealed", "discrete": discrete}
    assert judged(hidden(chain, rest), allow_marginal=4, **options).marginal_modes == length
    assert judged(hidden(chain, rest), allow_marginal=length - 1, **options).verdict == "inconclusive"
    assert judged(hidden(chain, rest, growing), allow_marginal=5, **options).verdict == "unstable"


@pytest.mark.parametrize(("gain", "verdict"), [(2, "unstable"), (1, "inconclusive"), (0.9, "stable")])
def test_traces_that_cancel(gain, verdict):
    assert judged(gain * np.roll(np.eye(3), 1, 0), "sealed", discrete=True).verdict == verdict


def test_a_ring_of_delays():
    ring = [subsystem([[0]], [[1]], [[1.5]], [[0]], [ports[0]], [ports[1]]) for ports in ("ca", "ab", "bc")]
    assert judged(ring, "sealed", discrete=True).verdict == "unstable"


def test_terms_that_cancel_in_an_elimination_do_not_mislead_the_balancing():
    """All depends on an angle through two algebraic variables, whose effects cancel."""
    a = block_diag([[0, 377], [1e-30, 0]], -1, -1, hidden(0.5, *range(-30, 0)))
    a[2:4, 0], a[4:, 2], a[4:, 3], a[1, 4] = 1, 100, -100, 1e-12
    assert judged(a, "auto", e=np.diag([1.0, 1, 0, 0, *[1] * 31])).verdict == "unstable"


@pytest.mark.parametrize(
    ("a", "finding"), [("[-1 3; -3 -2]", "model is stable"), ("[1 3; -3 -2]", "model is unstable")]
)
def test_an_owner_is_told_whether_its_model_is_stable_alone(here, a, finding):
    assert cli("split", a, "--job", "stability", "--nodes", 2, "--out", "cluster").returncode == 0
    assert finding in cli("check", "cluster/node-0", "--wait", 0).stdout


@sealed_is_long
@pytest.mark.parametrize(
    ("files", "allowed", "expected"),
    [
        ("subsystem_files/pade_*", 0, ("stable", 0)),
        ("hard/microgrid_stable/*", 1, ("marginal", 1)),
        ("hard/microgrid_unstable/*", 3, ("unstable", 0)),
        ("hard/kundur_reg_As.mat", 5, ("marginal", 5)),
        ("hard/ieee14_solar_As.mat", 5, ("marginal", 5)),
    ],
)
def test_converter_models(here, files, allowed, expected, method):
    folder, _, pattern = files.rpartition("/")
    models, out = sorted(shared(folder).glob(pattern)), ("--out", "X.npz") * (method != "sealed")
    flags = "--allow-marginal", allowed, "--method", method, "--backend", "memory", "--json"
    found = cli("stability", *models, *flags, *out).json
    assert (found["verdict"], found["marginal_modes"] if found["verdict"] == "marginal" else 0) == expected
    assert not out or cli("verify", *models, "X.npz", "--json").json["verdict"] == expected[0]


def test_a_wind_farm_with_its_algebraic_variables(here):
    model = shared("hard/ieee14_wt3n_dae.mat")
    found = cli("stability", model, "--backend", "memory", "--out", "X.npz", "--json").json
    assert (found["verdict"], found["unstable_modes"]) == ("unstable", 5)
    assert cli("verify", model, "X.npz", "--json").json["unstable_modes"] == 5
