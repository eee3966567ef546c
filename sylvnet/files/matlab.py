"""MAT files, from version 4 to 7."""

import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from sylvnet.files.limits import require_size
from sylvnet.files.variables import Variables, names_signals, unreadable

_COMPRESSED = 15


def mat_variables(path: Path) -> Variables:
    require_size(_unpacked_bytes(path), path)
    found: Variables = {}

    def visit(name: str, value: Any) -> None:
        if isinstance(value, scipy.io.matlab.MatlabOpaque):
            if name == "None":  # scipy leaves its name in the first field
                name = value.flat[0][0].decode(errors="replace")
            found[name] = unreadable(path, name, "a MATLAB object")
        elif isinstance(value, scipy.io.matlab.MatlabFunction):
            return
        elif (
            names_signals(name)
            or scipy.sparse.issparse(value)
            or (isinstance(value, np.ndarray) and value.dtype.kind in "biufc")
        ):
            found[name] = lambda: value
        elif isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            for field in value.dtype.names:
                visit(f"{name}.{field}", value.flat[0][field])

    for name, value in scipy.io.loadmat(path, appendmat=False).items():
        if not name.startswith("__"):
            visit(name, value)
    return found


def _unpacked_bytes(path: Path) -> int:
    """What the variables say they hold, read from the head of each."""
    total = 0
    with path.open("rb") as file:
        head = file.read(128)
        if not head.startswith(b"MATLAB") or len(head) < 128:
            return path.stat().st_size
        tag = struct.Struct("<II" if head[126:] == b"IM" else ">II")
        while len(raw := file.read(8)) == 8:
            kind, size = tag.unpack(raw)
            end = file.tell() + size
            total += tag.unpack(zlib.decompressobj().decompress(file.read(4096), 8))[1] if kind == _COMPRESSED else size
            file.seek(end)
    return total
