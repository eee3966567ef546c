"""How far the rounding in a conversion, such as ss2tf, can have moved an entry's poles and its numerator."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from flint import acb, acb_poly, arb

from sylvnet.models.realisation.entry import Entry, Root, to_float
from sylvnet.models.realisation.precision import Precise

_SOLVING = 1e-14  # the error of an eigenvalue, beside the largest
_ROUNDING = 2e-15  # that of a coefficient
_AT_REST = 1e-6
_LONGEST_CHAIN = 4


class Surroundings(NamedTuple):
    """Where a pole lies among the others of its transfer matrix."""

    centre: acb
    gap: float
    """The distance to the nearest other pole."""
    fastest: float
    """The largest modulus of any pole. An eigenvalue solver errs in proportion to it."""


def reach_of(entry: Entry, pole: Root, fastest: float) -> float:
    """How far the pole may lie from that of the model before the conversion."""
    if not entry.has_rounded_coefficients:
        return _SOLVING * fastest
    change = _ROUNDING * _magnitudes(entry.denominator)(abs(pole.value)).real
    shifts, derivative = [], acb_poly(entry.denominator)
    for power in range(1, max(pole.multiplicity, 4) + 1):  # roots that lie close together move as a multiple one does
        derivative = derivative.derivative() * (1 / arb(power))
        if power >= pole.multiplicity and not (slope := derivative(pole.value)).contains(0):
            shifts.append(float(change / abs(slope)) ** (1 / power))
    return max(_SOLVING * fastest + float(min(shifts)), _scatter(entry, pole, fastest))


def _scatter(entry: Entry, pole: Root, fastest: float) -> float:
    """The distance to the roots that an eigenvalue solver may have made out of the same multiple one, or zero."""
    distances = sorted(abs(complex(root.value - pole.value)) for root in entry.poles for _ in range(root.multiplicity))
    found = 0.0
    for count, (within, beyond) in enumerate(pairwise([*distances, fastest][: _LONGEST_CHAIN + 1]), 1):
        if within <= 2 * beyond * (_SOLVING * fastest / (beyond or fastest)) ** (1 / count):
            found = within
    return found


def fastest_of(poles: Any) -> float:
    """The largest modulus. Poles that all lie near zero may be scattered integrators, which have no scale but 1."""
    largest = float(np.abs(poles).max(initial=0))
    return largest if largest > _AT_REST else 1.0


def numerator_noise(entry: Entry, place: Surroundings, terms: int) -> list[arb]:
    """The uncertainty of the numerator's first Taylor coefficients at the centre."""
    radius = arb(place.gap) / 2
    noise = [arb(0)] * terms
    for polynomial in [entry.numerator] + [entry.denominator] * _is_a_difference(entry):
        nearby = _magnitudes(shifted(polynomial, place.centre))(radius).real * place.fastest / radius
        rounded = shifted(_magnitudes(polynomial), abs(place.centre)) * entry.has_rounded_coefficients
        noise = [noise[k] + _ROUNDING * rounded[k].real + _SOLVING * nearby / radius**k for k in range(terms)]
    return noise


def differ_by_rounding(one: Entry, other: Entry) -> bool:
    """Whether two denominators are nearly equal, but not quite."""
    if one.order != other.order or one.denominator == other.denominator:
        return False
    first, second = (np.array(list(map(to_float, entry.denominator.coeffs()))) for entry in (one, other))
    return bool(np.allclose(first, second, rtol=100 * _SOLVING, atol=0))


def shifted(polynomial: Precise, centre: Precise) -> Precise:
    """Its Taylor coefficients at the centre, as a polynomial."""
    return acb_poly(polynomial)(acb_poly([centre, 1]))


def _magnitudes(polynomial: Precise) -> Precise:
    return acb_poly([abs(value) for value in acb_poly(polynomial).coeffs()])


def _is_a_difference(entry: Entry) -> bool:
    """scipy's ss2tf subtracts the denominator from a polynomial like it, so the numerator has errors of that size.

    The sign of it is that the numerator's digits end where the denominator's do.
    """
    pairs = [(to_float(entry.numerator[k]), to_float(entry.denominator[k])) for k in range(entry.order)]
    last_places = np.array([top / math.ulp(bottom) for top, bottom in pairs if top and bottom])
    return entry.has_rounded_coefficients and bool((last_places % 0.25 == 0).all() and (last_places % 4096).any())
