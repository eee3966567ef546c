"""The test that the worst mode is resolved, and all that is opened of it."""

import cmath
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from sylvnet.nodes.methods.explanation import Explanation, FoundMode
from sylvnet.nodes.methods.sealed.evidence import Evidence
from sylvnet.nodes.methods.sealed.mode.digits import Unit, opened_figures
from sylvnet.nodes.methods.sealed.mode.dominance import dominant_part
from sylvnet.nodes.methods.sealed.mode.eigenvalue import Eigenvalue, eigenvalue_of
from sylvnet.nodes.methods.sealed.mode.shares import Shares
from sylvnet.nodes.methods.sealed.mode.vectors import FINE, dot, fine, roots_of
from sylvnet.nodes.methods.sealed.secret.committee import Committee
from sylvnet.nodes.methods.sealed.secret.comparison import is_negative
from sylvnet.nodes.methods.sealed.secret.shared import Shared, concatenate, fixed
from sylvnet.schemas.base import Indices
from sylvnet.schemas.job import Job

_FOUR_DIGITS, _UNMIXED = -16, -12  # bits: the error that each figure may have, and what other modes may add to K
_ZERO = -24  # bits. A real part that is so small beside the excess may be all rounding


class _Figures(NamedTuple):
    """The two that are opened: the real and imaginary part, or in discrete time those of `_in_polar_form`."""

    sizes: Shared
    signs: Shared
    least: list[Shared]
    """The error of λ must be small beside each of these."""


async def worst_mode(evidence: Evidence, job: Job, blocks: Sequence[Indices], names: Sequence[str]) -> Explanation:
    """For evidence that has proved a growing mode. `names` are those of this node's states."""
    operator, committee, order = evidence.operator, evidence.operator.committee, job.n
    await committee.fall_in()
    # Under --damping, this corner is the real part of the power of e^{iθ}A, and so a function of A itself.
    k = (await dominant_part(operator, evidence.state.m))[:order, :order]
    found = await eigenvalue_of(committee, operator.unturned, k, operator.rounding)
    del k
    unit = Unit.one(committee) if job.discrete else await Unit.two_to_the(committee, operator.rate, job.margin)
    figures, shares = await committee.together(
        _in_polar_form(committee, found, job.margin)
        if job.discrete
        else _in_parts(committee, found, unit, job.damping),
        Shares.of(committee, found.diagonal, blocks),
    )
    error = found.residual + operator.rounding
    # A real mode's imaginary part is exact, so it passes its test by a wide margin.
    least = [*figures.least, found.imag + (1 - found.is_pair) * math.ceil(found.real.bound)]
    if await committee.any_negative(
        *((size * found.sharpness).times_two_to(_FOUR_DIGITS) - error for size in least),
        (found.weight * found.sharpness).times_two_to(_UNMIXED) - found.mixture,
        shares.room,
        -unit.hides_the_margin,
    ):
        return Explanation([], {})
    is_repeated = await committee.any_negative(found.sharpness * 1.5 - found.trace)
    first, second = await opened_figures(committee, figures.sizes, figures.signs, unit, range(len(blocks)))
    of_owners, of_states = await shares.opened(committee, blocks)
    value = _from_polar_form(job, first, second) if job.discrete else complex(first, second)
    return Explanation.of([FoundMode(value, of_owners, is_repeated)], names, of_states)


async def _in_parts(committee: Committee, found: Eigenvalue, unit: Unit, damping: float) -> _Figures:
    cosine, sine = (fixed(Fraction(value), 64) for value in (math.sqrt(1 - damping * damping), damping))
    (excess,) = await fine(committee, found.real * cosine + found.imag * sine)
    size, below, least = await _with_sign(committee, found.real - unit.margin, excess)
    return _Figures(concatenate([size, found.imag]), concatenate([below, committee.public([0])]), least)


async def _with_sign(committee: Committee, x: Shared, excess: Shared) -> tuple[Shared, Shared, list[Shared]]:
    """|x| or zero, a bit for its sign, and what the error must be small beside."""
    floor = excess.times_two_to(_ZERO)
    above, below = await is_negative(committee, floor - x, floor + x)
    size = await committee.reshare(x * (above - below).within(1))
    return size, below, [excess, size + (1 - above - below).within(1) * math.ceil(excess.bound)]


async def _in_polar_form(committee: Committee, found: Eigenvalue, margin: float) -> _Figures:
    """(|λ|² − 1) / (|λ| + radius), which has the digits both of |λ| − 1 and of a small |λ|; and tan(angle / 2).

    The angle is that from the nearer real axis. `found` is over the radius.
    """
    both, exact, one = concatenate([found.real, found.imag]), 1 - Fraction(margin), committee.public([1])
    modulus = (await roots_of(committee, dot(both, both)))[0].root
    (is_left,), (size, below, least) = await committee.together(
        is_negative(committee, found.real + modulus.times_two_to(_ZERO)),
        _with_sign(committee, modulus - one * fixed(1 / exact, FINE), modulus - 1),
    )
    base = await committee.reshare(modulus + found.real * (1 - 2 * is_left).within(1))
    of_base, of_sum = await roots_of(committee, base * base, (modulus + 1) * (modulus + 1))
    tangent, factor = await fine(
        committee,
        (found.imag * of_base.inverse).within(1.1),
        of_sum.inverse.within(1.01) * fixed(1 - exact, 64) + one * fixed(exact, 64),
    )
    (size,) = await fine(committee, size * factor)
    return _Figures(concatenate([size, tangent]), concatenate([below, is_left]), least)


def _from_polar_form(job: Job, figure: float, tangent: float) -> complex:
    """Any figures give a modulus of at least the radius."""
    radius, figure = 1 - job.margin, min(max(figure, -1e100), 1e100)
    root = math.hypot(figure + 2 * radius, 2 * math.sqrt(1 - radius * radius))
    modulus = (figure + root) / 2 if figure >= 0 else 2 * (1 + figure * radius) / (root - figure)
    value = cmath.rect(max(modulus, radius), 2 * math.atan(abs(tangent)))
    return complex(math.copysign(1, tangent) * value.real, value.imag)
