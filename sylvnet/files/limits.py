"""Limits on what is read, checked before memory is spent."""

import gzip
import zipfile
from pathlib import Path

from sylvnet.nodes.footprint import available_bytes
from sylvnet.schemas.errors import InputError

MAX_BINARY_BYTES = 8 << 30
MAX_TEXT_BYTES = 512 << 20


def require_size(size: float, source: object, limit: int = MAX_BINARY_BYTES) -> None:
    limit = min(limit, available_bytes() // 2)
    if size > limit:
        raise InputError(
            f"{source} holds {size / 2**30:,.1f} GB of data, over the limit of {limit / 2**30:.1f} GB for its "
            "format. Save it as a sparse .npz or .mat, or let each owner build a shard with `sylvnet shard`."
        )


def require_zip_size(path: Path, limit: int) -> None:
    with zipfile.ZipFile(path) as archive:
        require_size(sum(member.file_size for member in archive.infolist()), path, limit)


def read_unzipped(path: Path) -> bytes:
    """The bytes of a text file, which may be gzipped."""
    with path.open("rb") as file:
        if file.read(2) != b"\x1f\x8b":
            require_size(path.stat().st_size, path, MAX_TEXT_BYTES)
            return path.read_bytes()
    with gzip.open(path) as unzipped:
        size = 0
        while chunk := unzipped.read(1 << 24):  # measure first: the size in the trailer can lie
            size += len(chunk)
            require_size(size, f"{path}, decompressed,", MAX_TEXT_BYTES)
        unzipped.seek(0)
        return unzipped.read()
