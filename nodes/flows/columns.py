"""The "consensus + projection" flow of the B-C column and A-C row partitions (Theorems 1 and 2)."""

import numpy as np

from sylvnet.nodes.algebra.factorisations import inverse_gram_root, triangle_of
from sylvnet.nodes.algebra.share import LocalProblem
from sylvnet.nodes.flows.constraints import ColumnEquations
from sylvnet.nodes.flows.flow import ProjectionFlow
from sylvnet.schemas.base import Array


class ColumnFlow(ProjectionFlow):
    """Projects onto {X : A X[:,S] + X B[:,S] = C[:,S]}."""

    equations: ColumnEquations

    def __init__(self, problem: LocalProblem) -> None:
        super().__init__(problem)
        n, held = problem.shape[0], len(problem.columns)
        # The other columns of X enter only through their product with the rest of B[:,S], of rank ≤ |S|.
        others = triangle_of(np.delete(problem.b, problem.columns, axis=0))
        reduced = np.hstack(
            [
                np.kron(problem.a, np.eye(held)) + np.kron(np.eye(n), problem.b[problem.columns].T),
                np.kron(np.eye(n), others.T),
            ]
        )
        reduced *= np.tile(self.equations.weights, n)[:, None]
        self._root = inverse_gram_root(reduced)

    def correction(self, state: Array, drive: float) -> Array:
        misfit = drive * self.equations.target - self.equations.apply(state.reshape(self.shape))
        multipliers = (self._root @ misfit.ravel()) @ self._root
        return self.equations.adjoint(multipliers.reshape(misfit.shape)).ravel()
