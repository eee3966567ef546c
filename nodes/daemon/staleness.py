"""Whether the outcome in a member's status still holds for its folder."""

from pathlib import Path

from sylvnet.nodes.daemon.shard_file import load_shard, shard_digest
from sylvnet.runtime.cluster_file import load_cluster
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.status import Snapshot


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
        if snapshot.shard and shard_digest(load_shard(folder, cluster, snapshot.nodes[0].node)) != snapshot.shard:
            return "the shard has changed since"
    except InputError:
        return "the job or shard that it is for cannot be read any more"
    return ""
