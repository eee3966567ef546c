"""What the nodes are asked to compute, and how."""

from typing import Literal, Self

from pydantic import Field, model_validator

from sylvnet.schemas.base import Model

Kind = Literal["solve", "lyapunov", "gramian", "stability"]
Partition = Literal["columns", "rows", "entries", "pairs", "full", "full-rows", "clusters"]
Method = Literal["auto", "flow", "cg", "gmres", "lowrank"]

BLOCK_PARTITIONS = ("columns", "rows", "full", "full-rows")
MAX_DIMENSION = 20_000_000
_LARGEST_DENSE_GRAMIAN = 1000


class Job(Model):
    """X is n × m. For a Gramian, F is n × inputs."""

    kind: Kind
    n: int = Field(ge=1, le=MAX_DIMENSION)
    m: int | None = Field(None, ge=1, le=MAX_DIMENSION)
    inputs: int | None = Field(None, ge=1, le=MAX_DIMENSION)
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
    seed: int | None = Field(None, ge=0)
    flow: str | None = Field(None, max_length=100)
    memory: float = Field(2048.0, gt=0, le=1e9)
    collect: bool = False
    timeout: float = Field(60.0, ge=1, le=1e7)
    checkpoint_interval: float = Field(5.0, gt=0)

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
        if self._needs_a_flow():
            return "cg"
        return "lowrank" if self.kind == "gramian" else "gmres"

    @property
    def may_use_gmres(self) -> bool:
        """From the start, or because `auto` falls back on it for a Gramian that fits densely."""
        falls_back = self.method == "auto" and self.first_method == "lowrank" and self.n <= _LARGEST_DENSE_GRAMIAN
        return self.first_method == "gmres" or falls_back

    def _needs_a_flow(self) -> str:
        """The setting, if any, that only the paper's flows honour."""
        settings = {
            f"--partition {self.partition}": self.partition not in BLOCK_PARTITIONS,
            "--symmetric": self.symmetric,
            "--seed": self.seed is not None,
            "--flow": self.flow is not None,
        }
        return next((name for name, given in settings.items() if given), "")

    @model_validator(mode="after")
    def _settings_fit_together(self) -> Self:
        n, m = self.shape
        method, flow_setting = self.first_method, self._needs_a_flow()
        is_equation = self.kind in ("solve", "lyapunov")
        conflicts = {
            f"a {self.kind} job has a square X: remove m": self.kind != "solve" and m != n,
            "a gramian job needs `inputs`, the number of columns of F": self.kind == "gramian" and self.inputs is None,
            "--partition pairs needs B = Aᵀ: use `sylvnet lyapunov`": self.partition == "pairs"
            and self.kind == "solve",
            f"a {self.kind} job needs a block of states on each node: use --partition full": not is_equation
            and self.partition not in BLOCK_PARTITIONS,
            "--method lowrank needs C = -F Fᵀ: use `sylvnet gramian A F`": method == "lowrank"
            and self.kind != "gramian",
            f"--method {method} does not work with {flow_setting}: use --method cg or flow": flow_setting
            and method in ("gmres", "lowrank"),
            f"--symmetric needs a square X, and this one is {n}×{m}": self.symmetric and n != m,
            "--symmetric needs a whole X on each node: use another partition than clusters": self.symmetric
            and self.partition == "clusters",
            "--least-squares does not work with --method gmres: use auto or cg": self.least_squares
            and self.method == "gmres",
            "--least-squares is for solve and lyapunov: remove it": self.least_squares and not is_equation,
            "--margin is for stability: remove it": self.margin > 0 and self.kind != "stability",
            "--step is for --method flow: remove one of them": self.step is not None and method != "flow",
            "--asynchronous needs solve or lyapunov, --method flow and the columns, rows, entries or "
            "pairs partition, without --least-squares or --symmetric": self.asynchronous
            and (
                not is_equation
                or method != "flow"
                or self.partition in ("full", "full-rows", "clusters")
                or self.least_squares
                or self.symmetric
            ),
        }
        for message, applies in conflicts.items():
            if applies:
                raise ValueError(message)
        return self
