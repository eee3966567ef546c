"""MATLAB's own ss, tf and zpk objects, in the layout in which MATLAB saves them."""

import sys

import numpy as np
import pytest

from support import cli, shared
from sylvnet.files.system import read_system
from sylvnet.schemas.errors import InputError

matio = pytest.importorskip("matio")
from matio.utils.matclass import MatlabOpaque, MatlabOpaqueArray  # noqa: E402

VERSIONS = pytest.mark.parametrize("version", ["v7", "v7.3"])
NOTHING = np.zeros((0, 0))


def cell(rows):
    made = np.empty((len(rows), len(rows[0])), object)
    for place in np.ndindex(made.shape):
        made[place] = np.atleast_2d(rows[place[0]][place[1]])
    return made


def data(kind, shape, ts=0.0, delays=(), **fields):
    delay = {"Input": np.zeros((shape[1], 1)), "Output": np.zeros((shape[0], 1))}
    delay |= {"Internal": np.zeros((0, 1))} if kind == "ss" else {"IO": np.zeros(shape)}
    delay |= dict(delays)
    struct = np.array([[tuple(delay.values())]], [(name, object) for name in delay])
    return MatlabOpaque(fields | {"Ts": np.array([[ts]]), "Delay": struct}, f"ltipack.{kind}data")


def lti(kind, stored, **texts):
    strings = {f"{key}_": np.array(words, np.dtypes.StringDType())[:, None] for key, words in texts.items()}
    return MatlabOpaque(strings | {"Data_": stored, "TimeUnit_": NOTHING}, kind)


def ss_data(a, b, c, d, e=NOTHING, **more):
    a, b, c, d, e = (np.array(matrix, float, ndmin=2) for matrix in (a, b, c, d, e))
    inner = np.size(dict(more.get("delays", ())).get("Internal", ()))
    return data("ss", np.subtract(d.shape, inner), a=a, b=b, c=c, d=d, e=e, **more)


def response(system, point=2j):
    return system.c @ np.linalg.solve(point * np.eye(system.order) - system.model.a, system.b) + system.d


def verdict(*arguments):
    done = cli("stability", *arguments, "--backend", "memory", "--json")
    assert done.stdout, done
    return done.json


@VERSIONS
def test_an_ss_object_brings_its_names_units_and_sampling_time(here, version):
    model = lti(
        "ss", ss_data(0.5, [2, 3], 4, [0, 1], ts=0.1), InputName=["u", "w"], OutputName=["y"], OutputUnit=["kA"]
    )
    matio.save_to_mat("m.mat", {"sys": model}, version=version)
    system = read_system("m.mat")
    assert (system.inputs, system.outputs, system.model.output_units) == (("u", "w"), ("y",), ("kA",))
    assert system.model.dt == 0.1
    np.testing.assert_allclose(response(system), [[8 / (2j - 0.5), 12 / (2j - 0.5) + 1]])
    assert verdict("m.mat")["verdict"] == "stable"


@VERSIONS
def test_tf_and_zpk_objects_keep_each_entry_in_its_place(here, version):
    ratios = data("tf", (1, 2), num=cell([[[0.0, 1], [0.0, 1, 3]]]), den=cell([[[1.0, 1], [1.0, 2, 5]]]))
    poles = cell([[[-1.0], [[-1 + 2j], [-1 - 2j]]]])
    roots = data("zpk", (1, 2), z=cell([[np.zeros((0, 1)), [-3.0]]]), p=poles, k=np.ones((1, 2)))
    plain = {"num": ratios.properties["num"], "den": ratios.properties["den"]}
    for variables in ({"g": lti("tf", ratios)}, {"g": lti("zpk", roots)}, plain):
        matio.save_to_mat("m.mat", variables, version=version)
        np.testing.assert_allclose(response(read_system("m.mat")), [[1 / (2j + 1), (2j + 3) / (1 + 4j)]])


@VERSIONS
def test_one_of_several_objects_is_named(here, version):
    models = {name: lti("ss", ss_data(pole, 1, 1, 0)) for name, pole in (("calm", -1), ("wild", 1))}
    matio.save_to_mat("m.mat", models, version=version)
    assert cli("stability", "m.mat").returncode == 2
    assert [verdict(f"m.mat:{name}")["verdict"] for name in models] == ["stable", "unstable"]
    matio.save_to_mat("m.mat", {"sys": models["wild"], "A": -np.eye(2)}, version=version)
    assert [verdict(name)["verdict"] for name in ("m.mat", "m.mat:sys")] == ["stable", "unstable"]


def test_an_array_of_models_holds_cases(here, monkeypatch):
    """mat-io reads such an array but cannot write one, so what it would read is put in its place."""
    pages = np.array([[ss_data(pole, 1, 1, 0)] for pole in (-1, 2, -3)], object)
    matio.save_to_mat("m.mat", {"sys": lti("ss", pages[0, 0])}, version="v7")
    monkeypatch.setattr(
        matio, "load_from_mat", lambda _: {"sys": lti("ss", MatlabOpaqueArray(pages, "ltipack.ssdata"))}
    )
    assert [case["verdict"] for case in verdict("m.mat")["cases"]] == ["stable", "unstable", "stable"]


@pytest.mark.parametrize(("time", "expected"), [(0.0, "stable"), (0.7, "stable"), (0.9, "unstable")])
def test_a_delay_inside_an_object_is_judged(here, time, expected):
    """dx/dt = −2 x(t − τ) + u is stable up to τ = π/4."""
    stored = ss_data(0, [1, -2], [[1], [1]], np.zeros((2, 2)), delays={"Internal": np.array([[time]])})
    matio.save_to_mat("m.mat", {"sys": lti("ss", stored, InputName=["u"], OutputName=["y"])}, version="v7")
    found = verdict("m.mat", "--pade", 6, "--out", "proof.npz")
    assert (found["verdict"], "approximation" in found["message"]) == (expected, bool(time))
    assert cli("verify", "m.mat", "proof.npz", "--pade", 6).stdout.startswith(expected)
    system = read_system("m.mat", pade=6)
    assert (system.inputs, system.outputs) == (("u",), ("y",))
    assert response(system)[0, 0] == pytest.approx(1 / (2j + 2 * np.exp(-2j * time)), rel=1e-6)
    assert cli("stability", "m.mat", "--backend", "memory").returncode == (2 if time else 0)


def test_names_may_be_strings_of_matlab(here):
    names = {
        key: np.array([[name]], np.dtypes.StringDType()) for key, name in (("InputName", "u"), ("OutputName", "y"))
    }
    matio.save_to_mat("m.mat", {"A": -np.eye(1), "B": np.eye(1), "C": np.eye(1)} | names, version="v7")
    assert read_system("m.mat")[4:] == (("u",), ("y",))


def test_other_objects_are_refused_by_their_class(here, monkeypatch):
    matio.save_to_mat("m.mat", {"sys": MatlabOpaque({"Data_": NOTHING}, "frd")}, version="v7")
    assert "of the class frd" in cli("stability", "m.mat").stderr
    with pytest.raises(InputError, match="of the class frd"):
        read_system("m.mat")
    monkeypatch.setitem(sys.modules, "matio", None)
    assert "mat-io" in cli("stability", "m.mat").stderr


@pytest.mark.parametrize(
    ("name", "flags", "expected", "mode"),
    [
        ("generator", [], "unstable", 0.0261 + 8.447j),
        ("composite_10Hz", [], "unstable", 0.0111 + 61.48j),
        ("composite_20Hz", ["--allow-marginal", 6], "marginal", None),
    ],
)
def test_the_models_of_the_simplus_toolbox(name, flags, expected, mode):
    found = verdict(shared(f"simplus/{name}.mat"), "--explain", *flags)
    assert found["verdict"] == expected
    if mode:
        assert (found["mode"]["real"], found["mode"]["imag"]) == pytest.approx((mode.real, mode.imag), rel=5e-3)
