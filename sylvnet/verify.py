"""An independent check of a stability certificate against a whole model.

It shares no code with the nodes, and tests the definition: A X + X Aᵀ is negative definite.
"""

from typing import NamedTuple

import numpy as np

from sylvnet.schemas.base import Array

CERTIFICATE_VERSION = 2
CONTINUOUS_VERSION = 1
"""Version 1 names no time domain, so only continuous-time certificates are saved in it."""
_EPS = float(np.finfo(float).eps)


class Verification(NamedTuple):
    """`unstable_modes` counts the eigenvalues of A with real part above −shift, or is None if X proves nothing."""

    unstable_modes: int | None
    reason: str = ""


def verify_certificate(a: Array, x: Array, shift: float) -> Verification:
    n = len(a)
    if not np.array_equal(x, x.T):
        return Verification(None, "X is not symmetric")
    # Powers of two change nothing but keep the products in range.
    unit = np.ldexp(1.0, -np.frexp(max(np.abs(a).max(), abs(shift)))[1])
    a, shift, x = a * unit, shift * unit, np.ldexp(x, -np.frexp(np.abs(x).max())[1])
    product = a @ x + shift * x
    decay = -(product + product.T)
    if np.diag(decay).min() <= 0:
        return Verification(None, "A X + X Aᵀ is not negative definite")
    scale = np.ldexp(1.0, -(np.frexp(np.diag(decay))[1] // 2))
    congruence = np.outer(scale, scale)
    sizes = np.abs(a) @ np.abs(x) + abs(shift) * np.abs(x)
    rounding = (n + 4) * _EPS / 2 * np.linalg.norm((sizes + sizes.T) * congruence)
    decay_values = np.linalg.eigvalsh(decay * congruence)
    if decay_values[0] <= rounding + n * _EPS * decay_values[-1]:
        return Verification(None, "A X + X Aᵀ is not negative definite beyond rounding error")
    own_scale = np.ldexp(1.0, -(np.frexp(np.diag(x))[1] // 2))
    for scaling in (congruence, np.outer(own_scale, own_scale)):
        values = np.linalg.eigvalsh(x * scaling)
        if np.abs(values).min() > n * _EPS * np.abs(values).max():
            return Verification(int(np.sum(values < 0)))
    return Verification(None, "rounding leaves the sign of an eigenvalue of X in doubt")
