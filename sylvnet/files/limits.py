"""Limits on what is read, checked before memory is spent."""

import bz2
import gzip
import lzma
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sylvnet.nodes.daemon.footprint import available_bytes
from sylvnet.schemas.errors import InputError

MAX_BINARY_BYTES = 8 << 30
MAX_TEXT_BYTES = 512 << 20
SMALLER = "Save it as a sparse .npz or .mat, or let each owner build a shard with `sylvnet shard`."
_OPENERS: dict[bytes, Callable[[Path], Any]] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ": lzma.open}
_OPENERS |= {b"BZh%d1AY" % level: bz2.open for level in range(1, 10)}


def require_size(size: float, source: object, limit: int = MAX_BINARY_BYTES, remedy: str = SMALLER) -> None:
    room = available_bytes() // 2
    if size > min(limit, room):
        reason = "for its format" if limit < room else "(half of the memory that is available)"
        raise InputError(
            f"{source} holds {size / 2**20:,.0f} MB of data, over the limit of {min(limit, room) / 2**20:,.0f} MB "
            f"{reason}. {remedy}"
        )


def require_zip_size(path: Path, limit: int) -> None:
    with zipfile.ZipFile(path) as archive:
        require_size(sum(member.file_size for member in archive.infolist()), path, limit)


def read_unzipped(path: Path) -> bytes:
    """The bytes of a file, which may be compressed by gzip, bzip2 or xz."""
    with path.open("rb") as file:
        head = file.read(8)
    opener = next((opener for magic, opener in _OPENERS.items() if head.startswith(magic)), None)
    if opener is None:
        require_size(path.stat().st_size, path, MAX_TEXT_BYTES)
        return path.read_bytes()
    with opener(path) as unzipped:
        size = 0
        while chunk := unzipped.read(1 << 24):  # measure first: the size in the trailer can lie
            size += len(chunk)
            require_size(size, f"{path}, decompressed,", MAX_TEXT_BYTES)
        unzipped.seek(0)
        return bytes(unzipped.read())
