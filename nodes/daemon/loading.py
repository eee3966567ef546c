"""All that a node does with its shard before it meets another member."""

from sylvnet.nodes.algebra.share import LocalProblem, Shard, of_case
from sylvnet.nodes.daemon.identity import NodeFolder
from sylvnet.nodes.daemon.shard_file import load_shard
from sylvnet.nodes.jobs.dispatch import prepare
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.shard import SHARD_FILE


def load_problem(folder: NodeFolder) -> tuple[Shard, LocalProblem]:
    cluster, node = folder.cluster, folder.node
    shard = load_shard(folder.path, cluster, node, warns=True)
    if "X0" in of_case(shard, 0) and not cluster.job.abilities.is_flow:
        raise InputError(f'The shard in {folder.path} has an initial state. Set method = "cg" or "flow" in the job.')
    try:
        return shard, prepare(cluster.plan, node, shard)
    except InputError as error:
        raise InputError(f"{folder.path / SHARD_FILE}: {error}") from None
