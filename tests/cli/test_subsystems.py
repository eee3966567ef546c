"""Subsystems and pencils on the command line and in Python, against models that are joined by hand."""

import subprocess
from pathlib import Path

import control
import mpmath
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.linalg
import scipy.sparse

import sylvnet
from support import SYLVNET, cli, literal
from sylvnet.nodes.daemon.identity import NodeFolder
from sylvnet.nodes.daemon.shard_file import load_shard
from sylvnet.sharding.problem import Problem
from sylvnet.verify import verify_certificate
from sylvnet.verify.elimination import Block, eliminated, joined

MEMORY = ("--backend", "memory")
PLANT = {"A": [[1, 1], [0, -2]], "B": [[1, 0], [0, 1]], "C": [[1, 0]], "InputName": ["u", "noise"], "OutputName": ["y"]}
# The second variable is algebraic, and equals the first.
FILTER = {"E": [[2, 0], [0, 0]], "A": [[-20, 0], [1, -1]], "B": [[20], [0]], "C": [[0, 1]]}
FILTER |= {"InputName": ["y"], "OutputName": ["f"]}


def save(**models):
    for name, variables in models.items():
        np.savez(name, **variables)
    return [f"{name}.npz" for name in models]


def loop(gain):
    return save(plant=PLANT, filter=FILTER, gain={"D": -gain, "InputName": ["f"], "OutputName": ["u"]})


def shard_of(folder):
    own = NodeFolder.open(Path(folder))
    return load_shard(Path(folder), own.cluster, own.node)


def edit(folder, old, new):
    path = Path(folder, "cluster.toml")
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize(("gain", "code"), [(3, 0), (0.5, 5)])
def test_a_loop_with_an_algebraic_variable_and_a_static_gain(here, gain, code):
    done = cli("stability", *loop(gain), "--out", "X.npz", *MEMORY, *["--report", "run.html"] * (not code))
    whole, x = np.array([[1, 1, -gain], [0, -2, 0], [10, 0, -10]]), np.load("X.npz")["X"]
    assert done.returncode == cli("verify", *loop(gain), "X.npz").returncode == code
    assert np.linalg.eigvalsh(whole @ x + x @ whole.T).max() < 0
    assert "node-1 holds filter.npz" in done.stderr
    assert done.stderr.count("No output is named 'noise'") == 1
    assert cli("verify", *loop(3.5 - gain), "X.npz").returncode == 3
    assert code or "4 variables and X of size 3×3" in (here / "run.html").read_text()


def test_a_sealed_pencil_is_cut_into_subsystems_with_the_same_modes():
    a = np.array([[1.0, 0, -3, 0], [10, -10, 0, 0], [0, 1, 0, -1], [0, 0, 1, -2]])
    e = scipy.linalg.block_diag([[1, 0.1], [0, 1]], np.zeros((2, 2)))
    problem = Problem.build("stability", {"A": a, "E": e}, {"method": "sealed"})
    parts = [Block(*own.matrices, *own.ports) for own in problem.subsystems]
    modes = scipy.linalg.eigvals(a, e)
    assert (len(parts), problem.plan.size, problem.plan.job.n) == (2, 3, 2)
    assert np.allclose(np.poly(eliminated(*joined(parts))[0]), np.poly(modes[np.isfinite(modes)]))
    done = cli("stability", literal(a), "--e", literal(e), "--blocks", "1,3", "--method", "sealed")
    assert "couples variables 0 and 1" in done.stderr


@pytest.mark.parametrize(
    ("one", "other", "flags", "words"),
    [
        ({}, {"OutputName": ["y"]}, [], "'y' is named twice, by a.npz and by b.npz"),
        ({"Ts": 0.1}, {"Ts": 0.2}, [], "a.npz has the sampling time 0.1, and b.npz has 0.2"),
        ({"Ts": 0.1}, {"Ts": 0}, [], "b.npz is continuous-time"),
        ({"Ts": 0.1}, {}, [], "b.npz has no sampling time"),
        ({"Ts": 0}, {}, ["--discrete"], "a.npz is continuous-time"),
        ({}, {}, ["--nodes", 3], "Leave out --nodes"),
        ({}, {}, ["--e", "[1]"], "--e is for one whole model"),
        ({}, {"A": [[-20, 0], [1, 0]]}, ["--method", "sealed"], "b.npz: "),
    ],
)
def test_subsystems_that_do_not_fit_are_refused_by_name(here, one, other, flags, words):
    done = cli("stability", *save(a=PLANT | one, b=FILTER | other), *flags, *MEMORY)
    assert (done.returncode, words in done.stderr) == (2, True), done.stderr


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("gain", [0.2, 1.5])
def test_state_space_objects_agree_with_feedback(dt, gain):
    plant = control.ss(1.2 if dt else 0.5, 1, 1, 0.1, dt, inputs="u", outputs="y")
    law = control.ss([], [], [], -gain, inputs="y", outputs="u")
    poles = control.feedback(plant, law, sign=1).poles()
    is_stable = (abs(poles) < 1 if dt else poles.real < 0).all()
    assert sylvnet.check_stability([plant, law], backend="memory").verdict == ("stable" if is_stable else "unstable")


def test_an_owner_matches_its_names_to_the_cluster_file(here):
    assert "No output is named 'noise'" in cli("split", *loop(3), "--job", "stability", "--out", "job").stderr
    assert "No output is named 'noise'" in cli("check", "job/node-0", "--wait", 0).stderr

    def shard(node, variables):
        return cli("shard", f"job/node-{node}", "--model", *save(own=variables), "--replace")

    unnamed = {name: PLANT[name] for name in "ABC"}
    for variables in (PLANT | {"B": [[0, 1], [1, 0]], "InputName": ["noise", "u"]}, unnamed):
        assert shard(0, variables).returncode == 0
        assert np.array_equal(shard_of("job/node-0")["B"], PLANT["B"])
    assert (
        "own.npz lacks 'noise', and cluster.toml lacks 'nose'" in shard(0, PLANT | {"InputName": ["u", "nose"]}).stderr
    )
    assert "1 inputs with no names" in shard(0, unnamed | {"B": [[1], [0]]}).stderr
    assert "Give --model" in cli("shard", "job/node-0", "--a", "[1]", "--replace").stderr
    assert "set discrete = true" in shard(0, PLANT | {"Ts": 0.1}).stderr
    edit("job/node-0", "[job]", "[job]\ndiscrete = true")
    assert "Set sampling_time = 0.1" in shard(0, PLANT | {"Ts": 0.1}).stderr
    edit("job/node-0", "[job]", "[job]\nsampling_time = 0.2")
    assert "the job has 0.2" in shard(0, PLANT | {"Ts": 0.1}).stderr
    assert "Set block = 1" in shard(1, {"A": -1, "B": 1, "C": 1}).stderr
    edit("job/node-1", '"2-3"', "1")
    edit("job/node-1", "n = 4", "n = 3")
    assert shard(1, FILTER).returncode == 0
    assert [shard_of("job/node-1")[name].item() for name in "ABCE"] == [-10, 10, 1, 1]


def test_an_owner_supplies_its_rows_of_e(here):
    cli("split", "[-1 0; 1 -2]", "[1; 1]", "--e", "[2 1; 0 1]", "--job", "gramian", "--out", "job")
    for flags, row in (
        (["--model", *save(own={"A": [[1, -2]], "E": [[0, 1]], "B": [[1]]})], [0, 1]),
        (["--model", *save(other={"A": [[1, -2]], "E": [[3, 1]], "F": [[1]]})], [3, 1]),
        (["--a", "[1 -2]", "--e", "[4 1]", "--f", "[1]"], [4, 1]),
    ):
        assert cli("shard", "job/node-1", *flags, "--replace").returncode == 0
        assert np.array_equal(scipy.sparse.csr_array(shard_of("job/node-1")["E"]).toarray(), [row])
    assert "brings no E" in cli("shard", "job/node-1", "--a", "[1 -2]", "--f", "[1]", "--replace").stderr


def test_e_is_aligned_by_its_labels_and_transposed_for_observability(here):
    a, e, c = np.array([[-1.0, 2], [0, -3]]), np.array([[2.0, 1], [0.5, 4]]), np.array([[1.0, 2]])
    pd.DataFrame(a, ["x", "v"], ["x", "v"]).to_csv("a.csv")
    pd.DataFrame(e[::-1], ["v", "x"], ["x", "v"]).to_csv("e.csv")
    cli("gramian", "a.csv", literal(c), "--e", "e.csv", "--observability", "--out", "X.npy", *MEMORY)
    x = np.load("X.npy")
    assert np.allclose(a.T @ x @ e + e.T @ x @ a, -c.T @ c)
    x = sylvnet.solve_discrete_lyapunov(a / 4, np.eye(2), e=e, backend="memory")
    assert np.allclose(e @ x @ e.T - a @ x @ a.T / 16, np.eye(2))
    for wrong, words in (("[1 2 3]", "Give an E of the size of A"), ("[0 0; 0 0]", "is zero")):
        assert words in cli("stability", "a.csv", "--e", wrong).stderr


@pytest.mark.parametrize("seed", range(6))
def test_the_bound_of_verify_holds_against_exact_elimination(seed):
    rng = np.random.default_rng(seed)
    turns = [np.linalg.qr(rng.standard_normal((8, 8)))[0] for _ in range(2)]
    k = turns[0] * np.logspace(0, -2 * seed, 8) @ turns[1] * 10.0 ** rng.integers(-6, 6, 8)
    right = rng.standard_normal((8, 5))
    matrix, bound = eliminated(np.hstack([right, -k[:, 5:]]), np.hstack([k[:, :5], np.zeros((8, 3))]))
    with mpmath.workdps(80):
        exact = (mpmath.matrix(k.tolist()) ** -1 * mpmath.matrix(right.tolist()))[:5, :]
        error = np.abs(np.array((exact - mpmath.matrix(matrix.tolist())).tolist(), float))
    assert (error <= bound).all()
    assert (bound <= 1e-14 * 100.0**seed * np.abs(matrix).max(axis=1, keepdims=True)).all()


def test_verify_proves_nothing_within_its_doubt_or_for_a_singular_pencil(here):
    for a, discrete in ((-0.1, False), (0.9, True)):
        for doubt, modes in ((0.09, 0), (0.11, None)):
            found = verify_certificate(np.array([[a]]), np.eye(1), 0, discrete=discrete, doubt=np.array([[doubt]]))
            assert found.unstable_modes == modes
    done = cli("verify", "[-1 0 0; 0 0.1 0.3; 0 1 3]", "[1]", "--e", "[1 0 0; 0 0 0; 0 0 0]")
    assert (done.returncode, "do not determine" in done.stdout) == (3, True)


@pytest.mark.parametrize(
    ("flags", "is_shared"),
    [
        ((), False),
        (("--share-interfaces",), True),
        (("--e", "[2 1; 1 2]"), True),
        (("--e", "[2 1; 1 2]", "--no-share-interfaces"), False),
    ],
)
def test_split_shares_interfaces_only_if_asked_or_for_an_e(here, flags, is_shared):
    assert cli("split", "[-2 1; 1 -3]", "[1; 0]", "--job", "gramian", "--out", "job", *flags).returncode == 0
    assert ("share_interfaces = true" in (here / "job/node-0/cluster.toml").read_text()) == is_shared


def test_a_refusal_after_a_sparse_factorisation_exits_cleanly(here):
    a = scipy.sparse.diags_array([-1.0] * 399 + [0])
    scipy.io.savemat("model.mat", {"A": a, "E": scipy.sparse.diags_array([1.0] * 398 + [0, 0])})
    command = [*SYLVNET, "stability", "model.mat", "--nodes", "2", "--backend", "memory"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1), done
