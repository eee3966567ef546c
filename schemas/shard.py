"""The manifest that ties a shard file to one node of one cluster."""

import json

from sylvnet.schemas.base import Model
from sylvnet.schemas.indices import format_indices
from sylvnet.schemas.plan import Plan
from sylvnet.schemas.subsystem_plan import SubsystemPlan

SHARD_VERSION = 3
"""Version 2 added the cases and the origin, and 3 the origin's folder and sources. Without those, a shard is written
in version 1."""
SHARD_FILE = "shard.npz"


class Origin(Model):
    """The files that an owner has built its shard from."""

    digests: dict[str, str]
    """By their absolute paths."""
    choice: str = ""
    """Where `sylvnet join` built it: the digest of the file in which `sylvnet card` has named the model."""
    folder: str = ""
    """Where the member's folder was then, so that a copy of it can find its own files."""
    sources: tuple[str, ...] = ()
    """Further digests of the model, which no setting of the job changes. Its sealed runs are counted under them."""


class ShardManifest(Model):
    version: int = 1
    cluster: str
    node: str
    holds: dict[str, tuple[str | None, str | None]]
    """For each matrix, the rows and columns held; None stands for all.

    A subsystem's B and C list its signals, and its D the units that they were converted to.
    """
    cases: tuple[str, ...] = ()
    origin: Origin | None = None

    @property
    def is_subsystem(self) -> bool:
        return "D" in self.holds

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
            if plan.job.units:
                holds["D"] = (json.dumps(plan.job.units), None)
        later = (
            {"version": SHARD_VERSION, "cases": plan.job.cases, "origin": origin} if plan.job.cases or origin else {}
        )
        return cls.model_validate({"cluster": cluster, "node": plan.names[node], "holds": holds} | later)
