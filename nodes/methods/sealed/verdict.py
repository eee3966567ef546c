"""A verdict from X = Σ Mᵏ Mᵏᵀ. docs/privacy.md proves both tests, with their rounding bounds."""

import math

from sylvnet.nodes.algebra.rounding import EPS
from sylvnet.nodes.methods.run import Run
from sylvnet.nodes.methods.sealed.doubling import LARGEST_M, LARGEST_X, MOST_DOUBLINGS, double_lyapunov, rounding_of
from sylvnet.nodes.methods.sealed.secret.comparison import clip, is_negative, unless
from sylvnet.nodes.methods.sealed.secret.shared import Shared
from sylvnet.nodes.methods.sealed.time_domains import Operator
from sylvnet.schemas.reports import Status

_ROUNDINGS_IN_A = 256  # as in the open certificate: a marginal A that was computed in float64 gets no verdict
_SLACK = 1 / 64  # for the last bits of what is compared
_SETTLED = 1 / 16  # of ‖M‖², at which the residual is below 0.7
_CERTIFIED = 0.6  # of the residual's square, which leaves 0.2 of the norm for rounding


class Verdict:
    def __init__(self, run: Run, operator: Operator) -> None:
        self._run, self._operator, self._committee = run, operator, operator.committee
        self._n = operator.a.shape[0]
        self._rounding = rounding_of(self._committee, self._n)
        self._blur = 2.0 ** math.ceil(math.log2((self._n + _ROUNDINGS_IN_A) * EPS))

    async def reach(self) -> Status:
        committee, n = self._committee, self._n
        m, x = await self._operator.step(self._operator.a), self._operator.identity(n)
        for doublings in range(MOST_DOUBLINGS + 1):
            # Without a growing mode, the trace is at most n and what rounding adds.
            drift = 2.0 ** math.ceil(math.log2(4 * (doublings + 1) * math.sqrt(n) * self._rounding))
            size = x.trace()
            energy, fill, trace, limit = await committee.truncate(
                m.squared_norm(), size * (1 / LARGEST_X), m.trace(), size * drift + (n + _SLACK), fraction=16
            )
            settled, large, above, below = await is_negative(
                committee, energy - _SETTLED, (1 - _SLACK - fill) * LARGEST_M**2 - energy, limit - trace, limit + trace
            )
            if (
                doublings == MOST_DOUBLINGS
                or self._run.out_of_rounds
                or await committee.any(settled, large, above, below)
            ):
                break
            # X is positive definite, so its trace bounds its norm.
            m, x = await double_lyapunov(committee, m.within(LARGEST_M), x.within(LARGEST_X), symmetric=True)
            self._run.iterations += 1

        # Both tests run whatever ended the doubling, so that the reason for no verdict stays secret too.
        (columns,) = await committee.truncate(self._operator.a.T.row_squares())
        if await self._is_unstable(m, size, above + below, columns, doublings):
            return "unstable"
        return (
            "stable" if await self._is_stable(await unless(committee, large, x, LARGEST_X), columns) else "inconclusive"
        )

    async def _is_unstable(self, m: Shared, size: Shared, grows: Shared, columns: Shared, doublings: int) -> bool:
        committee, steps = self._committee, 2.0**doublings
        (rows,) = await committee.truncate(m.row_squares(), fraction=32)
        (exposure,) = await committee.truncate((columns * rows).sum(), fraction=48)
        (trace,) = await committee.truncate(m.trace(), fraction=16)
        doubts = await is_negative(
            committee,
            1 / (128 * self._rounding**2 * steps) - size,  # the bound on the trace holds up to this size of X
            trace * trace - exposure * (4 * self._blur * steps) ** 2,  # the last digits of A could explain the growth
        )
        return not await committee.any(1 - grows, *doubts, self._operator.out_of_range)

    async def _is_stable(self, x: Shared, columns: Shared) -> bool:
        committee, operator = self._committee, self._operator
        image, exposed = await operator.apply(x)
        large_residual, residual = await clip(committee, image - operator.sign * operator.identity(self._n), LARGEST_M)
        (coarse,) = await committee.truncate(exposed, fraction=0)
        (large_exposed,) = await is_negative(
            committee, min(LARGEST_X, 1 / (32 * self._rounding)) ** 2 - coarse.squared_norm()
        )
        rows = (await committee.reshare(coarse.row_squares()) * (1 - large_exposed).reshape(1)).within(LARGEST_X**2)
        doubts = await is_negative(
            committee,
            _CERTIFIED - residual.squared_norm(),
            1 / (4 * self._blur) ** 2
            - (columns * await committee.reshare(rows)).sum(),  # the last digits of A could undo it
        )
        return not await committee.any(large_residual, large_exposed, *doubts, operator.out_of_range)
