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
    """An error in K or c reaches x times G (‖x‖ + 1) + G² ‖r‖, for G = ‖K⁺‖ and the least residual r (Wedin)."""

    committee: Committee
    of_probes: Shared
    """K⁺ times the probes. Its norm is about G times their largest entry."""
    residual: Shared
    entry_error: float
    columns: int

    async def squares(self) -> Shared:
        parts = await self.committee.truncate(self.of_probes, self.residual, fraction=OF_SQUARES // 2)
        return await self.committee.reshare(concatenate([part.squared_norm().reshape(1) for part in parts]))

    async def exponents(self, norms: Shared, size: Shared) -> Shared:
        committee, gain = self.committee, norms[:1] - _PROBE_EXPONENT
        of_inputs = math.ceil(math.log2(self.entry_error / committee.error)) + FRACTION
        magnified = gain + await larger(committee, size, gain + norms[1:]) + of_inputs
        noise = await larger(committee, magnified, committee.public([FRACTION - COARSE + _LAST_STEPS]))
        return noise * committee.public(np.ones(self.columns))
