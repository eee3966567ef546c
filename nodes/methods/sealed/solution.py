"""X from its series, checked by its residual on shares, and handed to the owners column by column."""

import math
from collections.abc import Sequence

import numpy as np

from sylvnet.nodes.algebra.rounding import EPS
from sylvnet.nodes.methods.run import Run
from sylvnet.nodes.methods.sealed.doubling import (
    LARGEST_M,
    LARGEST_X,
    MOST_DOUBLINGS,
    double,
    double_lyapunov,
)
from sylvnet.nodes.methods.sealed.secret.committee import Committee
from sylvnet.nodes.methods.sealed.secret.comparison import clip, is_negative, unless
from sylvnet.nodes.methods.sealed.secret.shared import Shared, concatenate
from sylvnet.nodes.methods.sealed.time_domains import Operator, Series
from sylvnet.schemas.base import Array, Indices
from sylvnet.schemas.errors import JointInputError
from sylvnet.schemas.reports import Status

_SETTLED = 2.0**-80  # of ‖M‖² + ‖N‖². What is left of the series would tell an owner about M
_NEGLIGIBLE = 2.0**-64  # of a column's norm. Below it there is only rounding, whose size would tell the scale
_ROOM = 1.001 * LARGEST_X  # the test of X's size is on its whole part
_WORST_ACCEPTED = 1e-3
_UNDERFLOW = -10_000


async def sum_series(run: Run, committee: Committee, series: Series, *, symmetric: bool) -> tuple[Shared, Shared]:
    """A bit that is set unless the series has settled in range, and its sum, or zeros."""
    m, n, x = series
    for doublings in range(MOST_DOUBLINGS + 1):
        energy = m.squared_norm() if n is None else m.squared_norm() + n.squared_norm()
        (coarse,) = await committee.truncate(x, fraction=0)
        settled, large_m, large_x = await is_negative(
            committee, energy - _SETTLED, LARGEST_M**2 - energy, LARGEST_X**2 - coarse.squared_norm()
        )
        if doublings == MOST_DOUBLINGS or run.out_of_rounds or await committee.any(settled, large_m, large_x):
            break
        if n is None:
            m, x = await double_lyapunov(committee, m.within(LARGEST_M), x.within(_ROOM), symmetric=symmetric)
        else:
            m, n, x = await double(committee, m.within(LARGEST_M), n.within(LARGEST_M), x.within(_ROOM))
        run.iterations += 1
    failed = 1 - await committee.reshare(settled * (1 - large_x))
    return failed, await unless(committee, failed, x, _ROOM)


class Columns:
    """An X whose columns are each a whole number of 57 bits times a secret power of two."""

    def __init__(self, committee: Committee, x: Shared, squares: Shared, live: Shared) -> None:
        self._committee, self._squares, self._live = committee, squares, live
        self.x = x

    @classmethod
    async def of(cls, committee: Committee, x: Shared) -> "Columns":
        (shorter,) = await committee.truncate(x, fraction=80)
        squares = await committee.reshare(shorter.T.row_squares())
        (live,) = await is_negative(committee, _NEGLIGIBLE**2 - squares)
        return cls(committee, (await committee.reshare(x * live[None])).within(x.bound), squares, live)

    async def hand_over(self, exponent: Shared, blocks: Sequence[Indices]) -> Array:
        """This node's columns of X·2^exponent. Only the sum of the two powers is opened, so neither shows."""
        committee, squares, count = self._committee, self._squares, self.x.shape[1]
        full = (2 * LARGEST_X) ** 2
        factors, shifts = self._live, committee.public(np.zeros(count))
        for step in (128, 64, 32, 16, 8, 4, 2, 1):  # a binary search for each column's shift
            (rough,) = await committee.truncate(
                squares.within(2 * full * math.sqrt(count)), fraction=16 * ((2 * step - 128) // 16)
            )
            (fits,) = await is_negative(committee, rough - 0.9 * full / 4**step)
            squares = await committee.reshare(squares * (fits * (4**step - 1) + 1))
            factors, shifts = await committee.reshare(factors * (fits * (2**step - 1) + 1)), shifts + step * fits
        (digits,) = await committee.truncate(
            (self.x * factors[None]).within(4 * LARGEST_X * math.sqrt(count)), fraction=-16
        )
        exponents = await committee.reshare(self._live * (exponent.reshape(1) - shifts - _UNDERFLOW) + _UNDERFLOW)
        leading = (exponents + 72).within(-2 * _UNDERFLOW * math.sqrt(count))
        overflows, visible = await is_negative(committee, 1021 - leading, -1000 - leading)
        (underflows,) = await is_negative(committee, count * visible.sum() - self._live.sum())
        if await committee.any(overflows, underflows):
            raise JointInputError("X has entries beyond what float64 holds. Change the units of the data.")
        table = concatenate([digits, exponents[None]])
        own = await committee.hand_over({node: table[:, block] for node, block in enumerate(blocks) if len(block)})
        return np.ldexp(own[:-1], own[-1].astype(int)) if own.size else np.empty((self.x.shape[0], 0))


async def judge_on_shares(
    operator: Operator, x: Shared, c: Shared, least_c: float, tol: float, failed: Shared
) -> Status:
    """By the recomputed residual. `least_c` is a lower bound on the norm of C, unless C is zero."""
    committee, order = operator.committee, max(x.shape)
    large_residual, residual = await clip(committee, (await operator.apply(x))[0] - c, LARGEST_M)
    misfit = residual.squared_norm()
    (coarse,) = await committee.truncate(x, fraction=16)
    noise = 2.0 ** (2 * math.ceil(math.log2(committee.error * order)) - 32)  # the most that this adds, squared
    size = await committee.reshare(coarse.squared_norm())
    (energy,) = await committee.truncate(operator.a.squared_norm() + operator.bt.squared_norm(), fraction=16)
    # What rounding the inputs and the products can add to the residual, squared, is below this times 64 δ².
    exposure = (energy + 2) * (size + noise)
    rounding = 64 * operator.rounding**2
    aim, worst = ((level * least_c / 2) ** 2 for level in (tol, _WORST_ACCEPTED))
    misses, blurred, far, very_blurred, backward = await is_negative(
        committee,
        aim - misfit,
        aim / rounding - exposure,
        worst - misfit,
        worst / rounding - exposure,
        (size - 2 * noise) * (EPS**2 / 2) - misfit,
    )
    spoilt = failed, large_residual, operator.out_of_range
    if not await committee.any(*spoilt, misses, blurred):
        return "solved"
    return "not_converged" if await committee.any(*spoilt, far, very_blurred, backward) else "rounding_limit"
