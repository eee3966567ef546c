"""Row and column labels: never data, and never ignored where they call for another order."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.linalg

import sylvnet
from support import cli, literal, shared
from sylvnet import InputError, read_matrix
from sylvnet.files.read import read_value
from sylvnet.nodes.daemon.shard_file import load_shard
from sylvnet.runtime.cluster_file import load_cluster
from sylvnet.sharding.problem import Problem

A = np.array([[-2.5, 1, 0], [0.25, -3, 1], [0, 2, -4]])
F = np.array([[0.5], [0], [1.5]])
OUTPUT = np.array([[1.0, 0.25, -2]])
C = np.arange(9.0).reshape(3, 3) + 0.5
TURN = [2, 0, 1]
MEMORY = {"backend": "memory", "tol": 1e-12}
NAMES = [
    ["a", "b", "c"],
    [101, 102, 205],
    [3, 1, 2],
    ["delta, G1", "omega, G1", "x; y"],
    ["a; b", "c; d", "e; f"],
    ["|V|", "|I|", "θ"],
    ["#1", "#2", "#3"],
    ["% load", "w", "!e"],
    ["Gen # 1", "Gen # 2", "load % x"],
    ["delta GENROU 1", "omega GENROU 1", "e1q GENROU 2"],
    pd.MultiIndex.from_tuples([("G1", "d"), ("G1", "w"), ("G2", "d")]),
    pd.MultiIndex.from_tuples([("G1", 1), ("G1", 2), ("G2", 1)], names=["gen", "state"]),
]


def frame(values, rows="abc", columns="abc"):
    return pd.DataFrame(values, *(list(side) if isinstance(side, str) else side for side in (rows, columns)))


def gramian_of(a, f):
    return scipy.linalg.solve_continuous_lyapunov(a, -f @ f.T)


def solved(*arguments):
    done = cli(*arguments, "--backend", "memory", "--tol", "1e-12", "--out", "X.npy")
    assert done.returncode == 0, done.stderr
    return np.load("X.npy")


def inputs_of(text):
    Path("f.csv").write_text(text)
    return read_value("f.csv", (), lambda f: f.shape[0] == 3)


@pytest.mark.parametrize("names", NAMES, ids=str)
@pytest.mark.parametrize("form", ["csv", "semicolons", "tabs", "xlsx"])
def test_labelled_files_are_read_and_aligned(here, names, form):
    def save(table, name):
        if form == "xlsx":
            table.to_excel(name, engine="openpyxl")
        else:
            table.to_csv(name, **{"semicolons": {"sep": ";", "decimal": ","}, "tabs": {"sep": "\t"}}.get(form, {}))
        return name

    a, f = save(frame(A, names, names), "a.xlsx"), save(frame(F, names, ["u"]).iloc[TURN], "f.xlsx")
    assert np.array_equal(read_matrix(a), A)
    given = {"A": read_value(a, (), lambda _: False), "F": read_value(f, (), lambda f: f.shape[0] == 3)}
    assert np.array_equal(Problem.build("gramian", given, {}).matrices["F"], F)


@pytest.mark.parametrize("name", ["bus_numbers", "comma", "hash", "percent", "two_levels"])
def test_sample_tables(name):
    assert np.array_equal(read_matrix(shared(f"awkward/labels_{name}.csv")), A)


def test_sample_inputs(here):
    folder = shared("awkward")
    for name, f in (("f_numbered_from_1", F), ("f_from_r", np.array([[0.5], [0.25], [1.5]]))):
        assert np.allclose(solved("gramian", literal(A), folder / f"{name}.csv"), gramian_of(A, f))
    x = solved("gramian", folder / "a_labelled.csv", folder / "f_other_order.csv")
    assert np.allclose(x, gramian_of(np.array([[-1, 0.5], [2, -3]]), np.array([[0], [1]])))


@pytest.mark.parametrize(
    "text",
    [
        "bus,u1\n1,0.5\n2,0\n3,1.5\n",
        "Bus no.,u1\n101,0.5\n205,0.0\n102,1.5\n",
        "bus,u1\n101.0,0.5\n102.0,0\n205.0,1.5\n",
        "bus,u1,unused\n101,0.5,\n102,0,\n205,1.5,\n",
        '"1",0.5\n"2",0\n"3",1.5\n',
        '"V1"\n"7" 0.5\n"9" 0\n"8" 1.5\n',
        '"";"V1"\n"1";0,5\n"2";0\n"3";1,5\n',
        ",u\n#1,0.5\n#2,0\n#3,1.5\n",
        "a,0.5\n#old,7\nb,0\nc,1.5\n",
    ],
)
def test_labels_do_not_become_an_input(here, text):
    assert np.array_equal(inputs_of(text).values, F)


@pytest.mark.parametrize(
    "text",
    [
        "1,0.5\n2,0\n3,1.5\n",
        "Knoten,u1\n1,1\n2,0\n3,2\n",
        "Knoten,u1\n101,0.5\n102,0.0\n205,1.5\n",
        "u1,bus\n0.5,1\n0,2\n1.5,3\n",
        "Generator inputs\n1 0\n0 1\n2 2\n",
        "id,iq\n1,0\n0,1\n2,2\n",
    ],
)
def test_a_column_that_may_be_labels_or_an_input_is_refused(here, text):
    with pytest.raises(InputError, match=r"column .* is ambiguous"):
        inputs_of(text)


@pytest.mark.parametrize("text", ["1,4\n2,5\n3,6\n", "u1,u2\n1,4\n2,5\n3,6\n", "1.0,0.5\n2.0,0.0\n3.0,1.5\n"])
def test_an_input_may_count(here, text):
    assert inputs_of(text).values[:, 0].tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    "text", ["0,1,2\n1.0,0.25,-2.0\n", "Outputs\n1,2,3\n1,0.25,-2\n", ",a,b,c\ny,1,0,0\n% z,0,1,0\n"]
)
def test_a_line_that_may_be_an_output_is_refused(here, text):
    Path("c.csv").write_text(text)
    assert "ambiguous" in cli("gramian", literal(A), "c.csv", "--observability").stderr


def test_every_command_aligns(here):
    frame(A).to_csv("a.csv")
    frame(A).iloc[:, TURN].to_csv("turned.csv")
    frame(C).iloc[TURN, ::-1].to_csv("c.csv")
    frame(F, columns="u").iloc[TURN].to_csv("f.csv")
    frame(OUTPUT, "y").iloc[:, TURN].to_csv("output.csv", index=False)
    for a in ("a.csv", "turned.csv"):
        assert np.allclose(solved("lyapunov", a, "c.csv"), scipy.linalg.solve_continuous_lyapunov(A, C))
        assert np.allclose(solved("solve", a, a, "c.csv"), scipy.linalg.solve_sylvester(A, A, C))
        assert np.allclose(solved("gramian", a, "output.csv", "--observability"), gramian_of(A.T, OUTPUT.T))
        done = cli("gramian", a, "f.csv", "--hankel", "output.csv", "--backend", "memory", "--json")
        assert np.allclose(done.json["hankel_singular_values"], hankel_values(), atol=1e-6)
        assert "F (f.csv) was put in the order" in done.stderr
    solved("stability", "turned.csv")
    assert cli("verify", "turned.csv", "X.npy").returncode == cli("verify", "a.csv", "X.npy").returncode == 0
    assert (
        cli("rates", "turned.csv", "[1]", "--no-compare").stdout == cli("rates", "a.csv", "[1]", "--no-compare").stdout
    )


def hankel_values():
    return np.sqrt(np.sort(np.linalg.eigvals(gramian_of(A, F) @ gramian_of(A.T, OUTPUT.T)).real)[::-1])


def test_dataframes_and_series_are_aligned():
    a, f = frame(A).iloc[:, TURN], pd.Series(F[:, 0], list("abc")).iloc[TURN]
    output = frame(OUTPUT, "y").iloc[:, ::-1]
    assert np.allclose(sylvnet.gramian(a, f, **MEMORY).x, gramian_of(A, F))
    for given in (output, output.iloc[0]):
        assert np.allclose(sylvnet.gramian(a, given, observability=True, **MEMORY).x, gramian_of(A.T, OUTPUT.T))
    assert np.allclose(sylvnet.hankel_singular_values(a, f, output, **MEMORY), hankel_values(), atol=1e-6)
    b, c = frame(A[:2, :2], "pq", "pq"), frame(C[:, :2], columns="pq").iloc[TURN, ::-1]
    assert np.allclose(sylvnet.solve_sylvester(a, b, c, **MEMORY), scipy.linalg.solve_sylvester(A, b.values, C[:, :2]))
    assert list(a.columns) == list("cab")


@pytest.mark.parametrize("stack", [list, pd.concat])
def test_initial_states_are_aligned(stack):
    states = [frame(k * C).iloc[order] for k, order in enumerate(([0, 1, 2], TURN, [2, 1, 0]), 1)]
    problem = Problem.build("lyapunov", {"A": frame(A), "C": C}, {"initial": stack(states)})
    assert np.array_equal(problem.initial, [C, 2 * C, 3 * C])


@pytest.mark.parametrize(
    ("a", "f"),
    [
        (frame(A), F),
        (A, frame(F, "cab", "u")),
        (frame(A), pd.DataFrame(F)),
        (frame(A, [2, 3, 5], [2, 3, 5]), pd.DataFrame(F)),
        (frame(A, [1, 2, 3], ["V1", "V2", "V3"]), frame(F, "abc", "u")),
        (frame(A, ["da", "db", "dc"]), frame(F, "abc", "u")),
        (frame(A, "aab", "aab"), frame(F, "aab", "u")),
        (frame(A, ["x 1", "y 1", "z 1"], ["x.1", "y.1", "z.1"]), frame(F, ["X 1", "Y 1", "Z 1"], "u")),
    ],
)
def test_labels_that_agree_or_say_nothing_change_nothing(a, f):
    problem = Problem.build("gramian", {"A": a, "F": f}, {})
    assert (problem.matrices["A"].tolist(), problem.matrices["F"].tolist()) == (A.tolist(), F.tolist())


@pytest.mark.parametrize(
    ("a", "f", "message"),
    [
        (frame(A), frame(F, "abd", "u"), "differ: number 3 is 'c' in one and 'd'"),
        (frame(A), frame(F, "xyz", "u"), "differ"),
        (frame(A, "abc", "bad"), F, "rows of A and its columns differ"),
        (frame(A, "aab", "aab"), frame(F, "aba", "u"), "repeat"),
        (frame(A, "aab", "aba"), F, "repeat"),
        (frame(A, "abc", "cab"), F, "lacks the labels"),
        (frame(A, TURN, TURN), pd.DataFrame(F), "ambiguous"),
    ],
)
def test_labels_that_cannot_be_aligned_are_refused(a, f, message):
    with pytest.raises(InputError, match=message):
        sylvnet.gramian(a, f)


def test_other_matrices_must_agree_where_a_has_no_labels(here):
    f, output = frame(F, columns="u"), frame(OUTPUT, "y", "cab")
    with pytest.raises(InputError, match="different orders"):
        sylvnet.hankel_singular_values(A, f, output)
    with pytest.raises(InputError, match="different orders"):
        sylvnet.lyapunov(A, frame(C, "abc", "cab"))
    with pytest.raises(InputError, match="another order"):
        sylvnet.rates(frame(A, "abc", "cab"), A)
    f.to_csv("f.csv")
    output.to_csv("output.csv")
    assert "different orders" in cli("gramian", literal(A), "f.csv", "--hankel", "output.csv").stderr


def test_an_owners_parts_must_agree(here):
    cli("split", literal(A), "--job", "stability", "--blocks", "1,2", "--out", "job")

    def shard(rows):
        frame(A).iloc[rows].to_csv("rows.csv")
        return cli("shard", "job/node-1", "--a", "rows.csv", "--replace")

    assert shard([1, 2]).returncode == 0
    for rows in ([2, 1], [0, 1]):
        assert "stands at index" in shard(rows).stderr
    folder = here / "job/node-1"
    assert np.array_equal(load_shard(folder, load_cluster(folder), 1)["A"], A[1:])


def test_a_sheet_of_notes_is_no_variable(here):
    book = openpyxl.Workbook()
    book.active.append(["Exported on 2019-05-07"])
    sheet = book.create_sheet("Sheet1")
    for row in A.tolist():
        sheet.append(row)
    book.save("book.xlsx")
    assert np.array_equal(read_matrix("book.xlsx"), A)
    assert read_matrix(shared("awkward/notes_sheet.xlsx"))[1].tolist() == [0.25, -3.5, 1200.5]
