"""Small files that would take for ever, or all memory, or the process."""

import struct
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from sylvnet import InputError, read_matrix
from sylvnet.files.system import read_system


def element(kind, content):
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def nested_mat(depth, container, *, is_compressed, is_honest):
    def head(kind):
        return element(6, struct.pack("<II", kind, 0)) + element(5, struct.pack("<ii", 1, 1)) + element(1, b"s")

    fields = element(5, struct.pack("<i", 8)) + element(1, b"s".ljust(8, b"\0"))
    level, core = head(2) + fields if container == "struct" else head(1), element(14, head(6) + element(9, bytes(8)))
    sizes = [len(level) + is_honest * (len(core) + k * (8 + len(level))) for k in reversed(range(depth))]
    variable = b"".join(struct.pack("<II", 14, size) + level for size in sizes) + core
    packed = zlib.compress(variable)
    return (
        b"MATLAB 5.0".ljust(124)
        + b"\0\1IM"
        + (struct.pack("<II", 15, len(packed)) + packed if is_compressed else variable)
    )


@pytest.mark.parametrize("container", ["struct", "cell"])
@pytest.mark.parametrize(("is_compressed", "is_honest"), [(False, True), (True, True), (True, False)])
def test_a_deep_mat_file(here, container, is_compressed, is_honest):
    Path("m.mat").write_bytes(nested_mat(50_000, container, is_compressed=is_compressed, is_honest=is_honest))
    with pytest.raises(InputError, match=r"m\.mat nests .* more than 64 deep"):
        read_matrix("m.mat")


@pytest.mark.parametrize("is_compressed", [False, True])
def test_an_ordinary_depth_and_every_kind_of_member(here, is_compressed):
    Path("m.mat").write_bytes(nested_mat(64, "struct", is_compressed=is_compressed, is_honest=True))
    assert read_matrix("m.mat") == 0
    cell = np.array([1j, "text", scipy.sparse.eye_array(2) * 1j, np.ones(99_999), [], {"x": np.int8(1)}], object)
    scipy.io.savemat("m.mat", {"sys": {"cell": cell, "none": {}, "A": -3}}, do_compression=is_compressed)
    assert read_matrix("m.mat") == -3


@pytest.mark.parametrize("kind", ["scalar struct\n# ndims: 2\n 1 1\n# length: 1", "cell\n# rows: 1\n# columns: 1"])
def test_deep_octave_text(here, kind):
    Path("m.txt").write_text(f"# name: s\n# type: {kind}\n" * 100_000 + "# name: A\n# type: scalar\n1\n")
    with pytest.raises(InputError, match="more than 64 deep"):
        read_matrix("m.txt")


@pytest.mark.parametrize("is_a_loop", [True, False])
def test_linked_hdf5_groups(here, is_a_loop):
    with h5py.File("m.h5", "w") as file:
        file["A"] = [[-1.0]]
        groups = [file.create_group(f"level{k}") for k in range(1 if is_a_loop else 12)]
        for group, below in zip(groups, groups if is_a_loop else groups[1:], strict=False):
            group.update({f"link{k}": below for k in range(10)})
    with pytest.raises(InputError, match="linked into itself, or into many others"):
        read_matrix("m.h5")


def test_many_ports_and_no_d(here):
    np.savez("m.npz", A=-1, B=np.ones((1, 200_000)), C=np.ones((200_000, 1)))
    with pytest.raises(InputError, match=r"200,000 inputs and 200,000 outputs, m\.npz .* Keep only the ports"):
        read_system("m.npz")


def test_half_a_letter_in_a_name(here):
    np.savez("m.npz", A=-1, B=1, InputName="u\ud800")
    with pytest.raises(InputError, match="printable"):
        read_system("m.npz")
