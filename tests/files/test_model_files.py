"""A model's mass matrix and sampling time are never dropped silently."""

import re
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

import sylvnet
from support import cli, literal, shared
from sylvnet import InputError, read_matrix
from sylvnet.files.model import read_model, state_matrix

A = np.array([[-1.0, 0.5], [0, -2]])
E = np.diag([1.0, -1])
ONES = "[1 1; 1 1]"


def octave_text(variables):
    text = ""
    for name, value in variables.items():
        if isinstance(value, dict):
            text += f"# name: {name}\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: {len(value)}\n"
            text += octave_text(value)
        else:
            rows = np.atleast_2d(value)
            text += f"# name: {name}\n# type: matrix\n# rows: {len(rows)}\n# columns: {rows.shape[1]}\n"
            text += "".join(" ".join(map(str, row)) + "\n" for row in rows)
    return text


def save(form, variables):
    if form == "mat":
        scipy.io.savemat("model", variables, appendmat=False)
    elif form == "struct":
        scipy.io.savemat("model", {"sys": variables, "other": {"E": 3 * E, "Ts": 7}}, appendmat=False)
    elif form == "npz":
        with open("model", "wb") as file:
            np.savez(file, **variables)
    elif form.startswith("octave"):
        nested = {"other": {"E": 3 * E}, "sys": variables}
        Path("model").write_text(octave_text(variables if form == "octave" else nested))
    elif form == "xlsx":
        with open("model", "wb") as file, pd.ExcelWriter(file, engine="openpyxl") as book:
            for name, value in variables.items():
                pd.DataFrame(np.atleast_2d(value)).to_excel(book, sheet_name=name, header=False, index=False)
    else:
        with h5py.File("model", "w") as file:
            for name, value in variables.items():
                (file.attrs if form == "attributes" and np.isscalar(value) else file)[name] = value
    return "model"


@pytest.mark.parametrize("form", ["mat", "struct", "npz", "octave", "octave struct", "xlsx", "hdf5", "attributes"])
def test_every_format_brings_e_and_the_sampling_time(here, form):
    for name, value, e, dt in (("E", E, E, 0), ("e", E, E, 0), ("Ts", 0.1, None, 0.1), ("DT", -1, None, -1)):
        model = read_model(save(form, {"A": A, "B": np.ones((2, 1)), name: value}))
        assert np.array_equal(model.e and model.e.values, e)
        assert model.dt == dt
        with pytest.raises(InputError, match=rf"^model .*\b{name}\b.* write model:(sys\.)?A\.$"):
            state_matrix(model)
        with pytest.raises(InputError, match="sylvnet takes only"):
            read_matrix("model")
        with pytest.warns(UserWarning, match=rf"also holds (sys\.)?{name},"):
            assert np.array_equal(read_matrix("model:A"), A)
    for harmless in ({"E": np.eye(2), "Ts": 0}, {"E": np.zeros((0, 0)), "dt": 0.0}):
        assert np.array_equal(read_matrix(save(form, {"A": A, **harmless})), A)
        assert read_model("model:A").notes == ()


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"A": A, "Ts": 0, "dt": 0.1}, "different sampling times"),
        ({"A": A, "ts": [0, 1, 2]}, "a sampling time is one number"),
        ({"A": A, "Ts": np.nan}, "non-finite"),
    ],
)
def test_odd_models_are_refused_with_the_way_to_take_a_alone(here, variables, message):
    done = cli("stability", save("mat", variables))
    assert done.returncode == 2
    assert message in done.stderr
    assert np.array_equal(read_model(done.stderr.split()[-1].rstrip(".")).a, A)


def test_commands_that_take_no_e_refuse_the_model_and_note_what_they_leave(here):
    save("mat", {"A": A, "E": E})
    cli("split", literal(A), "--job", "stability", "--nodes", "1", "--out", "one")
    memory = ("--backend", "memory")
    for command in (
        ("solve", "{}", literal(A), ONES, *memory),
        ("solve", literal(A), "{}", ONES, *memory),
        ("shard", "one/node-0", "--a", "{}", "--replace"),
        ("rates", "{}", "[-1]", "--no-compare"),
    ):
        refused, noted = (cli(*(word.format(name) for word in command)) for name in ("model", "model:A"))
        assert (refused.returncode, noted.returncode) == (2, 0), command
        assert "write model:A" in refused.stderr
        assert noted.stderr.count("also holds E,") == 1


@pytest.mark.parametrize("variables", [{"A": A, "E": E}, {"K": A, "E": E}, {"sys": {"A": A, "E": E}}])
def test_a_file_brings_its_e_unless_a_is_named(here, variables):
    brought = cli("stability", save("mat", variables), "--backend", "memory")
    alone = cli("stability", re.search(r"alone, write (\S+)\.", brought.stderr)[1], "--backend", "memory")
    assert (brought.returncode, alone.returncode) == (5, 0)
    assert "which is left out" in alone.stderr


def test_an_owner_may_hold_its_rows_of_the_identity(here):
    cli("split", literal(A), "--job", "stability", "--out", "job")
    for row, code in (([0, 1], 0), ([1, 0], 2), ([0, 2], 2)):
        assert cli("shard", "job/node-1", "--a", save("mat", {"A": A[1], "E": row}), "--replace").returncode == code


def test_python_objects():
    def system(**extra):
        return SimpleNamespace(A=A, B=np.ones((2, 1)), C=np.ones((1, 2)), **extra)

    assert sylvnet.check_stability(system(E=E, dt=0), backend="memory").verdict == "unstable"
    assert sylvnet.check_stability(system(E=E), e=np.eye(2), backend="memory").verdict == "stable"
    assert sylvnet.check_stability(system(E=3 * E, Ts=0.1), backend="memory").verdict == "stable"
    for value in (system(E=np.eye(2), dt=None), system(E=None), pd.DataFrame(A, ["A", "E"], ["A", "E"])):
        assert sylvnet.check_stability(value, backend="memory").verdict == "stable"


def test_sample_models():
    with_e = set()
    for path in [*shared("models").iterdir(), *shared("areas").glob("*/*.mat"), *shared("awkward").glob("with_*")]:
        stored = scipy.io.loadmat(path)
        e = scipy.sparse.csr_array(stored.get("E", [[1.0]]))
        if (e != scipy.sparse.eye_array(e.shape[0])).nnz:
            with_e.add(path.stem)
            assert (scipy.sparse.csr_array(read_model(str(path)).e.values) != e).nnz == 0
        else:
            assert state_matrix(read_model(str(path)), "dt" in stored or "Ts" in stored).shape == stored["A"].shape
    assert {"with_e", "whole", "rail_1357", "dtlex_4_3"} <= with_e
    assert read_matrix(shared("awkward/andes_export.mat")).shape == (52, 52)
