"""Published models with an E. `make models` runs the large ones, and all over sockets."""

import numpy as np
import pytest
import scipy.io

import sylvnet
from pencils import pencil_residual, pencil_solution
from support import cli, error, shared

BACKENDS = ["memory", pytest.param("zmq", marks=pytest.mark.long)]


def model(name):
    return scipy.io.loadmat(shared(f"models/{name}.mat"))


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("name", ["ctlex_4_3", "ctlex_4_4", "dtlex_4_3"])
def test_slicot_examples(name, backend):
    stored = model(name)
    a, e, discrete = stored["A"].T, stored["E"].T, "dt" in stored
    c = -stored["Y"] if discrete else stored["Y"]
    result = sylvnet.lyapunov(a, c, e=e, discrete=discrete, backend=backend)
    found = error(result.x, stored["X"] if "X" in stored else pencil_solution(a, e, c))
    print(f"{name}: residual {result.residual:.1e}, error {found:.1e}")
    assert result.status == "solved"
    assert found < 1e-8


@pytest.mark.parametrize("backend", BACKENDS)
def test_lf10_is_stable(backend):
    assert cli("stability", shared("models/LF10.mat"), "--backend", backend, "--json").json["verdict"] == "stable"


@pytest.mark.long
@pytest.mark.parametrize("nodes", [2, 4, 7])
def test_the_brazilian_grid(nodes):
    command = ("stability", shared("models/bips98_606.mat"), "--nodes", nodes, "--json")
    found = cli(*command).json
    assert (found["verdict"], found["unstable_modes"], found["modes_exact"]) == ("unstable", 1, True)
    found = cli(*command, "--allow-marginal", 1, "--band", 0.01).json
    assert (found["verdict"], found["marginal_modes"]) == ("marginal", 1)


@pytest.mark.long
@pytest.mark.parametrize(("states", "nodes"), [(1357, 4), (5177, 2), (20209, 8)])
@pytest.mark.parametrize("observability", [False, True])
def test_the_steel_rail(states, nodes, observability):
    stored = model(f"rail_{states}")
    a, e, f = stored["A"], stored["E"], np.asarray(stored["C" if observability else "B"], float)
    result = sylvnet.gramian(a, f, e=e, nodes=nodes, observability=observability)
    print(result)
    assert result.status == "solved"
    assert pencil_residual(*((a.T, e.T, f.T) if observability else (a, e, f)), result.z) < 1.01e-10
