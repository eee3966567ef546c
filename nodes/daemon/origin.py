"""Whether the files that a shard was built from have changed since."""

import hashlib
import logging
import os
import shlex
from collections.abc import Iterable
from pathlib import Path
from urllib.parse import quote_from_bytes, unquote_to_bytes

from sylvnet.runtime.cluster_file import CLUSTER_FILE
from sylvnet.schemas.base import some_of
from sylvnet.schemas.card import OWN_MODEL_FILE
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.shard import Origin

log = logging.getLogger("sylvnet")


def origin_of(files: Iterable[Path], joined_in: Path | None = None) -> Origin:
    """Take it before reading them, so that an edit in between counts as a change. A path need not be text."""
    digests = {quote_from_bytes(os.fsencode(path.absolute())): digest for path in files if (digest := _digest(path))}
    return Origin(digests=digests, choice=_digest(joined_in / OWN_MODEL_FILE) if joined_in else "")


def files_of(origin: Origin) -> list[Path]:
    return [Path(os.fsdecode(unquote_to_bytes(name))) for name in origin.digests]


def check_origin(folder: Path, origin: Origin, *, warns: bool) -> None:
    """`shard` takes any scratch file, so there a change is only worth a warning."""
    remedy = f"Run `{shlex.join(['sylvnet', 'join', str(folder), str(folder / CLUSTER_FILE)])}`."
    if origin.choice and origin.choice != _digest(folder / OWN_MODEL_FILE):
        raise InputError(
            f"The card of {folder} has been made anew for another model since the shard was built. {remedy}"
        )
    now = dict(zip(files_of(origin), map(_digest, files_of(origin)), strict=True))
    changed = [
        str(path)
        for (path, digest), old in zip(now.items(), origin.digests.values(), strict=True)
        if digest not in ("", old)
    ]
    if origin.choice and warns and (gone := [str(path) for path, digest in now.items() if not digest]):
        log.warning("Cannot read %s, so the shard is taken as it was built.", some_of(gone, 3))
    if not changed:
        return
    cause = f"{some_of(changed, 3)} {'has' if len(changed) == 1 else 'have'} changed since the shard was built."
    if origin.choice:
        raise InputError(f"{cause} {remedy}")
    if warns:
        log.warning("%s The job is on the model as it was. To change that, run `sylvnet shard --replace`.", cause)


def _digest(path: Path) -> str:
    """Empty if the file cannot be read, or only once, as a pipe can."""
    try:
        if not path.is_file():
            return ""
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return ""
