"""The project's own parsers give a value or a clear refusal, whatever they are given.

They are called directly, as the reader would report their crash as a damaged file.
"""

import contextlib
import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from test_formats import OCTAVE_BINARY

from support import literal
from sylvnet import InputError, read_matrix
from sylvnet.files.delimited import text_matrix
from sylvnet.files.edges import read_edges
from sylvnet.files.market import read_market
from sylvnet.files.matrices import as_labelled
from sylvnet.files.octave import octave_variables
from sylvnet.files.octave_binary import octave_binary_variables
from sylvnet.schemas.frames import FrameError, decode_frame, encode_frame

fuzz = settings(max_examples=int(os.environ.get("SYLVNET_FUZZ_EXAMPLES", "150")))
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
PIECES = [
    *"0123,;|\t \n\"'#%![](){}.-+eEDij:=²٣−\0",
    *("", "1.5", "-1", "1e999", "nan", "9" * 25, "9" * 5000, "bus", "a", "sep=", "...", "\n\n", ",,", "0,1,2", "2e9"),
]
TABLES = [
    "1.5,-2\n3,4\n",
    "Title\n,a,b\na,1,2\nb,3,4 # note\n",
    "gen,,G1,G1\nstate,,1,2\ngen,state,,\nG1,1,1.5,2\nG1,2,3,4\n",
    ",,G,H\n,,d,w\nG,d,1,2\n,w,3,4\n",
    'sep=;\n"";"V1"\n"1";0,5\n"2";1\n',
    "bus\tu\n1\t0.5\n2\t1.5\n3\t2\n",
    ",#1,% b\n#1,1,2\n% b,3,4\n",
    "0 1 2\n0.5 1D0 (1+0j)\n",
]
LITERALS = ["[1 2; 3 4]", "[[1, 2], [3, 4]]", "[1, ...\n 2]", "-1.5"]
OCTAVE = [
    "# name: A\n# type: matrix\n# rows: 2\n# columns: 2\n 1 2\n 3 4\n",
    "# name: A\n# type: sparse complex matrix\n# nnz: 2\n# rows: 2\n# columns: 2\n1 1 (1,0)\n2 1 3\n",
    "# name: A\n# type: diagonal matrix\n# rows: 2\n# columns: 2\n1\n2\n",
    "# name: s\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 1\n"
    "# name: A\n# type: int8 matrix\n# ndims: 2\n 1 2\n3\n4\n",
    "# name: c\n# type: cell\n# rows: 1\n# columns: 1\n# name: <cell-element>\n# type: scalar\n1\n",
]
MARKET = [
    "%%MatrixMarket matrix coordinate real general\n% note\n2 2 2\n1 1 1.5\n2 1 -3\n",
    "%%MatrixMarket matrix coordinate integer skew-symmetric\n2 2 1\n2 1 3\n",
    "%%MatrixMarket matrix coordinate pattern symmetric\n2 2 1\n2 1\n",
    "%%MatrixMarket matrix array complex hermitian\n2 2\n1 0\n2 0\n3 0\n",
    "%%MatrixMarket matrix array real general\n1 2\n1\n2\n",
]
EDGES = ["0 1\n1 2 0.5\n", ",source,target,weight\n0,0,1,1.0\n", "weight;from;to\n1;0;1\n", "0 1 {'weight': 2}\n"]
JOB = b"a job id"


@st.composite
def spoiled(draw, samples, pieces=None):
    """A valid sample with a few stretches replaced."""
    content = draw(st.sampled_from(samples))
    for _ in range(draw(st.integers(0, 4))):
        start = draw(st.sampled_from(range(len(content) + 1)))
        piece = draw(st.sampled_from(PIECES) if pieces is None else pieces)
        content = content[:start] + piece + content[start + draw(st.sampled_from([0, 1, len(piece), 7, 999])) :]
    return content


@contextlib.contextmanager
def refusing(source="the file"):
    try:
        yield
    except InputError as error:
        message = str(error)
    else:
        return
    assert source in message
    assert message.endswith(".")


def check_matrix(value):
    matrix = as_labelled(value, "the file")
    assert matrix.values.dtype == float
    assert np.isfinite(matrix.values.max())
    for side, size in enumerate(matrix.shape):
        assert matrix.labels(side) is None or len(matrix.labels(side)) == size


@fuzz
@given(spoiled(TABLES) | st.lists(st.sampled_from(PIECES), max_size=30).map("".join) | st.text(), st.integers(0, 3))
def test_text(text, rows):
    with refusing():
        check_matrix(text_matrix(text, "the file", lambda matrix: matrix.shape[0] == rows))


@fuzz
@given(spoiled(LITERALS))
def test_literals(text):
    with refusing(""):
        check_matrix(read_matrix(text))


@given(arrays(float, array_shapes(min_dims=2, max_dims=2), elements=st.floats(allow_nan=False, allow_infinity=False)))
def test_what_is_written_in_full_is_read_exactly(matrix):
    lines = (separator.join(map(repr, row)) for separator in ",;\t " for row in matrix.tolist())
    texts = ["\n".join(next(lines) for _ in matrix) for _ in range(4)]
    for text in (literal(matrix), str(matrix.tolist()), *texts):
        assert np.array_equal(text_matrix(text, "the file", lambda _: True).values, matrix)


@fuzz
@given(spoiled(OCTAVE))
def test_octave_text(text):
    with refusing():
        for load in octave_variables(text, "the file").values():
            check_matrix(load())


@fuzz
@given(spoiled([OCTAVE_BINARY], st.binary(max_size=4) | st.sampled_from([b"\xff" * 4, b"\0" * 4, b"\xff\xff\xff\x7f"])))
def test_octave_binary(raw):
    with refusing():
        for load in octave_binary_variables(raw, "the file").values():
            check_matrix(load())


@fuzz
@given(spoiled(MARKET))
def test_matrix_market(text):
    with refusing():
        check_matrix(read_market(text, "the file"))


@fuzz
@given(text=spoiled(EDGES))
def test_edge_lists(tmp_path, text):
    (tmp_path / "the file").write_text(text, "utf-8")
    with refusing():
        assert {tuple(map(type, edge)) for edge in read_edges(tmp_path / "the file")} == {(int, int, float)}


@fuzz
@given(spoiled([encode_frame(JOB, (0, 1, 2, 3, 4, 5, 6, np.arange(3.0)))], st.binary(max_size=8)))
def test_frames(raw):
    with contextlib.suppress(FrameError):
        frame = decode_frame(raw, JOB, 1, 200)
        assert np.isfinite(frame.payload).all()
        again = encode_frame(JOB, frame)
        assert again[:6] + again[8:] == raw[:6] + raw[8:]  # two bytes are padding
