"""The manifest that ties a shard file to one node of one cluster."""

import json

from sylvnet.schemas.base import Model
from sylvnet.schemas.indices import format_indices
from sylvnet.schemas.plan import Plan
from sylvnet.schemas.subsystem_plan import SubsystemPlan

SHARD_VERSION, STUDY_SHARD_VERSION = 1, 2
"""Version 2 adds the cases, and only a study is written in it."""
SHARD_FILE = "shard.npz"


class ShardManifest(Model):
    version: int = SHARD_VERSION
    cluster: str
    node: str
    holds: dict[str, tuple[str | None, str | None]]
    """For each matrix, the rows and columns held; None stands for all. A subsystem's B and C list its signals."""
    cases: tuple[str, ...] = ()

    @classmethod
    def expected(cls, cluster: str, plan: Plan, node: int) -> "ShardManifest":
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
        version = STUDY_SHARD_VERSION if plan.job.cases else SHARD_VERSION
        return cls(version=version, cluster=cluster, node=plan.names[node], holds=holds, cases=plan.job.cases)
