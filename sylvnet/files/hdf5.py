"""HDF5 files: plain ones, MAT version 7.3, and what Octave's `save -hdf5` writes."""

import math
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.sparse

from sylvnet.files.fields import NAMES_IF_TEXT, describes_model
from sylvnet.files.limits import require_size
from sylvnet.files.table import Fits
from sylvnet.files.variables import (
    DEEPEST,
    Attribute,
    ByRows,
    StructArray,
    Text,
    Variables,
    too_deep,
    undecoded,
    unreadable,
)
from sylvnet.schemas.errors import InputError

_MOST_REVISITS = 2000  # links between a few groups can spell more paths than could ever be listed


def hdf5_variables(path: Path) -> Variables:
    found: Variables = {}
    seen, revisits = set[object](), count()

    def visit(group: Any, prefix: str, around: tuple[object, ...]) -> None:
        if group.id in around or (group.id in seen and any(next(revisits) > _MOST_REVISITS for _ in group)):
            raise InputError(
                f"In {path}, the group {prefix[:-1][:80]} is linked into itself, or into many others. Save the "
                "matrices in a new file."
            )
        if len(around) > DEEPEST:
            raise too_deep(path)
        seen.add(group.id)
        add_attributes(group, prefix)
        if size := _structs_in(group):
            found[f"{prefix}A"] = StructArray.named(path, prefix[:-1], size, partial(_struct, path, group.name, prefix))
            return
        for key in group:
            member, name = _member(group, key), prefix + key
            if member is None and describes_model(name):
                found[name] = unreadable(path, name, "a link")
            if member is None or key.startswith("#"):
                continue
            kind = _octave_type(member)
            item = _member(member, "value") if kind else member
            is_group = isinstance(item, h5py.Group)
            if item is None:
                continue
            if "MATLAB_object_decode" in item.attrs:
                found[name] = undecoded(path, name)
            elif _is_text(item, kind):
                found[name] = Text(_load_names, path, member.name)
            elif kind == "permutation matrix" or "range" in kind:
                found[name] = unreadable(path, name, f"an Octave {kind}")
            elif is_group and "MATLAB_sparse" not in item.attrs and "sparse" not in kind:
                if kind in ("", "scalar struct"):
                    visit(item, f"{name}.", (*around, group.id))
            elif is_group or kind or "MATLAB_class" in item.attrs:
                found[name] = partial(_load, path, item.name, kind)
                add_attributes(item, prefix)
            elif item.dtype.kind in "biufcV":
                found[name] = ByRows(partial, _load_plain, path, item.name)
                add_attributes(item, prefix)

    def add_attributes(item: Any, prefix: str) -> None:
        """A sampling time is often an attribute."""
        for key in item.attrs:
            if describes_model(key) or key.lower() in NAMES_IF_TEXT.values():
                value = np.asarray(item.attrs[key])
                found.setdefault(prefix + key, (Attribute if describes_model(key) else _by_type(value))(np.copy, value))

    with h5py.File(path, "r") as file:
        visit(file, "", ())
    return found


def _structs_in(group: Any) -> int:
    """In an array of MATLAB's structs, each field is a list of links, and has no class."""
    field = _member(group, "A") or _member(group, "a")
    is_listed = (
        isinstance(field, h5py.Dataset) and h5py.check_ref_dtype(field.dtype) and "MATLAB_class" not in field.attrs
    )
    return int(field.size) if is_listed and group.attrs.get("MATLAB_class") == b"struct" else 0


def _struct(path: Path, location: str, prefix: str, place: int) -> Variables:
    found: Variables = {}
    with h5py.File(path, "r") as file:
        for key in file[location]:
            item, name = file[_stored(_member(file[location], key), path).ravel()[place]], prefix + key
            if "MATLAB_object_decode" in item.attrs or item.attrs.get("MATLAB_class") == b"struct":
                found[name] = unreadable(path, name, "an object or struct within an array of structs")
            else:
                found[name] = (
                    Text(_load_names, path, item.name) if _is_text(item, "") else partial(_load, path, item.name, "")
                )
    return found


def _by_type(value: Any) -> type[partial[Any]]:
    return Text if value.dtype.kind in "OSU" else Attribute


def _is_text(item: Any, kind: str) -> bool:
    if "string" in kind or kind == "cell" or item.attrs.get("MATLAB_class") in (b"char", b"cell"):
        return True
    return isinstance(item, h5py.Dataset) and item.dtype.kind in "OS"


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


def _load_plain(path: Path, location: str, fits: Fits) -> Any:
    """Elsewhere a row may stand for a column. Here that is the only sign that the square matrices are wrong too."""
    with h5py.File(path, "r") as file:
        values = _stored(file[location], path)
    if values.ndim == 2 and fits(values.T) and not fits(values):
        raise InputError(
            f"{location[1:]} in {path} is {values.shape[0]}×{values.shape[1]}, and fits only if it is transposed. "
            "MATLAB's h5write transposes every matrix, also A. Save the model with `save -v7.3`, or write each "
            "matrix's transpose."
        )
    return values


def _load(path: Path, location: str, octave_type: str) -> Any:
    """MATLAB and Octave both store by columns."""
    is_octave = bool(octave_type)
    with h5py.File(path, "r") as file:
        item = file[location]
        if item.attrs.get("MATLAB_empty") or "OCTAVE_EMPTY_MATRIX" in {*item.attrs, *item.parent.attrs}:
            return np.empty((0, 0))
        if not isinstance(item, h5py.Group):
            values = _stored(item, path).T
            is_logical = "bool" in octave_type or item.attrs.get("MATLAB_class") == b"logical"
            return values != 0 if is_logical else values

        def flat(key: str) -> Any:
            return _stored(_member(item, key), path).ravel()

        pointers = flat("cidx" if is_octave else "jc").astype(np.int64)
        shape = (int(flat("nr")[0] if is_octave else item.attrs["MATLAB_sparse"]), len(pointers) - 1)
        if "data" not in item:
            return scipy.sparse.csc_array(shape)
        rows = flat("ridx" if is_octave else "ir").astype(np.int64)
        return scipy.sparse.csc_array((flat("data"), rows, pointers), shape)


def _load_names(path: Path, location: str) -> Any:
    """A cell keeps its shape, which for polynomials says which input and output each belongs to."""
    with h5py.File(path, "r") as file:
        item = file[location]
        elements, shape = _names(item, path), _shape_of_cell(item, path)
    if len(shape) != 2 or math.prod(shape) != len(elements):
        return elements
    cell = np.empty(len(elements), object)
    for place, element in enumerate(elements):
        cell[place] = element[0] if len(element) == 1 else element
    return cell.reshape(shape, order="F")


def _shape_of_cell(item: Any, path: Path) -> tuple[int, ...]:
    """Empty for anything else. Both programs list the dimensions in reverse."""
    if _octave_type(item) == "cell":
        value = _member(item, "value")
        sizes = _member(value, "dims") if isinstance(value, h5py.Group) else None
        return () if sizes is None else tuple(map(int, _stored(sizes, path).ravel()[::-1]))
    return tuple(item.shape[::-1]) if isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype) else ()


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
