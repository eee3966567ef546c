"""One entry of a transfer matrix, as a ratio of polynomials whose coefficients are exact."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from flint import acb, acb_poly, arb, fmpq_poly

from sylvnet.models.realisation.precision import Precise, rational
from sylvnet.schemas.base import Array

Place = tuple[int, int]
"""The numbers of an output and an input."""


class Root(NamedTuple):
    value: acb
    multiplicity: int
    key: tuple[str, int]
    """Two polynomials have a root with the same key exactly if they share that root."""


@dataclass(frozen=True, eq=False)
class Entry:
    """The denominator is monic."""

    numerator: Precise
    denominator: Precise
    has_rounded_coefficients: bool = True
    """False where they were computed here, from the user's roots or matrices."""

    @classmethod
    def of_coefficients(cls, numerator: Array, denominator: Array) -> Self:
        top, bottom = (fmpq_poly([rational(value) for value in part[::-1]]) for part in (numerator, denominator))
        return cls(top / bottom[bottom.degree()], bottom / bottom[bottom.degree()])

    @classmethod
    def of_roots(cls, zeros: Any, poles: Any, gain: float) -> Self:
        """Each root above the real axis stands for its pair, and those below it are passed over."""
        return cls(_with_roots(zeros) * rational(gain), _with_roots(poles), has_rounded_coefficients=False)

    @property
    def order(self) -> int:
        return int(self.denominator.degree())

    @cached_property
    def poles(self) -> list[Root]:
        return roots_of(self.denominator)

    @cached_property
    def zeros(self) -> list[Root]:
        return roots_of(self.numerator)

    def without_slope(self) -> tuple[Self, float]:
        """The proper part, and the coefficient of s that an improper entry has besides."""
        if not (slope := self.numerator[self.order + 1]):
            return self, 0.0
        return replace(self, numerator=self.numerator - self.denominator * fmpq_poly([0, slope])), to_float(slope)

    def delayed(self, time: float, pade: int) -> Self:
        """Times the Padé approximant of a delay. With an order of 0, the delay is `time` samples."""
        if not (pade and time):
            return replace(self, denominator=self.denominator.left_shift(int(time)))
        weights = [math.comb(pade, k) * math.factorial(2 * pade - k) for k in range(pade + 1)]
        top, bottom = (fmpq_poly(weights)(fmpq_poly([0, rational(sign * time)])) for sign in (-1, 1))
        return replace(
            self, numerator=self.numerator * top / bottom[pade], denominator=self.denominator * bottom / bottom[pade]
        )

    def response(self, points: Any) -> Any:
        top, bottom = acb_poly(self.numerator), acb_poly(self.denominator)
        return np.array([complex(top(point) / bottom(point)) for point in map(acb, points)])


def roots_of(polynomial: Precise) -> list[Root]:
    """Each distinct root. A real one has an imaginary part of exactly zero."""
    return [
        Root(value, multiplicity, (str(factor), place))
        for factor, multiplicity in (polynomial.factor()[1] if polynomial.degree() > 0 else ())
        for place, (value, _) in enumerate(factor.complex_roots())
    ]


def to_float(number: Precise) -> float:
    """Infinite where it is too large."""
    return float(arb(number))


def _with_roots(roots: Any) -> Precise:
    product = fmpq_poly([1])
    for root in np.asarray(roots, complex):
        real, imag = rational(root.real), rational(root.imag)
        if imag >= 0:
            product *= fmpq_poly([real**2 + imag**2, -2 * real, 1] if imag else [-real, 1])
    return product
