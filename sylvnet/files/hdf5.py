"""HDF5 files: plain ones, MAT version 7.3, and what Octave's `save -hdf5` writes."""

from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.sparse

from sylvnet.files.limits import require_size
from sylvnet.files.variables import DEEPEST, Variables, describes_model, names_signals, unreadable


def hdf5_variables(path: Path) -> Variables:
    found: Variables = {}

    def visit(group: Any, prefix: str, depth: int) -> None:
        add_attributes(group, prefix)
        for key in group:
            item, name = _member(group, key), prefix + key
            if item is None and describes_model(name):
                found[name] = unreadable(path, name, "a link")
            if item is None or key.startswith("#"):
                continue
            if names_signals(name) and "MATLAB_object_decode" not in item.attrs:
                found[name] = partial(_load_names, path, item.name)
                continue
            kind = _octave_type(item)
            item = _member(item, "value") if kind else item
            is_group = isinstance(item, h5py.Group)
            if item is None or "string" in kind or item.attrs.get("MATLAB_class") == b"char":
                continue
            if "MATLAB_object_decode" in item.attrs:
                found[name] = unreadable(path, name, "a MATLAB object")
            elif kind == "permutation matrix" or "range" in kind:
                found[name] = unreadable(path, name, f"an Octave {kind}")
            elif is_group and "MATLAB_sparse" not in item.attrs and "sparse" not in kind:
                if depth < DEEPEST and kind in ("", "scalar struct"):
                    visit(item, f"{name}.", depth + 1)
            elif is_group or item.dtype.kind in "biufcV":
                found[name] = partial(_load, path, item.name, bool(kind))
                add_attributes(item, prefix)

    def add_attributes(item: Any, prefix: str) -> None:
        """A sampling time is often an attribute."""
        for key in filter(describes_model, item.attrs):
            found.setdefault(prefix + key, partial(np.asarray, item.attrs[key]))

    with h5py.File(path, "r") as file:
        visit(file, "", 0)
    return found


def _member(group: Any, key: str) -> Any:
    """None for a link, which could lead to another file."""
    return group[key] if isinstance(group.get(key, getlink=True), h5py.HardLink) else None


def _octave_type(item: Any) -> str:
    is_octave = isinstance(item, h5py.Group) and "OCTAVE_NEW_FORMAT" in item.attrs
    return bytes(_stored(_member(item, "type"), item.file.filename)).rstrip(b"\0").decode() if is_octave else ""


def _stored(dataset: Any, path: object) -> Any:
    if dataset is None or dataset.external or dataset.is_virtual:
        raise ValueError("its data are missing, or lie in another file")
    require_size(dataset.size * max(dataset.dtype.itemsize, 8), path)
    data = np.asarray(dataset[()])
    return data["real"] + 1j * data["imag"] if data.dtype.names else data


def _load(path: Path, location: str, is_octave: bool) -> Any:
    with h5py.File(path, "r") as file:
        item = file[location]
        if item.attrs.get("MATLAB_empty") or "OCTAVE_EMPTY_MATRIX" in {*item.attrs, *item.parent.attrs}:
            return np.empty((0, 0))
        if not isinstance(item, h5py.Group):
            values = _stored(item, path)
            return values.T if is_octave or "MATLAB_class" in item.attrs else values  # both store by columns

        def flat(key: str) -> Any:
            return _stored(_member(item, key), path).ravel()

        pointers = flat("cidx" if is_octave else "jc").astype(np.int64)
        shape = (int(flat("nr")[0] if is_octave else item.attrs["MATLAB_sparse"]), len(pointers) - 1)
        if "data" not in item:
            return scipy.sparse.csc_array(shape)
        rows = flat("ridx" if is_octave else "ir").astype(np.int64)
        return scipy.sparse.csc_array((flat("data"), rows, pointers), shape)


def _load_names(path: Path, location: str) -> list[Any]:
    with h5py.File(path, "r") as file:
        return _names(file[location], path)


def _names(item: Any, path: Path, is_element: bool = False) -> list[Any]:
    """Strings, or the rows of a char array, or a cell of those. Anything else is left for the caller to refuse."""
    kind = _octave_type(item)
    value = _member(item, "value") if kind else item
    if value.attrs.get("MATLAB_empty") or "OCTAVE_EMPTY_MATRIX" in {*item.attrs, *value.attrs}:
        return [""]
    if isinstance(value, h5py.Group):
        keys = sorted((key for key in value if key[1:].isdecimal()), key=lambda key: int(key[1:]))
        return [None] if is_element or kind != "cell" else [_names(_member(value, key), path, True) for key in keys]
    data = _stored(value, path)
    if h5py.check_ref_dtype(value.dtype):
        return [None] if is_element else [_names(value.file[link], path, True) for link in data.ravel()]
    if value.attrs.get("MATLAB_class") == b"char":
        return [row.astype("<u2").tobytes().decode("utf-16-le", "replace") for row in np.atleast_2d(data.T)]
    return [row.tobytes() for row in np.atleast_2d(data.T)] if "string" in kind else [data]
