"""One folder for each member of a cluster, holding all that its host needs and no more."""

import secrets
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import tomli_w

from sylvnet.local.ports import free_ranges
from sylvnet.nodes.daemon.shard_file import save_shard
from sylvnet.runtime.cluster_file import CLUSTER_FILE
from sylvnet.runtime.key_file import create_keys
from sylvnet.schemas.cluster import Address, Cluster
from sylvnet.schemas.indices import format_indices
from sylvnet.schemas.methods import BLOCK_PARTITIONS
from sylvnet.schemas.plan import Plan
from sylvnet.schemas.subsystem_plan import SubsystemPlan
from sylvnet.sharding.problem import Problem

COORDINATOR = "coordinator"
_LOOPBACK = "127.0.0.1"


def write_folders(problem: Problem, root: Path, *, collect: bool, lifetime: ExitStack | None = None) -> Cluster:
    """Folders for one local run give its `lifetime`: their ports are held for it, and nothing is synced."""
    plan, ports = problem.plan, port_counts(problem.plan)
    made = zip(ports, make_members(root, ports, lifetime, _LOOPBACK), strict=True)
    cluster = cluster_of(plan, {name: (Address(_LOOPBACK, port), key) for name, (port, key) in made}, collect=collect)
    text = cluster_text(cluster)
    for name in ports:
        (root / name / CLUSTER_FILE).write_text(text, encoding="utf-8")
    for node, name in enumerate(plan.names):
        if plan.parts(node):
            save_shard(root / name, cluster, node, problem.shard(node), durable=lifetime is None)
    return cluster


def port_counts(plan: Plan) -> dict[str, int]:
    return {COORDINATOR: 1} | {name: max(1, len(peers)) for name, peers in zip(plan.names, plan.weights, strict=True)}


def make_members(root: Path, ports: Mapping[str, int], lifetime: ExitStack | None, host: str) -> list[tuple[int, str]]:
    """Give each member a folder with a key, and so many ports. Returns the first port and public key of each."""
    members = []
    for name, port in zip(ports, free_ranges(list(ports.values()), lifetime, host), strict=True):
        (root / name).mkdir(mode=0o700, exist_ok=True)
        members.append((port, create_keys(root / name, durable=lifetime is None).public))
    return members


def cluster_of(plan: Plan, endpoints: Mapping[str, tuple[Address, str]], *, collect: bool) -> Cluster:
    """`endpoints` has each member's address and public key."""
    members: list[dict[str, object]] = [
        {"address": str(endpoints[name][0]), "public_key": endpoints[name][1]} for name in (COORDINATOR, *plan.names)
    ]
    coordinator, *nodes = members
    for node, member in enumerate(nodes):
        member["name"] = plan.names[node]
        if plan.job.partition in BLOCK_PARTITIONS:
            member["block"] = format_indices(plan.columns[node]) or 0
            if not np.array_equal(plan.rows[node], plan.columns[node]):
                member["rows"] = format_indices(plan.rows[node])
        if isinstance(plan, SubsystemPlan):
            member |= plan.ports[node]._asdict()
    return Cluster.checked(
        {
            "name": f"job-{secrets.token_hex(4)}",
            "edges": [(plan.names[a], plan.names[b], weight) for (a, b), weight in sorted(plan.edges.items())],
            "job": plan.job.model_copy(update={"collect": collect}),
            "coordinator": coordinator,
            "nodes": nodes,
        }
    )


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
        "# A node listens on one port for each neighbour, counting up from its address."
        + "\n# One with no address only dials out, and takes a second port of each neighbour."
        * any(not member.address for member in cluster.nodes),
        *("[[nodes]]\n" + tomli_w.dumps({"name": m.name} | m.model_dump(exclude_none=True)) for m in cluster.nodes),
    ]
    return "\n".join(sections)
