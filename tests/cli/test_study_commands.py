"""Studies and modes on the command line: patterns, stacks, tables, pages, and separate owners."""

import csv
import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import scipy.io

from support import cli, wait_until
from sylvnet.cli.inputs import read_problem

GAINS = {"007": -1, "1e3": 5, "=1+1": 3, "-0.5": -2, "Zürich <b>": 7}
PLANT = {"A": [[-1]], "B": [[1]], "C": [[1]], "InputName": ["u"], "OutputName": ["y"], "StateName": ["@speed"]}


def law(gain, order=1):
    matrices = {
        "A": np.eye(order, k=-1) - np.eye(order),
        "B": np.eye(order, 1),
        "C": gain * np.eye(1, order, order - 1),
    }
    return matrices | {"InputName": ["y"], "OutputName": ["u"], "StateName": [f"lag {k}" for k in range(order)]}


@pytest.fixture
def files(here):
    np.savez("plant.npz", **PLANT)
    (here / "law").mkdir()
    for name, gain in GAINS.items():
        np.savez(f"law/{name}.npz", **law(gain))
    return "plant.npz", "law/{case}.npz"


def verdict(*arguments):
    return cli("stability", *arguments, "--backend", "memory")


def rows_of(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_the_console_shows_a_table_and_the_states(files):
    done = verdict(*files, "--explain")
    lines = [line.split() for line in done.stdout.splitlines()]
    assert done.returncode == 5
    assert ["007", "stable"] in lines
    assert ["1e3", "unstable", f"{5**0.5 - 1:.4g}", "0", "Hz"] in [line[:5] for line in lines]
    assert "node-0 (plant.npz): @speed 1.00" in done.stdout
    cases = verdict(*files, "--explain", "--json").json["cases"]
    assert [case["name"] for case in cases] == sorted(GAINS)
    assert cases[-1]["states"] == {"node-0": {"@speed": 1}, "node-1": {"lag 0": 1}}


def test_a_workbook_keeps_names_as_text(files):
    assert "Saved cases.xlsx" in verdict(*files, "--explain", "--out", "cases.xlsx").stdout
    heading, *rows = openpyxl.load_workbook("cases.xlsx").active.iter_rows()
    columns = {title.value: cells for title, *cells in zip(heading, *rows, strict=True)}
    assert [(cell.value, cell.data_type) for cell in columns["case"]] == [(name, "s") for name in sorted(GAINS)]
    expected = [pytest.approx(GAINS[name] ** 0.5 - 1) if GAINS[name] > 0 else None for name in sorted(GAINS)]
    assert [cell.value for cell in columns["real"]] == expected
    assert (columns["states of node-0"][-1].value, columns["share of node-1"][-1].value) == (
        "@speed 1.00",
        pytest.approx(0.5),
    )


def test_a_csv_file_holds_no_formula(files, here):
    verdict(*files, "--explain", "--out", "cases.csv")
    rows = rows_of("cases.csv")
    assert [row["case"] for row in rows] == ["-0.5", "007", "1e3", "'=1+1", "Zürich <b>"]
    assert (rows[2]["states of node-0"], float(rows[2]["real"])) == ("'@speed 1.00", pytest.approx(5**0.5 - 1))
    assert '"007","stable"' in (here / "cases.csv").read_text()


@pytest.mark.parametrize("name", ["cases.npz", "cases.mat"])
def test_arrays_of_the_cases(files, name):
    verdict(*files, "--explain", "--out", name)
    found = np.load(name) if name.endswith("npz") else scipy.io.loadmat(name, simplify_cells=True)
    assert (list(found["cases"]), list(found["states"])) == (sorted(GAINS), ["@speed", "lag 0"])
    assert np.isnan(found["participation"][:2]).all()
    assert found["participation"][2:] == pytest.approx(np.full((3, 2), 0.5))


@pytest.mark.parametrize("name", ["both.npz", "both.mat"])
def test_one_model_saves_its_modes_with_a_certificate_that_still_verifies(here, name):
    a = "[1 2 0; -2 1 1; 0 0 0.5]"
    shown = verdict(a, "--explain", "--out", name).stdout
    assert [line.split()[:2] for line in shown.splitlines()[3:6]] == [["mode", "eigenvalue"], ["1", "1"], ["2", "0.5"]]
    assert cli("verify", a, name, "--json").json["unstable_modes"] == 3
    verdict(a, "--explain", "--out", "modes.csv")
    assert [float(row["imag"]) for row in rows_of("modes.csv")] == pytest.approx([2, 0])


def test_the_page_draws_the_cases_and_the_wiring_and_keeps_names_as_text(files, here):
    verdict(*files, "--explain", "--report", "study.html")
    page = (here / "study.html").read_text()
    for title in ("The worst mode over the cases", "Its frequency", "The owners' shares in it", "The signal wiring"):
        assert f"<h2>{title}</h2><img" in page
    assert "Zürich <b>" not in page
    assert "<td>Zürich &lt;b&gt;</td><td>unstable</td>" in page
    assert "<td>node-0</td><td>node-1</td><td>y</td>" in page


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["plant.npz", "none/{case}.npz"], "No file matches none/{case}.npz"),
        (["some/{case}.npz", "law/{case}.npz"], "some/{case}.npz lacks the cases '-0.5', '1e3'"),
        (["plant.npz", "law/{case}.npz", "--out", "law/007.npz"], "is also an input"),
        (["plant.npz", "law/{case}.npz", "--out", "X.npy"], "End its name in .csv, .xlsx"),
        (["plant.npz", "law/007.npz", "--out", "X.xlsx"], "End its name in .npy"),
    ],
)
def test_what_is_refused_before_the_run(files, here, arguments, words):
    (here / "some").mkdir()
    shutil.copy("plant.npz", "some/007.npz")
    done = verdict(*arguments)
    assert (done.returncode, words in done.stderr) == (2, True), done


def test_a_damaged_file_is_that_cases_fault(files, here):
    (here / "law/broken.npz").write_text("no archive")
    done = verdict(*files)
    assert (done.returncode, "1 refused" in done.stdout) == (5, True)
    assert "Refused, case broken: " in done.stdout
    assert "Case 'broken'" in cli("split", *files, "--job", "stability", "--out", "cluster").stderr


def save_stack(path):
    scipy.io.savemat(path, law(1) | {"A": -np.ones((1, 1, 3)), "C": np.array([[[-1.0, 4, 0.5]]])})


def save_structs(path):
    models = [law(-1), law(4), law(0.5, 3)]
    array = np.array([tuple(own.values()) for own in models], [(name, object) for name in models[0]])
    scipy.io.savemat(path, {"ops": array})


@pytest.mark.parametrize("save", [save_stack, save_structs])
def test_stacks_and_struct_arrays_are_cases(files, save):
    save("ops.mat")
    found = verdict("plant.npz", "ops.mat", "--explain", "--json").json
    assert {case["name"]: case["verdict"] for case in found["cases"]} == {"1": "stable", "2": "unstable", "3": "stable"}
    assert (found["mode"]["real"], found["states"]["node-1"]) == (pytest.approx(1), {"lag 0": 1})
    assert verdict("plant.npz", "ops.mat(2)", "--json").json["verdict"] == "unstable"


def test_a_stack_of_whole_models_in_either_order_of_axes(here):
    stack = np.array([-np.eye(2), np.eye(2), -2 * np.eye(2)])
    np.save("first.npy", stack)
    scipy.io.savemat("last.mat", {"A": np.moveaxis(stack, 0, 2)})
    for name in ("first.npy", "last.mat"):
        assert [case["verdict"] for case in verdict(name, "--json").json["cases"]] == ["stable", "unstable", "stable"]
    np.save("cube.npy", stack[:2])
    assert "along which axis" in verdict("cube.npy").stderr


def deployed(daemons, here, method):
    """Split a study, and have the second owner build its shard anew from models of two orders."""
    for name in [*GAINS][2:]:
        (here / f"law/{name}.npz").unlink()
    np.savez("law/007.npz", **law(-1, 2))
    daemons.take(read_problem("stability", ["plant.npz", "law/{case}.npz"], None, {"method": method}, explain=True))
    np.savez("law/1e3.npz", **law(9))
    return cli("shard", daemons.root / "node-1", "--model", "law/{case}.npz", "--replace")


@pytest.mark.parametrize("method", ["sealed", pytest.param("gmres", marks=pytest.mark.long)])
def test_each_owner_alone_learns_its_states_and_writes_its_own_report(files, daemons, here, method):
    assert "in 2 cases" in deployed(daemons, here, method).stdout
    for is_reused in (False, True):
        daemons.start("coordinator", "--out", "all.csv")
        daemons.start("node-0", "--out", "own.csv")
        daemons.run(
            "node-1", [*daemons.launcher(""), "node", daemons.root / "node-1", *["--report", "own.html"] * is_reused]
        )
        for name in daemons.nodes[2:]:
            daemons.start(name)
        assert daemons.wait() == {5}
        assert (bool(daemons.outcome()["reused_from"]), daemons.outcome()["mode"]["real"]) == (
            is_reused,
            pytest.approx(2),
        )
        assert daemons.outcome("node-0")["states"] == {"node-0": {"@speed": 1}}
        assert "node-1: lag 0 1.00" in daemons.output("node-1")
    for state, owner in (("@speed", "node-0"), ("lag 0", "node-1")):
        assert [name for name in daemons.members if state in daemons.output(name) + daemons.log(name)] == [owner]
        assert not any(state in path.read_text() for path in daemons.root.glob("*/state/status.json"))
    assert [key for key in rows_of("own.csv")[0] if "states" in key] == ["states of node-0"]
    assert [key for key in rows_of("all.csv")[0] if "states" in key] == []
    page = (here / "own.html").read_text()
    assert ("written by <b>node-1</b>" in page, "lag 0" in page, "@speed" in page) == (True, True, False)
    assert "2 cases: 1 unstable" in cli("status", daemons.root / "coordinator").stdout


def test_an_owner_that_lacks_a_case_or_has_too_many_states_is_told_which(files, daemons, here):
    deployed(daemons, here, "sealed")
    shard = "shard", daemons.root / "node-1", "--model", "law/{case}.npz", "--replace"
    np.savez("law/1e3.npz", **law(9, 3))
    assert "Case '1e3': law/1e3.npz has 3 states" in cli(*shard).stderr
    (here / "law/1e3.npz").unlink()
    assert "lacks the case '1e3'" in cli(*shard).stderr


def test_one_owner_who_does_not_allow_it_keeps_the_mode_closed(files, daemons, here):
    deployed(daemons, here, "sealed")
    assert "all learn the worst mode's eigenvalue" in cli("check", daemons.root / "node-2", "--wait", 0).stdout
    daemons.edit("node-2", "explain = true", "explain = false")
    daemons.start_all()
    assert daemons.wait() == {2}
    assert "job.explain" in daemons.log("node-2")


@pytest.mark.long
def test_a_killed_daemon_keeps_its_finished_cases(here, daemons):
    np.save("stack.npy", np.arange(-6.5, 2)[:, None, None] * np.eye(3))
    daemons.take(read_problem("stability", ["stack.npy"], None, {"method": "sealed", "memory": 1e-3}))
    daemons.start_all()
    wait_until(lambda: (report := daemons.progress("node-1")) and report.finished_cases >= 2)
    assert "cases finished" in cli("status", daemons.root / "node-1").stdout
    daemons.kill("node-1")
    daemons.start("node-1")
    assert daemons.wait() == {5}
    assert "2 unstable (8, 9), 7 stable (1 to 7)" in daemons.outcome()["message"]
    assert "had been decided" in " ".join(daemons.outcome()["notes"])


def test_a_pattern_is_refused_where_it_would_mislead(here):
    np.savez("low.npz", A=[[-1.0]])
    for command, words in (
        (["stability", "{case}.npz", "--out", here / "table.npz"], "would be taken for a case"),
        (["verify", "{case}.npz", "low.npz"], "A study keeps no certificates"),
    ):
        done = cli(*command)
        assert (done.returncode, words in done.stderr) == (2, True), done
