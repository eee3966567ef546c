"""Files that released versions wrote must keep opening. Never regenerate those in tests/released."""

import json
import shutil
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import zmq

from simulation import Simulation
from support import ROOT, cli, dense_solution, error
from sylvnet import ClusterError
from sylvnet.local.folders import cluster_text
from sylvnet.nodes.daemon.checkpoints import DiskStore
from sylvnet.nodes.daemon.shard_file import load_shard, shard_digest
from sylvnet.nodes.methods.answer import Answer
from sylvnet.nodes.network.faults import FaultLog
from sylvnet.runtime.cluster_file import load_cluster
from sylvnet.runtime.key_file import load_keys
from sylvnet.runtime.storage import read_archive, write_archive

RELEASED = ROOT / "tests/released/1"
A = np.array([[-2.0, 1, 0, 0.5], [1, -3, 1, 0], [0, 2, -4, 1], [0.3, 0, 1, -2]])
F = np.array([[1.0], [0], [0], [0]])


def simulation_of(root):
    cluster = load_cluster(root)
    plan = cluster.plan
    shards = [load_shard(root / name, cluster, node) for node, name in enumerate(plan.names)]
    simulation = Simulation(SimpleNamespace(plan=plan, shard=shards.__getitem__))
    simulation.stores = [
        DiskStore.of(root / name, plan, shard_digest(shard), FaultLog(0, plan.names))
        for name, shard in zip(plan.names, shards, strict=True)
    ]
    return simulation


def assert_solved(found):
    x = found.array @ found.array.T if found.is_factor else found.array
    assert found.outcome.status == "solved"
    assert error(x, dense_solution(A, A.T, -F @ F.T)) < 1e-8


def rewrite(root, change, nodes):
    """Change the arrays of version 1 checkpoints, and leave their manifests as they are."""
    for path in root.glob(f"node-{nodes}/checkpoint-*.npz"):
        manifest, arrays = read_archive(path, 1)
        write_archive(path, SimpleNamespace(model_dump_json=partial(json.dumps, manifest)), change(arrays))


@pytest.mark.parametrize("name", ["flow", "cg", "gmres", "lowrank"])
def test_clusters_resume_from_their_checkpoints(tmp_path, name):
    root = shutil.copytree(RELEASED / name, tmp_path / name)
    simulation = simulation_of(root)
    assert_solved(simulation.collection())
    assert not list(root.glob("*/unused-*"))
    assert all("resumed" in log.events[0].text for log in simulation.logs)
    assert name not in ("flow", "cg") or all(len(log.events) == 1 for log in simulation.logs)  # and not afresh


def in_loop(change):
    return lambda arrays: {k: change(v) if k.startswith("loop.") and v.ndim else v for k, v in arrays.items()}


SPOILERS = {
    "other shapes": in_loop(lambda array: array[1:]),
    "other values": in_loop(lambda array: array * -3 if array.dtype.kind == "f" else array),
    "overflow": in_loop(lambda array: array * 1e300 if array.dtype.kind == "f" else array),
    "rounds used up": lambda arrays: arrays | {"counters": np.array([10**9, 0, 0])},
    "a false answer": lambda arrays: arrays | {f"stage0.{k}": v for k, v in Answer("solved").snapshot().items()},
}


@pytest.mark.parametrize("name", ["cg", "gmres", "lowrank"])
@pytest.mark.parametrize("spoiler", SPOILERS)
@pytest.mark.parametrize("nodes", ["*", "1"])
def test_nothing_is_reported_on_the_word_of_a_checkpoint_that_names_no_run(tmp_path, name, spoiler, nodes):
    root = shutil.copytree(RELEASED / name, tmp_path / name)
    rewrite(root, SPOILERS[spoiler], nodes)
    assert_solved(simulation_of(root).collection())


def test_a_kept_result_is_old_and_not_lost(tmp_path):
    root = shutil.copytree(RELEASED / "finished", tmp_path / "finished")
    kept = (root / "node-0/result.npz").read_bytes()
    simulation = simulation_of(root)
    old = simulation.stores[0].load_result()
    assert (old.run, old.result.outcome.status) == ("", "solved")
    assert isinstance(simulation.run(absent=[1])[0], ClusterError)
    assert (root / "node-0/result.npz").read_bytes() == kept
    found = simulation.collection()
    assert_solved(found)
    assert found.outcome.seconds != old.result.outcome.seconds
    assert (root / "node-0/unused-0-result.npz").read_bytes() == kept


def test_real_daemons_take_up_the_folders(daemons):
    """The fixtures hold no secret keys, so these members get new ones, and free ports."""
    released = load_cluster(RELEASED / "cg")
    daemons.split("lyapunov", {"A": A, "C": -F @ F.T}, {"nodes": 2})
    cluster = released.model_copy(
        update={
            "coordinator": daemons.cluster.coordinator,
            "job": released.job.model_copy(update={"collect": True}),
            "nodes": tuple(
                old.model_copy(update={"address": new.address, "public_key": new.public_key})
                for old, new in zip(released.nodes, daemons.cluster.nodes, strict=True)
            ),
        }
    )
    for name in daemons.members:
        (daemons.root / name / "cluster.toml").write_text(cluster_text(cluster))
    for name in daemons.nodes:
        shutil.copytree(RELEASED / "cg" / name, daemons.root / name / "state")
        (daemons.root / name / "state/shard.npz").replace(daemons.root / name / "shard.npz")
    daemons.start_all()
    assert daemons.wait() == {0}
    assert all("resumed from the checkpoint of round 10" in daemons.log(name) for name in daemons.nodes)
    assert error(daemons.x(), dense_solution(A, A.T, -F @ F.T)) < 1e-8


def test_a_status_file_is_shown_as_old(tmp_path):
    (tmp_path / "state").mkdir()
    (tmp_path / "state/lock").touch()
    (tmp_path / "state/status.json").write_text(
        '{"version":1,"names":["a"],"nodes":[{"type":"progress","version":1,"node":0,"phase":"finished","round":9,'
        '"residual":0.1,"disagreement":0.0,"waiting_for":[],"refused":{}}],'
        '"outcome":{"version":1,"status":"stable","method":"gmres","nodes":1}}'
    )
    shown = cli("status", tmp_path, "--json")
    assert (shown.returncode, shown.json["outcome"], shown.json["old_outcome"]["status"]) == (4, None, "stable")
    assert shown.json["nodes"][0]["round"] == 9


def test_a_certificate(here):
    np.save("A.npy", A)
    assert cli("verify", "A.npy", RELEASED / "certificate.npz", "--json").json["shift"] == 0.25
    assert cli("verify", "A.npy", RELEASED / "certificate.npz").returncode == 0


def test_a_key_file(tmp_path):
    public, secret = (key.decode() for key in zmq.curve_keypair())
    (tmp_path / "secret.key").write_text(f'# Never share this file.\nversion = 1\nsecret_key = "{secret}"\n')
    (tmp_path / "secret.key").chmod(0o600)
    assert load_keys(tmp_path) == (public, secret)
