"""The public part of a job: who holds which entries, and who talks to whom."""

import hashlib
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from sylvnet.schemas.base import Indices
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.indices import format_indices
from sylvnet.schemas.job import Job
from sylvnet.schemas.plan_checks import check_blocks, check_graph, require_shares

Edges = dict[tuple[int, int], float]
"""The weight of each undirected edge, keyed by its ends with the lower one first."""


class Part(NamedTuple):
    """The entries of one matrix that a node holds; None stands for all rows or all columns."""

    whole: tuple[int, int]
    rows: Indices | None = None
    columns: Indices | None = None
    paired: bool = False  # entries (rows[k], columns[k]) only, as one row

    @property
    def shape(self) -> tuple[int, int]:
        height = self.whole[0] if self.rows is None else len(self.rows)
        width = self.whole[1] if self.columns is None else len(self.columns)
        return (1, width) if self.paired else (height, width)

    def describe(self, matrix: str) -> str:
        if self.rows is None and self.columns is None:
            return f"all of {matrix}"
        if self.paired and self.rows is not None and self.columns is not None:
            return ", ".join(f"{matrix}[{i}, {j}]" for i, j in zip(self.rows, self.columns, strict=True))
        rows, columns = (":" if axis is None else format_indices(axis, 6) or "none" for axis in self[1:3])
        return f"{matrix}[{rows}, {columns}]"


@dataclass(frozen=True, eq=False)
class Plan:
    """A job, its nodes' blocks (rows of A, columns of B) and their graph. Always valid.

    Here the nodes hold entries of the job's matrices. See also SubsystemPlan and StatePlan.
    """

    job: Job
    names: tuple[str, ...]
    rows: tuple[Indices, ...]
    columns: tuple[Indices, ...]
    edges: Edges

    def __post_init__(self) -> None:
        check_blocks(self.job, self.names, self.rows, self.columns)
        self._check_holdings()
        check_graph(self.job, self.names, self.weights)

    def _check_holdings(self) -> None:
        require_shares(self.job, self.names, self.blocks)

    @property
    def size(self) -> int:
        return len(self.names)

    @property
    def blocks(self) -> tuple[Indices, ...]:
        """The columns of X that each node answers for, or the rows where the job is transposed."""
        return self.rows if self.job.transposed else self.columns

    @cached_property
    def owned(self) -> tuple[Indices, ...]:
        """The blocks without overlap: a shared index goes to the first node that holds it."""
        taken = np.zeros(max(self.job.shape), dtype=bool)
        owned = []
        for block in self.blocks:
            owned.append(block[~taken[block]])
            taken[block] = True
        return tuple(owned)

    @cached_property
    def weights(self) -> tuple[dict[int, float], ...]:
        """For each node, its neighbours in rising order with the weights of their edges."""
        weights: tuple[dict[int, float], ...] = tuple({} for _ in self.names)
        for (low, high), weight in sorted(self.edges.items()):
            weights[low][high] = weights[high][low] = weight
        return weights

    @property
    def order(self) -> int:
        """The longer side of the largest matrix that the nodes form."""
        return max(self.job.shape)

    @property
    def is_implicit(self) -> bool:
        """Whether the rows of the state matrix are known only once the nodes have eliminated E or the signals."""
        return self.job.descriptor

    @property
    def open_inputs(self) -> tuple[str, ...]:
        """The names of the inputs that no output feeds."""
        return ()

    @cached_property
    def fingerprint(self) -> bytes:
        """Equal for plans that compute the same thing."""
        job = self.job.model_dump(exclude=self.job.own_settings, exclude_defaults=True)
        job["m"] = self.job.shape[1]
        digest = hashlib.sha256(json.dumps([job, self.names, sorted(self.edges.items())], sort_keys=True).encode())
        for block in self.rows + self.columns:
            digest.update(np.append(block, -1).astype("<i8").tobytes())
        digest.update(self._further_terms())
        return digest.digest()[:8]

    def _further_terms(self) -> bytes:
        return b""

    @cached_property
    def working(self) -> Self:
        """The largest one that the nodes work on. A damping ratio is judged on two copies of each state."""
        if not self.job.damping:
            return self
        n, blocks = self.job.n, tuple(np.r_[block, block + self.job.n] for block in self.blocks)
        job = self.job.model_copy(update={"n": 2 * n, "m": None, "damping": 0.0})
        return replace(self, job=job, rows=blocks, columns=blocks)

    @cached_property
    def of_one_case(self) -> Self:
        return replace(self, job=self.job.model_copy(update={"cases": ()}))

    @property
    def owners(self) -> list[int]:
        """The nodes that hold data."""
        return [node for node in range(self.size) if self.parts(node)]

    def parts(self, node: int) -> dict[str, Part]:
        """What the partition gives this node, by matrix name."""
        job = self.job
        n, m = job.shape
        a, b, c = (n, n), (m, m), (n, m)
        if job.partition == "entries":
            column, row = (np.array([index]) for index in divmod(node, n))
            return {"A": Part(a, row), "B": Part(b, None, column), "C": Part(c, row, column)}
        if job.partition == "pairs":
            pair = np.unique([axis[node] for axis in np.triu_indices(n)])
            return {"A": Part(a, pair), "C": Part(c, pair, pair[::-1], paired=True)}
        if job.partition == "clusters":
            cluster, member = (np.array([index]) for index in divmod(node, m))
            rows = np.array_split(np.arange(n), m)[node % m]
            entries = {"B": Part(b, member, cluster), "C": Part(c, rows, cluster)}
            return {"A": Part(a), **entries} if cluster[0] == member[0] else entries
        rows, columns, question = self.rows[node], self.columns[node], job.question
        if not len(rows) and not len(columns):
            return {}
        knows_a = job.partition == "columns" or (job.partition == "rows" and not question.has_b)
        parts = {"A": Part(a, None if knows_a else rows)}
        if job.descriptor:
            parts["E"] = Part(a, rows)
        if question.has_b:
            parts["B"] = Part(b, None, None if job.partition == "rows" else columns)
        if "F" in question.matrices:
            parts["F"] = Part((n, job.inputs or 0), rows)
        if "C" in question.matrices:
            parts["C"] = Part(c, rows) if job.transposed else Part(c, None, columns)
        return parts

    def holdings(self, node: int) -> str:
        return "; ".join(part.describe(matrix) for matrix, part in self.parts(node).items()) or "no data"


class StatePlan(Plan):
    """What an open method works on once the nodes have eliminated E or the signals. A node may have no state left."""

    @classmethod
    def of(cls, plan: Plan, states: Indices) -> Self:
        """For these of the plan's variables alone, numbered anew in rising order."""
        blocks = tuple(np.searchsorted(states, block[np.isin(block, states)]) for block in plan.blocks)
        job = plan.job.model_copy(update={"n": len(states), "m": None, "descriptor": False})
        return cls(job, plan.names, blocks, blocks, plan.edges)

    def _check_holdings(self) -> None:
        if self.job.is_sealed:
            raise TypeError("A sealed job works on its signals too, so its own plan gives its size.")


def undirected(listed: Iterable[tuple[int, int, float]], names: Sequence[str]) -> Edges:
    """Edges from a list in which each may stand once, or once from each end."""
    edges: Edges = {}
    for one, other, weight in listed:
        edge = f"The edge from {names[one]} to {names[other]}"
        if one == other:
            raise InputError(f"{edge} is a self-loop. Remove it.")
        if not 1e-12 <= weight <= 1e12:
            raise InputError(f"{edge} has weight {weight}. Use a positive weight from 1e-12 to 1e12.")
        if edges.setdefault((min(one, other), max(one, other)), float(weight)) != weight:
            raise InputError(f"{edge} is listed with two different weights. Keep one.")
    return edges
