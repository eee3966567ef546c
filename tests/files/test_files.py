"""Matrices, edge lists, block lists and cluster files as people save them."""

import gzip
import struct
import zlib

import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse

from support import cli, shared
from sylvnet import InputError, read_matrix
from sylvnet.files import limits
from sylvnet.files.edges import read_edges
from sylvnet.files.write import MATRIX_SUFFIXES, write_matrices
from sylvnet.nodes.algebra.share import dense
from sylvnet.runtime.cluster_file import load_cluster

M = np.array([[1.5, -0.002], [30.0, 4.0]])
CLEAN = "1.5,-0.002\n30,4\n"
ENCODINGS = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp437"]


def saved(folder, content, name="m.csv"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


@pytest.mark.parametrize(
    "content",
    [
        *(f"Größe\n{CLEAN}".encode(encoding) for encoding in ENCODINGS),
        gzip.compress(CLEAN.encode(), mtime=0),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        "1,5;-0,002\n30;4",
        "sep=;\n1,5;-0,002;\n30;4;\n",
        "1,5\t-0,002\n30\t4",
        "1,5 -0,002\n30,0 4,0",
        '"1,5","-0,002"\n"30","4"',
        "  1.5   -2.0D-3\n 3.0d+1  +4\n",
        "1.5 \u22120.002\n30\u00a04",
        "1.5 -0.002;\n30 4;",
        "1.5, -0.002;\n30, 4;",
        "# made by hand, 2026\n\n1.5,-0.002, # first row\n,,\n% more\n30,4,\n\n",
        "Model of 2026\nx1,x2\n" + CLEAN,
        "State matrix,,\n,,\n,1.5,-0.002\n,30,4\n",
        ",0,1\n0,1.5,-0.002\n1,30.0,4.0\n",
        "0,1\n1.5,-0.002\n30.0,4.0\n",
        "0,1.5,-0.002\n1,30.0,4.0\n",
        ",a,b\nangle,1.5,-0.002\nspeed,30,4\n",
        "state,a,b\nangle,1.5,-0.002\nspeed,30,4\n",
        '"","V1","V2"\n"1",1.5,-0.002\n"2",30,4\n',
        "      0      1\n0   1.5 -0.002\n1  30.0  4.000\n",
        "(1.5+0j) (-0.002+0j)\n(30+0j) (4+0j)",
        "A = [1.5, -0.002;\n     30, 4];",
        "[[1.5, -0.002],\n [30, 4]]",
        "# Created by Octave\n# name: A\n# type: matrix\n# rows: 2\n# columns: 2\n 1.5 -0.002\n 30 4\n\n",
        "# name: A\n# type: sparse matrix\n# nnz: 4\n# rows: 2\n# columns: 2\n1 1 1.5\n2 1 30\n1 2 -0.002\n2 2 4\n",
        "\ufeff%%MatrixMarket matrix array real general\r\n\r\n2 2\r\n1.5\r\n+30\r\n-2.0D-3\r\n4\r\n",
    ],
)
def test_text_gives_the_same_matrix(tmp_path, content):
    assert np.array_equal(dense(read_matrix(saved(tmp_path, content))), M)


def test_a_first_row_that_counts_is_data_where_the_shape_says_so(tmp_path):
    assert read_matrix(saved(tmp_path, "0,1\n-2.5,-3.0\n")).tolist() == [[0, 1], [-2.5, -3]]
    assert read_matrix(saved(tmp_path, "1,2\n3.5,4.5\n5.5,6.5\n")).shape == (3, 2)
    assert read_matrix(saved(tmp_path, "State matrix\n0 1\n1 0\n")).tolist() == [[0, 1], [1, 0]]
    assert read_matrix("[0 1; 3.5 4.5; 5.5 6.5]").shape == (3, 2)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,2\n3,x\n", "line 2, column 2: 'x' is not a number"),
        ("1,2o\n3,4\n", "line 1, column 2"),
        ("1,,2\n3,4,5\n", "line 1, column 2: the cell is empty"),
        ("1,2\n\n3\n", "line 3, column 2: this row has 1"),
        ("1,NaN\n3,4\n", "line 1, column 2: 'NaN' is non-finite"),
        ("1,2\n#N/A,4\n5,6\n", "line 2, column 1"),
        ("1,2\n(3),4\n", "line 2, column 1"),
        ("1,2\n3,1_0\n", "line 2, column 2"),
        ("1,234\t5\n6\t7\n", "line 1, column 1: '1,234' is ambiguous"),
        ("1.234,5;1\n2;3\n", "line 1, column 1: '1.234,5' is ambiguous"),
        ("0,1\n2,3\n4,5\n", "line 1, column 1: the first row (0, 1, ...) is ambiguous"),
        (",b,a\na,1,2\nb,3,4\n", "the columns have the rows' labels in another order"),
        ("1 2+3i\n3 4\n", "complex"),
        (",a,b\na,1,2\nb,3,4\nThe end\n", "line 4"),
        ("", "empty"),
        ("a,b\n", "empty"),
        (b"\x00\x01\x02\x03\xff\xfe\x07\x08\x09", "not text"),
        ("%%MatrixMarket matrix array real general\n1 1\n1,5\n", "line 3"),
        ("%%MatrixMarket matrix array real general\n2 2\n1\n", "1 entries where its sizes call for 4"),
        ("%%MatrixMarket matrix array real general\n999999 999999\n", "over the limit"),
        (b"\x93NUMPY\x01\x00", "damaged"),
        (b"PK\x03\x04", "damaged"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=r"m\.csv") as refusal:
        read_matrix(saved(tmp_path, content))
    assert message in str(refusal.value)


@pytest.mark.parametrize("suffix", MATRIX_SUFFIXES)
def test_results_are_written_at_full_precision(tmp_path, suffix):
    x = np.random.default_rng(0).standard_normal((3, 2)) * [1e-300, 1e300]
    write_matrices(tmp_path / f"X{suffix}", {"X": x})
    assert np.array_equal(read_matrix(tmp_path / f"X{suffix}"), x)
    assert len(list(tmp_path.iterdir())) == 1


def test_binary_formats_and_their_variables(here):
    scipy.sparse.save_npz("sparse.npz", scipy.sparse.csc_array(M))
    scipy.io.savemat("struct.mat", {"sys": {"A": M, "name": "plant", "B": np.ones((2, 1))}}, do_compression=True)
    scipy.io.savemat("old.mat", {"only": M}, format="4")
    book = openpyxl.Workbook()
    for row in (["Plant"], [None, "x", "y"], ["x", 1.5, -0.002], ["y", 30, 4]):
        book.active.append(row)
    book.create_sheet("empty")
    book.save("book.xlsx")
    for argument in ("sparse.npz", "struct.mat:sys.A", "struct.mat:A", "old.mat", "book.xlsx", "[1.5 -2e-3; 30 4]"):
        assert np.array_equal(dense(read_matrix(argument)), M)
    with pytest.raises(InputError, match=r"several variables: sys\.A, sys\.B\. If one is"):
        read_matrix("struct.mat")
    assert cli("stability", "struct.mat", "--backend", "memory", "--json").json["unstable_modes"] == 2


def test_pickles_are_never_loaded(tmp_path):
    np.save(tmp_path / "m.npy", np.array([{}, 1], dtype=object))
    with pytest.raises(InputError, match="pickled"):
        read_matrix(tmp_path / "m.npy")


def test_decompressed_sizes_are_limited(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "available_bytes", lambda: 200_000)
    np.savez_compressed(tmp_path / "a.npz", A=np.zeros((200, 200)))
    saved(tmp_path, gzip.compress(b"0 " * 100_000), "a.txt.gz")
    packed = zlib.compress(struct.pack("<II", 14, 2**31) + bytes(100))
    saved(tmp_path, b"MATLAB 5.0".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(packed)) + packed, "a.mat")
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="over the limit"):
            read_matrix(path)


@pytest.mark.parametrize(
    ("argument", "expected"),
    [
        ("array_skew-symmetric.mtx", "scipy"),
        ("full.mtx", "scipy"),
        ("full_symmetric.mtx", "scipy"),
        ("karate.mtx", "scipy"),
        ("matrix_coordinate_real_general.mtx.gz", "scipy"),
        ("matrix_int32.mtx", "scipy"),
        ("nist_ex1.mtx", "scipy"),
        ("nist_ex1_freeformat.mtx", "nist_ex1.mtx"),
        ("matrix_coordinate_complex_hermitian.mtx", "is complex"),
        ("skew_fp64.mtx", "non-finite"),
        ("v4_testmulti_4.2c_SOL2.mat:a", [[1, 2, 3, 4, 5], [2, 0, 0, 0, 0], [3, 0, 0, 0, 0]]),
        ("v6_struct.mat:s.c", [[1, 2, 3]]),
        *((f"{version}_array.mat:a2x2", [[1, 3], [4, 2]]) for version in ("v7", "v7.3")),
        *((f"{version}_array.mat:a1x2", [[1, 2]]) for version in ("v7", "v7.3")),
        *((f"{version}_array.mat:a2x2x2", "3 dimensions") for version in ("v7", "v7.3")),
        *((f"{version}_array.mat:empty", "is empty") for version in ("v7", "v7.3")),
        *((f"{version}_sparse.mat:sparse_random", [[0, 6, 0], [8, 0, 1], [0, 0, 9]]) for version in ("v7", "v7.3")),
        *((f"{version}_sparse.mat:sparse_zeros", np.zeros((20, 20))) for version in ("v7", "v7.3")),
        *((f"{version}_sparse.mat:sparse_complex", "is complex") for version in ("v7", "v7.3")),
    ],
)
def test_sample_files(argument, expected):
    folder = shared("formats")
    if isinstance(expected, str) and not expected.endswith(("scipy", ".mtx")):
        with pytest.raises(InputError, match=expected):
            read_matrix(folder / argument)
        return
    if isinstance(expected, str):
        expected = dense(scipy.io.mmread(folder / expected.replace("scipy", argument)))
    assert np.array_equal(dense(read_matrix(folder / argument)), expected)


@pytest.mark.parametrize(
    "content",
    [
        "0 1\n1 2 0.5\n",
        "Ties\r\nfrom;to;weight\r\n0;1;1\r\n1;2;0,5\r\n".encode("utf-16"),
        "# edges\n0,1,1,\n\n1,2,.5,\n",
        ",source,target,weight\n0,0,1,1.0\n1,1,2,0.5\n",
        ",0,1,2\n0,0.0,1.0,1.0\n1,1.0,2.0,0.5\n",
        "weight,from,to\n1,0,1\n0.5,1,2\n",
        "0 1 {}\n1 2 {'weight': 0.5}\n",
        "node-0 node-1\nnode-1 node-2 0.5\n",
    ],
)
def test_edge_lists(tmp_path, content):
    assert read_edges(saved(tmp_path, content)) == [(0, 1, 1.0), (1, 2, 0.5)]


@pytest.mark.parametrize("content", ["2,1", "\ufeffsize\r\n2\r\n1\r\n", ",0\n0,2\n1,1\n", "0\n2\n1\n", "2.0;1.0;"])
def test_block_lists(here, content):
    cli("split", "[1 0 0; 0 1 0; 0 0 1]", "--job", "stability", "--blocks", saved(here, content), "--out", "job")
    assert [member.block for member in load_cluster(here / "job/node-0").nodes] == ["0-1", "2"]


@pytest.fixture
def cluster_file(here):
    cli("split", "[1 0; 0 1]", "--job", "stability", "--out", "job")
    return here / "job/node-0/cluster.toml"


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_cluster_files_in_any_encoding(cluster_file, encoding):
    clean = load_cluster(cluster_file.parent)
    cluster_file.write_bytes(f"# Größe\n{cluster_file.read_text()}".replace("\n", "\r\n").encode(encoding))
    assert load_cluster(cluster_file.parent).model_dump() == clean.model_dump()


def test_a_name_in_a_legacy_code_page_is_not_guessed(cluster_file):
    cluster_file.write_bytes(cluster_file.read_text().replace("node-1", "Юг").encode("cp1251"))
    with pytest.raises(InputError, match="Save the file as UTF-8"):
        load_cluster(cluster_file.parent)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 2", "Upgrade sylvnet"),
        ("version = 1", "", "names no format version"),
        ('"stability"', "“stability”", "curly quotes"),
        ("timeout", "timeuot", "job.timeuot is not a known setting"),
        ("60.0", "60,5", "at line"),
        ('"node-0", "node-1"', '"node-0", "node-0"', "self-loop"),
        ('"node-0", "node-1"', '"node-0", "nowhere"', "unknown node 'nowhere'"),
        ('["node-0", "node-1"],', "", "not connected"),
        ('block = "1"', 'block = "0"', "No node holds state 1"),
        ('block = "1"', 'block = "1-5"', "states run from 0 to 1"),
        ('name = "node-1"', 'name = "node-0"', "Two members have the name"),
        ("127.0.0.1:", "127.0.0.1 ", "not an address"),
        ('public_key = "', 'public_key = "x', "not a public key"),
    ],
)
def test_mistakes_in_a_cluster_file_are_named(cluster_file, old, new, message):
    cluster_file.write_text(cluster_file.read_text().replace(old, new))
    done = cli("check", cluster_file.parent)
    assert done.returncode == 2
    assert "cluster.toml" in done.stderr
    assert message in done.stderr
