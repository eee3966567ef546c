"""Delays and improper subsystems among separate owners."""

import shutil
import tomllib

import numpy as np
import pytest
from test_joining import ok, refusal

from pencils import joined, subsystem
from support import ROOT
from sylvnet.joining.files import read_card
from sylvnet.nodes.daemon.shard_file import load_shard
from sylvnet.runtime.cluster_file import load_cluster


def save(name, top, bottom, takes, gives, **more):
    np.savez(name, num=top, den=bottom, InputName=takes, OutputName=gives, **more)


def others():
    ok("card", "helper", "--address", "helper.example:7010")
    ok("card", "hub", "--coordinator", "--address", "helper.example:7000")
    return "helper", "hub", "--out", "c.toml"


def modes_of_shards(folder, names):
    cluster = load_cluster(folder / names[0])
    shards = [load_shard(folder / name, cluster, node) for node, name in enumerate(names)]
    models = [subsystem(*map(own.get, "ABCD"), *ports) for own, ports in zip(shards, cluster.ports, strict=False)]
    return np.sort(np.linalg.eigvals(joined(models)))


def test_a_delayed_converter_and_an_inductive_grid_run_sealed(here, daemons):
    save("converter", [-1], [1, 1], "v", "i", InputDelay=2.0)
    save("grid", [0.2, 3], [1], "i", "v")
    members = {"north": ["--model", "converter.npz"], "south": ["--model", "grid.npz"], "helper": []}
    daemons.join(members, "--pade", 1, "--margin", 0.01)
    north, south = (tomllib.loads((daemons.root / name / "card.toml").read_text()) for name in ("north", "south"))
    assert (north["states"], north["delays"], south["states"], south["derivatives"]) == (1, 1, 0, ["i"])
    # With (1 − s) / (1 + s) for the delay.
    expected = np.roots(np.polyadd([1, 2, 1], np.polymul([0.2, 3], [-1, 1])))
    np.testing.assert_allclose(modes_of_shards(daemons.root, ["north", "south"]), np.sort(expected))
    daemons.start_all()
    assert daemons.wait() == {5}
    assert "Padé approximants of order 1" in daemons.outcome()["message"]


def test_a_feeder_with_feedthrough_is_told_what_to_put_on_its_card(here):
    save("plant", [1], [1, 1, -3], "u", "y")
    save("sensor", [-1], [1], "y", "e")
    save("law", [2, 5], [1], "e", "u")
    names = ["plant", "sensor", "law"]
    shown = [ok("card", name, "--model", f"{name}.npz") for name in names]
    assert "needs the derivative of e" in shown[2]
    command = "cluster", *names, *others()
    assert "sensor -> law: e, d/dt e" in ok(*command)
    assert "Make the card anew with --derivatives y" in refusal("join", "sensor", "c.toml")
    assert "no such joined input" in refusal("card", "sensor", "--model", "sensor.npz", "--derivatives", "e")
    ok("card", "sensor", "--model", "sensor.npz", "--derivatives", "y")
    ok(*command)
    for name in names:
        ok("join", name, "c.toml")
    np.testing.assert_allclose(modes_of_shards(here, names), [-2, -1])


@pytest.mark.parametrize("lost", ['"d/dt i",', "pade = 2"])
def test_a_cluster_file_that_leaves_out_what_a_card_needs_is_refused(here, lost):
    save("north", [-1], [1, 1], "v", "i")
    save("south", [0.2, 3], [1], "i", "v", OutputDelay=0.1)
    for name in ("north", "south"):
        ok("card", name, "--model", f"{name}.npz")
    command = "cluster", "north", "south", *others()
    assert "Pass --pade N" in refusal(*command)
    ok(*command, "--pade", 2)
    text = (here / "c.toml").read_text()
    assert lost in text
    (here / "c.toml").write_text(text.replace(lost, ""))
    assert ("approximants" if "pade" in lost else "derivative of its input 'i'") in refusal("join", "south", "c.toml")


@pytest.mark.parametrize("method", ["sealed", "gmres"])
def test_shard_follows_the_ports_of_a_written_file(here, method):
    save("converter", [-1], [0.01, 0.2], "v", "i")
    save("grid", [0.02, 0.5], [1], "i", "v")
    ok("split", "converter.npz", "grid.npz", "--job", "stability", "--method", method, "--out", "job")
    for node, model in enumerate(["converter.npz", "grid.npz"]):
        ok("shard", f"job/node-{node}", "--model", model, "--replace")
    np.testing.assert_allclose(modes_of_shards(here / "job", ["node-0", "node-1"]), [-0.7 / 0.03])
    file = here / "job/node-1/cluster.toml"
    file.write_text(file.read_text().replace('"d/dt i",', ""))
    words = "List 'd/dt i' among the inputs of node-1 and the outputs of node-0"
    assert words in refusal("shard", "job/node-1", "--model", "grid.npz", "--replace")


def test_released_cards_still_make_their_cluster(here):
    shutil.copytree(ROOT / "tests/released/card-1", here, dirs_exist_ok=True)
    ok("cluster", "north", "south", "helper", "hub", "--pade", 3, "--cases", "weak", "--out", "c.toml")
    made, released = (tomllib.loads((here / name).read_text()) for name in ("c.toml", "cluster.toml"))
    assert made["nodes"] == released["nodes"]
    for name in ("north", "south"):
        lost, key = read_card(here / name).public_key, ok("keygen", name)  # no secret key is committed
        for file in (here / "cluster.toml", here / name / "card.toml"):
            file.write_text(file.read_text().replace(lost, key))
        ok("join", name, "cluster.toml")
    assert load_shard(here / "north", load_cluster(here / "north"), 0)["A"].shape == (5, 5)
