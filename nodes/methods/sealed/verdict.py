"""A verdict from X = Σ Mᵏ Mᵏᵀ. docs/privacy.md proves each test, with its rounding bound."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from sylvnet.nodes.algebra.rounding import EPS
from sylvnet.nodes.methods.certificate import ROUNDINGS_IN_A
from sylvnet.nodes.methods.run import Run
from sylvnet.nodes.methods.sealed.band import Band
from sylvnet.nodes.methods.sealed.doubling import LARGEST_M, LARGEST_X, MOST_DOUBLINGS, double_lyapunov
from sylvnet.nodes.methods.sealed.secret.comparison import clip, is_negative, unless
from sylvnet.nodes.methods.sealed.secret.shared import Shared
from sylvnet.nodes.methods.sealed.time_domains import Operator

_SLACK = 1 / 64  # for the last bits of what is compared
_SETTLED = 1 / 16  # of ‖M‖², at which the residual is below 0.7
_CERTIFIED = 0.6  # of the residual's square, which leaves 0.2 of the norm for rounding


def _drift(operator: Operator, doublings: int) -> float:
    """Times the trace of X, it bounds what rounding has added to the trace of M."""
    return 2.0 ** math.ceil(math.log2(4 * (doublings + 1) * math.sqrt(operator.order) * operator.rounding))


@dataclass(frozen=True)
class Evidence:
    """Where the doubling stopped. Each test opens one bit, so ask only those whose answer is the outcome."""

    operator: Operator
    band: Band | None
    doublings: int
    m: Shared
    x: Shared
    large: Shared
    """This and the rest are secret bits: why it stopped, and whether X is too large to bound M's rounding."""
    grows: Shared
    at_rest: Shared
    unbounded: Shared

    @classmethod
    async def gather(cls, run: Run, operator: Operator, band: Band | None = None) -> Self:
        """With a band, only modes beyond it count as growing, and the doubling also stops when M is at rest."""
        committee, n = operator.committee, operator.order
        before = m = await operator.step(operator.a)
        x = operator.identity(n)
        for doublings in range(MOST_DOUBLINGS + 1):
            steps = 2.0**doublings
            # Without a growing mode, the trace is at most n and what rounding adds.
            most = x.trace() * _drift(operator, doublings) + n * (band.growth(steps) if band else 1) + _SLACK
            energy, fill, trace, most = await committee.truncate(
                m.squared_norm(), x.trace() * (1 / LARGEST_X), m.trace(), most, fraction=16
            )
            tests = [energy - _SETTLED, (1 - _SLACK - fill) * LARGEST_M**2 - energy, most - trace, most + trace]
            if band and doublings:  # ‖M² − M‖ < 0.45 η for the M before this one
                tests.append(5 * (m - before).squared_norm() - band.closeness(steps / 2, 2))
            bits = await is_negative(committee, *tests)
            if doublings == MOST_DOUBLINGS or run.out_of_rounds or await committee.any(*bits):
                break
            before = m.within(LARGEST_M)
            m, x = await double_lyapunov(committee, before, x.within(LARGEST_X), symmetric=True)  # ‖X‖ ≤ trace X
            run.iterations += 1
        _, large, above, below, at_rest, *_ = *bits, committee.public(0)
        (unbounded,) = await is_negative(committee, 1 / (128 * operator.rounding**2 * steps) - x.trace())
        return cls(operator, band, doublings, m, x, large, above + below, at_rest, unbounded)

    @property
    def _blur(self) -> float:
        """The relative change in A's entries that a verdict should survive."""
        return 2.0 ** math.ceil(math.log2((self.operator.order + ROUNDINGS_IN_A) * EPS))

    async def proves_unstable(self) -> bool:
        committee = self.operator.committee
        (rows,) = await committee.truncate(self.m.row_squares(), fraction=32)
        (exposure,) = await committee.truncate((await self.operator.column_squares() * rows).sum(), fraction=48)
        (trace,) = await committee.truncate(self.m.trace(), fraction=16)
        level = self.operator.order * (self.band.growth(2.0**self.doublings) if self.band else 1)
        # Could the last digits of A explain what the trace has beyond that of a model with no growing mode?
        doubt = exposure * (4 * self._blur * 2**self.doublings) ** 2
        fragile = await is_negative(committee, *(excess * excess - doubt for excess in (trace - level, trace + level)))
        return not await committee.any(1 - self.grows, self.unbounded, *fragile, self.operator.out_of_range)

    async def proves_marginal(self, most: int) -> bool:
        """Whether M is a projector onto 1 to `most` modes in the band. Its trace is their number."""
        assert self.band
        committee = self.operator.committee
        # Rounding must add less than 0.25 η to M² − M.
        (rounding,) = await committee.truncate(self.x.trace() * (4 * _drift(self.operator, self.doublings)))
        allowed = self.band.closeness(2.0**self.doublings / 2) - committee.error * 2.0**-96
        (blurred,) = await is_negative(committee, allowed - rounding)
        more_than = await self._more_modes_than(0, min(most, self.operator.order))
        doubts = 1 - self.at_rest, blurred, self.unbounded, 1 - more_than[0], more_than[1]
        return not await committee.any(*doubts, self.operator.out_of_range)

    async def count_marginal(self) -> int:
        count = 1
        while await self.operator.committee.any(await self._more_modes_than(count)):
            count += 1
        return count

    async def _more_modes_than(self, *counts: int) -> Shared:
        committee = self.operator.committee
        (trace,) = await committee.truncate(self.m.trace(), fraction=16)
        return (await is_negative(committee, committee.public(np.add(counts, 0.5), 16) - trace.reshape(1)))[0]

    async def proves_stable(self) -> bool:
        operator, committee = self.operator, self.operator.committee
        image, exposed = await operator.apply(await unless(committee, self.large, self.x, LARGEST_X))
        large_residual, residual = await clip(
            committee, image - operator.sign * operator.identity(operator.order), LARGEST_M
        )
        (coarse,) = await committee.truncate(exposed, fraction=0)
        limit = min(LARGEST_X, 1 / (32 * operator.rounding))
        (large_exposed,) = await is_negative(committee, limit**2 - coarse.squared_norm())
        rows = await committee.reshare(coarse.row_squares())
        rows = (await committee.reshare(rows * (1 - large_exposed).reshape(1))).within(LARGEST_X**2)
        exposure = (await operator.column_squares() * rows).sum()
        # Is the residual too large, or could the last digits of A make it so?
        doubts = await is_negative(committee, _CERTIFIED - residual.squared_norm(), (4 * self._blur) ** -2 - exposure)
        return not await committee.any(large_residual, large_exposed, *doubts, operator.out_of_range)
