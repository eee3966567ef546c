"""Marginal modes where M never comes to rest, as for a hidden chain of integrators. See docs/internals/proofs.md.

M² − M is then large, but its eigenvalues are small. Proving that is costly, so it is done once, for a doubling that is
picked in secret: the latest at which the traces promise it and M is still moderate.
"""

import math

import numpy as np

from sylvnet.nodes.methods.sealed.band import Band
from sylvnet.nodes.methods.sealed.doubling import LARGEST_M, LARGEST_X, double_lyapunov
from sylvnet.nodes.methods.sealed.proofs import ERROR_OF_W, LARGEST_GAMMA, SLACK, SPARE, TELESCOPE, Rounding
from sylvnet.nodes.methods.sealed.secret.comparison import is_negative, product, unless
from sylvnet.nodes.methods.sealed.secret.shared import Shared, concatenate
from sylvnet.nodes.methods.sealed.sums import State
from sylvnet.nodes.methods.sealed.time_domains import Operator

_MODERATE_M, _LARGEST_CANDIDATE = 2.0**9, 2.0**15  # the second counts only until one is picked
_LARGEST_WEIGHT = 2.0**100  # of N · trace X
_SQUARINGS = 4
_DRIFT = 128  # times η, which lets the modes add up to 64 default bands
_COUNT_ROUNDING = 1 / 8  # what rounding may add to the trace that counts the modes
_EIGENVECTOR_ERROR = 8  # times γ / β, in Z
_VANISHED = 1 / 4  # of ‖Z¹⁶‖


class Candidate:
    """With the `weight` of a `Deflation`, it also keeps M², and is not replaced by one that is too inexact for that."""

    def __init__(self, operator: Operator, band: Band, most: int, weight: Shared | None = None) -> None:
        self._operator, self._committee, self._band, self._most = operator, operator.committee, band, most
        self._radius = 2.0 ** -max(6, math.ceil(math.log2(8 * operator.order)))
        """β, below which the eigenvalues of M² − M must lie."""
        self._exists = self._committee.public([0])
        self._picked = self._committee.public(np.zeros(operator.order**2 + 2))
        """M² − M, the trace of M², and N · trace X. All are zero until a doubling is picked."""
        self._weight = weight
        self._power = self._committee.public(np.zeros(operator.order**2 + 1 if weight else 0))

    @property
    def power(self) -> tuple[Shared, Shared]:
        """The picked M², and its τ."""
        order = self._operator.order
        return self._power[:-1].reshape(order, order).within(2 * _LARGEST_CANDIDATE), self._power[-1:].within(
            _LARGEST_WEIGHT
        )

    def _tests(self, state: State, energy: Shared, tau: Shared, rounding: Rounding) -> list[Shared]:
        """Numbers that are all negative if this doubling may be picked. The first pick can do without the first."""
        change, trace, limit = state.change, state.m.trace(), (self._radius / 4) ** 2
        squares = (change * change.T).flat().sum().within(change.bound**2)
        tests = [energy - _MODERATE_M**2, energy - _LARGEST_CANDIDATE**2, squares - limit, -limit - squares]
        tests += [0.5 - trace, trace - (self._most + 0.5)]
        tests += [tau + SLACK - min(_LARGEST_WEIGHT / state.steps, _COUNT_ROUNDING / rounding.of_the_trace)]
        closeness = self._band.closeness(state.steps / 2)
        if self._band.is_given:
            return [*tests, self._radius - closeness]
        # Rounding scatters the modes of a chain, but leaves their sum on the boundary. Slow dynamics lie off it.
        drift = (change * state.m.T).flat().sum().within(change.bound * state.m.bound)
        return [*tests, drift - closeness * _DRIFT, -drift - closeness * _DRIFT]

    async def consider(self, state: State, energy: Shared, tau: Shared, rounding: Rounding) -> None:
        bits = await is_negative(self._committee, *self._tests(state, energy, tau, rounding))
        committee, (is_moderate, *needed) = self._committee, (bit.reshape(1) for bit in bits)
        if self._weight:
            (is_exact,) = await is_negative(
                committee, tau.reshape(1) * self._weight - ERROR_OF_W / rounding.of_the_power / 8
            )
            is_moderate = await product(committee, [is_moderate, is_exact.reshape(1)])
        is_welcome = await committee.reshare(1 - self._exists * (1 - is_moderate))
        is_picked = await product(committee, [is_welcome, *needed])
        figures = state.m.trace().reshape(1), tau.reshape(1) * state.steps
        offer = concatenate([state.change.flat(), *figures])
        self._picked = await committee.reshare(self._picked + is_picked * (offer - self._picked))
        if self._weight:
            offer = concatenate([state.m.flat(), tau.reshape(1)])
            self._power = await committee.reshare(self._power + is_picked * (offer - self._power))
        self._exists = await committee.reshare(self._exists + is_picked * (1 - self._exists))

    async def proof(self) -> tuple[Shared, Shared]:
        """A bit that is set if the picked M² counts the modes in its band, and its trace, which is that count."""
        committee, n, rounding = self._committee, self._operator.order, self._operator.rounding
        # Both terms of M² − M have passed a test of their range.
        z = (self._picked[:-2].reshape(n, n) * round(1 / self._radius)).within(2 * LARGEST_M / self._radius)
        x, passed = self._operator.identity(n), [self._exists]
        for _ in range(_SQUARINGS):
            (energy,) = await committee.truncate(z.squared_norm(), fraction=16)
            (outside,) = await is_negative(committee, self._operator.room(energy, x.trace()))
            passed.append(1 - outside.reshape(1))
            z, x = await unless(committee, outside, z, LARGEST_M), await unless(committee, outside, x, LARGEST_X)
            z, x = await double_lyapunov(committee, z, x, symmetric=True)
        (energy,) = await committee.truncate(z.squared_norm(), fraction=16)
        size, weight = await committee.truncate(x.trace(), self._picked[-1].within(_LARGEST_WEIGHT), fraction=16)
        # The two lemmas in turn: an eigenvector's error is 8γ / β in Z, and 3.5 √(16 τ) times that in Z¹⁶.
        allowed = (
            (LARGEST_GAMMA * self._radius / (_EIGENVECTOR_ERROR * TELESCOPE**2 * rounding)) ** 2 / 2**_SQUARINGS / SPARE
        )
        bits = await is_negative(committee, energy - _VANISHED**2, size * weight - allowed)
        is_proved = await product(committee, [*passed, *(bit.reshape(1) for bit in bits)])
        return is_proved, self._picked[-2:-1].within(self._most + 1)
