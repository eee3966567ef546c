"""A certificate, tested by its definition.

A X + X Aᵀ must be negative definite, or in discrete time X − A X Aᵀ positive definite. Where A was computed from the
model, that must hold for every matrix whose entries are within `doubt` of A's.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from sylvnet.schemas.base import Array
from sylvnet.schemas.reports import Status

CERTIFICATE_VERSION = 2
CONTINUOUS_VERSION = 1
"""Version 1 names no time domain, band or damping ratio, so only plain continuous-time certificates are saved in it."""
EXTENDED_VERSION = 3
"""For a certificate with more matrices than `Claim.matrices`."""
_EPS = float(np.finfo(float).eps)
_SINGULAR_BASIS = "its basis is singular"
Known = tuple[Array, Array | None]
"""A matrix, and bounds on the errors of its entries if it was computed."""


class Verification(NamedTuple):
    """`unstable_modes` counts the eigenvalues of A beyond the shifted boundary, or is None if X proves nothing."""

    unstable_modes: int | None
    reason: str = ""


def _continuous_decay(a: Array, x: Array, shift: float, doubt: Array | None) -> tuple[Array, Array]:
    """What must be positive definite, and a bound on the rounding error of each entry."""
    unit = np.ldexp(1.0, -np.frexp(max(np.abs(a).max(), abs(shift)))[1])
    a, shift = a * unit, shift * unit
    product = a @ x + shift * x
    sizes = np.abs(a) @ np.abs(x) + abs(shift) * np.abs(x)
    errors = (len(a) + 4) * _EPS / 2 * sizes + (0.0 if doubt is None else doubt * unit @ np.abs(x))
    return -(product + product.T), errors + errors.T


def _discrete_decay(a: Array, x: Array, shift: float, doubt: Array | None) -> tuple[Array, Array]:
    unit = np.ldexp(1.0, -(np.frexp(max(np.abs(a).max(), 1 - shift))[1] // 2))
    a, radius = a * unit, (1 - shift) * unit  # the circle is scaled with A
    product = a @ x @ a.T
    sizes = radius**2 * np.abs(x) + np.abs(a) @ np.abs(x) @ np.abs(a.T)
    errors = (len(a) + 4) * _EPS * sizes
    if doubt is not None:
        spread = doubt * unit @ np.abs(x) @ (np.abs(a) + doubt * unit / 2).T
        errors += spread + spread.T
    return radius**2 * x - (product + product.T) / 2, errors


def verify_certificate(
    a: Array, x: Array, shift: float, *, discrete: bool = False, doubt: Array | None = None
) -> Verification:
    """The boundary is the line at −shift, or in discrete time the circle of radius 1 − shift.

    X may be for A without the entries that are on no loop, which has the same eigenvalues. If a basis T stands
    below X, then X is for T⁻¹ A T.
    """
    if len(x) == 2 * len(a):
        from sylvnet.verify.basis import in_basis

        if (known := in_basis(a, doubt, x[len(a) :])) is None:
            return Verification(None, _SINGULAR_BASIS)
        (a, doubt), x = known, x[: len(a)]
    if (found := _verify(a, x, shift, discrete, doubt)).unstable_modes is not None:
        return found
    from sylvnet.verify.parts import on_loops

    kept = on_loops(a != 0 if doubt is None else (a != 0) | (doubt != 0))
    return found if kept.all() else _verify(a * kept, x, shift, discrete, None if doubt is None else doubt * kept)


def _verify(a: Array, x: Array, shift: float, discrete: bool, doubt: Array | None) -> Verification:
    n = len(a)
    if not np.array_equal(x, x.T):
        return Verification(None, "X is not symmetric")
    x = np.ldexp(x, -np.frexp(np.abs(x).max())[1])  # powers of two change nothing but keep the products in range
    with np.errstate(all="ignore"):
        decay, errors = (_discrete_decay if discrete else _continuous_decay)(a, x, shift, doubt)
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


class Claim(NamedTuple):
    """What a certificate was made for."""

    shift: float = 0.0
    discrete: bool = False
    band: float = 0.0
    damping: float = 0.0

    @property
    def matrices(self) -> int:
        """A band takes one X for each edge. With a damping ratio as well, its X comes third."""
        return 2 + bool(self.damping) if self.band else 1

    def heights(self, order: int) -> list[int]:
        """The numbers of rows that its certificate can have. A margin beside a band, and a basis, each add a matrix."""
        further = 2 if self.band and self.shift > 0 and not self.damping else 1
        return [order * (self.matrices + count) for count in range(further + 1)]


class Finding(NamedTuple):
    verdict: Status
    message: str
    unstable_modes: int | None = None
    marginal_modes: int | None = None


def verify_claim(a: Array, x: Array, claim: Claim, doubt: Array | None = None, alike: Sequence[Known] = ()) -> Finding:
    """`x` holds the claim's matrices, one below the other. Each may instead be for one `alike` A in its eigenvalues."""
    shift, discrete, band, damping = claim
    parts, forms = np.vsplit(x, len(x) // len(a)), [(a, doubt), *alike]
    shifts = [shift - band, shift + band] if band else [] if damping else [shift]
    margin = 0.0
    if band and shift > 0 and not damping and len(parts) > claim.matrices:
        # The band is then around the boundary itself.
        margin, shift, shifts = shift, 0.0, [-band, band, shift]
    if len(parts) > len(shifts) + bool(damping):
        from sylvnet.verify.basis import in_basis

        basis = parts.pop()
        if not (forms := [known for form in forms if (known := in_basis(*form, basis))]):
            return _failure(_SINGULAR_BASIS)
    edges = zip(parts, shifts, strict=False)
    tests = [partial(verify_certificate, x=part, shift=edge, discrete=discrete) for part, edge in edges]
    tests += [partial(_verify_sector, x=parts[-1], shift=shift - band, damping=damping)] * bool(damping)
    checks = [_first_that_holds(test, forms) for test in tests]
    counts = [modes for modes, _ in checks if modes is not None]
    if len(counts) < len(checks):
        return _failure(next(reason for modes, reason in checks if modes is None))
    line = f"a modulus of {1 - shift + band:.15g}" if discrete else f"a real part of {band - shift:.6g}"
    beyond = counts[0]
    message = f"the certificate holds. Eigenvalues of A with {line} or more: {beyond}."
    if damping and (not band or counts[-1]):
        beyond = -(-counts[-1] // 2)  # each counts once or twice
        message = f"the certificate holds. Eigenvalues of A with a damping ratio of {damping:g} or less"
        message += f", by more than {band - shift:.6g}" * (band > shift) + f": {'at least ' * bool(beyond)}{beyond}."
    if beyond:
        return Finding("unstable", message, beyond)
    if margin and counts[2] > counts[1]:
        return Finding("unstable", f"{message} Beyond the margin of {margin:g}: {counts[2]}.", counts[2], counts[1])
    if band and counts[1]:
        message += f" Within {band:g} of the boundary: {counts[1]}."
        if damping:
            message += f" None lies more than that outside the damping ratio of {damping:g}."
        if margin:
            message += f" All others meet the margin of {margin:g}."
        return Finding("marginal", message, 0, counts[1])
    # With a negative shift, "none beyond the line" says nothing about the boundary itself.
    is_proved = shift - band >= 0 if damping else shift + band >= 0
    return Finding("stable" if is_proved else "inconclusive", message, 0)


def _failure(reason: str) -> Finding:
    return Finding("inconclusive", f"the certificate does not hold for this model: {reason}.")


def _first_that_holds(test: Callable[..., Verification], forms: Sequence[Known]) -> Verification:
    for a, doubt in forms:
        if (found := test(a, doubt=doubt)).unstable_modes is not None:
            break
    return found


def _verify_sector(a: Array, x: Array, shift: float, damping: float, doubt: Array | None) -> Verification:
    """X is P + Q, where P + iQ is a Hermitian certificate for e^{iθ}A, and sin θ is the damping ratio."""
    real, imaginary, cosine = (x + x.T) / 2, (x - x.T) / 2, np.sqrt(1 - damping**2)
    turned = np.block([[cosine * a, -damping * a], [damping * a, cosine * a]])
    doubts = None if doubt is None else np.block([[doubt, damping * doubt], [damping * doubt, doubt]])
    return verify_certificate(turned, np.block([[real, -imaginary], [imaginary, real]]), shift, doubt=doubts)
