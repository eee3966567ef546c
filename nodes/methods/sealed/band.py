"""A band around the boundary of stability, as limits on M after N steps. They are secret where the scale of A is."""

import math

import numpy as np

from sylvnet.nodes.methods.sealed.inputs import EXPONENTS
from sylvnet.nodes.methods.sealed.secret.shared import Shared
from sylvnet.nodes.methods.sealed.time_domains import Discrete, Operator
from sylvnet.schemas.base import Array

DEFAULT_BAND = 2.0**-33
"""Of the radius in discrete time. In continuous time, of a secret number a little below the norm of A."""
_BEYOND_ANY_TRACE = 2.0**70


class Band:
    """In one step, a mode in it grows by at most e^inner, and a mode that decays by more than e^outer is not in it."""

    def __init__(self, operator: Operator, width: float | None, margin: float) -> None:
        self._committee, self._order = operator.committee, operator.a.shape[0]
        self.is_given = bool(width)
        self._scale = operator.scale if width else None
        self._inner: Array
        if isinstance(operator, Discrete):
            relative = np.array(width / (1 - margin) if width else DEFAULT_BAND)
            self._inner, self._outer = np.log1p(relative), -np.log1p(-relative)
        elif width:
            assert operator.scale
            self._inner = self._outer = np.ldexp(width, -EXPONENTS - operator.scale.spare)
        else:
            self._scale, norms = operator.least_norm
            self._inner = self._outer = DEFAULT_BAND * norms

    def growth(self, steps: float) -> Shared:
        """At least the modulus of any eigenvalue of M whose mode is not beyond the band."""
        growth = np.exp(self._inner * steps).clip(max=_BEYOND_ANY_TRACE)
        return self._chosen(growth * (1 + 2.0**-16), 16, 2 * _BEYOND_ANY_TRACE)

    def closeness(self, steps: float, power: int = 1) -> Shared:
        """An η, or its square, for which ‖M² − M‖ ≤ η puts each mode in the band or on its stable side."""
        eta = np.minimum(self._inner * steps, np.exp(-self._outer * steps)) / 2
        return self._chosen(eta.clip(max=1 / (8 * math.sqrt(self._order))) ** power - 2.0**-128, 128, 1)

    def _chosen(self, table: Array, fraction: int, bound: float) -> Shared:
        if self._scale:
            return self._scale.chosen(self._committee, table, fraction, bound)
        return self._committee.public(table, fraction).within(bound)
