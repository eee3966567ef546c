"""One node's share of the equation, in the orientation that flows and methods work in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple, Self

import numpy as np

from sylvnet.nodes.algebra.equation import Equation, equation_of
from sylvnet.schemas.base import Array, Indices, Mask, Matrix
from sylvnet.schemas.errors import JointInputError
from sylvnet.schemas.methods import BLOCK_PARTITIONS
from sylvnet.schemas.plan import Plan
from sylvnet.schemas.subsystem_plan import SubsystemPlan

Shard = Mapping[str, Matrix]
"""A node's entries of A to F as Plan.parts lists them, and perhaps an initial state X0 and the names of its variables.

In a study, those of case k are under "k/A" and so on, unless one model serves every case.
"""
STATE_NAMES = "names"


def of_case(shard: Shard, place: int) -> Shard:
    prefix = f"{place}/"
    return {name.removeprefix(prefix): shard[name] for name in shard if name.startswith(prefix)} or shard


def of_all_cases(shards: Sequence[Shard]) -> Shard:
    def is_the_first(shard: Shard) -> bool:
        return shard.keys() == shards[0].keys() and all(_are_equal(shard[name], shards[0][name]) for name in shard)

    if all(map(is_the_first, shards)):
        return shards[0]
    return {f"{place}/{name}": matrix for place, shard in enumerate(shards) for name, matrix in shard.items()}


def _are_equal(one: Matrix, other: Matrix) -> bool:
    return bool(type(one) is type(other) and one.shape == other.shape and not (one != other).sum())


class Subsystem(NamedTuple):
    """One owner's E ẋ = A x + B u, y = C x + D u, or the same with x⁺."""

    a: Matrix
    b: Matrix
    c: Matrix
    d: Matrix
    e: Matrix


class Pattern(NamedTuple):
    """Where a node's equations have entries, over all the model's variables."""

    rows: Matrix
    equations: Indices
    is_state: Mask
    is_explicit: bool = False
    is_cascade: bool = False
    """Whether the public wiring has a signal that is on no loop of owners."""


def _nothing() -> Array:
    return np.empty((0, 0))


@dataclass(frozen=True)
class LocalProblem:
    """A node's data. Under `rows` and `full-rows` it is that of Bᵀ Xᵀ + Xᵀ Aᵀ = Cᵀ.

    Matrices that the node does not hold are empty.
    """

    plan: Plan
    node: int
    a: Matrix
    b: Matrix
    c: Array
    f: Array
    initial: Array
    equation: Equation
    e: Matrix | None = None
    """This node's rows of E, in a descriptor job."""
    subsystem: Subsystem | None = None
    """In place of all the matrices above, where the plan has ports. A node with no data has an empty one."""
    doubt: Array | None = None
    """Where A was computed from the user's model: how far each entry of this node's rows may be from the true one."""
    pattern: Pattern | None = None
    """And the pattern of that model, as rounding fills in the zeros of A."""
    state_names: tuple[str, ...] = ()
    """Of this node's states, in a job that explains its verdict."""
    cases: tuple["LocalProblem", ...] = ()
    """In a study, one for each of the job's cases. All the matrices above are then empty."""

    @classmethod
    def from_shard(cls, plan: Plan, node: int, shard: Shard) -> Self:
        problem = cls._of_matrices(plan, node, shard)
        if not plan.job.explain:
            return problem
        numbers = range(len(plan.blocks[node])) if problem.subsystem else plan.blocks[node]
        names = shard[STATE_NAMES] if STATE_NAMES in shard else np.array([f"x[{k}]" for k in numbers], str)
        return replace(problem, state_names=tuple(problem.without_overlap(names).tolist()))

    @classmethod
    def empty(cls, plan: Plan, node: int) -> Self:
        return cls(plan, node, _nothing(), _nothing(), _nothing(), _nothing(), _nothing(), equation_of(plan.job))

    def with_states(self, is_state: Mask) -> Self:
        """Without the names of the algebraic variables."""
        return replace(self, state_names=tuple(compress(self.state_names, is_state)))

    @classmethod
    def _of_matrices(cls, plan: Plan, node: int, shard: Shard) -> Self:
        job = plan.job
        if isinstance(plan, SubsystemPlan):
            return replace(
                cls.empty(plan, node), subsystem=Subsystem(*(shard.get(name, _nothing()) for name in "ABCDE"))
            )
        keeps_sparse = job.abilities.keeps_sparse or job.descriptor
        held = {name: matrix if name in "AE" and keeps_sparse else dense(matrix) for name, matrix in shard.items()}
        a, b, c, f, initial = (held.get(name, _nothing()) for name in ("A", "B", "C", "F", "X0"))
        if job.seed is not None:
            initial = np.random.default_rng([job.seed, node]).standard_normal(job.shape)
        if "B" not in held:
            b = (a[plan.blocks[node]] if job.partition in ("columns", "rows") else a).T
        elif job.transposed:
            a, b = b.T, a.T
        if job.transposed:
            c, initial = c.T, initial.T
        return cls(
            plan, node, a, b, c, f, initial, equation_of(job), held.get("E", _nothing()) if job.descriptor else None
        )

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the unknown, in this orientation."""
        n, m = self.plan.job.shape
        return (m, n) if self.plan.job.transposed else (n, m)

    @property
    def knows_a(self) -> bool:
        return self.plan.job.partition in ("columns", "rows")

    @property
    def row_blocks(self) -> tuple[Indices, ...]:
        """Each node's rows of A, under the full partitions."""
        return self.plan.columns if self.plan.job.transposed else self.plan.rows

    @property
    def columns(self) -> Indices:
        """This node's columns of B and C, under the block partitions."""
        return self.plan.blocks[self.node]

    def different_copies(self) -> JointInputError:
        """The error where nodes disagree on the matrix that all of them hold."""
        job = self.plan.job
        name = "B" if job.transposed and job.question.has_b else "A"
        return JointInputError(f"The nodes hold different copies of {name}. Build all shards from the same one.")

    def without_overlap(self, held: Matrix) -> Matrix:
        """Of a matrix with one row for each of `columns`, the rows that this node owns."""
        owned = self.plan.owned[self.node]
        return held if len(owned) == len(self.columns) else held[np.flatnonzero(np.isin(self.columns, owned))]

    def largest(self) -> tuple[float, float]:
        """The largest magnitudes on the left of the equation and on its right."""
        return max(_largest(self.a), _largest(self.b)), max(_largest(self.c), _largest(self.f))

    def scaled(self, left: int, right: int) -> Self:
        """The problem with A and B over 2^left and C over 2^right, which is exact."""
        return replace(
            self,
            a=_ldexp(self.a, -left),
            b=_ldexp(self.b, -left),
            c=np.ldexp(self.c, -right),
            f=np.ldexp(self.f, -(right // 2)),
            initial=np.ldexp(self.initial, left - right),
            doubt=None if self.doubt is None else np.ldexp(self.doubt, -left),
        )

    def largest_mass(self) -> float:
        return _largest(self.e)

    def with_smaller_mass(self, exponent: int) -> Self:
        """The problem with both A and E over 2^exponent. Its X is 4^exponent times as large."""
        a, b, e = (_ldexp(matrix, -exponent) for matrix in (self.a, self.b, self.e))
        return replace(self, a=a, b=b, e=e, initial=np.ldexp(self.initial, 2 * exponent))

    def in_units(self, rows: Array, columns: Array) -> Self:
        """The problem whose unknown is X[i, j] / (rows[i] · columns[j])."""
        a_rows, b_rows, b_columns, c_rows, c_columns = self._held()
        c_units = rows[c_rows] * columns[c_columns][..., None]
        return replace(
            self,
            a=rescale(self.a, rows[a_rows], rows) if self.a.shape[1] else self.a,
            b=rescale(self.b, 1 / columns[b_rows], 1 / columns[b_columns]),
            c=self.c / (np.diag(c_units) if self.plan.job.partition == "pairs" else c_units.T)
            if self.c.size
            else self.c,
            initial=self.initial / np.outer(rows, columns) if self.initial.size else self.initial,
        )

    def _held(self) -> tuple[Indices | slice, ...]:
        """This node's rows of A, its rows and columns of B, and those of C."""
        every = slice(None)
        if self.plan.job.partition in BLOCK_PARTITIONS:
            return every if self.knows_a else self.row_blocks[self.node], every, self.columns, every, self.columns
        parts = self.plan.parts(self.node)
        a, b = parts.get("A", parts["C"]), parts.get("B")
        held = (a.rows, *((None, a.rows) if b is None else b[1:3]), *parts["C"][1:3])
        return tuple(every if indices is None else indices for indices in held)

    def absolute(self) -> Self:
        return replace(self, a=abs(self.a), b=abs(self.b), c=abs(self.c), equation=self.equation.bound())


def dense(matrix: Matrix) -> Array:
    array: Array = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
    return array


def rescale(matrix: Matrix, rows: Array, columns: Array) -> Matrix:
    """A copy with each entry times its column's number, over its row's."""
    if isinstance(matrix, np.ndarray):
        return matrix * columns / rows[:, None]
    scaled = matrix.tocsr(copy=True)
    scaled.data *= columns[scaled.indices] / np.repeat(rows, np.diff(scaled.indptr))
    return scaled


def _largest(matrix: Matrix) -> float:
    values = matrix if isinstance(matrix, np.ndarray) else matrix.data
    return float(np.abs(values).max(initial=0.0))


def _ldexp(matrix: Matrix, exponent: int) -> Matrix:
    if not exponent:
        return matrix
    if isinstance(matrix, np.ndarray):
        return np.ldexp(matrix, exponent)
    scaled = matrix.copy()
    scaled.data = np.ldexp(scaled.data, exponent)
    return scaled
