"""The boundary for which a certificate has counted the modes."""

import math
from typing import Any, NamedTuple

import numpy as np

from sylvnet.schemas.base import Array, Indices


class Boundary(NamedTuple):
    discrete: bool
    damping: float
    shift: float
    beyond: int
    """The certified count. Under --damping, it is that of the rotated matrix."""
    growth: float = math.inf
    """Modes that lie further than this beyond the boundary of stability are named first."""
    allowed_band: float = -1.0
    """Modes that lie within this of the boundary of stability are not named."""

    def worst_first(self, values: Any) -> Indices:
        """The places of the modes to name. A fast resonance can lie further outside a sector than a growing mode."""
        rates = np.abs(values) - 1 if self.discrete else np.real(values)
        order = np.lexsort((-self.excess(values), np.where(rates > self.growth, -rates, math.inf)))
        is_named = (self.counts(values) > 0) & (np.abs(rates) > self.allowed_band)
        return np.asarray(order[is_named[order]])

    def excess(self, values: Any, side: int = 1) -> Array:
        """Each λ is two eigenvalues of the rotated matrix, of which side 1 lies further out."""
        if self.discrete:
            return np.asarray(np.abs(values) - (1 - self.shift))
        turned = np.real(values) * math.sqrt(1 - self.damping**2) + side * np.abs(np.imag(values)) * self.damping
        return np.asarray(turned + self.shift)

    def counts(self, values: Any) -> Array:
        """What each of these adds to the count, with its conjugate."""
        sides = (1, -1) if self.damping else (1,)
        return np.asarray(sum(1.0 * (self.excess(values, side) > 0) for side in sides) * (1 + (np.imag(values) != 0)))
