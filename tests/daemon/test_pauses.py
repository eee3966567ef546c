"""A node that is frozen, as by `docker pause` or a suspended machine. Its sockets stay open."""

import signal
import subprocess
from contextlib import ExitStack

import pytest

from proxy import Relay
from support import easy_problem, residual, wait_until

A, B, C = easy_problem(3, 3)


@pytest.fixture
def freeze_the_middle_node(daemons):
    def freeze(timeout):
        options = {"graph": "path", "timeout": timeout}
        daemons.split("solve", {"A": A, "B": B, "C": C}, options, checkpoint_interval=0.01)
        stack.enter_context(Relay(daemons, delay=0.02))  # so that a short job lasts, at no cost in work
        daemons.start_all()
        wait_until(lambda: all(daemons.checkpoints(name) for name in daemons.nodes))
        daemons.processes["node-1"].send_signal(signal.SIGSTOP)

    with ExitStack() as stack:
        yield freeze


def assert_solved(daemons):
    assert daemons.wait() == {0}
    assert residual(A, B, C, daemons.x()) <= 1e-10


def test_a_pause_within_the_timeout_costs_no_restart(daemons, freeze_the_middle_node):
    freeze_the_middle_node(timeout=60)
    with pytest.raises(subprocess.TimeoutExpired):
        daemons.processes["node-0"].wait(2)
    assert daemons.progress("node-0").waiting_for == (1,)
    daemons.processes["node-1"].send_signal(signal.SIGCONT)
    assert_solved(daemons)
    assert not [name for name in daemons.nodes if "resumed" in daemons.log(name) or "dropped" in daemons.log(name)]


def test_a_longer_pause_is_blamed_on_the_frozen_node_and_the_job_resumes(daemons, freeze_the_middle_node):
    freeze_the_middle_node(timeout=4)
    assert daemons.wait(["coordinator", "node-0", "node-2"]) == {4}
    daemons.processes["node-1"].send_signal(signal.SIGCONT)
    assert daemons.wait() == {4}
    for name in daemons.members:
        assert "node-1 was not heard for the timeout of 4 s. " in daemons.log(name)
    assert not (daemons.root / "X.npy").exists()
    daemons.start_all()
    assert_solved(daemons)
    assert "resumed from the checkpoint" in daemons.log("node-1")
