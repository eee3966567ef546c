"""The one reader behind every matrix argument. A file is known by its content, not its name."""

import errno
import math
import os
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import lru_cache, partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from sylvnet.files import octave_binary
from sylvnet.files.delimited import text_matrix
from sylvnet.files.dymola import dymola_variables, is_dymola
from sylvnet.files.foreign import refuse_foreign
from sylvnet.files.limits import MAX_BINARY_BYTES, SMALLER, read_unzipped, require_size, require_zip_size
from sylvnet.files.matlab_objects import with_objects
from sylvnet.files.octave import is_octave, octave_variables
from sylvnet.files.stacks import Stack
from sylvnet.files.table import Fits
from sylvnet.files.variables import UNNAMED, Text, Variables, choose
from sylvnet.runtime.text import decode_text
from sylvnet.schemas.base import Matrix
from sylvnet.schemas.errors import InputError

# How libraries that do not raise MemoryError report the same.
_NO_MEMORY = re.compile(r"allocat|insufficient memory|out of memory|failed to map segment|Error -4 ", re.IGNORECASE)
# What ends numpy's pickle of a lone None, which `np.savez(dt=sys.dt)` writes for a continuous model of scipy's.
_NONE = re.compile(rb"\](\x94|q.)Nat(\x94|q.)b\.\Z", re.DOTALL)
_PAGE = re.compile(r"(.+)\((\d{1,9})\)", re.DOTALL)


def is_square(matrix: Matrix) -> bool:
    return bool(matrix.shape[0] == matrix.shape[1])


def read_value(argument: str, obvious: Sequence[str], fits: Fits) -> Any:
    """The array as stored, with any labels. Of several variables, one with an `obvious` name needs no :NAME."""
    path, name = locate(argument)
    if path is None:
        return text_matrix(argument, "The typed matrix", lambda _: False)
    found = read_variables(path, name)
    return load(found, path, choose(found, path, name, obvious), fits)


def load(found: Variables, path: Path, name: str, fits: Fits = lambda _: True) -> Any:
    with _reading(path):
        value = found[name]()
        return value(fits) if callable(value) else value


def locate(argument: str) -> tuple[Path | None, str | None]:
    """The file and the variable's name; no file for a literal."""
    file, _, name = argument.rpartition(":")
    if os.path.exists(file_of(Path(argument))) and argument:
        return Path(argument), None
    if file and os.path.exists(file_of(Path(file))):
        return Path(file), name
    if argument.lstrip().startswith("[") or argument.strip().lstrip("+-").replace(".", "").isdecimal():
        return None, None
    raise InputError(f'{file or argument} does not exist. Give FILE, FILE:NAME, or a matrix such as "[1 2; 3 4]".')


def file_of(path: Path) -> Path:
    """FILE, where the path is FILE(k)."""
    page = _PAGE.fullmatch(str(path))
    return Path(page[1]) if page and not os.path.exists(path) else path


def stack_in(path: Path, name: str | None) -> Stack | None:
    found = read_variables(path, name)
    return Stack.of(found, partial(_as_stored, found, path), path, name)


def _as_stored(found: Variables, path: Path, name: str) -> Any:
    """A table is left unread, as it is no stack."""
    with _reading(path):
        return found[name]()


@lru_cache(4)
def _cached_stack(path: Path, name: str | None, _version: tuple[int, int]) -> Stack | None:
    """A study reads each page in turn."""
    return stack_in(path, name)


def _page(file: Path, name: str | None, number: int) -> Variables:
    with _reading(file):
        stack = _cached_stack(file.absolute(), name, (file.stat().st_mtime_ns, file.stat().st_size))
        if stack is None or not 1 <= number <= stack.size:
            held = f"{stack.size} models, counted from 1" if stack else "no stack of models"
            raise InputError(f"{file} holds {held}, so it has no model ({number}). Name one that it has.")
        return stack.page(number - 1)


def read_variables(path: Path, name: str | None = None) -> Variables:
    """`name` is the variable or struct that the user has named. It says which stack or MATLAB object is meant."""
    if (file := file_of(path)) != path:
        return _page(file, name, int(str(path).removeprefix(str(file))[1:-1]))
    found = _stored_variables(path)
    with _reading(path):
        found = with_objects(found, path, name)
    return dymola_variables(partial(load, found, path), found, path) if is_dymola(found) else found


def _stored_variables(path: Path) -> Variables:
    with _reading(path):
        if not path.is_file():
            raise InputError(f"{path} is not a file. Name the file that holds the matrix.")
        require_size(path.stat().st_size, path)
        with path.open("rb") as file:
            head = file.read(520)
        if head.startswith(b"\x93NUMPY"):
            return {UNNAMED: partial(_load_npy, lambda: path.open("rb"), path)}
        if head.startswith(b"PK"):
            return _zip_variables(path)
        if head.startswith((b"\xd0\xcf\x11\xe0", b"\x80")):
            raise InputError(f"{path} is an .xls or pickle file. Save it as .xlsx, .npy, .mat or .csv.")
        if b"\x89HDF" in (head[:4], head[512:516]):
            from sylvnet.files.hdf5 import hdf5_variables

            return hdf5_variables(path)
        if head.startswith(octave_binary.MAGIC):
            return octave_binary.octave_binary_variables(path.read_bytes(), str(path))
        is_mat4 = path.suffix.lower() == ".mat" and head[:4].count(0) >= 2 and b"\0\0" in head[:4]
        if is_mat4 or head[124:128] in (b"\0\1IM", b"\1\0MI"):
            from sylvnet.files.matlab import mat_variables

            return mat_variables(path)
        raw = read_unzipped(path)
        if raw.startswith(octave_binary.MAGIC):
            return octave_binary.octave_binary_variables(raw, str(path))
        text = decode_text(raw, path)
        if text.lstrip()[:14].lower() == "%%matrixmarket":
            from sylvnet.files.market import read_market

            return {UNNAMED: partial(read_market, text, str(path))}
        if re.search(r"\.mtx(\.(gz|bz2|xz))?$", path.name.lower()):
            raise InputError(
                f"{path} lacks the %%MatrixMarket banner on line 1. Add it, or rename a plain table to .txt."
            )
        if is_octave(text):
            return octave_variables(text, str(path))
        refuse_foreign(text, path)
        return {UNNAMED: lambda: partial(text_matrix, text, str(path))}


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
        is_memory = isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM
        if is_memory or _NO_MEMORY.search(str(error).replace(str(path), "")):
            raise InputError(
                f"{path} is too large for the memory that this process may use. {SMALLER} Or raise the limit."
            ) from None
        raise InputError(
            f"{path} is damaged or cut short ({str(error)[:200] or type(error).__name__}). Save it again."
        ) from None


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    old = np.lib.format.read_magic(file) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(file)
    return shape, dtype


def _load_npy(opener: Callable[[], IO[bytes]], source: Path) -> Any:
    with opener() as file:
        shape, dtype = _npy_header(file)
        if dtype.hasobject and not shape and _NONE.search(file.read(1024)):
            return None
    if dtype.hasobject:
        raise InputError(f"{source} holds pickled Python objects, which are never loaded. Save a numeric array.")
    require_size(math.prod(shape) * max(dtype.itemsize, 8), source)
    with opener() as file:
        return np.lib.format.read_array(file, allow_pickle=False)


def _zip_variables(path: Path) -> Variables:
    with zipfile.ZipFile(path) as archive:
        members = archive.namelist()
    if "[Content_Types].xml" in members:
        from sylvnet.files.excel import workbook_variables

        return workbook_variables(path)
    require_zip_size(path, MAX_BINARY_BYTES)
    names = [member.removesuffix(".npy") for member in members if member.endswith(".npy")]
    if {"format", "shape", "data"} <= set(names):
        from scipy.sparse import load_npz

        return {UNNAMED: partial(load_npz, path)}

    def load_member(name: str) -> Any:
        with zipfile.ZipFile(path) as archive:
            return _load_npy(partial(archive.open, f"{name}.npy"), path)

    def is_text(name: str) -> bool:
        with suppress(Exception), archive.open(f"{name}.npy") as file:  # damage counts only in what is loaded
            return _npy_header(file)[1].kind in "US"
        return False

    with zipfile.ZipFile(path) as archive:
        return {name: (Text if is_text(name) else partial)(load_member, name) for name in names}
