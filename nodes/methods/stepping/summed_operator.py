"""The whole equation, reached through sums over the nodes' shares."""

import math
from typing import NamedTuple

import numpy as np

from sylvnet.nodes.algebra.rounding import EPS, NOISE_LEVELS, SLIGHT
from sylvnet.nodes.algebra.share import LocalProblem
from sylvnet.nodes.flows.constraints import equations_of
from sylvnet.nodes.flows.flow import Flow
from sylvnet.nodes.network.collectives import Network
from sylvnet.schemas.base import Array
from sylvnet.schemas.methods import LOCAL_PARTITIONS


class SpreadEquation:
    """For an X that every node holds whole. A "piece" is a node's view of a matrix like C."""

    def __init__(self, net: Network, problem: LocalProblem) -> None:
        self._net, self._problem = net, problem
        self._own = equations_of(problem)
        self._symmetric = problem.plan.job.symmetric
        self.scale, self.is_homogeneous = 1.0, False
        self.least_term = problem.equation.least_term

    @staticmethod
    async def of(net: Network, problem: LocalProblem) -> "SpreadEquation":
        is_relayed = problem.equation.chains_sides and problem.plan.job.partition not in LOCAL_PARTITIONS
        equation = (_RelayedEquation if is_relayed else SpreadEquation)(net, problem)
        size = await equation.norm(await equation._piece(equation._own.target))
        equation.scale, equation.is_homogeneous = size or 1.0, size == 0
        return equation

    async def _share(self, x: Array) -> Array:
        return self._own.apply(x)

    async def _adjoint_share(self, piece: Array) -> Array:
        return self._own.adjoint(piece)

    async def apply(self, x: Array) -> Array:
        return await self._piece(await self._share(x))

    async def misfit(self, x: Array) -> Array:
        return await self._piece(self._own.target - await self._share(x))

    async def adjoint(self, piece: Array, plus: Array) -> Array:
        # Only one node adds `plus`, so that last-bit differences between hosts cannot build up.
        total = await self._net.sum(await self._adjoint_share(piece) + (plus if self._net.is_root else 0))
        return (total + total.T) / 2 if self._symmetric else total

    async def norm(self, piece: Array) -> float:
        return await self._net.norm(piece) if self._own.is_local else math.sqrt(np.sum(piece * piece))

    async def residual(self, x: Array) -> float:
        return await self.norm(await self.misfit(x)) / self.scale

    async def noise(self, x: Array) -> float:
        """The relative residual that rounding alone would cause."""
        bound = type(self)(self._net, self._problem.absolute())
        return EPS * await self.norm(await self._piece(await bound._share(np.abs(x)) + bound._own.target)) / self.scale

    async def rules_out_a_solution(self, misfit: Array) -> bool:
        """Whether the misfit of a least-squares X is a null vector of the adjoint that C is not orthogonal to.

        Each entry is judged beside its own terms (after Oettli and Prager), so that neither the units nor a
        chain of large gains can pass for a shared eigenvalue.
        """
        bound = type(self)(self._net, self._problem.absolute())
        largest, nothing = float(await self._net.max(np.abs(misfit).max())), np.zeros(self._problem.shape)
        for noise in NOISE_LEVELS:  # entries that should be zero must be so exactly
            y = np.where(np.abs(misfit) > noise * largest, misfit, 0.0)
            excess = np.abs(await self.adjoint(y, nothing)) - SLIGHT * await bound.adjoint(np.abs(y), nothing)
            if excess.max() <= 0 and await self._overlaps_c(y):
                return True
        return False

    async def _overlaps_c(self, y: Array) -> bool:
        terms = y * await self._piece(self._own.target)
        sums = np.array([terms.sum(), np.abs(terms).sum()])
        overlap, size = await self._net.sum(sums) if self._own.is_local else sums
        return bool(abs(overlap) > 64 * EPS * size)

    async def _piece(self, share: Array) -> Array:
        return share if self._own.is_local else await self._net.sum(share)


class _RelayedEquation(SpreadEquation):
    """A X B with both A and B cut: one sum gives every node A X, and a second adds up the products with B."""

    def __init__(self, net: Network, problem: LocalProblem) -> None:
        super().__init__(net, problem)
        self._rows, self._columns = problem.row_blocks[problem.node], problem.columns
        self._selector = (np.arange(problem.shape[1])[:, None] == self._columns).astype(float)

    async def _share(self, x: Array) -> Array:
        problem, left, share = self._problem, np.zeros(x.shape), np.zeros(x.shape)
        left[self._rows] = problem.a @ x
        sides = await self._net.sum(left), problem.b
        share[:, self._columns] = problem.equation.form(np.matmul, sides, (x, self._selector))
        return share

    async def _adjoint_share(self, piece: Array) -> Array:
        problem, held = self._problem, self._columns
        left = await self._net.sum(problem.a.T @ piece[self._rows])
        share: Array = problem.equation.form(
            np.matmul, (left[:, held], problem.b.T), (piece[:, held], self._selector.T)
        )
        return share


class Measurement(NamedTuple):
    x: Array
    residual: float
    disagreement: float

    @property
    def worst(self) -> float:
        return max(self.residual, self.disagreement)


async def measure(net: Network, equation: SpreadEquation, flow: Flow, state: Array) -> Measurement:
    """The nodes' mean X, its true residual, and how far the farthest node is from it."""
    x = await net.sum(flow.share_of_mean(state))
    if flow.problem.plan.job.symmetric:
        x = (x + x.T) / 2
    farthest = float(await net.max(np.linalg.norm(flow.deviation(state, x))))
    size = math.sqrt(np.sum(x * x))
    # With C = 0 the states shrink together with X, so they are measured on the scale of their start.
    disagreement = farthest / (max(size, 1.0) if equation.is_homogeneous or not size else size)
    return Measurement(x, await equation.residual(x), disagreement)


async def pull_of(net: Network, flow: Flow, state: Array) -> Array:
    """One round: swap states with the neighbours."""
    outgoing = {peer: state[flow.shared_with(peer)] for peer in net.weights}
    heard = await net.exchange(outgoing, {peer: len(part) for peer, part in outgoing.items()})
    return flow.pull(state, heard)
