"""Which files a shard was built from, and whether they have changed since."""

import hashlib
import logging
import os
import shlex
from collections.abc import Iterable
from pathlib import Path
from urllib.parse import quote_from_bytes, unquote_to_bytes

from sylvnet.runtime.cluster_file import CLUSTER_FILE
from sylvnet.runtime.relocation import anchored, relocated
from sylvnet.schemas.base import some_of
from sylvnet.schemas.card import OWN_MODEL_FILE
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.shard import Origin

log = logging.getLogger("sylvnet")


def origin_of(files: Iterable[Path], folder: Path, sources: Iterable[str], *, is_joined: bool) -> Origin:
    """Take it before reading the files, so that an edit in between counts as a change."""
    return Origin(
        digests={_as_text(anchored(path, folder)): digest for path in files if (digest := file_digest(path))},
        choice=file_digest(folder / OWN_MODEL_FILE) if is_joined else "",
        folder=_as_text(folder.resolve()),
        sources=tuple(sorted(sources)),
    )


def files_of(origin: Origin, folder: Path) -> list[Path]:
    """Where the files are for this folder, which may have been copied or moved."""
    former = _as_path(origin.folder) if origin.folder else None
    return [relocated(_as_path(name), former, folder) for name in origin.digests]


def check_origin(folder: Path, origin: Origin, *, warns: bool) -> None:
    """`shard` takes any scratch file, so there a change is only worth a warning."""
    remedy = f"Run `{shlex.join(['sylvnet', 'join', str(folder), str(folder / CLUSTER_FILE)])}`."
    if origin.choice and origin.choice != file_digest(folder / OWN_MODEL_FILE):
        raise InputError(
            f"The card of {folder} has been made anew for another model since the shard was built. {remedy}"
        )
    now = [(str(path), file_digest(path)) for path in files_of(origin, folder)]
    changed = [
        path for (path, digest), old in zip(now, origin.digests.values(), strict=True) if digest not in ("", old)
    ]
    if origin.choice and warns and (gone := [path for path, digest in now if not digest]):
        log.warning("Cannot read %s, so the shard is taken as it was built.", some_of(gone, 3))
    if not changed:
        if warns and (same := [path for path, digest in now if digest]):
            log.info("The shard is that of %s.", some_of(same, 3))
        return
    cause = f"{some_of(changed, 3)} {'has' if len(changed) == 1 else 'have'} changed since the shard was built."
    if origin.choice:
        raise InputError(f"{cause} {remedy}")
    if warns:
        log.warning("%s The job is on the model as it was. To change that, run `sylvnet shard --replace`.", cause)


def file_digest(path: Path) -> str:
    """Empty if the file cannot be read, or only once, as a pipe can."""
    try:
        if not path.is_file():
            return ""
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return ""


def _as_text(path: Path) -> str:
    """A path need not be valid text."""
    return quote_from_bytes(os.fsencode(path))


def _as_path(text: str) -> Path:
    return Path(os.fsdecode(unquote_to_bytes(text)))
