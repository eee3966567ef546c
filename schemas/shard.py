"""The manifest that ties a shard file to one node of one cluster."""

import json

from sylvnet.schemas.base import Model
from sylvnet.schemas.indices import format_indices
from sylvnet.schemas.plan import Plan
from sylvnet.schemas.subsystem_plan import SubsystemPlan

SHARD_VERSION = 2
"""It adds the cases and the origin. A shard with neither is written in version 1."""
SHARD_FILE = "shard.npz"


class Origin(Model):
    """The files that an owner has built its shard from."""

    digests: dict[str, str]
    """By their absolute paths."""
    choice: str = ""
    """Where `sylvnet join` built it: the digest of the file in which `sylvnet card` has named the model."""


class ShardManifest(Model):
    version: int = 1
    cluster: str
    node: str
    holds: dict[str, tuple[str | None, str | None]]
    """For each matrix, the rows and columns held; None stands for all. A subsystem's B and C list its signals."""
    cases: tuple[str, ...] = ()
    origin: Origin | None = None

    @classmethod
    def expected(cls, cluster: str, plan: Plan, node: int, origin: Origin | None = None) -> "ShardManifest":
        holds = {
            name: (
                None if part.rows is None else format_indices(part.rows),
                None if part.columns is None else format_indices(part.columns),
            )
            for name, part in plan.parts(node).items()
        }
        if isinstance(plan, SubsystemPlan) and holds:
            inputs, outputs = map(json.dumps, plan.ports[node])
            holds |= {"B": (None, inputs), "C": (outputs, None)}
        later = (
            {"version": SHARD_VERSION, "cases": plan.job.cases, "origin": origin} if plan.job.cases or origin else {}
        )
        return cls.model_validate({"cluster": cluster, "node": plan.names[node], "holds": holds} | later)
