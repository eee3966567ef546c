"""A node that is deep in a computation still shows that it lives, and still stops when told to."""

import signal
import sys

import numpy as np
import pytest

from support import dense_solution, easy_problem, error, wait_until
from sylvnet.nodes.algebra.schur import schur

A, B, C = easy_problem(2, 2)
# One call that never returns to Python until the test lets it, and that signals do not interrupt, like a product.
STUCK = """
import signal, sys
from pathlib import Path
from sylvnet.cli.main import main
from sylvnet.nodes.methods.run import Run
import threading, time

gate, record = Path(sys.argv.pop(1)), Run.record

def stuck(*arguments):
    Run.record = record
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
    gate.touch()
    def watch():
        while gate.exists():
            time.sleep(0.02)
    (watcher := threading.Thread(target=watch, daemon=True)).start()
    watcher.join()
    record(*arguments)

Run.record = stuck
main()
"""


@pytest.fixture
def gate(daemons):
    """Node 1 is stuck for as long as this file exists."""
    daemons.split("solve", {"A": A, "B": B, "C": C}, {"method": "cg"}, timeout=3)
    gate, usual = daemons.root / "gate", daemons.launcher
    daemons.launcher = lambda name: [sys.executable, "-P", "-c", STUCK, gate] if name == "node-1" else usual(name)
    daemons.start_all()
    wait_until(gate.exists)
    return gate


def test_heartbeats_and_status_go_on(daemons, gate):
    status, writes = daemons.root / "node-1/state/status.json", set()
    wait_until(lambda: writes.add(status.stat().st_mtime_ns) or len(writes) > 28)  # past the coordinator's patience
    assert daemons.progress("node-0").waiting_for == (1,)
    gate.unlink()
    assert daemons.wait() == {0}
    assert error(daemons.x(), dense_solution(A, B, C)) < 1e-8


def test_a_suspended_node_times_out_and_sigterm_ends_a_stuck_one(daemons, gate):
    busy = daemons.processes["node-1"]
    busy.send_signal(signal.SIGSTOP)
    assert daemons.wait(["node-0", "coordinator"]) == {4}
    assert "node-1 was not heard" in daemons.log("node-0")
    busy.send_signal(signal.SIGCONT)
    busy.terminate()
    assert daemons.wait(["node-1"], 20) == {143}
    assert "Stopped by SIGTERM" in daemons.log("node-1")


@pytest.mark.parametrize("n", [1, 2, 60])
def test_the_schur_form(n):
    a = np.random.default_rng(n).standard_normal((n, n))
    t, z = schur(a)
    assert error(z @ t @ z.T, a) < 1e-13
    assert error(z.T @ z, np.eye(n)) < 1e-13
    below = np.diag(t, -1) != 0
    assert not np.tril(t, -2).any()
    assert not (below[1:] & below[:-1]).any()
