"""Sealed jobs on real daemons and under faults."""

import asyncio
import logging
import shutil
import sys
from collections import Counter

import numpy as np
import pytest

from proxy import Relay
from simulation import Simulation
from support import SYLVNET, cli, dense_solution, easy_problem, error, literal, wait_until
from sylvnet.nodes.methods.sealed.secret import channels, randomness
from sylvnet.sharding.problem import Problem

A, B, C = easy_problem(2, 2)
SEALED = {"method": "sealed"}


def test_two_owners_and_a_helper_get_their_own_columns_and_leave_no_trace(daemons):
    daemons.split("solve", {"A": A, "B": B, "C": C}, SEALED)
    assert sorted(path.name for path in (daemons.root / "node-2").iterdir()) == ["cluster.toml", "secret.key"]
    assert "holds: no data" in cli("check", daemons.root / "node-2", "--wait", 0).stdout
    assert "needs no shard" in cli("shard", daemons.root / "node-2", "--a", "[1]").stderr
    for name in daemons.members:
        daemons.edit(name, "collect = true", "collect = false")
    assert (
        "does not let the coordinator have X"
        in cli("coordinator", daemons.root / "coordinator", "--out", daemons.root / "X.npy").stderr
    )
    daemons.run("coordinator", [*daemons.launcher(""), "coordinator", daemons.root / "coordinator", "--json"])
    for name in daemons.nodes:
        daemons.start(name, "--out", daemons.root / f"{name}.npz")
    assert daemons.wait() == {0}
    for node, name in enumerate(daemons.nodes[:2]):
        assert error(np.load(daemons.root / f"{name}.npz")["X"], dense_solution(A, B, C)[:, [node]]) < 1e-14
        assert np.load(daemons.root / name / "state/result.npz")["X"].shape == (2, 1)
        digest = (daemons.root / name / "state/shard.digest").read_text()
        shown = [
            daemons.log(m) + daemons.output(m) + (daemons.root / m / "state/status.json").read_text()
            for m in daemons.members
        ]
        assert digest not in "".join(shown)
        assert not daemons.checkpoints(name)
    for name in daemons.members:
        status = cli("status", daemons.root / name, "--json").json
        assert (status["outcome"]["residual"], {row["residual"] for row in status["nodes"]}) == (None, {None})


_FAILING = """
from sylvnet.cli.main import main
from sylvnet.nodes.daemon import participant

async def fail(*_):
    raise ValueError("the gain is 4711")

participant.run_job = fail
main()
"""


@pytest.mark.parametrize("options", [SEALED, pytest.param({}, marks=pytest.mark.long)])
def test_the_text_of_an_unexpected_error_stays_with_its_owner(daemons, options):
    daemons.split("stability", {"A": -A}, options)
    daemons.launcher = lambda name: [sys.executable, "-P", "-c", _FAILING] if name == "node-1" else SYLVNET
    daemons.start_all()
    assert daemons.wait() == {4}
    assert [name for name in daemons.members if "is 4711" in daemons.log(name)] == ["node-1"]
    assert "node-1 failed" in daemons.log("coordinator")


@pytest.mark.long
def test_only_its_owner_is_told_that_a_shard_has_changed(daemons):
    daemons.split("stability", {"A": -A}, SEALED)
    for is_reused, code in ((False, 0), (True, 0), (False, 5)):
        if code:
            assert cli("shard", daemons.root / "node-1", "--a", "[0 1]", "--replace").returncode == 0
        daemons.start("coordinator", "--report", daemons.root / "run.html")
        for name in daemons.nodes:
            daemons.start(name)
        assert daemons.wait() == {code}
        page = (daemons.root / "run.html").read_text()
        assert bool(daemons.outcome()["reused_from"]) == ("is reused from" in page) == is_reused
        assert "is not used" not in page
    assert [name for name in daemons.members if "is not used" in daemons.log(name)] == ["node-1"]


def test_x_is_collected_only_if_every_owner_allows_it(daemons):
    daemons.split("solve", {"A": A, "B": B, "C": C}, SEALED)
    daemons.edit("node-2", "collect = true", "collect = false")
    daemons.start_all()
    assert daemons.wait() == {2}
    assert "job.collect" in daemons.log("node-2")


def test_too_few_members_are_told_what_to_add(daemons):
    daemons.split("stability", {"A": -A}, SEALED)
    daemons.edit("node-0", 'method = "sealed"', 'method = "sealed"\ncollusion = 2')
    assert "Add 2 with `block = 0`" in cli("check", daemons.root / "node-0").stderr


def test_owners_with_different_copies_of_a_are_told(daemons):
    daemons.split("stability", {"A": -A}, SEALED | {"partition": "columns"})
    assert cli("shard", daemons.root / "node-1", "--a", literal(-B), "--replace").returncode == 0
    daemons.start_all()
    assert daemons.wait() <= {2, 4}
    assert "different copies of A" in daemons.log("coordinator")


def test_a_cut_a_kill_and_a_restored_backup(daemons):
    daemons.split("stability", {"A": -A}, SEALED)
    shutil.copytree(daemons.root / "node-1", daemons.root / "backup")
    with Relay(daemons, 0.004) as relay:
        shutil.copy(daemons.root / "node-1/cluster.toml", daemons.root / "backup")
        daemons.start_all()
        wait_until(lambda: daemons.round("node-1") > 20)
        assert relay.cut((0, 1))
        daemons.kill("node-1")
        relay.down.clear()
        relay.delay = 0
        shutil.rmtree(daemons.root / "node-1")
        (daemons.root / "backup").rename(daemons.root / "node-1")
        daemons.start("node-1")
        assert daemons.wait() == {0}
    assert daemons.outcome()["verdict"] == "stable"
    assert "node-1 has restarted" in daemons.log("node-0") + daemons.log("node-2")


def test_no_seed_or_key_is_used_twice_across_restarts(monkeypatch, caplog):
    caplog.set_level(logging.ERROR, "sylvnet")
    seeds, keys, start, cipher = Counter(), Counter(), randomness.Stream.__init__, channels.AESGCM

    def counted(stream, seed, number=0):
        seeds.update([(seed, number)])
        start(stream, seed, number)

    monkeypatch.setattr(randomness.Stream, "__init__", counted)
    monkeypatch.setattr(channels, "AESGCM", lambda key: keys.update([key]) or cipher(key))
    # Even if every run had the same id.
    monkeypatch.setattr("sylvnet.nodes.daemon.agreement.draw_words", lambda: np.ones(3))

    async def scenario(cluster):
        for victims in ([1], [0, 1, 2]):
            await cluster.until_round(60)
            for node in victims:
                await cluster.kill(node)
            for node in victims:
                cluster.start(node)
            while cluster.links.get(0) is None or cluster.links[0].round >= 60:
                await asyncio.sleep(cluster.LATENCY)

    simulation = Simulation(Problem.build("stability", {"A": A}, SEALED, checkpoint_interval=0.001), loss=0.01)
    assert simulation.collection(scenario).outcome.verdict == "unstable"
    # Each of the three passes first asks whether a result is kept. A committee has two seeds for pads, which two
    # members hold, and one for the public coins.
    assert len({seed for seed, _ in seeds}) == 3 * 2 * 3
    assert Counter(count for count in seeds.values() if count > 2) == {3: 3 * 2}
    assert (len(keys), max(keys.values())) == (3 * 2 * 6, 2)


@pytest.mark.parametrize("arguments", [["stability", literal(-A)], ["gramian", literal(-A), "[1; 1]"]])
def test_the_report_claims_no_residual(here, arguments):
    assert cli(*arguments, "--method", "sealed", "--backend", "memory", "--report", "run.html").returncode == 0
    page = (here / "run.html").read_text()
    assert "Doublings" in page
    assert not any(words in page for words in ("Residual", "Disagreement", "certificate X"))
