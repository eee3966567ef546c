"""What the nodes are asked to compute, and how."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Annotated, Self, cast

from pydantic import AfterValidator, Field, model_validator

from sylvnet.schemas.base import Model
from sylvnet.schemas.kinds import KINDS, Kind, Question
from sylvnet.schemas.methods import (
    BLOCK_PARTITIONS,
    FLOW_SETTINGS,
    LOCAL_PARTITIONS,
    METHODS,
    Abilities,
    Method,
    Partition,
)
from sylvnet.schemas.names import Name
from sylvnet.schemas.time_units import TimeUnit

MAX_DIMENSION = 20_000_000
MOST_CASES = 2000
HIGHEST_PADE_ORDER = 30
_LARGEST_DENSE_GRAMIAN = 1000
_LARGEST_SEALED = 4096  # the masks are sized for it


def _in_order(cases: tuple[str, ...]) -> tuple[str, ...]:
    for name, count in Counter(cases).most_common(1):
        if count > 1:
            raise ValueError(f"two cases have the name {name!r}. Give each its own")
    return tuple(sorted(cases))


def _on_one_line(flow: str) -> str:
    if not flow.isprintable():
        raise ValueError(f"{flow!r} has a line break or another control character. Give the name of the flow's class")
    return flow


class Job(Model):
    """X is n × m. For a Gramian, F is n × inputs. In a `descriptor` job, each node also holds its rows of E."""

    kind: Kind
    n: int = Field(ge=1, le=MAX_DIMENSION)
    m: int | None = Field(None, ge=1, le=MAX_DIMENSION)
    inputs: int | None = Field(None, ge=1, le=MAX_DIMENSION)
    discrete: bool = False
    sampling_time: float | None = Field(None, gt=0)
    time_unit: TimeUnit | None = None
    descriptor: bool = False
    partition: Partition = "full"
    method: Method = "auto"
    tol: float = Field(1e-10, gt=0, lt=1)
    max_rounds: int = Field(5_000_000, ge=1)
    gain: float = Field(1.0, ge=1e-12, le=1e12)
    step: float | None = Field(None, gt=0)
    symmetric: bool = False
    symmetry_gain: float = Field(1.0, ge=1e-12, le=1e12)
    least_squares: bool = False
    asynchronous: bool = False
    margin: float = Field(0.0, ge=0)
    allow_marginal: int = Field(0, ge=0, le=MAX_DIMENSION)
    band: float | None = Field(None, gt=0)
    damping: float = Field(0.0, ge=0, lt=1)
    external: Annotated[tuple[Name, ...], AfterValidator(lambda names: tuple(sorted({*names})))] | None = None
    units: Annotated[dict[Name, Name], AfterValidator(lambda units: dict(sorted(units.items())))] | None = None
    pade: int | None = Field(None, ge=1, le=HIGHEST_PADE_ORDER)
    explain: bool = False
    cases: Annotated[tuple[Name, ...], Field(max_length=MOST_CASES), AfterValidator(_in_order)] = ()
    share_modes: float = Field(0.0, ge=0, le=1)
    share_interfaces: bool = False
    share_matrix: bool = False
    collusion: int = Field(1, ge=1, le=4)
    seed: int | None = Field(None, ge=0)
    flow: Annotated[str, Field(max_length=100), AfterValidator(_on_one_line)] | None = None
    memory: float = Field(2048.0, gt=0, le=1e9)
    collect: bool = False
    timeout: float = Field(60.0, ge=1, le=1e7)
    wait_for_all: bool = False
    checkpoint_interval: float = Field(5.0, gt=0)
    max_runs: int = Field(20, ge=1)

    @property
    def question(self) -> Question:
        return KINDS[self.kind]

    @property
    def abilities(self) -> Abilities:
        """Those of the method that runs first."""
        return METHODS[self.first_method]

    @property
    def shape(self) -> tuple[int, int]:
        return self.n, self.m or self.n

    @property
    def transposed(self) -> bool:
        """Whether the nodes work on Bᵀ Xᵀ + Xᵀ Aᵀ = Cᵀ, which turns their rows into columns."""
        return self.partition in ("rows", "full-rows")

    @property
    def first_method(self) -> Method:
        """The method that runs first; `auto` picks it from the job and the partition."""
        if self.method != "auto":
            return self.method
        if self.asynchronous or self.step is not None:
            return "flow"
        if self.partition not in BLOCK_PARTITIONS or any(map(self._is_set, FLOW_SETTINGS)):
            return "cg"
        return cast(Method, self.question.method)

    @property
    def may_use_gmres(self) -> bool:
        """From the start, or because `auto` falls back on it for a Gramian that fits densely."""
        falls_back = self.method == "auto" and self.first_method == "lowrank" and self.n <= _LARGEST_DENSE_GRAMIAN
        return self.first_method == "gmres" or falls_back

    @property
    def is_sealed(self) -> bool:
        return self.method == "sealed"

    @property
    def has_x(self) -> bool:
        """Whether an answer comes with a matrix. A sealed verdict opens no certificate, and a study keeps none."""
        return not (self.cases or (self.is_sealed and self.question.gives_verdict))

    @property
    def has_table(self) -> bool:
        """Whether an answer comes with rows of cases or modes."""
        return self.explain or bool(self.cases)

    @property
    def own_settings(self) -> set[str]:
        """Those in which the members' copies may differ. A sealed X is collected only if all allow it."""
        return {"timeout", "checkpoint_interval", "max_runs"} | (set() if self.is_sealed else {"collect"})

    @property
    def approximation(self) -> str:
        """What follows a verdict."""
        return pade_caveat(self.pade)

    def _is_set(self, setting: str) -> bool:
        return bool(getattr(self, setting) != type(self).model_fields[setting].default)

    @model_validator(mode="after")
    def _settings_fit_together(self) -> Self:
        for message in (*self._misfits_of_kind(), *self._misfits_of_method(), *self._other_misfits()):
            raise ValueError(message)
        return self

    def _misfits_of_kind(self) -> Iterator[str]:
        question = self.question
        if not question.has_b and self.shape[1] != self.n:
            yield f"a {self.kind} job has a square X: remove m"
        if "F" in question.matrices and self.inputs is None:
            yield f"a {self.kind} job needs `inputs`, the number of columns of F"
        if question.has_b and self.partition == "pairs":
            yield "--partition pairs needs B = Aᵀ: use `sylvnet lyapunov`"
        if question.gives != "solution" and self.partition not in BLOCK_PARTITIONS:
            yield f"a {self.kind} job needs a block of states on each node: use --partition full"
        for setting in filter(self._is_set, type(self).model_fields):
            takers = [kind for kind, row in KINDS.items() if setting in row.settings]
            if takers and self.kind not in takers:
                yield f"{_flag(setting)} is for {_listed(takers, 'and')}: remove it"

    def _misfits_of_method(self) -> Iterator[str]:
        name, able = f"--method {self.first_method}", self.abilities
        if self.kind not in able.kinds:
            remedy = f"is for {_listed(able.kinds, 'and')}: use another method"
            yield f"{name} {able.other_kinds or remedy}"
        if self.partition not in able.partitions:
            others = [method for method, row in METHODS.items() if self.partition in row.partitions]
            yield f"{name} does not work with --partition {self.partition}: use --method {_listed(sorted(others))}"
        for setting in filter(self._is_set, type(self).model_fields):
            takers = sorted(method for method, row in METHODS.items() if setting in row.settings)
            falls_back = self.method == "auto" and setting in ("least_squares", "share_modes")
            if takers and setting not in able.settings and not falls_back:
                yield f"{name} does not work with {_flag(setting)}: use --method {_listed(takers)}"
        if self.discrete and self.partition not in able.discrete_partitions:
            places = [place for place in able.discrete_partitions if place in BLOCK_PARTITIONS]
            remedy = f"use --partition {_listed(places)}" if places else "use another method"
            yield f"in discrete time, {name} does not work with --partition {self.partition}: {remedy}"

    def _other_misfits(self) -> Iterator[str]:
        n, m = self.shape
        if self.symmetric and n != m:
            yield f"--symmetric needs a square X, and this one is {n}×{m}"
        if self.symmetric and self.partition == "clusters":
            yield "--symmetric needs a whole X on each node: use another partition than clusters"
        if self.asynchronous and (self.partition not in LOCAL_PARTITIONS or self.least_squares or self.symmetric):
            yield f"--asynchronous needs --partition {_listed(LOCAL_PARTITIONS)}, and no --least-squares or --symmetric"
        if self.asynchronous and self.wait_for_all:
            yield "asynchronous nodes never wait for each other: remove wait_for_all"
        if self.is_sealed and max(n * (2 if self.damping else 1), m, self.inputs or 0) > _LARGEST_SEALED:
            yield f"--method sealed takes {_LARGEST_SEALED:,} states at most, or half with --damping: reduce the model"
        if self.is_sealed and self.discrete and 1 - 1e-6 < self.margin < 1:
            yield "--method sealed takes a radius of at least 1e-6: lower --margin"
        if self._is_set("max_runs") and not self.is_sealed:
            yield "--max-runs is for --method sealed: remove it"
        if self.descriptor and self.is_sealed:
            yield "--method sealed takes an E only inside a verdict's subsystems: give those, or use another method"
        if self.descriptor and (not self.partition.startswith("full") or self.least_squares):
            yield "a model with an E needs --partition full or full-rows, and no --least-squares"
        if self.sampling_time and not self.discrete:
            yield "a job with a sampling_time is in discrete time: add discrete = true"
        if self.pade and self.discrete:
            yield "--pade is for continuous time, as a delay of whole samples is taken exactly: remove it"
        if self.damping and self.discrete:
            yield "--damping is for continuous time: use --margin, or the model before it was sampled"
        if self.damping and self.margin:
            yield "--damping and --margin are two questions: ask them in two runs"
        if self.discrete and self.band and self.margin < 1 <= self.margin + self.band:
            yield "in discrete time, the band must not reach the origin: lower --band"
        if self.discrete and self.margin >= 1:
            yield "in discrete time, --margin ALPHA stands for the radius 1 - ALPHA: give a margin below 1"


def pade_caveat(order: int | None) -> str:
    return f" That is of the approximation, with Padé approximants of order {order} in the place of delays." * bool(
        order
    )


def _flag(setting: str) -> str:
    return {"descriptor": "--e", "cases": "a study of cases"}.get(setting, "--" + setting.replace("_", "-"))


def _listed(names: Iterable[str], word: str = "or") -> str:
    *others, last = names
    return f"{', '.join(others)} {word} {last}" if others else last
