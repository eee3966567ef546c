"""One folder for each member of a cluster, holding all that its host needs and no more."""

import secrets
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import tomli_w

from sylvnet.local.ports import free_ranges
from sylvnet.nodes.daemon.shard_file import save_shard
from sylvnet.runtime.cluster_file import CLUSTER_FILE
from sylvnet.runtime.key_file import create_keys
from sylvnet.schemas.cluster import Cluster
from sylvnet.schemas.indices import format_indices
from sylvnet.schemas.methods import BLOCK_PARTITIONS
from sylvnet.sharding.problem import Problem


def write_folders(problem: Problem, root: Path, *, collect: bool, lifetime: ExitStack | None = None) -> Cluster:
    """Folders for one local run give its `lifetime`: their ports are held for it, and nothing is synced."""
    plan, durable = problem.plan, lifetime is None
    folders = [root / name for name in ("coordinator", *plan.names)]
    ports = free_ranges([1, *(max(1, len(neighbours)) for neighbours in plan.weights)], lifetime)
    members: list[dict[str, object]] = []
    for folder, port in zip(folders, ports, strict=True):
        folder.mkdir(mode=0o700, exist_ok=True)
        members.append({"address": f"127.0.0.1:{port}", "public_key": create_keys(folder, durable=durable).public})
    coordinator, *nodes = members
    for node, member in enumerate(nodes):
        member["name"] = plan.names[node]
        if plan.job.partition in BLOCK_PARTITIONS:
            member["block"] = format_indices(plan.columns[node]) or 0
            if not np.array_equal(plan.rows[node], plan.columns[node]):
                member["rows"] = format_indices(plan.rows[node])
        if plan.ports:
            member |= plan.ports[node]._asdict()
    cluster = Cluster.checked(
        {
            "name": f"job-{secrets.token_hex(4)}",
            "edges": [(plan.names[a], plan.names[b], weight) for (a, b), weight in sorted(plan.edges.items())],
            "job": plan.job.model_copy(update={"collect": collect}),
            "coordinator": coordinator,
            "nodes": nodes,
        }
    )
    text = cluster_text(cluster)
    for folder in folders:
        (folder / CLUSTER_FILE).write_text(text, encoding="utf-8")
    for node, folder in enumerate(folders[1:]):
        if plan.parts(node):
            save_shard(folder, cluster, node, problem.shard(node), durable=durable)
    return cluster


def cluster_text(cluster: Cluster) -> str:
    def inline(value: object) -> str:
        return tomli_w.dumps({"v": value}).removeprefix("v = ").strip()

    edges = "".join(f"    [{', '.join(map(inline, edge[: 2 if edge[2] == 1 else 3]))}],\n" for edge in cluster.edges)
    job = cluster.job.model_dump(exclude_defaults=True) | cluster.job.model_dump(
        include={"partition", "method", "tol", "collect", "timeout"}
    )
    sections = [
        "# This file is public. Every member keeps a copy.\n"
        + tomli_w.dumps({"version": cluster.version, "name": cluster.name})
        + f"edges = [\n{edges}]\n",
        tomli_w.dumps({"job": job, "coordinator": cluster.coordinator.model_dump()}),
        "# A node listens on one port for each neighbour, counting up from its address.",
        *("[[nodes]]\n" + tomli_w.dumps({"name": m.name} | m.model_dump(exclude_none=True)) for m in cluster.nodes),
    ]
    return "\n".join(sections)
