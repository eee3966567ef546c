"""Real daemons that are killed, stopped, starved of disk or left alone."""

import errno
import json
import shutil
import signal
import socket
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from support import cli, dense_solution, easy_problem, error, wait_until
from sylvnet.nodes.daemon.checkpoints import Checkpoint, DiskStore
from sylvnet.nodes.network.faults import FaultLog
from sylvnet.schemas.cluster import Address

A, B, C = easy_problem(3, 3)
RUN = "ab" * 12
QUICK = dict(zip("ABC", easy_problem(2, 2), strict=True))


def start_slow_job(daemons, **job):
    daemons.split(
        "solve", {"A": A, "B": B, "C": C}, {"method": "flow", "graph": "path"}, checkpoint_interval=0.1, **job
    )
    daemons.dawdle()
    daemons.start_all()
    wait_until(lambda: all(len(daemons.checkpoints(name)) == 2 for name in daemons.nodes))


def assert_solved(daemons):
    daemons.hurry()
    assert daemons.wait() == {0}
    assert error(daemons.x(), dense_solution(A, B, C)) < 1e-8


def test_a_killed_node_shows_in_the_status_and_rejoins_past_a_damaged_checkpoint(daemons):
    start_slow_job(daemons)
    daemons.kill("node-1")
    wait_until(
        lambda: cli("status", daemons.root / "coordinator", "--json").json["nodes"][0]["waiting_for"] == ["node-1"]
    )
    wait_until(lambda: cli("status", daemons.root / "node-0").stdout.splitlines()[-1].endswith("node-1"))
    assert cli("status", daemons.root / "node-1").returncode == 4
    checked = cli("check", daemons.root / "node-0", "--wait", 0.5)
    assert checked.returncode == 4
    assert [line.split(": ")[1][:9] for line in checked.stdout.splitlines()[-2:]] == ["reachable", "no answer"]
    newest = daemons.checkpoints("node-1")[-1]
    newest.write_bytes(newest.read_bytes()[:-40])
    daemons.start("node-1")
    assert_solved(daemons)
    assert "is not used: it is damaged" in daemons.log("node-1")
    assert "node-1 has restarted" in daemons.log("node-0") + daemons.log("node-2")


def test_the_whole_cluster_stops_cleanly_and_resumes(daemons):
    start_slow_job(daemons)
    for process in daemons.processes.values():
        process.send_signal(signal.SIGTERM)
    assert daemons.wait() == {143}
    for name in reversed(daemons.members):
        daemons.start(name, "--log-format", "json")
    assert_solved(daemons)
    logged = [json.loads(line) for line in daemons.log("node-2").splitlines() if line.startswith("{")]
    assert any(entry["message"].startswith("resumed from the checkpoint") for entry in logged)


def test_nodes_finish_without_the_coordinator_and_it_collects_later(daemons):
    start_slow_job(daemons)
    daemons.kill("coordinator")
    daemons.kill("node-0")
    daemons.start("node-0")
    daemons.hurry()
    wait_until(lambda: all("Finished as solved" in daemons.log(name) for name in daemons.nodes))
    daemons.kill("node-0")
    daemons.start("node-0")
    daemons.start("coordinator")
    wait_until(lambda: (daemons.root / "X.npy").exists(), 90)
    assert_solved(daemons)


def test_kept_results_are_handed_in_after_all_have_exited(daemons):
    daemons.split("solve", QUICK, {})
    outcomes = []
    for _ in range(2):
        daemons.start_all()
        assert daemons.wait() == {0}
        outcomes.append(daemons.outcome())
    ended = datetime.fromisoformat(outcomes[1]["reused_from"])
    assert outcomes[0] == outcomes[1] | {"reused_from": None}  # even the seconds, so nothing was computed again
    assert timedelta(0) <= datetime.now(UTC) - ended < timedelta(minutes=5)
    for name in daemons.members:
        assert f"this result is reused from {ended:%Y-%m-%d}" in cli("status", daemons.root / name).stdout
        assert "NOT sealed" in daemons.log(name).partition("\n")[0] or name == "coordinator"
    assert "NOT sealed" in cli("check", daemons.root / "node-0", "--wait", 0).stdout


def test_a_changed_shard_is_solved_anew(daemons):
    daemons.split("solve", QUICK, {})
    daemons.start_all()
    assert daemons.wait() == {0}
    a, b, c = QUICK.values()
    np.savez(daemons.root / "own.npz", A=a, B=b[:, 1], C=[7, 8])
    own = daemons.root / "own.npz"
    assert cli("shard", daemons.root / "node-1", "--a", own, "--b", own, "--c", own, "--replace").returncode == 0
    daemons.start_all()
    assert daemons.wait() == {0}
    assert error(daemons.x(), dense_solution(a, b, np.column_stack([c[:, 0], [7, 8]]))) < 1e-8


def test_a_node_that_stays_away_ends_the_job_on_all(daemons):
    start_slow_job(daemons, timeout=4)
    daemons.kill("node-2")
    survivors = ["coordinator", "node-0", "node-1"]
    assert daemons.wait(survivors, 30) == {4}
    assert all("node-2 was not heard for the timeout of 4 s" in daemons.log(name) for name in survivors)
    assert all(daemons.checkpoints(name) for name in daemons.nodes)


def test_an_absent_coordinator_or_node_is_named(daemons):
    daemons.split("solve", QUICK, {}, timeout=1)
    for member, folder, message in (
        ("node", "node-0", "The coordinator at"),
        ("coordinator", "coordinator", "node-0, node-1"),
    ):
        done = cli(member, daemons.root / folder)
        assert done.returncode == 4
        assert message in done.stderr


def test_a_port_in_use_is_named(daemons):
    daemons.split("solve", QUICK, {})
    for member, folder, endpoint in (
        ("node", "node-0", daemons.cluster.nodes[0]),
        ("coordinator",) * 2 + (daemons.cluster.coordinator,),
    ):
        address = Address.parse(endpoint.address)
        with socket.create_server(address):
            done = cli(member, daemons.root / folder)
        assert done.returncode == 4
        assert f"Port {address.port} is already in use" in done.stderr


@pytest.mark.parametrize("host", ["[::1]", "localhost"])
def test_ipv6_and_host_names(daemons, host):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("this machine has no IPv6 loopback")
    daemons.split("solve", QUICK, {})
    for name in daemons.members:
        daemons.edit(name, "127.0.0.1", host)
        daemons.start(name)
    assert daemons.wait() == {0}
    assert error(daemons.x(), dense_solution(*QUICK.values())) < 1e-8


@pytest.mark.parametrize(
    ("old", "new", "term"),
    [
        ('method = "auto"', 'method = "cg"', "job.method"),
        ('"node-1"],', '"node-1", 2.0],', "edges"),
        ("collect = true", "collect = false", "job.collect"),
        ("[job]", "[job]\nshare_modes = 0.5", "job.share_modes"),
    ],
)
def test_a_node_refuses_what_its_owners_copy_does_not_allow(daemons, old, new, term):
    daemons.split("solve", QUICK, {"share_modes": 0})
    daemons.edit("node-1", old, new)
    daemons.start_all()
    assert daemons.wait() == {2}
    assert all(f"cluster.toml in {term}" in daemons.log(name) for name in daemons.processes)


def test_owners_with_different_copies_of_a_are_told(daemons):
    daemons.split("solve", QUICK, {})
    cli("shard", daemons.root / "node-1", "--a", "[1 0; 0 1]", "--b", "[1 2]", "--c", "[1 2]", "--replace")
    daemons.start_all()
    assert daemons.wait() <= {2, 4}
    assert "different copies of A" in daemons.log("coordinator")


def test_no_single_damaged_byte_of_a_checkpoint_goes_unnoticed(tmp_path, caplog):
    store, arrays = DiskStore(tmp_path, "job", "shard", FaultLog(0, ["a"])), {"loop.x": np.arange(4.0)}
    store.save(Checkpoint(7, RUN, arrays))
    (path,) = tmp_path.iterdir()
    sound = path.read_bytes()
    for place in range(0, len(sound), 3):
        path.write_bytes(sound[:place] + bytes([sound[place] ^ 0x11]) + sound[place + 1 :])
        number, _, found, _ = store.newest(99)
        assert not number or {k: v.tolist() for k, v in found.items()} == {"loop.x": [0, 1, 2, 3]}
        for aside in tmp_path.glob("unused-*"):
            aside.unlink()


@pytest.mark.parametrize(("job", "shard"), [("other", "shard"), ("job", "other")])
def test_a_checkpoint_of_another_job_or_shard_is_set_aside(tmp_path, job, shard):
    faults = FaultLog(0, ["a"])
    DiskStore(tmp_path, "job", "shard", faults).save(Checkpoint(7, RUN, {"x": np.ones(2)}))
    assert DiskStore(tmp_path, job, shard, faults).newest(99) == Checkpoint()
    assert "another job or shard" in faults.events[0].text
    assert len(list(tmp_path.glob("unused-*"))) == 1


def test_a_full_disk_is_reported_and_the_last_checkpoint_survives(tmp_path, monkeypatch):
    faults = FaultLog(0, ["a"])
    store = DiskStore(tmp_path, "job", "shard", faults)
    store.save(Checkpoint(7, RUN, {"x": np.ones(2)}))

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    store.save(Checkpoint(8, RUN, {"x": np.zeros(2)}))
    assert "No space left on device" in faults.events[0].text
    assert store.newest(99)[0] == 7
    assert len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda own, other: (own / "shard.npz").unlink(), "Cannot read the shard"),
        (lambda own, other: shutil.copy(other / "shard.npz", own), "foreign shard: it belongs to node-1"),
        (lambda own, other: (own / "shard.npz").write_bytes(b"PK"), "damaged"),
        (lambda own, other: (own / "secret.key").chmod(0o644), "chmod 600"),
        (lambda own, other: (own / "secret.key").write_text("x"), "no valid secret key"),
        (lambda own, other: (own / "cluster.toml").unlink(), "Cannot read"),
    ],
)
def test_an_unusable_folder_is_named(daemons, spoil, message):
    daemons.split("solve", QUICK, {})
    spoil(daemons.root / "node-0", daemons.root / "node-1")
    for command in ("node", "check"):
        done = cli(command, daemons.root / "node-0")
        assert done.returncode == 2
        assert message in done.stderr
        assert "node-0" in done.stderr
