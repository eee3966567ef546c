"""Bad input, exit codes and outputs of the command line."""

import os
import pty
import subprocess
from contextlib import suppress

import numpy as np
import pytest
import scipy.sparse

from support import SYLVNET, cli, literal
from sylvnet.cli.main import app
from sylvnet.examples import EXAMPLE_1

I2, I3 = "[1 0; 0 1]", "[1 0 0; 0 1 0; 0 0 1]"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", I2, I3, I2], "C must be 2×3, but it is 2×2"),
        (["solve", "[1 2]", I2, I2], "A is 1×2, but must be square"),
        (["solve", "nan.npy", I2, I2], "A (nan.npy) has a non-finite entry (NaN or Inf) in row 1, column 2"),
        (["solve", I2, I2, "empty.npy"], "C (empty.npy) is empty"),
        (["solve", I2, I2, "absent.csv"], "absent.csv does not exist"),
        (["solve", I2, I2, "."], "not a file"),
        (["solve", I2, I2, I2, "--nodes", 3], "3 nodes are too many for 2 columns"),
        (["solve", I2, I2, I2, "--nodes", 0], "--nodes is 0"),
        (["solve", I2, I2, I2, "--blocks", "1,2"], "add up to 3"),
        (["solve", I2, I2, I2, "--blocks", "0/0"], "No node holds column 1"),
        (["solve", I2, I2, I2, "--gain", "nan"], "gain"),
        (["solve", I2, I2, I2, "--tol", 0], "tol"),
        (["solve", I2, I2, I2, "--partition", "pairs"], "sylvnet lyapunov"),
        (["solve", I2, I2, I2, "--partition", "entries", "--method", "gmres"], "use --method cg or flow"),
        (["solve", I2, I2, I2, "--partition", "entries", "--nodes", 2], "exactly 4 nodes"),
        (["solve", I2, I2, I2, "--method", "lowrank"], "sylvnet gramian"),
        (["solve", I2, I2, I2, "--graph", "rnig"], "neither a file nor a named graph"),
        (
            ["solve", I3, I3, I3, "--nodes", 3, "--graph", "one.txt"],
            "not connected: no path leads from node-0 to node-2",
        ),
        (["solve", I2, I2, I2, "--graph", "loop.txt"], "loop.txt: The edge from node-1 to node-1 is a self-loop"),
        (["solve", I2, I2, I2, "--nodes", 1, "--graph", "one.txt"], "one.txt names the unknown node 1"),
        (["solve", "ok.npy", I2, I2, "--out", "ok.npy"], "also an input"),
        (["solve", "ok.npy", I2, I2, "--out", "link.npy"], "also an input"),
        (["solve", I2, I2, I2, "--out", "X.doc"], ".npy, .npz, .mat, .mtx, .csv"),
        (["solve", I2, I2, I2, "--out", "nowhere/X.npy"], "missing or read-only"),
        (["gramian", I2, I3], "The shapes do not match"),
        (["stability", I2, "--margin", -1], "margin"),
        (["stability", "huge.npz"], "GB of memory"),
        (["gramian", "huge.npz", "tall.npy", "--out", "X.npy"], "Use --out X.npz"),
        (["split", I2, "--out", "new"], "takes the matrices A B C"),
        (["split", I2, I2, I2, "--out", "."], "not an empty folder"),
        (["status", "."], "has no status"),
    ],
)
def test_bad_input_is_named_and_nothing_is_touched(here, arguments, message):
    np.save("nan.npy", [[1, np.inf], [0, 1]])
    np.save("empty.npy", np.empty((0, 2)))
    np.save("ok.npy", np.eye(2))
    np.save("tall.npy", np.ones(600_000, np.int8))
    (here / "link.npy").symlink_to("ok.npy")
    (here / "one.txt").write_text("0 1\n")
    (here / "loop.txt").write_text("0 1\n1 1\n")
    if "huge.npz" in arguments:
        scipy.sparse.save_npz("huge.npz", -scipy.sparse.eye_array(600_000), compressed=False)
    before = {path: path.read_bytes() for path in here.iterdir()}
    done = cli(*arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert {path: path.read_bytes() for path in here.iterdir()} == before


def test_no_solution_exits_with_3_and_keeps_an_earlier_output(here):
    (here / "X.csv").write_text("earlier")
    problem = ("solve", "[2 0; 0 5]", "[-2 0; 0 1]", "[1 1; 1 1]", "--out", "X.csv", "--json")
    done = cli(*problem)
    assert (done.returncode, done.json["status"], done.json["method"]) == (3, "no_solution", "cg")
    assert "gmres stalled" in done.stderr
    assert (here / "X.csv").read_text() == "earlier"
    assert cli(*problem, "--least-squares").returncode == 0
    np.testing.assert_allclose(np.loadtxt("X.csv", delimiter=","), [[0, 1 / 3], [1 / 3, 1 / 6]], atol=1e-12)


def test_an_unstable_a_is_an_error_of_gramian(here):
    done = cli("gramian", "[3 0; 0 -1]", "[1; 1]", "--out", "X.npz")
    assert done.returncode == 5
    assert "A is unstable" in done.stderr
    assert not any(here.iterdir())


@pytest.mark.parametrize("command", [command.callback.__name__ for command in app.registered_commands])
def test_help_has_an_example(command):
    assert f"sylvnet {command}" in cli(command, "--help").stdout.partition("Example:")[2]


def test_a_terminal_shows_progress_and_standard_output_stays_clean():
    screen, terminal = pty.openpty()
    command = [*SYLVNET, "solve", *map(literal, EXAMPLE_1), "--method", "flow", "--max-rounds", "4000", "--json"]
    command += ["--nodes", "2"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, env=os.environ | {"TERM": "xterm"}) as run:
        os.close(terminal)
        shown = b""
        with suppress(OSError):
            while chunk := os.read(screen, 4096):
                shown += chunk
        assert run.stdout.read().startswith(b'{"version"')
    os.close(screen)
    assert b"round " in shown
    assert b"residual " in shown
