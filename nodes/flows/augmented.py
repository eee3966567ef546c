"""The augmented "consensus + projection" flow of the full row/column partitions (Theorem 3)."""

import numpy as np

from sylvnet.nodes.algebra.factorisations import inverse_gram_root
from sylvnet.nodes.algebra.share import LocalProblem
from sylvnet.nodes.flows.flow import ProjectionFlow
from sylvnet.schemas.base import Array, Indices


class AugmentedFlow(ProjectionFlow):
    """The state is X and one slack matrix Zⱼ for each node. It is projected onto

        Ā X + X B̄ − Σⱼ Lᵢⱼ Zⱼ = C̄,

    where the bars keep this node's rows or columns and zero the rest, and L is the graph's Laplacian.
    """

    def __init__(self, problem: LocalProblem) -> None:
        super().__init__(problem)
        self.size *= problem.plan.size + 1
        self._slots = np.array([problem.node, *self.weights]) + 1
        self._laplacian = np.array([sum(self.weights.values()), *(-w for w in self.weights.values())])
        slack = float(np.linalg.norm(self._laplacian))
        # Ā and B̄ act on subspaces of at most twice the block size. H Hᵀ is dense only on their product.
        self._left, a = _compress(problem.a, problem.row_blocks[problem.node])
        self._right, bt = _compress(problem.b.T, problem.columns)
        core = np.kron(a, np.eye(len(bt))) + np.kron(np.eye(len(a)), bt)
        self._core = inverse_gram_root(np.hstack([core, slack * np.eye(len(core))]))
        # A lone node has no slack, and its subspaces are everything.
        self._has_rest = slack > 0
        if self._has_rest:
            self._left_only = np.linalg.inv(a @ a.T + slack**2 * np.eye(len(a)))
            self._right_only = np.linalg.inv(bt @ bt.T + slack**2 * np.eye(len(bt)))
            self._neither = slack**-2

    def correction(self, state: Array, drive: float) -> Array:
        matrices = state.reshape(self.problem.plan.size + 1, -1)
        slack = (self._laplacian @ matrices[self._slots]).reshape(self.shape)
        misfit = drive * self.equations.target - self.equations.apply(self.estimate(state)) + slack
        multipliers = self._solve_gram(misfit)
        move = np.zeros(matrices.shape)
        move[0] = self.equations.adjoint(multipliers).ravel()
        move[self._slots] = -self._laplacian[:, None] * multipliers.ravel()
        return move.ravel()

    def _solve_gram(self, y: Array) -> Array:
        left, right = self._left, self._right
        on_left = left.T @ y
        on_both = on_left @ right
        core = ((self._core @ on_both.ravel()) @ self._core).reshape(on_both.shape)
        solution: Array = left @ core @ right.T
        if self._has_rest:
            off_left = y - left @ on_left
            only_right = off_left @ right
            solution += left @ (self._left_only @ (on_left - on_both @ right.T))
            solution += (only_right @ self._right_only - self._neither * only_right) @ right.T
            solution += self._neither * off_left
        return solution


def _compress(rows: Array, indices: Indices) -> tuple[Array, Array]:
    """Q and M with Q M Qᵀ equal to the square matrix that has `rows` at `indices` and zeros elsewhere."""
    selector = np.zeros(rows.T.shape)
    selector[indices, np.arange(len(indices))] = 1
    basis = np.linalg.qr(np.hstack([selector, rows.T]))[0]
    return basis, basis[indices].T @ (rows @ basis)
