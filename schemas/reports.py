"""What nodes tell the coordinator, and what it answers. Only X, where asked for, is more than scalars."""

from typing import Annotated, Literal

from pydantic import Field, TypeAdapter

from sylvnet.schemas.base import Model, counted
from sylvnet.schemas.cluster import Cluster
from sylvnet.schemas.runs import RunId

REPORT_VERSION = 1
Status = Literal[
    "solved",
    "least_squares",
    "rounding_limit",
    "no_solution",
    "not_converged",
    "diverged",
    "stable",
    "marginal",
    "unstable",
    "inconclusive",
]
ANSWERED = ("solved", "least_squares", "rounding_limit")
VERDICTS = ("stable", "marginal", "unstable")
ZERO_COLUMNS = "Part of X is zero. A sealed run also gives zeros for a column or row below about 1e-19 of ‖C‖ / ‖A‖."
Phase = Literal["registering", "running", "finished"]
Layout = Literal["whole", "columns", "rows", "factor"]
"""What a node's array is: all of X, its own columns or rows of X, or its own rows of Z."""
Text = Annotated[str, Field(max_length=2000)]


def exit_code(status: Status) -> int:
    if status in ANSWERED or status in ("stable", "marginal"):
        return 0
    return 5 if status == "unstable" else 3


def format_bytes(size: int) -> str:
    return f"{size / 1e3:.0f} kB" if size < 1e6 else f"{size / 1e6:,.1f} MB"


class Outcome(Model):
    """How a job ended. A node counts its own bytes; the coordinator adds them up."""

    version: int = REPORT_VERSION
    status: Status
    method: Text
    nodes: int
    iterations: int = 0
    rounds: int = 0
    bytes_sent: int = 0
    residual: float | None = None
    disagreement: float = 0.0
    seconds: float = 0.0
    verdict: Literal["stable", "marginal", "unstable", "inconclusive"] | None = None
    unstable_modes: int | None = None
    modes_exact: bool | None = None
    shift: float | None = None
    marginal_modes: int | None = None
    band: float | None = None
    shared_modes: int = 0
    step: float | None = None
    message: Text = ""
    notes: tuple[Text, ...] = ()

    def summary(self) -> str:
        # A certificate holds at a large residual, which would only puzzle beside its verdict.
        residual = "" if self.residual is None or self.verdict else f", residual {self.residual:.1e}"
        return (
            f"{self.status}: {self.message}\n"
            f"{self.method} on {counted(self.nodes, 'node')}: {counted(self.iterations, 'iteration')}, "
            f"{counted(self.rounds, 'round')}, {format_bytes(self.bytes_sent)} sent, {self.seconds:,.2f} s{residual}"
        )


class Event(Model):
    """A fault that a node met."""

    node: int
    round: int
    text: Text


class Progress(Model):
    """A running node's latest round, residual and the nodes that it waits for."""

    type: Literal["progress"] = "progress"
    version: Literal[1, 2] = 2  # status files hold version 1 too
    node: int
    run: RunId = ""
    phase: Phase = "running"
    round: int = 0
    residual: float | None = None
    disagreement: float | None = None
    waiting_for: tuple[int, ...] = ()
    refused: dict[Text, int] = Field(default_factory=dict)


class Final(Model):
    """A node's last word. An array of `shape` may follow it."""

    type: Literal["final"] = "final"
    version: Literal[2] = 2
    node: int
    run: RunId = ""
    outcome: Outcome
    layout: Layout = "whole"
    shape: tuple[Annotated[int, Field(ge=0)], Annotated[int, Field(ge=0)]] | None = None
    history: tuple[tuple[int, float, float], ...] = ()
    events: tuple[Event, ...] = ()
    peak_memory: int = 0


class Failure(Model):
    type: Literal["failure"] = "failure"
    version: Literal[2] = 2
    node: int
    bad_input: bool = False
    message: Text


class Goodbye(Model):
    """The receipt has arrived."""

    type: Literal["goodbye"] = "goodbye"
    version: Literal[2] = 2
    node: int


class Welcome(Model):
    """The topology and job, which a node checks against its owner's copy. It also asks for the result."""

    type: Literal["welcome"] = "welcome"
    version: Literal[2] = 2
    cluster: Cluster
    wants_x: bool


class Receipt(Model):
    """The result of this run is stored, so its nodes may leave."""

    type: Literal["receipt"] = "receipt"
    version: Literal[2] = 2
    run: RunId


Report = Progress | Final | Failure | Goodbye
REPORTS: TypeAdapter[Report] = TypeAdapter(Annotated[Report, Field(discriminator="type")])
REPLIES: TypeAdapter[Welcome | Receipt] = TypeAdapter(Annotated[Welcome | Receipt, Field(discriminator="type")])
