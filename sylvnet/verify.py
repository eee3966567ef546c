"""An independent check of a stability certificate against a whole model.

It shares no code with the nodes, and tests the definition: A X + X Aᵀ is negative definite, or in discrete
time, X − A X Aᵀ is positive definite.
"""

from typing import NamedTuple

import numpy as np

from sylvnet.schemas.base import Array

CERTIFICATE_VERSION = 2
CONTINUOUS_VERSION = 1
"""Version 1 names no time domain, so only continuous-time certificates are saved in it."""
_EPS = float(np.finfo(float).eps)


class Verification(NamedTuple):
    """`unstable_modes` counts the eigenvalues of A beyond the shifted boundary, or is None if X proves nothing."""

    unstable_modes: int | None
    reason: str = ""


def _continuous_decay(a: Array, x: Array, shift: float) -> tuple[Array, Array]:
    """What must be positive definite, and a bound on the rounding error of each entry."""
    unit = np.ldexp(1.0, -np.frexp(max(np.abs(a).max(), abs(shift)))[1])
    a, shift = a * unit, shift * unit
    product = a @ x + shift * x
    sizes = np.abs(a) @ np.abs(x) + abs(shift) * np.abs(x)
    return -(product + product.T), (len(a) + 4) * _EPS / 2 * (sizes + sizes.T)


def _discrete_decay(a: Array, x: Array, shift: float) -> tuple[Array, Array]:
    unit = np.ldexp(1.0, -(np.frexp(max(np.abs(a).max(), 1 - shift))[1] // 2))
    a, radius = a * unit, (1 - shift) * unit  # the circle is scaled with A
    product = a @ x @ a.T
    sizes = radius**2 * np.abs(x) + np.abs(a) @ np.abs(x) @ np.abs(a.T)
    return radius**2 * x - (product + product.T) / 2, (len(a) + 4) * _EPS * sizes


def verify_certificate(a: Array, x: Array, shift: float, *, discrete: bool = False) -> Verification:
    """The boundary is the line at −shift, or in discrete time the circle of radius 1 − shift."""
    n = len(a)
    if not np.array_equal(x, x.T):
        return Verification(None, "X is not symmetric")
    x = np.ldexp(x, -np.frexp(np.abs(x).max())[1])  # powers of two change nothing but keep the products in range
    with np.errstate(all="ignore"):
        decay, errors = (_discrete_decay if discrete else _continuous_decay)(a, x, shift)
    failure = "X − A X Aᵀ is not positive definite" if discrete else "A X + X Aᵀ is not negative definite"
    if not np.isfinite(errors).all():
        return Verification(None, "the products of A and X overflow")
    if np.diag(decay).min() <= 0:
        return Verification(None, failure)
    scale = np.ldexp(1.0, -(np.frexp(np.diag(decay))[1] // 2))
    congruence = np.outer(scale, scale)
    decay_values = np.linalg.eigvalsh(decay * congruence)
    if decay_values[0] <= np.linalg.norm(errors * congruence) + n * _EPS * decay_values[-1]:
        return Verification(None, f"{failure} beyond rounding error")
    own_scale = np.ldexp(1.0, -(np.frexp(np.diag(x))[1] // 2))
    for scaling in (congruence, np.outer(own_scale, own_scale)):
        values = np.linalg.eigvalsh(x * scaling)
        if np.abs(values).min() > n * _EPS * np.abs(values).max():
            return Verification(int(np.sum(values < 0)))
    return Verification(None, "rounding leaves the sign of an eigenvalue of X in doubt")
