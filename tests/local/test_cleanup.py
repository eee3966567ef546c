"""A local run leaves no process and no temporary shard behind, however it ends."""

import os
import signal
import subprocess

import psutil
import pytest

from support import SYLVNET, literal, wait_until
from sylvnet.examples import EXAMPLE_1


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize(
    ("victim", "number", "code", "message"),
    [
        ("launcher", signal.SIGINT, 130, ""),
        ("launcher", signal.SIGTERM, 143, ""),
        ("launcher", signal.SIGKILL, -9, ""),
        ("parent", signal.SIGKILL, 4, "parent process"),
        ("node", signal.SIGKILL, 4, "was killed by signal 9"),
    ],
)
def test_an_interrupted_run(tmp_path, victim, number, code, message):
    command = [*SYLVNET, "solve", *map(literal, EXAMPLE_1), "--method", "flow"]
    greedy = {"OPENBLAS_NUM_THREADS": "999"} if victim == "node" else {}  # in one case, as it needs a cold start
    environment = os.environ | {"TMPDIR": str(tmp_path)} | greedy
    with psutil.Popen(command, stderr=subprocess.PIPE, text=True, env=environment) as launcher:
        try:
            wait_until(lambda: len(launcher.children(recursive=True)) == 6)
            (parent,) = launcher.children()
            nodes = parent.children()
            wait_until(lambda: all(len(node.net_connections("tcp")) >= 7 for node in nodes))
            assert len(list(tmp_path.glob("*/node-*/shard.npz"))) == 5
            assert int(nodes[0].environ()["OPENBLAS_NUM_THREADS"]) <= max(1, os.cpu_count() // 5)
            {"launcher": launcher, "parent": parent, "node": nodes[2]}[victim].send_signal(number)
            _, errors = launcher.communicate(timeout=20)
        finally:
            if launcher.poll() is None:
                launcher.kill()
    assert launcher.returncode == code
    assert message in errors
    assert "Traceback" not in errors
    wait_until(lambda: not any(map(is_alive, [parent, *nodes])) and not any(tmp_path.iterdir()), 10)


def test_a_finished_run(tmp_path):
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    subprocess.run([*SYLVNET, "solve", "[1 0; 0 1]", "[1 0; 0 1]", "[1 2; 3 4]"], env=environment, check=True)
    assert not any(tmp_path.iterdir())
    assert not [p for p in psutil.process_iter(["cmdline"]) if str(tmp_path) in " ".join(p.info["cmdline"] or [])]
