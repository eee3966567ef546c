"""What the node command does for its owner: its own result, its state folder and its threads."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from support import cli, convection_diffusion, dense_solution, easy_problem, error
from sylvnet import InputError
from sylvnet.nodes.daemon.checkpoints import Checkpoint, DiskStore
from sylvnet.nodes.daemon.threads import THREAD_SETTINGS
from sylvnet.nodes.network.faults import FaultLog

A, B, C = easy_problem(4, 4)


def exported(daemons):
    daemons.start("coordinator")
    for name in daemons.nodes:
        daemons.start(name, "--out", daemons.root / f"{name}.npz")
    assert daemons.wait() == {0}
    return [dict(np.load(daemons.root / f"{name}.npz")) for name in daemons.nodes]


def test_an_owner_exports_a_certificate_with_its_margin(daemons):
    daemons.split("stability", {"A": [[-2, 1], [0.5, -3]]}, {"nodes": 2}, margin=0.75)
    exported(daemons)
    done = cli("verify", "[-2 1; 0.5 -3]", daemons.root / "node-1.npz", "--json")
    assert (done.returncode, done.json["shift"]) == (0, 0.75)


def test_owners_export_their_columns_of_x(daemons):
    daemons.split("solve", {"A": A, "B": B, "C": C}, {"blocks": [[3, 0], [1, 2]]})
    for part in exported(daemons):
        assert error(part["X"], dense_solution(A, B, C)[:, part["columns"]]) < 1e-8


def test_owners_export_their_rows_of_z(daemons):
    a, f = convection_diffusion(2)
    daemons.split("gramian", {"A": a, "F": f}, {"blocks": [[3, 0], [1, 2]]})
    parts = exported(daemons)
    z = np.vstack([part["Z"] for part in parts])[np.argsort(np.hstack([part["rows"] for part in parts]))]
    assert error(z @ z.T, dense_solution(a.toarray(), a.toarray().T, -f @ f.T)) < 1e-8


@pytest.mark.parametrize("command", ["node", "coordinator"])
@pytest.mark.parametrize(
    "out", ["node-0/shard.npz", "node-1/shard.npz", "node-0/state/result.npz", "link.npz", "X.doc"]
)
def test_an_output_never_replaces_a_members_files(daemons, command, out):
    daemons.split("solve", {"A": A, "B": B, "C": C}, {"nodes": 2})
    root = daemons.root
    (root / "node-0/state").mkdir()
    (root / "link.npz").symlink_to("node-0/shard.npz")
    before = {path: path.is_file() and path.read_bytes() for path in root.rglob("*")}
    done = cli(command, root / ("node-0" if command == "node" else command), "--out", root / out)
    assert done.returncode == 2
    assert out in done.stderr
    assert {path: path.is_file() and path.read_bytes() for path in root.rglob("*")} == before


def refuse(monkeypatch, *operations):
    """As a read-only folder would, which root does not meet."""

    def refusal(*_, **__):
        raise PermissionError(errno.EACCES, "Permission denied")

    for operation in operations:
        monkeypatch.setattr(Path, operation, refusal)


@pytest.mark.parametrize("command", ["node", "coordinator"])
@pytest.mark.parametrize("operation", ["mkdir", "touch", "unlink"])
def test_a_read_only_state_folder_is_named(daemons, monkeypatch, command, operation):
    daemons.split("solve", {"A": A, "B": B, "C": C}, {"nodes": 2})
    folder = daemons.root / ("node-0" if command == "node" else command)
    refuse(monkeypatch, operation)
    done = cli(command, folder)
    assert done.returncode == 2
    assert f"Cannot write to {folder / 'state'}: Permission denied" in done.stderr


def test_a_file_that_cannot_be_removed_or_set_aside_is_named(tmp_path, monkeypatch):
    faults = FaultLog(0, ["a"])
    store = DiskStore(tmp_path, "job", "shard", faults)
    store.save(Checkpoint(7, "ab" * 12))
    refuse(monkeypatch, "unlink", "rename")
    for change in (lambda: store.discard_after(0), DiskStore(tmp_path, "job", "other", faults).newest):
        with pytest.raises(InputError, match=r"Cannot write to .*checkpoint-0+7\.npz"):
            change()


@pytest.mark.skipif((os.cpu_count() or 1) < 2, reason="one core gives one thread anyway")
@pytest.mark.parametrize(("setting", "threads"), [({}, 1), ({"OMP_NUM_THREADS": "2"}, 2)])
def test_blas_threads_are_limited_unless_the_owner_chooses(setting, threads):
    script = (
        "import numpy, threadpoolctl; from sylvnet.nodes.daemon.threads import limit_threads; limit_threads(1024); "
        "import scipy.linalg; print(*{pool['num_threads'] for pool in threadpoolctl.threadpool_info()})"
    )
    environment = {name: value for name, value in os.environ.items() if name not in THREAD_SETTINGS} | setting
    assert subprocess.check_output([sys.executable, "-c", script], env=environment).split() == [b"%d" % threads]
