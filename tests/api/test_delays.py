"""A delay for each entry, and delays inside an owner's model."""

import tomllib

import mpmath
import numpy as np
import pytest
from owners import CARDS, ok
from transfer_loops import by_ss2tf, law, transfer

import sylvnet
from sylvnet.files.system import as_system
from sylvnet.nodes.daemon.shard_file import stored_shard

TIMES = np.array([[0.3, 1.5], [0.8, 0.2]])
A, B, C = np.array([[0.2, 1], [0, -3]]), np.array([[1.0, 2], [1, -1]]), np.array([[1.0, 0], [2, 1]])


def response(a, b, c, d, point):
    return c @ np.linalg.solve(point * np.eye(len(a)) - a, b) + d


@pytest.mark.parametrize("form", ["lags", "shared poles", "matrices"])
def test_each_entry_gets_its_own_delay(form):
    plant = {
        "lags": transfer([[[2.0], [1.0]], [[1.0], [3.0]]], [[[3.0, 1], [7.0, 1]], [[2.0, 1], [9.0, 1]]]),
        "shared poles": transfer(*by_ss2tf(A, B, C)),
        "matrices": sylvnet.subsystem((A, B, C, np.zeros((2, 2)))),
    }[form]
    system = as_system(sylvnet.subsystem(plant, io_delay=TIMES, input_delay=[0.1, 0]), "G", pade=8)
    expected = response(plant.A, plant.B, plant.C, plant.D, 1j) * np.exp(-1j * (TIMES + np.array([0.1, 0])))
    np.testing.assert_allclose(response(system.model.a, system.b, system.c, system.d, 1j), expected, rtol=1e-8)
    assert system.order == 4 + 5 * 8  # delays of single entries give a shared pole the rank 2


@pytest.mark.parametrize("method", ["auto", "sealed"])
def test_an_integrator_that_all_entries_share_stays_one(method):
    """With u = −k y, det(s + k e^(−τ s)) = 0. A second integrator would be a mode at 0 that no loop moves."""
    plant = sylvnet.subsystem(transfer([[[1.0], [1.0]], [[1.0], [1.0]]], [1.0, 0]), io_delay=TIMES)
    found = sylvnet.check_stability([plant, law([[-1, 0], [0, 0]])], pade=4, method=method, backend="memory")
    assert found.verdict == "stable"


@pytest.mark.parametrize("gain", [0.2, 0.9])
def test_whole_samples_for_each_entry_are_exact(gain):
    plant = sylvnet.subsystem(transfer([[[1.0], [1.0]], [[1.0], [2.0]]], [1, -0.9], 0.1), io_delay=[[3, 0], [0, 1]])
    found = sylvnet.check_stability([plant, law([[-gain, 0], [0, 0]])], backend="memory")
    assert (found.verdict == "stable") == (np.abs(np.roots([1, -0.9, 0, 0, gain])).max() < 1) == (gain < 0.5)
    assert "approximation" not in found.message


def test_a_delayed_loop_is_not_left_open_in_a_model_that_is_given_alone():
    model = sylvnet.subsystem(([[-0.1]], [[-2]], [[1]]), "x", "x", input_delay=1)
    assert sylvnet.check_stability([model], pade=6, backend="memory").verdict == "unstable"
    with pytest.raises(sylvnet.InputError, match="closed only among subsystems"):
        sylvnet.check_stability(model, pade=6)


@pytest.mark.usefixtures("quick_fingerprints")
def test_a_withheld_loop_is_closed_inside_the_model(here):
    """dx/dt = −2 x(t − 1) + u has the roots W(−2) of Lambert's function."""
    ports = {"InputName": ["u", "secret"], "OutputName": ["y", "secret"]}
    np.savez("plant.npz", A=[[0]], B=[[1, -2]], C=[[1], [1]], InputDelay=[0, 1], **ports)
    np.savez("law.npz", A=[[-1]], B=[[1]], C=[[1]], InputName=["y"], OutputName=["u"])
    ok("card", "north", "--model", "plant.npz", "--withhold", "secret")
    ok("card", "south", "--model", "law.npz")
    ok("card", "helper", "--address", "helper.example:7010")
    ok("card", "hub", "--coordinator", "--address", "helper.example:7000")
    ok("cluster", *CARDS, "--pade", 8, "--out", "c.toml")
    card = (here / "north/card.toml").read_text()
    assert (tomllib.loads(card)["delays"], '"secret"' in card + (here / "c.toml").read_text()) == (1, False)
    ok("join", "north", "c.toml")
    modes = np.linalg.eigvals(stored_shard(here / "north")[1]["A"])
    assert np.abs(modes - complex(mpmath.lambertw(-2))).min() < 1e-8
