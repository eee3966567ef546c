"""The boundary for which a certificate has counted the modes."""

import math
from typing import Any, NamedTuple

import numpy as np

from sylvnet.schemas.base import Array


class Boundary(NamedTuple):
    discrete: bool
    damping: float
    shift: float
    beyond: int
    """The certified count. Under --damping, it is that of the rotated matrix."""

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
