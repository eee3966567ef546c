"""Whether the outcome in a member's status still holds for its folder."""

from contextlib import suppress
from pathlib import Path

from sylvnet.nodes.daemon.shard_file import load_shard, shard_digest
from sylvnet.runtime.cluster_file import load_cluster
from sylvnet.runtime.key_file import load_keys
from sylvnet.runtime.state_folder import STATE_FOLDER, changing
from sylvnet.runtime.storage import atomic_write
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.status import Snapshot

_DIGEST_FILE = "shard.digest"


def note_shard(state: Path, digest: str) -> None:
    """Apart from the status, which owners may show to others: a shard could be guessed from its digest."""
    with changing(state / _DIGEST_FILE):
        (state / _DIGEST_FILE).unlink(missing_ok=True)
    with suppress(OSError), atomic_write(state / _DIGEST_FILE, private=True, durable=False) as file:
        file.write(digest.encode())


def why_old(folder: Path, snapshot: Snapshot) -> str:
    """Empty if the snapshot has no outcome at all, or one for the job and shard that the folder holds now."""
    if snapshot.outcome is None:
        return "it is from before the last start, and the nodes have not confirmed it" if snapshot.earlier else ""
    if not snapshot.job:
        return "an earlier sylvnet stored it, and did not say for which run"
    try:
        cluster = load_cluster(folder)
        if cluster.plan.fingerprint.hex() != snapshot.job:
            return "the job has changed since"
        if load_keys(folder).public == cluster.coordinator.public_key:
            return ""
        noted = (folder / STATE_FOLDER / _DIGEST_FILE).read_text()
        if shard_digest(load_shard(folder, cluster, snapshot.nodes[0].node)) != noted:
            return "the shard has changed since"
    except (InputError, OSError):
        return "the job or shard that it is for cannot be read any more, or its model file has changed"
    return ""
