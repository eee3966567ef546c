"""MAT files, from version 4 to 7.3. Struct fields are named as in sys.A."""

import struct
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from sylvnet.files.limits import require_size

Variables = dict[str, Callable[[], Any]]
_COMPRESSED = 15
_DEEPEST = 8


def mat_variables(path: Path) -> Variables:
    require_size(_unpacked_bytes(path), path)
    found: Variables = {}

    def visit(name: str, value: Any) -> None:
        if scipy.sparse.issparse(value) or (isinstance(value, np.ndarray) and value.dtype.kind in "biufc"):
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


def hdf5_variables(path: Path) -> Variables:
    import h5py

    found: Variables = {}

    def visit(group: Any, depth: int) -> None:
        for key in group:
            # Links and external storage could lead to other files.
            if key.startswith("#") or not isinstance(group.get(key, getlink=True), h5py.HardLink):
                continue
            item = group[key]
            is_group = isinstance(item, h5py.Group)
            if is_group and "MATLAB_sparse" not in item.attrs:
                if depth < _DEEPEST:
                    visit(item, depth + 1)
            elif is_group or (item.dtype.kind in "biufcV" and item.attrs.get("MATLAB_class") != b"char"):
                found[item.name[1:].replace("/", ".")] = partial(_load_hdf5, path, item.name)

    with h5py.File(path, "r") as file:
        visit(file, 0)
    return found


def _load_hdf5(path: Path, name: str) -> Any:
    import h5py

    def values(dataset: Any) -> Any:
        if dataset.external or dataset.is_virtual:
            raise ValueError("its data lie in another file")
        require_size(dataset.size * max(dataset.dtype.itemsize, 8), path)
        data = np.asarray(dataset[()])
        return data["real"] + 1j * data["imag"] if data.dtype.names else data

    with h5py.File(path, "r") as file:
        item = file[name]
        if "MATLAB_sparse" in item.attrs:
            pointers = values(item["jc"]).astype(np.int64)
            shape = (int(item.attrs["MATLAB_sparse"]), len(pointers) - 1)
            if "data" not in item:
                return scipy.sparse.csc_array(shape)
            return scipy.sparse.csc_array((values(item["data"]), values(item["ir"]).astype(np.int64), pointers), shape)
        if item.attrs.get("MATLAB_empty"):
            return np.empty((0, 0))
        return values(item).T if "MATLAB_class" in item.attrs else values(item)  # MATLAB stores by columns
