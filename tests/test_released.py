"""Files that released versions wrote must keep opening. Never regenerate those in tests/released."""

import shutil
from types import SimpleNamespace

import numpy as np
import pytest
import zmq

from simulation import Simulation
from support import ROOT, cli, dense_solution, error
from sylvnet.nodes.checkpoints import DiskStore
from sylvnet.nodes.faults import FaultLog
from sylvnet.nodes.shard import load_shard, shard_digest
from sylvnet.schemas.cluster import load_cluster
from sylvnet.schemas.keys import load_keys

RELEASED = ROOT / "tests/released/1"
A = np.array([[-2.0, 1, 0, 0.5], [1, -3, 1, 0], [0, 2, -4, 1], [0.3, 0, 1, -2]])
F = np.array([[1.0], [0], [0], [0]])


def simulation_of(root):
    cluster = load_cluster(root)
    plan = cluster.plan
    shards = [load_shard(root / name, cluster, node) for node, name in enumerate(plan.names)]
    simulation = Simulation(SimpleNamespace(plan=plan, shard=shards.__getitem__))
    simulation.stores = [
        DiskStore(root / name, plan.fingerprint.hex(), shard_digest(shard), FaultLog(0, plan.names))
        for name, shard in zip(plan.names, shards, strict=True)
    ]
    return simulation


@pytest.mark.parametrize("name", ["flow", "cg", "gmres", "lowrank", "finished"])
def test_clusters_resume_from_their_checkpoints(tmp_path, name):
    root = shutil.copytree(RELEASED / name, tmp_path / name)
    simulation = simulation_of(root)
    found = simulation.collection()
    assert not list(root.glob("*/unused-*"))
    assert name == "finished" or all("resumed" in log.events[0].text for log in simulation.logs)
    x = found.array @ found.array.T if found.is_factor else found.array
    assert error(x, dense_solution(A, A.T, -F @ F.T)) < 1e-8


def test_a_certificate(here):
    np.save("A.npy", A)
    assert cli("verify", "A.npy", RELEASED / "certificate.npz", "--json").json["shift"] == 0.25
    assert cli("verify", "A.npy", RELEASED / "certificate.npz").returncode == 0


def test_a_key_file(tmp_path):
    public, secret = (key.decode() for key in zmq.curve_keypair())
    (tmp_path / "secret.key").write_text(f'# Never share this file.\nversion = 1\nsecret_key = "{secret}"\n')
    (tmp_path / "secret.key").chmod(0o600)
    assert load_keys(tmp_path) == (public, secret)
