"""Further squarings of M, after which only the part of the fastest-growing mode is left."""

from sylvnet.nodes.methods.sealed.secret.roots import bracket
from sylvnet.nodes.methods.sealed.secret.shared import Shared
from sylvnet.nodes.methods.sealed.time_domains import Operator

SQUARINGS = 18
"""They part two modes whose growth differs by about 1e-4 of itself. Fewer, where fewer suffice, would show the gap."""
_SPARE, _OF_NORMS = 16, 64  # fractional bits
_LEAST_NORM = -24  # bits. A square that is so small beside its factors has no mode that could be resolved


async def dominant_part(operator: Operator, m: Shared) -> Shared:
    """A high power of M times a secret power of two. Its norm is from ½ to 1, or it is zero."""
    m = await _normalised(operator, m)
    for _ in range(SQUARINGS):
        m = await _normalised(operator, await operator.matrices.rounded(m @ m, operator.attempt.fraction + _SPARE))
    return m


async def _normalised(operator: Operator, m: Shared) -> Shared:
    committee = operator.matrices
    square = await committee.rounded(m.squared_norm().reshape(1), _OF_NORMS)
    factor = (await bracket(committee, square, _LEAST_NORM)).inverse
    return await committee.rounded((m * factor[None]).within(1.01), operator.attempt.fraction)
