"""What a member publishes about itself, for `sylvnet status`."""

from typing import Literal

from sylvnet.schemas.base import Model
from sylvnet.schemas.reports import Outcome, Progress
from sylvnet.schemas.runs import RunId


class SealedRuns(Model):
    """How many sealed runs a node's model has been in, and how many its owner allows."""

    used: int
    most: int


class Snapshot(Model):
    version: Literal[1, 2, 3, 4] = 4
    names: tuple[str, ...]
    nodes: tuple[Progress, ...]
    outcome: Outcome | None = None
    run: RunId = ""
    job: str = ""
    """The fingerprint of the job that `outcome` is for."""
    earlier: Outcome | None = None
    """How the job ended before this start."""
    absent: tuple[int, ...] = ()
    """The nodes that the coordinator waits for, before the first meeting."""
    sealed_runs: SealedRuns | None = None
    """Only in a node's own folder. It is no part of `Progress`, which goes to the coordinator."""
