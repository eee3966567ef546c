"""What nodes tell the coordinator, and what it answers. Only X, where asked for, is more than scalars."""

from collections.abc import Iterable, Sequence
from datetime import UTC
from typing import Annotated, Any, Literal

from pydantic import AwareDatetime, Field, TypeAdapter

from sylvnet.schemas.base import Model, counted, some_of
from sylvnet.schemas.case_order import in_reading_order
from sylvnet.schemas.cluster import Cluster
from sylvnet.schemas.job import Job
from sylvnet.schemas.modes import Mode, States, excess, growth
from sylvnet.schemas.names import Name
from sylvnet.schemas.runs import RunId
from sylvnet.schemas.terms import MOST_DIFFERENCES, Difference, listing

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
ZERO_COLUMNS = "Part of X is zero. A sealed run also gives zeros below its noise, 1e-19 of ‖C‖ / ‖A‖ or more."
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


Verdict = Literal["stable", "marginal", "unstable", "inconclusive"]
Target = Literal["margin", "damping target"]


def heading_of(status: str, misses: Target | None) -> str:
    """The status as people are told it. Programs get `unstable` for every failed test."""
    return f"misses the {misses}" if misses else status


class Case(Model):
    """How one case of a study ended. Its fields are those of a job with that case alone."""

    name: Name
    status: Verdict | Literal["refused"]
    verdict: Verdict
    """A refused case is `inconclusive`."""
    misses: Target | None = None
    mode: Mode | None = None
    modes: tuple[Mode, ...] = ()
    unstable_modes: int | None = None
    modes_exact: bool | None = None
    marginal_modes: int | None = None
    band: float | None = None
    iterations: int = 0
    message: Text = ""
    notes: tuple[Text, ...] = ()

    @property
    def heading(self) -> str:
        return heading_of(self.status, self.misses)


WORST_FIRST = ("unstable", "refused", "inconclusive", "marginal", "stable")


def as_read(cases: Iterable[Case]) -> list[Case]:
    """The cases in the order in which people read their names."""
    by_name = {case.name: case for case in cases}
    return [by_name[name] for name in in_reading_order(by_name)]


def worst_of(job: Job, cases: Iterable[Case]) -> Case:
    """Growth is worse than any missed margin or damping ratio."""

    def rank(case: Case) -> tuple[int, bool, bool, float]:
        mode, distance = case.mode, 0.0
        if mode:
            distance = excess(job, mode.real, mode.imag) if case.misses else growth(job, mode)
        return WORST_FIRST.index(case.status), bool(case.misses), not mode, -distance

    return min(cases, key=rank)


class FinishedCase(Model):
    """What a node keeps of a case while the others go on."""

    run: RunId
    case: Case
    states: States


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
    verdict: Verdict | None = None
    misses: Target | None = None
    """What an `unstable` system falls short of, where no mode is proved to grow."""
    unstable_modes: int | None = None
    modes_exact: bool | None = None
    shift: float | None = None
    marginal_modes: int | None = None
    band: float | None = None
    open_inputs: tuple[str, ...] = ()
    mode: Mode | None = None
    modes: tuple[Mode, ...] = ()
    cases: tuple[Case, ...] = ()
    shared_modes: int = 0
    step: float | None = None
    message: Text = ""
    notes: tuple[Text, ...] = ()
    reused_from: AwareDatetime | None = None
    """When the run ended whose stored result this is."""

    @property
    def heading(self) -> str:
        return heading_of(self.status, self.misses)

    def reuse(self) -> str:
        if self.reused_from is None:
            return ""
        return (
            f"Nothing was computed: this result is reused from {self.reused_from.astimezone(UTC):%Y-%m-%d %H:%M:%S} "
            "UTC, as no shard has changed since. An edited model counts only after `sylvnet shard --replace`"
            " or `sylvnet join`."
        )

    def summary(self) -> str:
        # A certificate holds at a large residual, which would only puzzle beside its verdict.
        residual = "" if self.residual is None or self.verdict else f", residual {self.residual:.1e}"
        return (
            f"{self.heading}: {self.message}\n"
            f"{self.method} on {counted(self.nodes, 'node')}: {counted(self.iterations, 'iteration')}, "
            f"{counted(self.rounds, 'round')}, {format_bytes(self.bytes_sent)} sent, {self.seconds:,.2f} s{residual}\n"
            f"{self.reuse()}"
        ).rstrip()


FOR_PEOPLE: dict[str, Any] = {"misses": True, "cases": {"__all__": {"misses"}}}
"""The fields of an outcome that only word it, and are no part of `--json`."""


class Event(Model):
    """A fault that a node met."""

    node: int
    round: int
    text: Text


class Progress(Model):
    """A running node's latest round, residual and the nodes that it waits for."""

    type: Literal["progress"] = "progress"
    version: Literal[1, 2, 3] = 3  # status files hold the earlier versions too
    node: int
    run: RunId = ""
    phase: Phase = "running"
    round: int = 0
    residual: float | None = None
    disagreement: float | None = None
    finished_cases: int = Field(0, ge=0)
    waiting_for: tuple[int, ...] = ()
    refused: dict[Text, int] = Field(default_factory=dict)


class Final(Model):
    """A node's last word. An array of `shape` may follow it."""

    type: Literal["final"] = "final"
    version: Literal[3] = 3
    node: int
    run: RunId = ""
    outcome: Outcome
    layout: Layout = "whole"
    shape: tuple[Annotated[int, Field(ge=0)], Annotated[int, Field(ge=0)]] | None = None
    history: tuple[tuple[int, float, float], ...] = ()
    events: tuple[Event, ...] = ()
    peak_memory: int = 0
    states: dict[str, States] | None = None
    """By case, or under "" outside a study. Only a node that runs for the user who holds all shards sends them."""


class Failure(Model):
    type: Literal["failure"] = "failure"
    version: Literal[3] = 3
    node: int
    bad_input: bool = False
    message: Text


Differences = Annotated[tuple[Difference, ...], Field(min_length=1, max_length=MOST_DIFFERENCES)]


class Objection(Model):
    """This node's cluster file is not the coordinator's."""

    type: Literal["objection"] = "objection"
    version: Literal[3] = 3
    node: int
    differences: Differences


class Goodbye(Model):
    """The receipt has arrived, or the news of an objection."""

    type: Literal["goodbye"] = "goodbye"
    version: Literal[3] = 3
    node: int


class Welcome(Model):
    """The topology and job, which a node checks against its owner's copy. It also asks for the result."""

    type: Literal["welcome"] = "welcome"
    version: Literal[3] = 3
    cluster: Cluster
    wants_x: bool


class Receipt(Model):
    """The result of this run is stored, so its nodes may leave."""

    type: Literal["receipt"] = "receipt"
    version: Literal[3] = 3
    run: RunId


class Roll(Model):
    """Before the nodes have met: who is not there, and whose cluster file differs."""

    type: Literal["roll"] = "roll"
    version: Literal[3] = 3
    absent: tuple[int, ...] = ()
    objections: tuple[Objection, ...] = ()


def objections_text(objections: Sequence[Objection], names: Sequence[str]) -> str:
    alike: dict[str, list[str]] = {}
    for objection in sorted(objections, key=lambda own: own.node):
        alike.setdefault(listing(objection.differences), []).append(names[objection.node])
    sentences = [
        f"The cluster file of {some_of(owners)} differs from the coordinator's cluster.toml in {where}."
        for where, owners in alike.items()
    ]
    if len(alike) == 1 and len(objections) == len(names) > 1:
        sentences.append("All nodes have that, so the coordinator's copy is the odd one.")
    return " ".join([*sentences[:3], "Agree on one cluster file, and start all members again."])


Report = Progress | Final | Failure | Objection | Goodbye
Reply = Welcome | Receipt | Roll
REPORTS: TypeAdapter[Report] = TypeAdapter(Annotated[Report, Field(discriminator="type")])
REPLIES: TypeAdapter[Reply] = TypeAdapter(Annotated[Reply, Field(discriminator="type")])
