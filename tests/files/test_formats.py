"""Octave's formats, MATLAB objects, compression, and files beyond the memory limit."""

import base64
import bz2
import gzip
import lzma
import subprocess
import sys

import h5py
import numpy as np
import pytest
import scipy.io

from support import shared
from sylvnet import InputError, read_matrix
from sylvnet.files.model import read_model
from sylvnet.nodes.algebra.share import dense

A = np.array([[-2.5, 1, 0], [0.25, -3, 1], [0, 2, -4]])
# Octave 7.3, save -binary: sys (A, name, a sparse E, Ts), I = eye(2), k = int16([1 -2]), c = {true} and e = [].
OCTAVE_BINARY = base64.b64decode(
    "T2N0YXZlLTEtTAADAAAAc3lzAAAAAAD/DQAAAHNjYWxhciBzdHJ1Y3QEAAAAAQAAAEEAAAAAAP8GAAAAbWF0cml4/v///wIAAAACAAAABwAAAAAA"
    "APA/AAAAAAAACEAAAAAAAAAAQAAAAAAAABBABAAAAG5hbWUAAAAAAP8JAAAAc3Ffc3RyaW5n/v///wEAAAABAAAAcAEAAABFAAAAAAD/DQAAAHNw"
    "YXJzZSBtYXRyaXj+////AgAAAAIAAAADAAAAAAAAAAIAAAADAAAAAAAAAAEAAAABAAAABwAAAAAAAABAAAAAAAAA8D8AAAAAAADwPwIAAABUcwAA"
    "AAAA/wYAAABzY2FsYXIHAAAAAAAA4D8BAAAASQAAAAAA/w8AAABkaWFnb25hbCBtYXRyaXgCAAAAAgAAAAcAAAAAAADwPwAAAAAAAPA/AQAAAGsA"
    "AAAAAP8MAAAAaW50MTYgbWF0cml4/v///wEAAAACAAAAAQD+/wEAAABjAAAAAAD/BAAAAGNlbGz+////AQAAAAEAAAAOAAAAPGNlbGwtZWxlbWVu"
    "dD4AAAAAAP8EAAAAYm9vbAEBAAAAZQAAAAAA/wYAAABtYXRyaXj+////AAAAAAAAAAAH"
)


@pytest.mark.parametrize("name", ["octave_binary.mat", "octave_hdf5.h5", "octave_v7_reference.mat:A"])
def test_octave_samples(name):
    assert np.array_equal(read_matrix(shared("awkward") / name), A)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_octave_binary(here, pack):
    (here / "m").write_bytes(pack(OCTAVE_BINARY))
    model = read_model("m")
    assert (model.a.tolist(), dense(model.e.values).tolist(), model.dt) == ([[1, 2], [3, 4]], [[2, 0], [1, 1]], 0.5)
    for name, value in (("I", [[1, 0], [0, 1]]), ("k", [[1, -2]]), ("c", [[1]])):
        assert dense(read_matrix(f"m:{name}")).tolist() == value


def test_octave_hdf5_is_stored_by_columns(here):
    def add(parent, name, kind):
        group = parent.create_group(name)
        group.attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
        group["type"] = np.bytes_(kind)
        return group

    with h5py.File("m.h5", "w") as file:
        fields = add(file, "sys", "scalar struct").create_group("value")
        add(fields, "A", "matrix")["value"] = A.T
        add(fields, "Ts", "scalar")["value"] = 0.5
        add(fields, "name", "sq_string")["value"] = np.int8([[112]])
        add(file, "none", "matrix").update(value=[0, 0])
        file["none"].attrs["OCTAVE_EMPTY_MATRIX"] = np.uint8(1)
        sparse = add(fields, "E", "sparse matrix").create_group("value")
        sparse.update(nr=3, nc=3, nz=1, cidx=[[0], [0], [1], [1]], ridx=[[2]], data=[[7.0]])
    with pytest.raises(InputError, match="is empty"):
        read_matrix("m.h5:none")
    model = read_model("m.h5")
    assert (model.a.tolist(), model.e.values[2, 1], model.e.values.nnz, model.dt) == (A.tolist(), 7, 1, 0.5)


def test_what_a_function_captured_is_no_field_of_its_struct(here):
    scalar = "# name: {}\n# type: scalar\n{}\n\n".format
    handle = "# name: h\n# type: function handle\n@<anonymous>\n@(x) x + q\n# length: 1\n" + scalar("q", 3)
    struct = "# name: s\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 3\n"
    (here / "m").write_text(struct + handle + scalar("Ts", 2) + scalar("A", -1))
    assert read_model("m:s.A").notes


def test_matlab_objects_are_not_numbers(here):
    with h5py.File("m.mat", "w") as file:
        file["sys"] = np.uint32([[3707764736, 2, 1, 1, 1, 1]])
        file["sys"].attrs.update(MATLAB_class=np.bytes_("ss"), MATLAB_object_decode=3)
    with pytest.raises(InputError, match=r"sys in m\.mat is a MATLAB object"):
        read_matrix("m.mat")
    with pytest.raises(InputError, match="is a MATLAB object"):
        read_matrix(f"{shared('awkward/matlab_object.mat')}:obj1")


@pytest.mark.parametrize(("suffix", "pack"), [("gz", gzip.compress), ("bz2", bz2.compress), ("xz", lzma.compress)])
def test_compressed_text(here, suffix, pack):
    scipy.io.mmwrite("a.mtx", A)
    packed, path = pack((here / "a.mtx").read_bytes()), here / f"a.mtx.{suffix}"
    path.write_bytes(packed)
    assert np.array_equal(read_matrix(path), A)
    path.write_bytes(packed[:-9])
    with pytest.raises(InputError, match="damaged or cut short"):
        read_matrix(path)


LIMITED = """
import resource, sys, h5py, psutil, scipy.io, sylvnet
read = sylvnet.read_matrix
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + (12 << 20),) * 2)
for name in sys.argv[1:]:
    try:
        read(name)
    except sylvnet.InputError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a limit on the address space")
def test_a_file_beyond_the_memory_limit_is_not_called_damaged(here):
    zeros = np.zeros((2000, 2000))
    np.savez_compressed("a.npz", A=zeros)
    scipy.io.savemat("a.mat", {"A": zeros}, do_compression=True)
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("A", zeros.shape, float)
    (here / "a.txt.gz").write_bytes(gzip.compress((b"0 " * 2000 + b"\n") * 2000))
    names = ["a.npz", "a.mat", "a.h5", "a.txt.gz"]
    done = subprocess.run([sys.executable, "-c", LIMITED, *names], capture_output=True, text=True, check=True)
    for name, line in zip(names, done.stdout.splitlines(), strict=True):
        assert line.startswith(name)
        assert "memory" in line
        assert "damaged" not in line
