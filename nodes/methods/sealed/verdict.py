"""A verdict from X = Σ Mᵏ Mᵏᵀ. docs/privacy.md proves each test, with their rounding bounds."""

import math
from typing import NamedTuple

import numpy as np

from sylvnet.nodes.algebra.rounding import EPS
from sylvnet.nodes.methods.certificate import ROUNDINGS_IN_A
from sylvnet.nodes.methods.run import Run
from sylvnet.nodes.methods.sealed.band import Band
from sylvnet.nodes.methods.sealed.doubling import LARGEST_M, LARGEST_X, MOST_DOUBLINGS, double_lyapunov, rounding_of
from sylvnet.nodes.methods.sealed.secret.comparison import clip, is_negative, unless
from sylvnet.nodes.methods.sealed.secret.shared import Shared
from sylvnet.nodes.methods.sealed.time_domains import Operator
from sylvnet.schemas.reports import Status

_SLACK = 1 / 64  # for the last bits of what is compared
_SETTLED = 1 / 16  # of ‖M‖², at which the residual is below 0.7
_CERTIFIED = 0.6  # of the residual's square, which leaves 0.2 of the norm for rounding


class Ending(NamedTuple):
    """Where the doubling stopped. The last three are bits."""

    m: Shared
    x: Shared
    doublings: int
    large: Shared
    grows: Shared
    at_rest: Shared


class Verdict:
    """With a band, only modes beyond it are unstable, and those at rest in it are counted."""

    def __init__(self, run: Run, operator: Operator, band: Band | None = None) -> None:
        self._run, self._operator, self._committee, self._band = run, operator, operator.committee, band
        self._n = operator.a.shape[0]
        self._rounding = rounding_of(self._committee, self._n)
        self._blur = 2.0 ** math.ceil(math.log2((self._n + ROUNDINGS_IN_A) * EPS))
        self._more_than: Shared

    async def reach(self, most_marginal: int = 0) -> Status:
        end = await self._double()
        # The same tests run whatever ended the doubling, so that the reason for no verdict stays secret too.
        (columns,) = await self._committee.truncate(self._operator.a.T.row_squares())
        # The bound on M's rounding holds up to this size of X.
        (unbounded,) = await is_negative(
            self._committee, 1 / (128 * self._rounding**2 * 2**end.doublings) - end.x.trace()
        )
        if await self._is_unstable(end, columns, unbounded):
            return "unstable"
        if self._band and await self._is_marginal(end, self._band, min(most_marginal, self._n), unbounded):
            return "marginal"
        x = await unless(self._committee, end.large, end.x, LARGEST_X)
        return "stable" if await self._is_stable(x, columns) else "inconclusive"

    async def count_marginal(self) -> int:
        count = 1
        while await self._committee.any(self._more_than[count]):
            count += 1
        return count

    async def _double(self) -> Ending:
        committee, band = self._committee, self._band
        m, x = await self._operator.step(self._operator.a), self._operator.identity(self._n)
        before = m
        for doublings in range(MOST_DOUBLINGS + 1):
            steps = 2.0**doublings
            # Without a growing mode, the trace is at most n and what rounding adds.
            most = x.trace() * self._drift(doublings) + self._n * (band.growth(steps) if band else 1) + _SLACK
            energy, fill, trace, most = await committee.truncate(
                m.squared_norm(), x.trace() * (1 / LARGEST_X), m.trace(), most, fraction=16
            )
            room = (1 - _SLACK - fill) * LARGEST_M**2 - energy
            motion = (
                5 * (m - before).squared_norm() - band.closeness(steps / 2, 2)
                if band and doublings
                else committee.public(0)
            )
            bits = await is_negative(
                committee, energy - _SETTLED, room, most - trace, most + trace, *[motion] * bool(band)
            )
            if doublings == MOST_DOUBLINGS or self._run.out_of_rounds or await committee.any(*bits):
                break
            before = m.within(LARGEST_M)
            m, x = await double_lyapunov(committee, before, x.within(LARGEST_X), symmetric=True)  # ‖X‖ ≤ trace X
            self._run.iterations += 1
        _, large, above, below, *at_rest = bits
        return Ending(m, x, doublings, large, above + below, at_rest[0] if band else committee.public(0))

    def _drift(self, doublings: int) -> float:
        """Times the trace of X, it bounds what rounding has added to the trace of M."""
        return 2.0 ** math.ceil(math.log2(4 * (doublings + 1) * math.sqrt(self._n) * self._rounding))

    async def _is_marginal(self, end: Ending, band: Band, most: int, unbounded: Shared) -> bool:
        """M is a projector onto the marginal modes, so its trace is their number."""
        committee = self._committee
        (trace,) = await committee.truncate(end.m.trace(), fraction=16)
        (self._more_than,) = await is_negative(
            committee, committee.public(np.arange(most + 1) + 0.5, 16) - trace.reshape(1)
        )
        (blur,) = await committee.truncate(end.x.trace() * (4 * self._drift(end.doublings)))
        (blurred,) = await is_negative(committee, band.closeness(2.0**end.doublings / 2) - blur - 2.0**-88)
        doubts = 1 - end.at_rest, blurred, unbounded, 1 - self._more_than[0], self._more_than[most]
        return not await committee.any(*doubts, self._operator.out_of_range)

    async def _is_unstable(self, end: Ending, columns: Shared, unbounded: Shared) -> bool:
        committee, m, steps = self._committee, end.m, 2.0**end.doublings
        (rows,) = await committee.truncate(m.row_squares(), fraction=32)
        (exposure,) = await committee.truncate((columns * rows).sum(), fraction=48)
        (trace,) = await committee.truncate(m.trace(), fraction=16)
        # Could the last digits of A explain the growth?
        (fragile,) = await is_negative(committee, trace * trace - exposure * (4 * self._blur * steps) ** 2)
        return not await committee.any(1 - end.grows, unbounded, fragile, self._operator.out_of_range)

    async def _is_stable(self, x: Shared, columns: Shared) -> bool:
        committee, operator = self._committee, self._operator
        image, exposed = await operator.apply(x)
        large_residual, residual = await clip(committee, image - operator.sign * operator.identity(self._n), LARGEST_M)
        (coarse,) = await committee.truncate(exposed, fraction=0)
        (large_exposed,) = await is_negative(
            committee, min(LARGEST_X, 1 / (32 * self._rounding)) ** 2 - coarse.squared_norm()
        )
        rows = await committee.reshare(coarse.row_squares())
        rows = (await committee.reshare(rows * (1 - large_exposed).reshape(1))).within(LARGEST_X**2)
        # Is the residual too large, or could the last digits of A make it so?
        doubts = await is_negative(
            committee, _CERTIFIED - residual.squared_norm(), 1 / (4 * self._blur) ** 2 - (columns * rows).sum()
        )
        return not await committee.any(large_residual, large_exposed, *doubts, operator.out_of_range)
