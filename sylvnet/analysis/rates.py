"""Convergence rates of the paper's flows."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Unpack, cast

import numpy as np

from sylvnet.analysis.compact import CompactForm, state_size
from sylvnet.analysis.compare import Candidate, compare_partitions
from sylvnet.analysis.spectrum import RESOLUTION, spectrum_of
from sylvnet.files.matrices import as_matrix
from sylvnet.nodes.algebra.share import dense
from sylvnet.nodes.daemon.footprint import require_room
from sylvnet.options import Layout, Options
from sylvnet.schemas.base import Array
from sylvnet.schemas.errors import InputError
from sylvnet.sharding.problem import Problem

MAX_STATES = 200_000
"""The most numbers in all nodes' states together."""
_MAX_FACTORISED = 2500
_MAX_KRONECKER = 1600


@dataclass(frozen=True, repr=False)
class Rates:
    """The rates of one partition, and how the others compare. docs/reference/paper.md explains the fields."""

    partition: str
    nodes: int
    gains: list[float]
    rates: list[float]
    limit: float
    limit_bounds: tuple[float, float] | None
    symmetric_bounds: list[float] | None
    partitions: list[Candidate]
    recommended: Candidate | None
    notes: list[str]

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def __repr__(self) -> str:
        name = "r_s" if self.symmetric_bounds else "r*" if self.partition == "clusters" else "r"
        lines = [f"{self.partition} partition, {self.nodes} nodes"]
        for index, (gain, rate) in enumerate(zip(self.gains, self.rates, strict=True)):
            bound = f"  (Theorem 2: at most {self.symmetric_bounds[index]:.6g})" if self.symmetric_bounds else ""
            lines.append(f"  {f'{name}({gain:g})':<10} {rate:.7g}{bound}")
        bounds = "  (the remark: from {:.4g} to {:.4g})".format(*self.limit_bounds) if self.limit_bounds else ""
        lines.append(f"  {'limit':<10} {self.limit:.7g}{bounds}")
        if self.partitions:
            lines += [
                "",
                "To reduce the error by 1e-8 (data and state in numbers a node):",
                Candidate.HEADING,
            ]
            lines += [str(candidate) for candidate in self.partitions]
        if best := self.recommended:
            lines += ["", f"Fewest rounds of flow: --partition {best.partition} --gain {best.gain:g}"]
        return "\n".join(lines + [f"note: {note}" for note in self.notes])


def rates(
    a: Any, b: Any, *, gain: float | Sequence[float] = 1.0, compare: bool = True, **layout: Unpack[Layout]
) -> Rates:
    """The rate of exponential convergence for each gain K, and its limit as K grows.

    This needs all of A and B in one place. With `compare`, the other partitions are sized up too.
    """
    gains = [float(value) for value in np.atleast_1d(gain)]
    if not all(1e-12 <= value <= 1e12 for value in gains):
        raise InputError(f"The gains are {gains}. Use positive numbers from 1e-12 to 1e12.")
    a, b = as_matrix(a, "A"), as_matrix(b, "B")
    if a.shape[0] * b.shape[0] > MAX_STATES:
        raise _too_large(a.shape[0] * b.shape[0])
    a, b = dense(a), dense(b)
    problem = analysis_problem(a, b, layout)
    plan = problem.plan
    form = CompactForm(problem)
    found = [spectrum_of(form.operator(value)).rate for value in gains]
    limit = spectrum_of(form.at_infinite_gain())
    notes = list(problem.notes)
    if form.exponent and plan.job.partition in ("full", "full-rows", "clusters"):
        notes.append(f"These are the rates for A and B divided by 2^{form.exponent}, as the nodes run them.")
    kronecker = None
    if len(a) * len(b) <= _MAX_KRONECKER:
        kronecker = np.kron(np.eye(len(b)), a) + np.kron(b.T, np.eye(len(a)))
        kronecker /= np.abs(kronecker).max() or 1.0
    singular_values = None if kronecker is None else np.linalg.svd(kronecker, compute_uv=False)
    if singular_values is not None and _too_stiff(singular_values):
        notes.append(
            "The equation is so badly conditioned that its slowest modes may lie below what float64 resolves. "
            "Take these rates as upper bounds, and use --method gmres."
        )
    candidates = compare_partitions(lambda changes: analysis_problem(a, b, changes), layout) if compare else []
    usable = [candidate for candidate in candidates if candidate.flow_rounds]
    return Rates(
        plan.job.partition,
        plan.size,
        gains,
        found,
        limit.rate,
        None if kronecker is None or singular_values is None else _remark_bounds(problem, kronecker, singular_values),
        _symmetric_bounds(problem, gains),
        candidates,
        min(usable, key=lambda candidate: candidate.flow_rounds or 0, default=None),
        notes,
    )


def analysis_problem(a: Array, b: Array, layout: Mapping[str, Any]) -> Problem:
    """A problem with C = 0, as the rates do not depend on C."""
    options = cast(Options, {"method": "flow", **layout})
    given = {"A": a, "B": b, "C": np.zeros((len(a), len(b)))}
    is_pairs = layout.get("partition") == "pairs"
    if is_pairs and not np.array_equal(a, b.T):
        raise InputError("The pairs partition needs B = Aᵀ. Use another partition.")
    problem = Problem.build("lyapunov" if is_pairs else "solve", given, options)
    plan = problem.plan
    if plan.size * state_size(plan) > MAX_STATES:
        raise _too_large(plan.size * state_size(plan))
    n, m = plan.job.shape[::-1] if plan.job.transposed else plan.job.shape
    widest = max(map(len, plan.blocks))
    order = n * widest if plan.job.partition in ("columns", "rows") else min(n * m, 4 * widest**2)
    if order > _MAX_FACTORISED:
        raise InputError(
            f"A node would factorise a matrix of order {order:,}, which is too large: rates takes up to "
            f"{_MAX_FACTORISED:,}. Use more nodes, or a smaller model."
        )
    require_room(plan, range(plan.size))
    return problem


def _too_large(states: int) -> InputError:
    return InputError(
        f"The problem is too large: the nodes' states would hold {states:,} numbers or more, and rates takes up "
        f"to {MAX_STATES:,}. Use fewer nodes, or a smaller model."
    )


def _too_stiff(singular_values: Array) -> bool:
    nonzero = singular_values[singular_values > 1e-14 * singular_values[0]]
    return len(nonzero) > 0 and nonzero[-1] < 100 * math.sqrt(RESOLUTION) * nonzero[0]


def _remark_bounds(problem: Problem, kronecker: Array, singular_values: Array) -> tuple[float, float] | None:
    """The bounds on the limit from the remark after Theorem 1, where f_AB = HᵀH. They need full row ranks."""
    plan = problem.plan
    n, m = plan.job.shape
    overlapping = sum(map(len, plan.blocks)) != sum(map(len, plan.owned))
    if plan.job.partition not in ("columns", "rows") or plan.job.symmetric or overlapping:
        return None
    equations = kronecker.reshape(m, n, -1)
    if plan.job.transposed:
        equations = equations.swapaxes(0, 1)
    local = np.concatenate(
        [np.linalg.svd(equations[block].reshape(-1, n * m), compute_uv=False) for block in plan.blocks]
    )
    if local.min() <= 1e-13 * local.max():
        return None
    lower, upper = singular_values[-1] / local.max(), singular_values[0] / local.min()
    return float(lower**2 / plan.size), float(upper**2 / plan.size)


def _symmetric_bounds(problem: Problem, gains: list[float]) -> list[float] | None:
    plan = problem.plan
    if not plan.job.symmetric:
        return None
    adjacency = np.zeros((plan.size, plan.size))
    for (low, high), weight in plan.edges.items():
        adjacency[low, high] = adjacency[high, low] = weight
    largest = float(np.linalg.eigvalsh(np.diag(adjacency.sum(axis=1)) - adjacency)[-1])
    return [1 + min(plan.job.symmetry_gain, gain * largest) for gain in gains]
