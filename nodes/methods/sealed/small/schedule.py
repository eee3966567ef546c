"""The public steps that take each eigenvalue of K Kᵀ to 1 if it is kept, and to 0 if it is dropped.

The stretch is that of Pan and Schreiber, "An improved Newton iteration for the generalized inverse of a matrix". The
arithmetic is exact, so that all nodes find the same steps.
"""

import math
from fractions import Fraction
from typing import NamedTuple

KEPT, DROPPED = Fraction(1, 2**43), Fraction(1, 2**45)
"""Singular values of K from the first up are inverted, and those up to the second count as zero."""
_LEFT_OVER = Fraction(1, 2**96)  # of C in the residual, and of a dropped mode in X
_MARGIN = Fraction(1, 32)  # a full stretch would take an eigenvalue of 1 so near 0 that rounding could change its sign
_STRETCH_UNIT, _TRACKED_UNIT = Fraction(1, 2**16), Fraction(1, 2**400)


class Step(NamedTuple):
    """t ← stretch · t (2 − t) if it lifts, which is Newton and Schulz's step, and t ← stretch · t² if not."""

    lifts: bool
    stretch: Fraction


def _steps() -> tuple[Step, ...]:
    """Dropped eigenvalues stay below `low`, and kept ones between `high` and `top`."""
    low, high, top, steps = DROPPED**2, KEPT**2, Fraction(1), []
    while low > _LEFT_OVER * DROPPED or 1 - high > _LEFT_OVER:
        lifts = low + high < 1 or top > 1
        low, high = (low * (2 - low), min(high * (2 - high), top * (2 - top))) if lifts else (low**2, high**2)
        low, high = (round(end / _TRACKED_UNIT) * _TRACKED_UNIT for end in (low, high))
        top = Fraction(1)
        if low + high < 1:
            top = math.floor(2 / (1 + max(high, _MARGIN)) / _STRETCH_UNIT) * _STRETCH_UNIT
        low, high = low * top, high * top
        steps.append(Step(lifts, top))
    return tuple(steps)


STEPS = _steps()
