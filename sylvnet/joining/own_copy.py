"""A member's own copy of the cluster file, and what a new file may not change in it."""

import shutil
from contextlib import suppress
from pathlib import Path

from sylvnet.joining.files import write_text
from sylvnet.runtime.cluster_file import CLUSTER_FILE, load_cluster
from sylvnet.schemas.cluster import Cluster
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.job import Job

_EARLIER_FILE = "cluster.earlier.toml"


def earlier_cluster(folder: Path) -> Cluster | None:
    """None if the folder has no cluster file that can be read."""
    with suppress(InputError):
        return load_cluster(folder)
    return None


def with_own_cap(sent: Cluster, folder: Path, asked: int | None) -> Cluster:
    """Whoever writes the file proposes an owner's first cap on runs. After that, only the owner raises it."""
    cap = sent.job.max_runs
    if asked is not None:
        cap = asked
    elif (folder / CLUSTER_FILE).exists():
        earlier = earlier_cluster(folder)
        cap = min(cap, earlier.job.max_runs if earlier else Job.model_fields["max_runs"].default)
    if cap == sent.job.max_runs or (asked is None and not sent.job.is_sealed):
        return sent
    fields = sent.model_dump(exclude_none=True)
    return Cluster.checked(fields | {"job": Job.checked(fields["job"] | {"max_runs": cap})})


def adopt(folder: Path, text: str) -> None:
    """The file that it replaces may hold an owner's own edits, so it is kept."""
    path = folder / CLUSTER_FILE
    try:
        if path.exists() and path.read_bytes() != text.encode():
            shutil.copyfile(path, folder / _EARLIER_FILE)
    except OSError as error:
        raise InputError(
            f"Cannot keep {path} as {_EARLIER_FILE}: {error.strerror}. Make the folder writable."
        ) from None
    write_text(path, text)
