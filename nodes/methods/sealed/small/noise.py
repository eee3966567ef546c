"""How much the pseudo-inverse magnifies rounding, for the grid of X."""

import hashlib
import math
from dataclasses import dataclass

import numpy as np

from sylvnet.nodes.methods.sealed.columns import OF_SQUARES
from sylvnet.nodes.methods.sealed.secret.committee import Committee
from sylvnet.nodes.methods.sealed.secret.shared import FRACTION, Shared, concatenate
from sylvnet.nodes.methods.sealed.secret.whole_numbers import larger
from sylvnet.nodes.methods.sealed.small.pseudo_inverse import COARSE

_PROBES = 4
_PROBE_EXPONENT = -6  # of their largest entry, which keeps them together below a norm of ½
_LAST_STEPS = 2  # binary exponent of the truncations of y that add up in X; the stretches shrink the earlier ones


def probes(committee: Committee, order: int) -> Shared:
    """Public columns with no structure. Those of a generator of numpy might differ between its versions."""
    digits = np.frombuffer(hashlib.shake_128(b"sylvnet probes").digest(2 * order * _PROBES), "<i2")
    return committee.public(np.ldexp(digits.reshape(order, _PROBES).astype(float), _PROBE_EXPONENT - 15), FRACTION)


@dataclass(frozen=True)
class InverseGains:
    """An error in K or c reaches column j of X times Gⱼ (‖x‖ + 1 + G ‖r‖), and G ‖x‖ more if K is singular.

    G is the norm of K⁺, Gⱼ that of its rows for column j, and r the least residual.
    """

    committee: Committee
    shape: tuple[int, ...]
    of_probes: Shared
    """K⁺ times the probes."""
    outside: Shared
    """The parts of c and of the probes that are outside the range of K."""
    entry_error: float

    async def squares(self) -> Shared:
        committee, (rows, columns) = self.committee, self.shape
        images, outside = await committee.truncate(self.of_probes, self.outside, fraction=OF_SQUARES // 2)
        own = images.row_squares().reshape(rows, columns).T.sum()
        residual, nullity = (part.squared_norm().reshape(1) for part in (outside[:, :1], outside[:, 1:]))
        return await committee.reshare(concatenate([own, own.sum().reshape(1), residual, nullity]))

    async def exponents(self, norms: Shared, size: Shared) -> Shared:
        committee, residual = self.committee, norms[-2:-1]
        own_gains, gain, nullity = (part - _PROBE_EXPONENT for part in (norms[:-3], norms[-3:-2], norms[-1:]))
        in_range = own_gains + await larger(committee, size, gain + residual)
        magnified = await larger(committee, in_range, nullity + gain + size)
        of_inputs = math.ceil(math.log2(self.entry_error / committee.error)) + FRACTION
        return await larger(committee, magnified + of_inputs, committee.public([FRACTION - COARSE + _LAST_STEPS]))
