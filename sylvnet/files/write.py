"""Results, written at full precision, atomically, and never over an input."""

import os
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from sylvnet.runtime.key_file import KEY_FILE
from sylvnet.runtime.state_folder import STATE_FOLDER
from sylvnet.runtime.storage import atomic_write
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.shard import SHARD_FILE

MATRIX_SUFFIXES = (".npy", ".npz", ".mat", ".mtx", ".csv")
NAMED_SUFFIXES = (".npz", ".mat")
PAGE_SUFFIXES = (".html", ".htm")


def check_output(path: Path, inputs: Iterable[Path], suffixes: Collection[str] = MATRIX_SUFFIXES) -> None:
    """Refuse before the work, so that no result is lost after it."""
    if path.exists() and any(path.samefile(source) for source in inputs):
        raise InputError(f"{path} is also an input, and is not overwritten. Name another file.")
    if _belongs_to_a_member(path):
        raise InputError(f"{path} is among a cluster member's own files, and is not written. Name another file.")
    if path.suffix.lower() not in suffixes:
        raise InputError(f"Cannot tell what to write to {path}. End its name in {', '.join(suffixes)}.")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a plain file. Name a file.")
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"Cannot write {path}: the folder {path.parent} is missing or read-only. Create it first.")


def _belongs_to_a_member(path: Path) -> bool:
    """Whether it is a shard, or lies in a state folder."""
    places = (path.absolute(), Path(os.path.realpath(path)))
    return any(
        place.name in (SHARD_FILE, STATE_FOLDER) and os.path.exists(place.parent / KEY_FILE)
        for found in places
        for place in (found, found.parent)
    )


@contextmanager
def writing(path: Path) -> Iterator[BinaryIO]:
    try:
        with atomic_write(path) as file:
            yield file
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}. Name a writable place with room.") from None


def write_matrices(path: Path, variables: Mapping[str, Any]) -> None:
    """Formats without names take the first variable alone."""
    first = next(iter(variables.values()))
    with writing(path) as file:
        match path.suffix.lower():
            case ".npy":
                np.save(file, first, allow_pickle=False)
            case ".npz":
                np.savez(file, **variables)
            case ".csv":
                np.savetxt(file, first, "%.17g", ",")
            case suffix:
                import scipy.io

                if suffix == ".mat":
                    scipy.io.savemat(file, {name: _for_matlab(value) for name, value in variables.items()})  # type: ignore[arg-type]
                else:
                    scipy.io.mmwrite(file, first, precision=17, symmetry="general")


def _for_matlab(value: Any) -> Any:
    """Names go into a cell array, as a matrix of characters would pad them with spaces."""
    return value.astype(object) if isinstance(value, np.ndarray) and value.dtype.kind == "U" else value
