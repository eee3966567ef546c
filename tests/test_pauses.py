"""A node that is frozen, as by `docker pause` or a suspended machine. Its sockets stay open."""

import signal
import subprocess

import numpy as np
import pytest

from support import residual, singular_problem, wait_until

A, B, C = singular_problem(3, 3, solvable=False)
B = B + 0.3 * np.eye(3)  # nearly singular, so that the flow takes a few seconds


def freeze_the_middle_node(daemons, timeout):
    options = {"method": "flow", "graph": "path", "timeout": timeout, "tol": 1e-6}
    daemons.split("solve", {"A": A, "B": B, "C": C}, options, checkpoint_interval=0.1)
    daemons.start_all()
    wait_until(lambda: all(len(daemons.checkpoints(name)) == 2 for name in daemons.nodes))
    daemons.processes["node-1"].send_signal(signal.SIGSTOP)


def assert_solved(daemons):
    assert daemons.wait() == {0}
    assert residual(A, B, C, daemons.x()) <= 1e-6


def test_a_pause_within_the_timeout_costs_no_restart(daemons):
    freeze_the_middle_node(daemons, timeout=60)
    with pytest.raises(subprocess.TimeoutExpired):
        daemons.processes["node-0"].wait(2)
    assert daemons.progress("node-0").waiting_for == (1,)
    daemons.processes["node-1"].send_signal(signal.SIGCONT)
    assert_solved(daemons)
    assert not [name for name in daemons.nodes if "resumed" in daemons.log(name) or "dropped" in daemons.log(name)]


def test_a_longer_pause_is_blamed_on_the_frozen_node_and_the_job_resumes(daemons):
    freeze_the_middle_node(daemons, timeout=4)
    assert daemons.wait(["coordinator", "node-0", "node-2"]) == {4}
    daemons.processes["node-1"].send_signal(signal.SIGCONT)
    assert daemons.wait() == {4}
    for name in daemons.members:
        assert "node-1 was not heard for the timeout of 4 s. " in daemons.log(name)
    assert not (daemons.root / "X.npy").exists()
    daemons.start_all()
    assert_solved(daemons)
    assert "resumed from the checkpoint" in daemons.log("node-1")
