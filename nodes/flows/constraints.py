"""The equation's operator as each partition spreads it over the nodes."""

from abc import ABC, abstractmethod

import numpy as np

from sylvnet.nodes.algebra.share import LocalProblem
from sylvnet.schemas.base import Array, Indices


def _as_slice(indices: Indices) -> Indices | slice:
    """Indexing by a slice is ten times quicker."""
    is_run = len(indices) and (np.diff(indices) == 1).all()
    return slice(int(indices[0]), int(indices[-1]) + 1) if is_run else indices


class Equations(ABC):
    """A node's share of the operator and of C, for an X that it holds whole."""

    target: Array
    is_local: bool
    """True where each node has equations of its own; False where the shares must be summed first."""

    @abstractmethod
    def apply(self, x: Array) -> Array: ...

    @abstractmethod
    def adjoint(self, y: Array) -> Array: ...


class ColumnEquations(Equations):
    """L(X)[:,S] = C[:,S], weighted so that a column with several holders counts once."""

    is_local = True

    def __init__(self, problem: LocalProblem) -> None:
        self._a, self._columns = problem.a, _as_slice(problem.columns)
        self.weights = np.bincount(np.concatenate(problem.plan.blocks))[self._columns] ** -0.5
        self._b, self._equation = problem.b, problem.equation
        self.target = problem.c * self.weights

    def apply(self, x: Array) -> Array:
        y: Array = self._equation.columns(self._a, x, self._b, self._columns) * self.weights
        return y

    def adjoint(self, y: Array) -> Array:
        return self._equation.columns_adjoint(self._a, y * self.weights, self._b, self._columns)


class EntryEquations(Equations):
    """L(X)[l,k] = C[l,k] for one entry, or for a pair of mirrored ones."""

    is_local = True

    def __init__(self, problem: LocalProblem) -> None:
        held = problem.plan.parts(problem.node)["C"]
        assert held.rows is not None
        assert held.columns is not None
        self._shape = problem.shape
        coefficients = np.zeros((len(held.rows), *self._shape))
        for index, (row, column) in enumerate(zip(held.rows, held.columns, strict=True)):
            sides = problem.a[index], problem.b[:, -1 - index]  # a pair lists its columns in reverse
            identities = np.eye(1, self._shape[0], row), np.eye(1, self._shape[1], column)
            coefficients[index] = problem.equation.form(np.outer, sides, identities)
        self.matrix = coefficients.reshape(len(coefficients), -1)
        self.target = problem.c.ravel()

    def apply(self, x: Array) -> Array:
        return self.matrix @ x.ravel()

    def adjoint(self, y: Array) -> Array:
        return (y @ self.matrix).reshape(self._shape)


class FullEquations(Equations):
    """Rows R of AX plus columns S of XB, against columns S of C. Discrete time has no such shares."""

    is_local = False

    def __init__(self, problem: LocalProblem) -> None:
        self._a, self._b = problem.a, problem.b
        self._rows, self._columns = _as_slice(problem.row_blocks[problem.node]), _as_slice(problem.columns)
        self.target = np.zeros(problem.shape)
        self.target[:, self._columns] = problem.c

    def apply(self, x: Array) -> Array:
        y = np.zeros(x.shape)
        y[self._rows] = self._a @ x
        y[:, self._columns] += x @ self._b
        return y

    def adjoint(self, y: Array) -> Array:
        x: Array = self._a.T @ y[self._rows] + y[:, self._columns] @ self._b.T
        return x


class ClusterEquations(Equations):
    """Node j of cluster i adds (B[j,i]·I, plus A if i = j) X[:,j] to column i."""

    is_local = False

    def __init__(self, problem: LocalProblem) -> None:
        n, m = problem.shape
        self.cluster, self.member = divmod(problem.node, m)
        self.block = problem.b[0, 0] * np.eye(n) + (problem.a if problem.a.size else 0)
        self.target = np.zeros((n, m))
        self.target[problem.plan.parts(problem.node)["C"].rows, self.cluster] = problem.c[:, 0]

    def apply(self, x: Array) -> Array:
        y = np.zeros(x.shape)
        y[:, self.cluster] = self.block @ x[:, self.member]
        return y

    def adjoint(self, y: Array) -> Array:
        x = np.zeros(y.shape)
        x[:, self.member] = y[:, self.cluster] @ self.block
        return x


def equations_of(problem: LocalProblem) -> Equations:
    match problem.plan.job.partition:
        case "columns" | "rows":
            return ColumnEquations(problem)
        case "entries" | "pairs":
            return EntryEquations(problem)
        case "full" | "full-rows":
            return FullEquations(problem)
        case "clusters":
            return ClusterEquations(problem)
