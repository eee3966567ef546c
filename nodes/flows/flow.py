"""What every flow provides, and the "consensus + projection" form that most of them share."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from sylvnet.nodes.algebra.share import LocalProblem
from sylvnet.nodes.flows.constraints import Equations, equations_of
from sylvnet.schemas.base import Array


class Flow(ABC):
    """One node's part of a linear flow, d(state)/dt = velocity(state, pull).

    `pull` is Σⱼ wᵢⱼ (stateᵢ − stateⱼ) over the neighbours. States are flat arrays.
    """

    size: int
    """The length of the state."""

    def __init__(self, problem: LocalProblem) -> None:
        self.problem = problem
        self.gain = problem.plan.job.gain
        self.weights = problem.plan.weights[problem.node]
        self.equations: Equations = equations_of(problem)
        self.shape = problem.shape
        self.size = self.shape[0] * self.shape[1]

    @abstractmethod
    def velocity(self, state: Array, pull: Array, drive: float) -> Array:
        """The time derivative with C multiplied by `drive`. With drive 0 it is linear: −G·state."""

    @abstractmethod
    def stiffness(self) -> float:
        """A local number whose maximum over the nodes bounds the eigenvalues of G."""

    def start(self) -> Array:
        state = np.zeros(self.size)
        state[: self.problem.initial.size] = self.problem.initial.ravel()
        return state

    def estimate(self, state: Array) -> Array:
        """This node's X, as a view of the state."""
        return state[: self.shape[0] * self.shape[1]].reshape(self.shape)

    def share_of_mean(self, state: Array) -> Array:
        """A matrix that sums over the nodes to their mean estimate of X."""
        return self.estimate(state) / self.problem.plan.size

    def deviation(self, state: Array, mean: Array) -> Array:
        return self.estimate(state) - mean

    def shared_with(self, peer: int) -> slice:
        """The part of the state that travels to and from this neighbour."""
        return slice(0, self.size)

    def pull(self, state: Array, heard: Mapping[int, Array]) -> Array:
        pull = np.zeros(self.size)
        for peer, theirs in heard.items():
            part, weight = self.shared_with(peer), self.weights[peer]
            difference = state[part] - theirs
            pull[part] += difference if weight == 1 else weight * difference
        return pull

    def weigh(self, state: Array, pull: Array) -> Array:
        """W·state, where G is self-adjoint in the (semi-)inner product ⟨u, W v⟩."""
        return state


class ProjectionFlow(Flow):
    """dxᵢ/dt = K Σⱼ (xⱼ − xᵢ) + Pᵢ(xᵢ) − xᵢ, and with `symmetric` also + Kₛ (sym(xᵢ) − xᵢ)."""

    def __init__(self, problem: LocalProblem) -> None:
        super().__init__(problem)
        job = problem.plan.job
        self.symmetry_gain = job.symmetry_gain if job.symmetric else 0.0

    @abstractmethod
    def correction(self, state: Array, drive: float) -> Array:
        """Pᵢ(state) − state: the shortest move onto this node's own equations."""

    def velocity(self, state: Array, pull: Array, drive: float) -> Array:
        velocity = self.correction(state, drive) - self.gain * pull
        if self.symmetry_gain:
            x = self.estimate(state)
            velocity[: x.size] += (self.symmetry_gain / 2) * (x.T - x).ravel()
        return velocity

    def stiffness(self) -> float:
        return 1 + self.symmetry_gain + 2 * self.gain * sum(self.weights.values())
