"""Members that only dial out, that wait for each other, or whose cluster files differ."""

import time

import psutil
import pytest
from owners import two_owners_and_a_helper

from support import cli, wait_until

long = pytest.mark.long


def listening(daemons, name):
    sockets = psutil.Process(daemons.processes[name].pid).net_connections()
    return sorted(own.laddr.port for own in sockets if own.status == psutil.CONN_LISTEN)


def test_members_wait_beyond_the_timeout_say_for_whom_and_then_run_without_a_complaint(here, daemons):
    daemons.join(two_owners_and_a_helper(gain=4), "--timeout", 1, "--explain")
    daemons.start("north")
    wait_until(lambda: "Waiting for the coordinator at" in daemons.log("north"))
    daemons.start("coordinator")
    daemons.start("helper")
    wait_until(lambda: all("Waiting for south." in daemons.log(name) for name in ("north", "helper", "coordinator")))
    assert (listening(daemons, "north"), listening(daemons, "helper")) == ([], [*daemons.cluster.listening_ports(2)])
    assert cli("status", daemons.root / "coordinator", "--json").json["waiting_for"] == ["south"]
    assert cli("status", daemons.root / "north", "--json").json["nodes"][0]["waiting_for"] == ["south"]
    assert cli("check", daemons.root / "south").stdout.count("reachable") == 3
    assert "in use by a running" in cli("join", daemons.root / "north", daemons.root / "cluster.toml").stderr
    time.sleep(1.5)  # past the coordinator's grace
    daemons.start("south")
    assert daemons.wait() == {5}
    assert {daemons.outcome(name)["mode"]["real"] for name in daemons.members} == {1}
    assert not [name for name in daemons.members if "refused" in daemons.log(name)]


@long
def test_a_member_may_come_and_go_before_the_first_meeting(here, daemons):
    daemons.join(two_owners_and_a_helper(), "--timeout", 1)
    for name in ("coordinator", "north", "helper"):
        daemons.start(name)
    wait_until(lambda: "Waiting for south." in daemons.log("north"))
    daemons.kill("helper")
    wait_until(lambda: "Waiting for south, helper" in daemons.log("north"))
    time.sleep(5)
    daemons.start("south")
    daemons.start("helper")
    assert daemons.wait() == {0}


@long
def test_a_member_with_an_old_address_of_another_is_shown_the_coordinators(here, daemons):
    daemons.join(two_owners_and_a_helper())
    address = daemons.cluster.nodes[2].address
    daemons.edit("north", address, address.replace("127.0.0.1", "127.0.0.2"))
    daemons.start_all()
    wait_until(lambda: f"the coordinator's cluster file has it at {address}" in daemons.log("north"))
    wait_until(lambda: "Waiting for north" in daemons.log("helper"))


def test_the_timeout_counts_from_the_first_meeting(here, daemons):
    daemons.join(two_owners_and_a_helper(), "--timeout", 1, "--method", "flow", "--max-rounds", 10**9)
    daemons.dawdle()
    daemons.start_all()
    wait_until(lambda: (report := daemons.progress("south")) and report.run)
    daemons.kill("south")
    assert daemons.wait(["coordinator", "north", "helper"], 20) == {4}
    assert all("south was not heard" in daemons.log(name) for name in ("north", "helper"))


def test_an_open_job_with_a_helper_and_one_owner_who_dials_out(here, daemons):
    daemons.join(two_owners_and_a_helper(), "--method", "gmres", "--collect", reachable=["helper", "south"])
    assert "listens on nothing" in cli("node", daemons.root / "north", "--bind", "127.0.0.1").stderr
    daemons.start_all()
    assert daemons.wait() == {0}
    assert cli("verify", "plant.npz", "law.npz", daemons.root / "X.npy").returncode == 0
    assert not [name for name in daemons.members if "refused" in daemons.log(name)]


def test_an_edge_needs_one_end_with_an_address(here, daemons):
    daemons.join(two_owners_and_a_helper())
    daemons.edit("north", '["north", "helper"]', '["north", "south"]')
    assert "joins north and south, and neither has an address" in cli("check", daemons.root / "north").stderr


def assert_told(daemons, names, *words):
    assert daemons.wait(names, 20) == {2}
    for name in names:
        assert all(own in daemons.log(name).splitlines()[-1] for own in words), daemons.log(name)


def test_an_owner_who_missed_the_second_question_is_named_to_all_also_to_one_who_comes_late(here, daemons):
    daemons.join(two_owners_and_a_helper())
    daemons.start_all()
    assert daemons.wait() == {0}
    daemons.ask("--margin", 0.25, members=["coordinator", "north", "helper"])
    for name in ("coordinator", "south", "helper"):
        daemons.start(name)
    where = "job.margin (0.0, where the coordinator has 0.25)"
    assert_told(daemons, ["south", "helper"], "south", where)
    daemons.start("north")
    assert_told(daemons, ["north", "coordinator"], "The cluster file of south differs", where)


@long
def test_a_mended_file_ends_the_dispute(here, daemons):
    daemons.join(two_owners_and_a_helper())
    daemons.edit("south", "[job]", "[job]\nexplain = true")
    daemons.start("coordinator")
    daemons.start("south")
    assert_told(daemons, ["south"], "job.explain")
    daemons.ask(members=["south"])
    daemons.start("south")
    wait_until(lambda: "Waiting for north, helper." in daemons.log("south"))
    daemons.start("north")
    daemons.start("helper")
    assert daemons.wait() == {0}


@pytest.mark.parametrize(
    ("odd", "old", "new", "words"),
    [
        ("node-1", '["node-0", "node-1"],', '["node-0", "node-1", 2],', ["node-1", "edges", "weight 2"]),
        pytest.param(
            "coordinator", "tol = 1e-10", "tol = 1e-9", ["job.tol (1e-10, where the coordinator has 1e-09)"], marks=long
        ),
    ],
)
def test_a_cluster_written_by_hand_tells_its_bystanders_too(daemons, odd, old, new, words):
    daemons.split("stability", {"A": [[-1, 0, 0], [0, -1, 0], [0, 0, -1]]}, {"graph": "path"})
    daemons.edit(odd, old, new)
    daemons.start_all()
    assert_told(daemons, daemons.members, *words)
    assert ("the coordinator's copy is the odd one" in daemons.log("coordinator")) == (odd == "coordinator")


@long
def test_the_coordinator_of_a_cluster_written_by_hand_does_not_wait_for_ever_to_tell_all(daemons):
    daemons.split("stability", {"A": [[-1, 0], [0, -1]]}, {"timeout": 2})
    daemons.edit("node-1", "[job]", "[job]\nmargin = 0.5")
    daemons.start("coordinator")
    daemons.start("node-1")
    assert_told(daemons, ["coordinator", "node-1"], "job.margin")
