"""Smith's doubling, X ← X + M X N, M ← M², N ← N², and the ranges that it keeps to."""

from sylvnet.nodes.methods.sealed.secret.committee import Committee
from sylvnet.nodes.methods.sealed.secret.shared import Shared

LARGEST_M = 2.0**30
LARGEST_X = 2.0**72


async def double(committee: Committee, m: Shared, n: Shared, x: Shared) -> tuple[Shared, Shared, Shared]:
    mx, m_squared, n_squared = await committee.truncate(m @ x, m @ m, n @ n)
    (mxn,) = await committee.truncate(mx @ n)
    return m_squared, n_squared, x + mxn


async def double_lyapunov(committee: Committee, m: Shared, x: Shared, *, symmetric: bool) -> tuple[Shared, Shared]:
    mx, m_squared = await committee.truncate(m @ x, m @ m)
    (mxm,) = await committee.truncate(mx.upper_product(m.T) if symmetric else mx @ m.T)
    return m_squared, x + (mxm.mirrored() if symmetric else mxm)
