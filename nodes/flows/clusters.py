"""The "local conservation + global consensus" flow on the double-layer network (Theorem 4)."""

import numpy as np

from sylvnet.nodes.algebra.share import LocalProblem
from sylvnet.nodes.flows.constraints import ClusterEquations
from sylvnet.nodes.flows.flow import Flow
from sylvnet.schemas.base import Array


class ClusterFlow(Flow):
    """Node j of a cluster holds x, column j of X, which it shares with node j of neighbouring clusters,
    and z, which it shares inside its cluster:

        dz/dt = M x − c − Σ (z − z'),    dx/dt = −Mᵀ dz/dt − K Σ (x − x').
    """

    equations: ClusterEquations

    def __init__(self, problem: LocalProblem) -> None:
        super().__init__(problem)
        n = self.shape[0]
        self.size = 2 * n
        self._x, self._z = slice(0, n), slice(n, 2 * n)
        self._target = self.equations.target[:, self.equations.cluster].copy()

    def velocity(self, state: Array, pull: Array, drive: float) -> Array:
        block = self.equations.block
        imbalance = block @ state[self._x] - drive * self._target - pull[self._z]
        return np.concatenate([-(imbalance @ block) - self.gain * pull[self._x], imbalance])

    def stiffness(self) -> float:
        # G is similar to Sᵀ S + K L_outer with S = [M, −√L_inner]. Inner degrees vary within a cluster,
        # so the bound takes the largest in the public graph.
        width, weights = self.shape[1], self.problem.plan.weights
        inner = max(
            sum(weight for peer, weight in own.items() if peer // width == node // width)
            for node, own in enumerate(weights)
        )
        outer = sum(weight for peer, weight in self.weights.items() if self.shared_with(peer) == self._x)
        bound = float(np.linalg.norm(self.equations.block, 2)) ** 2 + 2 * inner + 2 * self.gain * outer
        return bound or 1.0

    def start(self) -> Array:
        state = np.zeros(self.size)
        if self.problem.initial.size:
            state[self._x] = self.problem.initial[:, self.equations.member]
        return state

    def estimate(self, state: Array) -> Array:
        return state[self._x]

    def share_of_mean(self, state: Array) -> Array:
        share = np.zeros(self.shape)
        share[:, self.equations.member] = state[self._x] / self.shape[1]
        return share

    def deviation(self, state: Array, mean: Array) -> Array:
        return state[self._x] - mean[:, self.equations.member]

    def shared_with(self, peer: int) -> slice:
        return self._z if peer // self.shape[1] == self.equations.cluster else self._x

    def weigh(self, state: Array, pull: Array) -> Array:
        return np.concatenate([state[self._x], pull[self._z]])
