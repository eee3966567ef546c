"""What was written survives a power cut: the file is synced, then renamed, then its folder is synced."""

import errno
import os
import stat

import pytest

from support import cli
from sylvnet.runtime.storage import atomic_write


@pytest.fixture
def synced(monkeypatch):
    """By inode: the names that a folder held at its last sync, or a file's size."""
    seen = {}

    def fsync(file):
        status = os.fstat(descriptor := file if isinstance(file, int) else file.fileno())
        seen[status.st_ino] = set(os.listdir(descriptor)) if stat.S_ISDIR(status.st_mode) else status.st_size

    monkeypatch.setattr(os, "fsync", fsync)
    return seen


def at_risk(root, synced):
    return [
        path
        for path in root.rglob("*")
        if path.name not in synced.get(path.parent.stat().st_ino, ())
        or (path.is_file() and synced.get(path.stat().st_ino) != path.stat().st_size)
    ]


@pytest.mark.parametrize("durable", [True, False])
def test_a_durable_write_syncs_the_new_name(tmp_path, synced, durable):
    with atomic_write(tmp_path / "file", durable=durable) as file:
        file.write(b"text")
    assert at_risk(tmp_path, synced) == ([] if durable else [tmp_path / "file"])


def test_split_syncs_all_that_it_made(tmp_path, synced):
    assert cli("split", "[-1 0; 0 -1]", "--job", "stability", "--out", tmp_path / "new/job").returncode == 0
    assert at_risk(tmp_path, synced) == []


def test_a_folder_that_cannot_be_synced_is_no_fault_but_a_failing_disk_is(tmp_path, monkeypatch):
    def write(code):
        def fsync(file):
            if isinstance(file, int):
                raise OSError(code, os.strerror(code))

        monkeypatch.setattr(os, "fsync", fsync)
        with atomic_write(tmp_path / "file") as file:
            file.write(b"text")

    write(errno.EINVAL)
    assert (tmp_path / "file").read_bytes() == b"text"
    with pytest.raises(OSError, match="Input/output"):
        write(errno.EIO)
