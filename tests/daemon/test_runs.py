"""No result, checkpoint or output file of one run passes for that of another."""

import asyncio
import shutil
from copy import deepcopy

import numpy as np
import pytest
import zmq

from simulation import MemoryStore, Simulation
from support import cli, convection_diffusion, dense_solution, easy_problem, error
from sylvnet import ClusterError
from sylvnet.coordinator.service import Coordinator
from sylvnet.nodes.daemon.checkpoints import Finished
from sylvnet.nodes.daemon.control import ControlLine
from sylvnet.nodes.jobs.conclusion import NodeResult
from sylvnet.nodes.network.faults import FaultLog
from sylvnet.runtime.key_file import load_keys
from sylvnet.runtime.sockets import Switchboard
from sylvnet.schemas.reports import Final, Outcome, Progress, Receipt
from sylvnet.sharding.problem import Problem

A, B, C = easy_problem(3, 3)
STABLE, INPUTS = convection_diffusion(3)
OLD, NEW = "0a" * 12, "0b" * 12
SOLVED = Outcome(status="solved", method="gmres", nodes=2)
METHODS = {
    "flow": {"method": "flow"},
    "cg": {"method": "cg"},
    "gmres": {},
    "asynchronous": {"asynchronous": True},
    "lowrank": None,
}


def job(method, *, changed=False):
    """A simulation and its right X. Only the last node's shard is changed."""
    if method == "lowrank":
        f = INPUTS.copy()
        f[-1] += 5 * changed
        problem = Problem.build("gramian", {"A": STABLE, "F": f}, {"nodes": 3}, checkpoint_interval=0.01, timeout=3)
        return Simulation(problem), dense_solution(STABLE.toarray(), STABLE.toarray().T, -f @ f.T)
    c = C + np.array([0, 0, 5 * changed])
    options = METHODS[method] | {"nodes": 3, "graph": "path"}
    problem = Problem.build("solve", {"A": A, "B": B, "C": c}, options, checkpoint_interval=0.01, timeout=3)
    return Simulation(problem), dense_solution(A, B, c)


def assert_solved(simulation, expected):
    found = simulation.collection()
    assert error(found.array @ found.array.T if found.is_factor else found.array, expected) < 1e-7
    return found


@pytest.mark.parametrize("method", METHODS)
def test_a_restored_backup_is_solved_afresh(method):
    (first, x), (second, other_x) = job(method), job(method, changed=True)
    assert_solved(first, x)
    backup, runs = deepcopy(first.stores[2]), {first.handed_in[0]}
    second.stores[:2] = first.stores[:2]
    assert_solved(second, other_x)
    first.stores[2] = backup
    assert_solved(first, x)
    assert len(runs | {first.handed_in[0], second.handed_in[0]}) == 3


@pytest.mark.parametrize("method", ["flow", "cg", "gmres", "lowrank"])
def test_checkpoints_of_one_round_but_two_runs_are_not_mixed(method):
    async def stop(cluster):
        while not all(store.checkpoints for store in cluster.stores):
            await asyncio.sleep(0.0005)
        for task in cluster.tasks.values():
            task.cancel()

    (first, x), (second, _) = job(method), job(method, changed=True)
    first.run(stop)
    second.run(stop)
    assert first.stores[2].checkpoints.keys() & second.stores[0].checkpoints.keys()
    first.stores[:2] = second.stores[:2]
    assert_solved(first, x)
    assert not any("resumed" in event.text for log in first.logs for event in log.events)


@pytest.mark.parametrize("method", METHODS)
def test_a_kept_result_counts_only_once_all_confirm_it(method):
    simulation, x = job(method)
    found = assert_solved(simulation, x)
    assert [type(ending) for ending in simulation.run(absent=[2])] == [ClusterError] * 2
    again = assert_solved(simulation, x)
    assert method == "asynchronous" or again.outcome == found.outcome


@pytest.mark.parametrize("method", ["cg", "asynchronous"])
@pytest.mark.parametrize("comes_back_with", ["the same", "another shard", "another run"])
def test_neighbours_that_have_finished_vouch_for_their_own_run_only(method, comes_back_with):
    (simulation, _), (other, other_x) = job(method), job(method, changed=True)

    async def scenario(cluster):
        while len(cluster.handed_in) < 3:
            await asyncio.sleep(0.0001)
        await cluster.kill(2)
        if comes_back_with != "the same":
            cluster.problem = other.problem
            cluster.stores[2] = other.stores[2] if comes_back_with == "another run" else MemoryStore()
        cluster.start(2)

    assert_solved(other, other_x)
    ending = simulation.run(scenario)[2]
    assert isinstance(ending, NodeResult if comes_back_with == "the same" else ClusterError)
    assert simulation.is_released == (comes_back_with == "the same")


async def test_the_coordinator_joins_the_parts_of_one_run_only(daemons):
    daemons.split("solve", {"A": A, "B": B[:2, :2], "C": C[:, :2]}, {})
    cluster, keys = daemons.cluster, {name: load_keys(daemons.root / name) for name in daemons.members}
    with zmq.Context() as context, Coordinator(cluster, keys["coordinator"], wants_x=True) as coordinator:
        collecting, lines = asyncio.ensure_future(coordinator.collect()), []
        for name in daemons.nodes:
            lines.append(line := context.socket(zmq.DEALER))
            line.linger, line.curve_serverkey = 0, keys["coordinator"].public.encode()
            line.curve_publickey, line.curve_secretkey = (key.encode() for key in keys[name])
            line.connect(f"tcp://{cluster.coordinator.address}")

        async def tell(report, *parts):
            lines[report.node].send_multipart([report.model_dump_json().encode(), *parts])
            while (report.node, report.run) not in [(seen.node, seen.run) for seen in coordinator.snapshot().nodes]:
                await asyncio.sleep(0.01)

        async def hand_in(node, run, value):
            await tell(Final(node=node, run=run, outcome=SOLVED, layout="columns", shape=(3, 1)), np.full(3, value))

        await hand_in(0, OLD, 1.0)
        await tell(Progress(node=0, phase="registering"))  # it has started again
        await hand_in(1, OLD, 2.0)
        await hand_in(0, NEW, 3.0)  # node 1 was cut off as it took part in this run
        await hand_in(1, NEW, 4.0)
        collection = await collecting
        for line in lines:
            line.close()
    assert (collection.run, collection.array.tolist()) == (NEW, [[3, 4]] * 3)


async def test_a_receipt_releases_the_nodes_of_its_run_only(daemons):
    daemons.split("solve", {"A": A, "B": B, "C": C}, {})
    board = Switchboard(load_keys(daemons.root / "node-0"))
    try:
        line = ControlLine(board, daemons.cluster, 0, FaultLog(0, daemons.nodes))
        line.deliver(Finished(NEW, NodeResult(SOLVED)))
        for run in (OLD, NEW):
            line._on_reply([zmq.Frame(Receipt(run=run).model_dump_json().encode())])
            assert line.released.is_set() == (run == NEW)
    finally:
        board.close()


def test_an_old_verdict_is_shown_as_old(daemons):
    daemons.split("stability", {"A": [[-2, 1], [1, -3]]}, {"nodes": 2})
    root, own = daemons.root, daemons.root / "own.npz"
    daemons.start("coordinator")
    daemons.start("node-0", "--out", own)
    daemons.start("node-1")
    assert daemons.wait() == {0}
    shown = [cli("status", root / name, "--json") for name in daemons.members]
    assert {(each.returncode, each.json["outcome"]["status"], each.json["old_outcome"]) for each in shown} == {
        (0, "stable", None)
    }
    assert len({each.json["run"] for each in shown} - {None}) == 1
    saved = [path.read_bytes() for path in (own, root / "X.npy")]

    def old_because(folder):
        text, fields = cli("status", folder), cli("status", folder, "--json").json
        assert (text.returncode, fields["outcome"], fields["old_outcome"]["status"]) == (4, None, "stable")
        assert "old | stable" in text.stdout
        return fields["old_because"]

    copy = shutil.copytree(root / "coordinator", root / "copy")
    daemons.edit("copy", "tol = 1e-10", "tol = 1e-9")
    assert "the job has changed" in old_because(copy)
    assert cli("shard", root / "node-1", "--a", "[1 3]", "--replace").returncode == 0
    assert "the shard has changed" in old_because(root / "node-1")
    for name in daemons.members:
        daemons.edit(name, "timeout = 60.0", "timeout = 1")
    daemons.start("coordinator")
    daemons.start("node-0", "--out", own)
    assert daemons.wait(["coordinator", "node-0"]) == {4}
    for name in ("coordinator", "node-0"):
        assert not daemons.output(name)
        assert "is from an earlier run" in daemons.log(name)
        assert "before the last start" in old_because(root / name)
    assert saved == [path.read_bytes() for path in (own, root / "X.npy")]


@pytest.mark.parametrize("form", [[], ["--json"]])
def test_a_rerun_with_no_answer_says_that_the_output_is_an_earlier_one(here, form):
    arguments = ("solve", "[2]", "[-2]", "[1]", "--out", "X.csv", "--backend", "memory", *form)
    assert "earlier" not in cli(*arguments).stderr
    (here / "X.csv").write_text("7")
    done = cli(*arguments)
    assert (done.returncode, (here / "X.csv").read_text()) == (3, "7")
    assert "X.csv is from an earlier run" in done.stderr
