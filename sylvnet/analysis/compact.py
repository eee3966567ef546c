"""The compact form dx/dt = q − G x of a flow, put together from the nodes' own flow objects."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from sylvnet.analysis.spectrum import Operator
from sylvnet.nodes.algebra.share import LocalProblem
from sylvnet.nodes.flows.catalogue import FLOWS
from sylvnet.nodes.flows.flow import Flow
from sylvnet.nodes.methods.stepping.euler import STEP_FRACTION
from sylvnet.schemas.base import Array, Matrix
from sylvnet.schemas.plan import Plan
from sylvnet.sharding.problem import Problem


def state_size(plan: Plan) -> int:
    """The numbers in one node's state, known without building the flow."""
    n, m = plan.job.shape
    if plan.job.partition == "clusters":
        return 2 * n
    return n * m * (plan.size + 1 if plan.job.partition.startswith("full") else 1)


class CompactForm:
    """x is all nodes' states, one after the other."""

    def __init__(self, problem: Problem) -> None:
        self.plan = plan = problem.plan
        shares = [LocalProblem.from_shard(plan, node, problem.shard(node)) for node in range(plan.size)]
        self.exponent = shares[0].equation.left_exponent(max(share.largest()[0] for share in shares))
        flow_type = problem.flow or FLOWS[plan.job.partition]
        self.flows = [flow_type(share.scaled(self.exponent, self.exponent)) for share in shares]
        self._places = np.arange(plan.size * self.flows[0].size).reshape(plan.size, -1)
        self.size = self._places.size
        links = [
            (self._places[node, flow.shared_with(peer)], self._places[peer, flow.shared_with(peer)], weight)
            for node, flow in enumerate(self.flows)
            for peer, weight in flow.weights.items()
        ] or [(np.arange(0), np.arange(0), 0.0)]
        weights = np.concatenate([np.full(len(own), weight) for own, _, weight in links])
        ends = np.concatenate([own for own, _, _ in links]), np.concatenate([other for _, other, _ in links])
        adjacency = sparse.csr_array((weights, ends), shape=(self.size, self.size))
        self._pull = sparse.diags_array(adjacency.sum(axis=1)) - adjacency

    def step(self, gain: float) -> float:
        """The time step that `--method flow` takes."""
        self._set_gain(gain)
        return STEP_FRACTION / max(flow.stiffness() for flow in self.flows)

    def source(self) -> Array:
        """q."""
        return self._each(lambda flow, state, pull: flow.velocity(state, pull, 1.0), np.zeros(self.size))

    def operator(self, gain: float) -> Operator:
        def apply(x: Array) -> Array:
            self._set_gain(gain)
            return self._each(_decay, x)

        def matrices() -> tuple[Array, Array]:
            self._set_gain(gain)
            return self._matrix(_decay), self._weight_matrix

        return Operator(self.size, apply, lambda x: self._each(_weigh, x), matrices)

    def at_infinite_gain(self) -> Operator:
        """G on the states that are in consensus, to which an infinite K confines the flow."""
        groups = self._places - self._places[:, :1]
        if self.plan.job.partition == "clusters":  # only x is in consensus, with its like in other clusters
            n, m = self.plan.job.shape
            groups = np.hstack([self._places[np.arange(self.plan.size) % m, :n], self._places[:, n:]])
        _, labels, counts = np.unique(groups.ravel(), return_inverse=True, return_counts=True)
        basis: Matrix = sparse.csr_array((counts[labels] ** -0.5, (np.arange(self.size), labels)))
        whole = self.operator(0.0)

        def apply(x: Array) -> Array:
            return np.asarray(basis.T @ whole.apply(basis @ x))

        def weigh(x: Array) -> Array:
            return np.asarray(basis.T @ whole.weigh(basis @ x))

        def matrices() -> tuple[Array, Array]:
            units = np.eye(len(counts))
            return np.column_stack([apply(x) for x in units]), np.column_stack([weigh(x) for x in units])

        return Operator(len(counts), apply, weigh, matrices)

    def squared_error(self, x: Array, solution: Array) -> float:
        """Σᵢ ‖xᵢ − X*‖², the paper's error function."""
        solution = solution.T if self.plan.job.transposed else solution
        return sum(
            float(np.sum(flow.deviation(x[places], solution) ** 2))
            for flow, places in zip(self.flows, self._places, strict=True)
        )

    def _set_gain(self, gain: float) -> None:
        for flow in self.flows:
            flow.gain = gain

    def _each(self, action: Callable[[Flow, Array, Array], Array], x: Array) -> Array:
        states, pulls = x.reshape(self._places.shape), (self._pull @ x).reshape(self._places.shape)
        return np.concatenate([action(*own) for own in zip(self.flows, states, pulls, strict=True)])

    @cached_property
    def _weight_matrix(self) -> Array:
        return self._matrix(_weigh)

    def _matrix(self, action: Callable[[Flow, Array, Array], Array]) -> Array:
        units, zero = np.eye(self._places.shape[1]), np.zeros(self._places.shape[1])
        on_state = [np.column_stack([action(flow, unit, zero) for unit in units]) for flow in self.flows]
        on_pull = [np.column_stack([action(flow, zero, unit) for unit in units]) for flow in self.flows]
        return np.asarray((sparse.block_diag(on_state) + sparse.block_diag(on_pull) @ self._pull).toarray())


def _decay(flow: Flow, state: Array, pull: Array) -> Array:
    return -flow.velocity(state, pull, 0.0)


def _weigh(flow: Flow, state: Array, pull: Array) -> Array:
    return flow.weigh(state, pull)
