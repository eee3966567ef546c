"""The one reader behind every matrix argument. A file is known by its content, not its name."""

import math
import os
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from sylvnet.files.delimited import text_rows
from sylvnet.files.limits import MAX_BINARY_BYTES, read_unzipped, require_size, require_zip_size
from sylvnet.files.octave import is_octave, octave_variables
from sylvnet.files.table import Fits, table_matrix
from sylvnet.matrices import as_matrix
from sylvnet.schemas.base import Matrix
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.text import decode_text

Variables = dict[str, Callable[[], Any]]
_UNNAMED = ""


def is_square(matrix: Matrix) -> bool:
    return bool(matrix.shape[0] == matrix.shape[1])


def read_matrix(argument: str | os.PathLike[str]) -> Matrix:
    """A float64 array, or scipy CSR array, from FILE, FILE:NAME or a literal such as "[1 2; 3 4]".

    A first row or column of 0, 1, 2, ... beside decimals is taken for labels if that makes the matrix square.
    """
    return as_matrix(read_value(os.fspath(argument), (), is_square), os.fspath(argument))


def read_value(argument: str, obvious: Sequence[str], fits: Fits) -> Any:
    """The array as stored. Of several variables, one with an `obvious` name needs no :NAME."""
    path, name = locate(argument)
    if path is None:
        return table_matrix(text_rows(argument, "The typed matrix"), "The typed matrix", lambda _: False)
    found = read_variables(path, fits)
    with _reading(path):
        return found[_choose(found, path, name, obvious)]()


def locate(argument: str) -> tuple[Path | None, str | None]:
    """The file and the variable's name; no file for a literal."""
    file, _, name = argument.rpartition(":")
    if os.path.exists(argument):
        return Path(argument), None
    if file and os.path.exists(file):
        return Path(file), name
    if argument.lstrip().startswith("[") or argument.strip().lstrip("+-").replace(".", "").isdecimal():
        return None, None
    raise InputError(f'{file or argument} does not exist. Give FILE, FILE:NAME, or a matrix such as "[1 2; 3 4]".')


def read_variables(path: Path, fits: Fits = is_square) -> Variables:
    with _reading(path):
        if not path.is_file():
            raise InputError(f"{path} is not a file. Name the file that holds the matrix.")
        require_size(path.stat().st_size, path)
        with path.open("rb") as file:
            head = file.read(520)
        if head.startswith(b"\x93NUMPY"):
            return {_UNNAMED: partial(_load_npy, lambda: path.open("rb"), path)}
        if head.startswith(b"PK"):
            return _zip_variables(path, fits)
        if head.startswith((b"\xd0\xcf\x11\xe0", b"\x80", b"Octave-1")):
            raise InputError(f"{path} is an .xls, pickle or Octave binary file. Save it as .xlsx, .npy, .mat or .csv.")
        is_hdf5 = b"\x89HDF" in (head[:4], head[512:516])
        is_mat4 = path.suffix.lower() == ".mat" and head[:4].count(0) >= 2 and b"\0\0" in head[:4]
        if is_hdf5 or is_mat4 or head[124:128] in (b"\0\1IM", b"\1\0MI"):
            from sylvnet.files.matlab import hdf5_variables, mat_variables

            return hdf5_variables(path) if is_hdf5 else mat_variables(path)
        text = decode_text(read_unzipped(path), path)
        if text.lstrip()[:14].lower() == "%%matrixmarket":
            from sylvnet.files.market import read_market

            return {_UNNAMED: partial(read_market, text, str(path))}
        if path.name.lower().endswith((".mtx", ".mtx.gz")):
            raise InputError(
                f"{path} lacks the %%MatrixMarket banner on line 1. Add it, or rename a plain table to .txt."
            )
        if is_octave(text):
            return octave_variables(text, str(path))
        return {_UNNAMED: lambda: table_matrix(text_rows(text, str(path)), str(path), fits)}


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except PermissionError:
        raise InputError(f"Cannot read {path}: permission denied. Make it readable.") from None
    except Exception as error:  # each format's library has its own ways to fail
        raise InputError(
            f"{path} is damaged or cut short ({str(error)[:200] or type(error).__name__}). Save it again."
        ) from None


def _load_npy(opener: Callable[[], IO[bytes]], source: Path) -> Any:
    with opener() as file:
        old = np.lib.format.read_magic(file) == (1, 0)
        shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(file)
    if dtype.hasobject:
        raise InputError(f"{source} holds pickled Python objects, which are never loaded. Save a numeric array.")
    require_size(math.prod(shape) * max(dtype.itemsize, 8), source)
    with opener() as file:
        return np.lib.format.read_array(file, allow_pickle=False)


def _zip_variables(path: Path, fits: Fits) -> Variables:
    with zipfile.ZipFile(path) as archive:
        members = archive.namelist()
    if "[Content_Types].xml" in members:
        from sylvnet.files.excel import workbook_variables

        return workbook_variables(path, fits)
    require_zip_size(path, MAX_BINARY_BYTES)
    names = [member.removesuffix(".npy") for member in members if member.endswith(".npy")]
    if {"format", "shape", "data"} <= set(names):
        from scipy.sparse import load_npz

        return {_UNNAMED: partial(load_npz, path)}

    def load(name: str) -> Any:
        with zipfile.ZipFile(path) as archive:
            return _load_npy(partial(archive.open, f"{name}.npy"), path)

    return {name: partial(load, name) for name in names}


def _choose(found: Variables, path: Path, name: str | None, obvious: Sequence[str]) -> str:
    if not found:
        raise InputError(
            f"{path} holds no numeric matrix. Save one in it; for a MATLAB ss object, save its A, B and C."
        )
    if name is None and len(found) == 1:
        return next(iter(found))
    for wanted in obvious if name is None else [name]:
        if wanted in found:
            return wanted
        matches = [key for key in found if wanted.lower() in (key.lower(), key.lower().rpartition(".")[2])]
        if len(matches) == 1:
            return matches[0]
    if _UNNAMED in found:
        raise InputError(f"{path} holds one matrix with no name. Leave out :{name}.")
    listing = ", ".join(list(found)[:30])
    cause = "holds several variables" if name is None else f"has no matrix called {name}"
    raise InputError(f"{path} {cause}. Choose one of {listing}, as in {path}:{next(iter(found))}.")
