"""Discrete time through the commands, model files and certificates."""

from types import SimpleNamespace

import control
import numpy as np
import pytest
import scipy.io
from sampled import dense_stein

import sylvnet
from support import cli, error, literal, shared
from sylvnet.runtime.cluster_file import load_cluster
from sylvnet.schemas.terms import differences, shared_terms

A = np.array([[-0.5, 0.25], [0, -1.5]])  # stable in continuous time only
CALM, B, C = A / 2, np.array([[1.0], [2]]), np.array([[1.0, -1]])
MEMORY = ("--backend", "memory")


def hankel_values():
    product = dense_stein(CALM, CALM.T, B @ B.T) @ dense_stein(CALM.T, CALM, C.T @ C)
    return np.sort(np.linalg.eigvals(product) ** 0.5)[::-1]


@pytest.mark.parametrize(
    "variables", [{"A": A, "Ts": 0.1}, {"sys": {"A": A}, "dt": -1}, {"sys": {"a": A, "lti": {"tsam": 0.5}}}]
)
def test_a_sampling_time_implies_discrete_time(here, variables):
    scipy.io.savemat("model.mat", variables)
    done, alone = (cli("stability", name, *MEMORY) for name in ("model.mat", "model.mat:A"))
    assert (done.returncode, alone.returncode) == (5, 0)
    assert "time is discrete" in done.stderr
    assert "also holds" in alone.stderr
    assert cli("rates", "model.mat", "[1]").returncode == 2


def test_the_sample_file_with_a_sampling_time_is_unstable():
    assert cli("stability", shared("awkward/with_ts.mat"), *MEMORY).returncode == 5


def test_a_continuous_model_is_not_taken_for_a_discrete_one(here):
    scipy.io.savemat("model.mat", {"A": A, "Ts": 0})
    done = cli("stability", "model.mat", "--discrete")
    assert (done.returncode, "continuous-time (Ts=0)" in done.stderr) == (2, True)
    with pytest.raises(sylvnet.InputError, match="continuous-time"):
        sylvnet.solve_discrete_lyapunov(control.ss(A, B, C, 0), np.eye(2))
    with pytest.raises(sylvnet.InputError, match="discrete-time"):
        sylvnet.solve_continuous_lyapunov(control.ss(A, B, C, 0, 0.1), np.eye(2))


@pytest.mark.parametrize("system", [control.ss(CALM, B, C, 0, True), SimpleNamespace(A=CALM, B=B, C=C, Ts=0.1)])
def test_discrete_python_systems(system):
    assert error(sylvnet.hankel_singular_values(system, backend="memory"), hankel_values()) < 1e-8
    result = sylvnet.lyapunov(system, A, backend="memory")
    assert error(result.x, dense_stein(CALM, CALM.T, A)) < 1e-9
    assert "time is discrete" in result.notes[0]


def test_equations_and_hankel_values(here):
    scipy.io.savemat("model.mat", {"A": CALM, "B": B, "C": C, "dt": 1})
    done = cli("gramian", "model.mat", "model.mat", "--hankel", "model.mat", "--json", *MEMORY)
    assert error(done.json["hankel_singular_values"], hankel_values()) < 1e-8
    cli("solve", literal(A), "[0.5]", literal(B), "--discrete", "--out", "X.npy", "--report", "run.html", *MEMORY)
    assert error(np.load("X.npy"), dense_stein(A, [[0.5]], B)) < 1e-9
    assert "X − A X B = C" in (here / "run.html").read_text()


def test_a_certificate_records_its_time_domain(here):
    a = literal(A)
    assert cli("stability", a, "--discrete", "--margin", 0.25, "--out", "d.npz").returncode == 5  # real daemons
    cli("stability", a, "--out", "c.npz", *MEMORY)
    assert (np.load("c.npz")["version"], np.load("d.npz")["version"]) == (1, 2)
    for flags in ((), ("--discrete",)):
        found = cli("verify", a, "d.npz", "--json", *flags).json
        assert (found["verdict"], found["unstable_modes"], found["shift"]) == ("unstable", 1, 0.25)
    assert cli("verify", literal(CALM / 2), "d.npz").returncode == 3
    assert cli("verify", a, "d.npz", "--margin", 1).returncode == 2
    assert "for continuous time" in cli("verify", a, "c.npz", "--discrete").stderr
    assert "verify it with --discrete." in cli("stability", a, "--discrete", "--out", "X.npy", *MEMORY).stdout
    assert cli("verify", a, "X.npy", "--discrete").returncode == 5


def test_the_cluster_file_sets_the_time_domain(here):
    scipy.io.savemat("model.mat", {"A": A, "Ts": 0.1})
    for folder, model in (("sampled", "model.mat"), ("plain", "model.mat:A")):
        cli("split", model, "--job", "stability", "--nodes", 1, "--out", folder)
    sampled, plain = (load_cluster(here / folder / "node-0") for folder in ("sampled", "plain"))
    assert "job.discrete" in [found.term for found in differences(shared_terms(sampled), shared_terms(plain))]
    assert sampled.plan.fingerprint != plain.plan.fingerprint
    assert cli("shard", "sampled/node-0", "--a", "model.mat", "--replace").returncode == 0
    assert "set discrete = true" in cli("shard", "plain/node-0", "--a", "model.mat", "--replace").stderr
