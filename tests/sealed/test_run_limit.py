"""The count and cap of sealed runs: a member who makes all start over gets only so many."""

import asyncio
import errno
import logging
import os
import shutil

import pytest

from simulation import Simulation
from support import ROOT, cli
from sylvnet import ClusterError, InputError
from sylvnet.nodes.daemon import participant
from sylvnet.nodes.daemon.run_ledger import RUNS_FILE
from sylvnet.nodes.daemon.run_limit import RunLimit
from sylvnet.runtime.cluster_file import load_cluster
from sylvnet.schemas.terms import shared_terms
from sylvnet.sharding.problem import Problem

A = [[-2.0, 1], [1, -3]]
SEALED = {"method": "sealed"}
HELPER = 2


def simulation_with(max_runs):
    return Simulation(Problem.build("stability", {"A": A}, SEALED, max_runs=max_runs))


def used(simulation):
    return [limit and limit.tally.used for limit in simulation.run_limits]


@pytest.fixture
def entered(monkeypatch):
    """The nodes that have brought in their data, once for each run. Each run then lasts until it is disturbed."""
    nodes = []

    async def idle(run, problem, _):
        nodes.append(problem.node)
        while True:
            await run.net.max(0.0)

    monkeypatch.setattr(participant, "run_job", idle)
    return nodes


@pytest.mark.parametrize("trick", ["restart", "raise the epoch"])
def test_a_member_who_starts_over_again_and_again_is_stopped_by_the_lowest_cap(entered, caplog, trick):
    caplog.set_level(logging.INFO, "sylvnet")

    async def scenario(cluster):
        for runs in (1, 2, 3):
            while len(entered) < 3 * runs:
                await asyncio.sleep(cluster.LATENCY)
            if trick == "restart":
                await cluster.kill(HELPER)
                cluster.start(HELPER)
            else:
                cluster.links[HELPER].restart()

    simulation = simulation_with(max_runs=3)
    simulation.run_limits[1] = RunLimit(9)
    capped, *others = simulation.run(scenario, deadline=simulation.plan.job.timeout / 2)
    assert isinstance(capped, InputError)
    assert "has been in 3 sealed runs, and max_runs allows 3" in str(capped)
    assert all(isinstance(other, ClusterError) and "node-0 failed" in str(other) for other in others)
    assert (used(simulation), entered.count(0)) == ([3, 3, None], 3)
    lines = [record for record in caplog.records if "of at most 3 on this model" in record.getMessage()]
    assert [record.levelname for record in lines] == ["INFO", "WARNING", "WARNING"]
    assert not [event for log in simulation.logs for event in log.events if "sealed run" in event.text]


def test_a_reused_result_is_no_run_and_a_finished_run_resets_nothing():
    simulation = simulation_with(max_runs=1)
    for _ in range(2):
        assert simulation.collection().outcome.verdict == "stable"
        assert used(simulation) == [1, 1, None]
    simulation.stores[HELPER].result = None
    failures = simulation.run()
    assert any("max_runs allows 1" in str(failure) for failure in failures)
    assert all(store.result for store in simulation.stores[:HELPER])


def test_a_run_that_cannot_be_counted_on_disk_does_not_start(entered, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full_disk)
    simulation = simulation_with(max_runs=20)
    simulation.run_limits[0] = RunLimit(20, tmp_path, ["shard"])
    failure, *_ = simulation.run(deadline=10)
    assert f"Cannot write {tmp_path / RUNS_FILE}: No space left" in str(failure)
    assert 0 not in entered


def test_each_shard_keeps_its_count_across_starts(tmp_path):
    for shard in ("old", "old", "new"):
        RunLimit(2, tmp_path, [shard]).count()
    assert [RunLimit(2, tmp_path, [shard]).tally.used for shard in ("old", "new", "newer")] == [2, 1, 0]
    with pytest.raises(InputError, match="set max_runs above 2"):
        RunLimit(2, tmp_path, ["old"]).count()
    RunLimit(3, tmp_path, ["old"]).count()
    assert RunLimit(3, tmp_path, ["old"]).tally.used == 3
    assert (tmp_path / RUNS_FILE).stat().st_mode & 0o077 == 0


def test_a_released_count_opens(tmp_path):
    shutil.copy(ROOT / "tests/released/3" / RUNS_FILE, tmp_path)
    assert RunLimit(20, tmp_path, ["0123456789abcdef" * 2]).tally.used == 3


@pytest.mark.parametrize("damage", [lambda _: b"", lambda raw: raw.replace(b"7\0\0\0,", b"1\0\0\0,")])
def test_a_damaged_count_is_not_taken_for_a_lower_one(tmp_path, damage):
    for _ in range(7):
        RunLimit(20, tmp_path, ["shard"]).count()
    (tmp_path / RUNS_FILE).write_bytes(damage((tmp_path / RUNS_FILE).read_bytes()))
    with pytest.raises(InputError, match=f"{RUNS_FILE} is damaged.*Restore it, or remove it"):
        RunLimit(20, tmp_path, ["shard"])


def test_split_sets_the_cap_and_copies_may_differ_in_it(here):
    split = ("split", "[-2 1; 1 -3]", "--job", "stability", "--out", "job", "--max-runs")
    assert "is for --method sealed" in cli(*split, 5).stderr
    assert cli(*split, 0, "--method", "sealed").returncode == 2
    assert cli(*split, 5, "--method", "sealed").returncode == 0
    path = here / "job/node-1/cluster.toml"
    path.write_text(path.read_text().replace("max_runs = 5", ""))
    first, second = (load_cluster(here / "job" / name) for name in ("node-0", "node-1"))
    assert (first.job.max_runs, second.job.max_runs) == (5, 20)
    assert (first.plan.fingerprint, shared_terms(first)) == (second.plan.fingerprint, shared_terms(second))


def finish_then_lose_a_result(daemons):
    """Only node-0 has no run left."""
    daemons.split("stability", {"A": A}, SEALED, timeout=600)
    daemons.edit("node-0", "[job]", "[job]\nmax_runs = 1")
    daemons.start_all()
    assert daemons.wait() == {0}
    (daemons.root / "node-2/state/result.npz").unlink()


def shown_runs(daemons):
    return [cli("status", daemons.root / name, "--json").json["sealed_runs"] for name in daemons.members]


def test_only_its_owner_learns_that_a_node_is_at_its_cap(daemons):
    finish_then_lose_a_result(daemons)
    daemons.start_all()
    assert daemons.wait(["node-0"]) == {2}
    assert daemons.wait(["coordinator", "node-1", "node-2"]) == {4}
    assert [name for name in daemons.members if "max_runs" in daemons.log(name)] == ["node-0"]
    assert f"under [job] in {daemons.root / 'node-0/cluster.toml'}" in daemons.log("node-0")
    assert "node-0 failed" in daemons.log("coordinator")
    assert shown_runs(daemons) == [None, {"used": 1, "most": 1}, {"used": 1, "most": 20}, None]
    assert "sealed runs: 1 of at most 20" in cli("status", daemons.root / "node-1").stdout


@pytest.mark.long
def test_an_owner_goes_on_with_a_new_shard_or_a_higher_cap(daemons):
    finish_then_lose_a_result(daemons)
    assert cli("shard", daemons.root / "node-0", "--a", "[-4 1]", "--replace").returncode == 0
    daemons.start_all()
    assert daemons.wait() == {0}
    assert shown_runs(daemons)[1:3] == [{"used": 1, "most": 1}, {"used": 2, "most": 20}]
    assert cli("shard", daemons.root / "node-0", "--a", "[-2 1]", "--replace").returncode == 0
    daemons.edit("node-0", "max_runs = 1", "max_runs = 2")
    daemons.start_all()
    assert daemons.wait() == {0}
    assert shown_runs(daemons)[1:3] == [{"used": 2, "most": 2}, {"used": 3, "most": 20}]
