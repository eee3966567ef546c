"""The "consensus + projection" flow on n·m nodes, or on n(n+1)/2 for a Lyapunov equation."""

import numpy as np

from sylvnet.nodes.algebra.share import LocalProblem
from sylvnet.nodes.flows.constraints import EntryEquations
from sylvnet.nodes.flows.flow import ProjectionFlow
from sylvnet.schemas.base import Array


class EntryFlow(ProjectionFlow):
    """Projects onto the one or two scalar equations that the node holds."""

    equations: EntryEquations

    def __init__(self, problem: LocalProblem) -> None:
        super().__init__(problem)
        self._inverse = np.linalg.pinv(self.equations.matrix, rcond=1e-14)

    def correction(self, state: Array, drive: float) -> Array:
        move: Array = self._inverse @ (drive * self.equations.target - self.equations.apply(state))
        return move
