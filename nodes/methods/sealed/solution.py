"""X from its series, checked by its residual on shares."""

import math

from sylvnet.nodes.algebra.rounding import EPS
from sylvnet.nodes.methods.run import Run
from sylvnet.nodes.methods.sealed.columns import Columns, Gains
from sylvnet.nodes.methods.sealed.doubling import (
    LARGEST_M,
    LARGEST_X,
    double,
    double_lyapunov,
)
from sylvnet.nodes.methods.sealed.secret.committee import Committee
from sylvnet.nodes.methods.sealed.secret.comparison import clip, is_negative, unless
from sylvnet.nodes.methods.sealed.secret.shared import Shared
from sylvnet.nodes.methods.sealed.time_domains import Operator, Series
from sylvnet.schemas.reports import Status
from sylvnet.schemas.secrecy import MOST_DOUBLINGS

SETTLED = 2.0**-80  # of ‖M‖² + ‖N‖². What is left of the series would tell an owner about M
_ROOM = 1.001 * LARGEST_X  # the test of X's size is on its whole part
WORST_ACCEPTED = 1e-3
LIKE_FLOAT64 = 64 * EPS


async def sum_series(run: Run, committee: Committee, series: Series, *, symmetric: bool) -> tuple[Shared, Columns]:
    """A bit that is set unless the series has settled in range, and its sum, or zeros."""
    m, n, x = series
    gains = Gains(committee, x.shape)
    for doublings in range(MOST_DOUBLINGS + 1):
        energy = m.squared_norm() if n is None else m.squared_norm() + n.squared_norm()
        (coarse,) = await committee.truncate(x, fraction=0)
        settled, large_m, large_x = await is_negative(
            committee, energy - SETTLED, LARGEST_M**2 - energy, LARGEST_X**2 - coarse.squared_norm()
        )
        if doublings == MOST_DOUBLINGS or run.out_of_rounds or await committee.any(settled, large_m, large_x):
            break
        gains.record(m, m.T if n is None else n)
        if n is None:
            m, x = await double_lyapunov(committee, m.within(LARGEST_M), x.within(_ROOM), symmetric=symmetric)
        else:
            m, n, x = await double(committee, m.within(LARGEST_M), n.within(LARGEST_M), x.within(_ROOM))
        run.iterations += 1
    failed = 1 - await committee.reshare(settled * (1 - large_x))
    return failed, await Columns.of(committee, await unless(committee, failed, x, _ROOM), gains)


async def judge_on_shares(
    operator: Operator, columns: Columns, c: Shared, least_c: float, tol: float, failed: Shared
) -> Status:
    """By the recomputed residual. `least_c` is a lower bound on the norm of C, unless C is zero."""
    committee, x, order = operator.committee, columns.x, max(c.shape)
    large_residual, residual = await clip(committee, (await operator.apply(x))[0] - c, LARGEST_M)
    misfit = residual.squared_norm()
    (coarse,) = await committee.truncate(x, fraction=16)
    noise = 2.0 ** (2 * math.ceil(math.log2(committee.error * order)) - 32)  # the most that this adds, squared
    size = await committee.reshare(coarse.squared_norm())
    (energy,) = await committee.truncate(operator.a.squared_norm() + operator.bt.squared_norm(), fraction=16)
    # What rounding the inputs and the products can add to the residual, squared, is below this times 64 δ².
    exposure = (energy + 2) * (size + noise)
    rounding = 64 * operator.rounding**2
    aim, worst = ((level * least_c / 2) ** 2 for level in (tol, WORST_ACCEPTED))
    misses, blurred, far, very_blurred, backward = await is_negative(
        committee,
        aim - misfit,
        aim / rounding - exposure,
        worst - misfit,
        worst / rounding - exposure,
        (size - 2 * noise) * (EPS**2 / 2) - misfit,
    )
    spoilt = failed, large_residual, operator.out_of_range
    coarse_grids = await columns.coarser_than(max(tol, LIKE_FLOAT64), max(tol, WORST_ACCEPTED))
    if not await committee.any(*spoilt, misses, blurred, coarse_grids[0]):
        return "solved"
    is_lost = await committee.any(*spoilt, far, very_blurred, backward, coarse_grids[1])
    return "not_converged" if is_lost else "rounding_limit"
