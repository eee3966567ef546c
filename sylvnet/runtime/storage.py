"""Atomic writes, and archives of arrays with a versioned manifest."""

import errno
import json
import os
import secrets
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from sylvnet.schemas.base import Model, require_version
from sylvnet.schemas.errors import InputError

Arrays = dict[str, NDArray[Any]]


@contextmanager
def atomic_write(path: Path, *, private: bool = False, durable: bool = True) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is whole."""
    draft = path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.part")
    try:
        descriptor = os.open(draft, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600 if private else 0o666)
        with open(descriptor, "w+b") as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file)
        draft.replace(path)
        if durable:
            sync_folder(path.parent)
    finally:
        draft.unlink(missing_ok=True)


def sync_folder(folder: Path) -> None:
    """Make the names in a folder survive a power cut. Call this after a rename or a mkdir in it."""
    try:
        _sync(folder)
    except OSError as error:
        # A folder may be writable but not readable, and some file systems cannot sync one.
        if error.errno not in (errno.EACCES, errno.EINVAL, errno.ENOTSUP, errno.EBADF):
            raise


def make_folder(folder: Path, mode: int = 0o777) -> None:
    """Create a folder and its parents, if need be, so that they survive a power cut."""
    missing = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(mode, parents=True, exist_ok=True)
    for path in missing:
        sync_folder(path.parent)


def sync_tree(root: Path) -> None:
    """Make all that is under a folder survive a power cut."""
    for path in (*root.rglob("*"), root):
        (sync_folder if path.is_dir() else _sync)(path)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write_archive(path: Path, manifest: Model, arrays: Mapping[str, Any], *, durable: bool = True) -> None:
    """An .npz file, readable by its owner only."""
    with atomic_write(path, private=True, durable=durable) as file:
        dump_archive(file, manifest, arrays)


def dump_archive(file: BinaryIO, manifest: Model, arrays: Mapping[str, Any]) -> None:
    """Zip gives each member a checksum."""
    members = {"manifest": np.array(manifest.model_dump_json()), **arrays}
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in members.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
        archive.writestr("members.json", json.dumps(list(members)))


def read_archive(path: Path, version: int) -> tuple[dict[str, Any], Arrays]:
    """Of any format version up to this one."""
    try:
        with zipfile.ZipFile(path) as archive:
            # The list of members is checksummed, which the zip directory is not.
            arrays = {name: _read_member(archive, name) for name in json.loads(archive.read("members.json"))}
        manifest = dict(json.loads(str(arrays.pop("manifest"))))
    except (FileNotFoundError, PermissionError):
        raise
    except Exception as error:  # zipfile, zlib and numpy each have their own ways to fail
        raise InputError(f"{path} is damaged, or was not written by sylvnet ({error}).") from None
    if manifest.get("version") not in range(1, version):
        require_version(manifest.get("version"), version, path)
    return manifest, arrays


def _read_member(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    with archive.open(f"{name}.npy") as member:
        array = np.lib.format.read_array(member, allow_pickle=False)
        if member.read(1):  # reaching the end is also what verifies the checksum
            raise ValueError(f"{name} is longer than its header says")
    return array
