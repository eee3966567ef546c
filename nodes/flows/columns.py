"""The "consensus + projection" flow of the B-C column and A-C row partitions (Theorems 1 and 2)."""

import numpy as np

from sylvnet.nodes.algebra.factorisations import inverse_gram_root, triangle_of
from sylvnet.nodes.algebra.share import LocalProblem
from sylvnet.nodes.flows.constraints import ColumnEquations
from sylvnet.nodes.flows.flow import ProjectionFlow
from sylvnet.schemas.base import Array


class ColumnFlow(ProjectionFlow):
    """Projects onto {X : L(X)[:,S] = C[:,S]}."""

    equations: ColumnEquations

    def __init__(self, problem: LocalProblem) -> None:
        super().__init__(problem)
        n = problem.shape[0]
        # The other columns of X enter only through their product with the rest of B[:,S], of rank ≤ |S|.
        others = triangle_of(np.delete(problem.b, problem.columns, axis=0))
        b = np.vstack([problem.b[problem.columns], others]).T
        reduced = problem.equation.form(np.kron, (problem.a, b), (np.eye(n), np.eye(*b.shape)))
        reduced *= np.tile(self.equations.weights, n)[:, None]
        self._root = inverse_gram_root(reduced)

    def correction(self, state: Array, drive: float) -> Array:
        misfit = drive * self.equations.target - self.equations.apply(state.reshape(self.shape))
        multipliers = (self._root @ misfit.ravel()) @ self._root
        return self.equations.adjoint(multipliers.reshape(misfit.shape)).ravel()
