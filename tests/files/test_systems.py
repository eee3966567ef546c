"""Models with inputs and outputs, and the names of those, from every format that holds them."""

import shutil
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from sylvnet import InputError, read_matrix
from sylvnet.files.system import read_system

MATRICES = {"A": -np.eye(2), "B": np.arange(6.0).reshape(2, 3), "C": np.ones((1, 2))}
INPUTS, OUTPUTS = ("flow in", "", "Δp"), ("level",)


def matlab_73(file):
    def chars(name, rows):
        width = max(map(len, rows))
        codes = np.array([[ord(letter) for letter in row.ljust(width)] for row in rows], np.uint16).T
        dataset = file.create_dataset(name, data=codes if width else [0, 0])
        dataset.attrs.update({"MATLAB_class": np.bytes_("char"), "MATLAB_empty": int(not width)})
        return dataset.ref

    file["InputName"] = np.array([[chars(f"#refs#/{k}", [name]) for k, name in enumerate(INPUTS)]], h5py.ref_dtype)
    chars("OutputName", OUTPUTS)


def save(form):
    cells = {"InputName": np.array(INPUTS, object), "OutputName": np.array(OUTPUTS, object)}
    strings = {"InputName": np.array(INPUTS), "OutputName": OUTPUTS[0]}
    if form in ("cells", "chars", "struct"):
        variables = MATRICES | (strings if form == "chars" else cells)
        scipy.io.savemat("model", {"sys": variables} if form == "struct" else variables, appendmat=False)
    elif form == "npz":
        with open("model", "wb") as file:
            np.savez(file, **MATRICES, **strings)
    else:
        with h5py.File("model", "w") as file:
            file.update(MATRICES)
            if form == "7.3":
                matlab_73(file)
            else:
                (file.attrs if form == "attributes" else file).update(InputName=list(INPUTS), OutputName=OUTPUTS[0])


@pytest.mark.parametrize("form", ["cells", "chars", "struct", "npz", "hdf5", "attributes", "7.3"])
def test_names(here, form):
    save(form)
    system = read_system("model")
    assert (system.inputs, system.outputs) == (INPUTS, OUTPUTS)
    assert np.array_equal(system.b, MATRICES["B"])
    assert np.array_equal(system.d, np.zeros((1, 3)))


@pytest.mark.skipif(not shutil.which("octave"), reason="Octave is not installed")
def test_names_as_octave_saves_them(here):
    forms = ("text", "binary", "hdf5", "v6", "v7")
    script = 'A = -eye(2); B = ones(2, 3); C = ones(2); InputName = {"flow in"; ""; "p"}; OutputName = ["ab"; "c "];'
    script += "s.A = A; s.B = B; s.C = C; s.InputName = InputName; s.OutputName = OutputName;"
    script += "".join(f"save -{form} {form} A B C InputName OutputName; save -{form} s{form} s;" for form in forms)
    subprocess.run(["octave", "--no-gui", "--norc", "--eval", script], check=True, capture_output=True, timeout=90)
    for name in (*forms, *(f"s{form}" for form in forms)):
        assert read_system(name)[4:] == (("flow in", "", "p"), ("ab", "c")), name


@pytest.mark.parametrize(
    ("variables", "shapes"),
    [
        ({"A": -1}, (1, 0, 0)),
        ({**MATRICES, "D": 0}, (2, 3, 1)),
        ({**MATRICES, "D": [1, 2, 3]}, (2, 3, 1)),
        ({**MATRICES, "C": [], "D": []}, (2, 3, 0)),
        ({"A": -np.eye(2), "B": [1, 2], "C": [3, 4]}, (2, 1, 1)),
        ({"A": [], "B": [], "C": [], "D": [[1, 2]]}, (0, 2, 1)),
        ({"D": 0}, (0, 1, 1)),
    ],
)
def test_missing_and_empty_matrices(here, variables, shapes):
    scipy.io.savemat("model.mat", variables)
    np.savez("model.npz", **variables)
    n, p, q = shapes
    for system in map(read_system, ("model.mat", "model.npz")):
        assert [m.shape for m in (system.model.a, *system[1:4])] == [(n, n), (n, p), (q, n), (q, p)]


@pytest.mark.parametrize(
    ("variables", "words"),
    [
        ({**MATRICES, "D": 1}, "D in m.npz is 1×1, but must be 1×3"),
        ({**MATRICES, "InputName": ["u"]}, "3 inputs and 1 input names"),
        ({**MATRICES, "OutputName": [1.5]}, "OutputName in m.npz is not text"),
        ({**MATRICES, "OutputName": ["a\nb"]}, "printable"),
        ({**MATRICES, "OutputName": np.array(["y"], object)}, "pickled"),
        ({"A": -1, "InputName": ["u"]}, "has no B"),
        ({"K": -1}, "not one model"),
    ],
)
def test_refusals(here, variables, words):
    np.savez("m.npz", **variables)
    with pytest.raises(InputError, match=words):
        read_system("m.npz")


def test_structs_are_chosen_by_name_and_names_are_no_matrices(here):
    scipy.io.savemat("m.mat", {"plant": {"A": -1, "E": 2}, "control": {"A": -3}})
    assert read_system("m.mat:plant").model.e == 2
    assert read_system("m.mat:control").model.e is None
    with pytest.raises(InputError, match=r"m\.mat:plant or m\.mat:control"):
        read_system("m.mat")
    scipy.io.savemat("one.mat", {"K": 4, "InputName": "u"})
    assert read_matrix(Path("one.mat")) == 4
