"""Requests that no cut can meet, and delays that are too long to reduce."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from scipy.linalg import block_diag

import sylvnet
from support import cli

RINGING = np.array([[0, 1], [-1, -2e-7]])


@pytest.mark.parametrize(
    ("a", "options"),
    [
        (RINGING, {}),
        (RINGING, {"match_dc": True}),
        (block_diag(RINGING, -1), {}),
        (block_diag(RINGING, 1), {"keep_unstable": True}),
    ],
)
def test_the_model_itself_meets_an_error_that_no_cut_does(a, options):
    b, c = np.ones((len(a), 1)), np.ones((1, len(a)))
    found = sylvnet.reduce((a, b, c), error=1e-3, backend="memory", **options)
    assert found.error_bound == 0
    assert all(map(np.array_equal, (found.A, found.B, found.C, found.D), (a, b, c, [[0]])))
    assert found.unstable_modes == ("keep_unstable" in options)


def test_the_command_saves_and_reports_the_model_itself(here):
    np.savez("ringing.npz", A=RINGING, B=[[0], [1]], C=[[0, 1]])
    flags = "--error", 1e-3, "--backend", "memory", "--out", "same.mat", "--report", "same.html"
    done = cli("reduce", "ringing.npz", *flags)
    assert (done.returncode, "the order stays 2" in done.stdout, "The lowest bound" in done.stderr) == (0, True, True)
    assert np.array_equal(scipy.io.loadmat("same.mat")["A"], RINGING)


def test_a_long_delay_is_refused_at_a_port_and_as_states(here):
    scipy.io.savemat("port.mat", {"A": 0.5, "B": 1.0, "C": 1.0, "Ts": 1e-3, "InputDelay": 20_000.0})
    line = {"A": scipy.sparse.eye_array(20_000, k=-1).tocsc(), "B": np.eye(20_000, 1), "C": np.ones((1, 20_000))}
    scipy.io.savemat("states.mat", line | {"Ts": 1e-3})
    for name in ("port.mat", "states.mat"):
        done = cli("reduce", name, "--order", 10, "--backend", "memory")
        assert done.returncode == 2
        assert f"{name} has " in done.stderr
        assert "without the delays" in done.stderr
