"""Where a member's model files are, once its folder has been copied or moved together with them."""

import os
from collections.abc import Callable
from pathlib import Path

from sylvnet.runtime.key_file import KEY_FILE

Exists = Callable[[Path], bool]


def anchored(path: Path, folder: Path) -> Path:
    """The absolute path, with no symbolic link in the part that it shares with the folder's."""
    path, folder = path.absolute(), folder.resolve()
    shared = next(parent for parent in path.parents if folder.is_relative_to(os.path.realpath(parent)))
    return shared.resolve() / path.relative_to(shared)


def relocated(path: Path, former: Path | None, folder: Path, exists: Exists = os.path.exists) -> Path:
    """The file that lies to `folder` as `path` lay to `former`, which earlier releases did not record.

    A folder that has gone away without its models keeps to the old path. A copy never falls back on a file in or
    beside the original, so the path that it gets may lead nowhere.
    """
    folder = folder.resolve()
    former = former or _former_place(path, folder, exists)
    if former == folder or not (path.is_absolute() and former.is_absolute()):
        return path
    shared = next(parent for parent in path.parents if former.is_relative_to(parent))
    steps, places = len(former.relative_to(shared).parts), (folder, *folder.parents)
    if steps >= len(places):
        return path
    moved = places[steps] / path.relative_to(shared)
    return moved if exists(moved) or (steps <= 1 and _is_copy(folder, former)) else path


def _former_place(path: Path, folder: Path, exists: Exists) -> Path:
    """The original of which this folder is a copy, or the one place from which it can have moved. Else the folder."""
    # Each pair is a folder around the path, and one around the member's folder that may have taken its place.
    pairs = [(old, new) for new in (folder, *folder.parents) for old in path.parents]
    guesses = ((old, old / folder.relative_to(new), new / path.relative_to(old)) for old, new in pairs)
    if exists(path):
        return next((former for _, former, moved in guesses if _is_copy(folder, former) and exists(moved)), folder)
    found = {moved: former for old, former, moved in guesses if not os.path.exists(old) and exists(moved)}
    return found.popitem()[1] if len(found) == 1 else folder


def _is_copy(folder: Path, former: Path) -> bool:
    try:
        return not former.samefile(folder) and (former / KEY_FILE).read_bytes() == (folder / KEY_FILE).read_bytes()
    except OSError:
        return False
