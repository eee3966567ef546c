"""One node's Shamir share of an array of fixed-point numbers, and all that needs no messages.

A node outside the committee has a share with no primes, so it runs the same code at no cost.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache
from typing import Any, Self

import numpy as np

from sylvnet.nodes.methods.sealed.secret.randomness import LIMB_BITS
from sylvnet.nodes.methods.sealed.secret.residues import MOST_TERMS, PRIMES, Residues, combine, of_floats, of_integers
from sylvnet.schemas.base import Array, Indices

FRACTION = 96
_BANDS = 6


@dataclass(frozen=True)
class Shared:
    """The array is whole numbers over 2^fraction. Everything but `residues` is public."""

    residues: Residues
    fraction: int
    bound: float
    """On the array's Frobenius norm. Each operation carries it along, and a committee refuses what may not fit."""
    degree: int = 1
    """Of the sharing polynomials, in multiples of T. A public array has 0, and the committee can open up to 2."""
    width: int = len(PRIMES)
    """The number of primes that a member holds. Arrays of unlike widths combine to the lesser."""

    def __post_init__(self) -> None:
        if self.degree > 2:
            raise ArithmeticError("A product must be truncated or shared anew before it is multiplied again.")

    @property
    def shape(self) -> tuple[int, ...]:
        return self.residues.shape[1:]

    @property
    def bits(self) -> float:
        """The bound, on the whole numbers."""
        return math.log2(max(self.bound, 1e-300)) + self.fraction

    def within(self, bound: float) -> Self:
        """With a tighter bound, which the caller has checked or proved."""
        return replace(self, bound=bound)

    def narrowed(self, width: int) -> Self:
        """On no more than this many primes."""
        return replace(self, residues=self.residues[:width], width=min(width, self.width))

    def times_two_to(self, exponent: int) -> Self:
        """Exactly, as only the point moves."""
        return replace(self, fraction=self.fraction - exponent, bound=math.ldexp(self.bound, exponent))

    def __getitem__(self, index: Any) -> Self:
        """Entries that are picked at most once each."""
        return self._with(self.residues[:, *(index if isinstance(index, tuple) else (index,))])

    def reshape(self, *shape: int) -> Self:
        return self._with(self.residues.reshape(len(self.residues), *shape))

    def flat(self) -> Self:
        return self.reshape(math.prod(self.shape))

    @property
    def T(self) -> Self:
        return self._with(self.residues.swapaxes(1, 2))

    def __add__(self, other: "Shared | float") -> "Shared":
        """A plain number is rounded to this array's fraction, and added to each entry."""
        if not isinstance(other, Shared):
            other = self._constant(round(Fraction(other) * Fraction(2) ** self.fraction), self.fraction)
        fraction = max(self.fraction, other.fraction)
        total = combine(np.add, self.widened(fraction).residues, other.widened(fraction).residues)
        count = math.prod(total.shape[1:])
        bound = sum(term.bound * math.sqrt(count / max(math.prod(term.shape), 1)) for term in (self, other))
        return Shared(total, fraction, bound, max(self.degree, other.degree), min(self.width, other.width))

    def __neg__(self) -> Self:
        return self._with(-self.residues)

    def __sub__(self, other: "Shared | float") -> "Shared":
        return self + -other

    def __rsub__(self, other: float) -> "Shared":
        return -self + other

    def __mul__(self, other: "Shared | float | Fraction") -> "Shared":
        """Entry by entry. A plain number is exact, so it must be a whole number over a power of two."""
        if not isinstance(other, Shared):
            exact = Fraction(other)
            fraction = LIMB_BITS * math.ceil((exact.denominator.bit_length() - 1) / LIMB_BITS)
            if (exact * 2**fraction).denominator != 1:
                raise ArithmeticError(f"{other} is not a fixed-point number.")
            other = self._constant(int(exact * 2**fraction), fraction)
        return self._product(other, combine(np.multiply, self.residues, other.residues))

    __radd__, __rmul__ = __add__, __mul__

    def __matmul__(self, other: "Shared") -> "Shared":
        if other is self and self.shape[0] <= MOST_TERMS:  # one float64 copy serves as both factors
            return self._product(self, combine(lambda matrix: matrix @ matrix, self.residues))
        return self._contracted(other.T, lambda left, right: left @ right.swapaxes(1, 2))

    def row_products(self, other: "Shared") -> "Shared":
        return self._contracted(other, lambda left, right: np.einsum("pij,pij->pi", left, right))

    def row_squares(self) -> "Shared":
        return self.row_products(self)

    def squared_norm(self) -> "Shared":
        return self.row_squares().sum().within(self.bound * self.bound)

    def upper_product(self, other: "Shared") -> "Shared":
        """The upper triangle of self @ other, row by row, at little more than half the cost."""

        def upper(left: Array, right: Array) -> Array:
            n = left.shape[1]
            whole, height = np.empty((len(left), n, n)), max(-(-n // _BANDS), 32)
            for top in range(0, n, height):
                np.matmul(
                    left[:, top : top + height], right[:, top:].swapaxes(1, 2), out=whole[:, top : top + height, top:]
                )
            return whole.reshape(len(left), n * n).take(_triangle(n)[0], 1)

        return self._contracted(other.T, upper)

    def mirrored(self) -> Self:
        """The symmetric matrix with this upper triangle."""
        n = math.isqrt(2 * self.shape[0])
        return replace(self, residues=self.residues.take(_triangle(n)[1], 1), bound=math.sqrt(2) * self.bound)

    def sum(self) -> Self:
        """Along the last axis."""
        total = combine(lambda values: values.sum(axis=-1), self.residues)
        return replace(self, residues=total, bound=self.bound * math.sqrt(self.shape[-1]))

    def plus_on_the_diagonal(self, vector: "Shared") -> "Shared":
        """The vector may have no more fractional bits, and no fewer primes."""
        places, residues = np.arange(self.shape[0]), self.residues.copy()
        diagonal = self[places, places] + vector
        assert (diagonal.fraction, diagonal.width) == (self.fraction, self.width)
        residues[:, places, places] = diagonal.residues
        return replace(self, residues=residues, bound=self.bound + vector.bound, degree=diagonal.degree)

    def trace(self) -> Self:
        diagonal = np.arange(self.shape[0])
        return self[diagonal, diagonal].sum()

    def _with(self, residues: Residues) -> Self:
        return type(self)(residues, self.fraction, self.bound, self.degree, self.width)

    def _constant(self, number: int, fraction: int) -> "Shared":
        residues = _residues_of(number)[: len(self.residues)].reshape(len(self.residues), *[1] * len(self.shape))
        return Shared(residues, fraction, abs(number) / 2**fraction, 0)

    def widened(self, fraction: int) -> "Shared":
        """With more fractional bits."""
        if fraction == self.fraction:
            return self
        return replace(self * (1 << fraction - self.fraction), fraction=fraction, bound=self.bound)

    def _product(self, other: "Shared", residues: Residues) -> "Shared":
        fraction, degree = self.fraction + other.fraction, self.degree + other.degree
        return Shared(residues, fraction, self.bound * other.bound, degree, min(self.width, other.width))

    def _contracted(self, other: "Shared", operation: Callable[[Array, Array], Array]) -> "Shared":
        """A sum of products along the last axis of both, in runs that float64 holds exactly."""
        runs = (slice(start, start + MOST_TERMS) for start in range(0, max(self.shape[-1], 1), MOST_TERMS))
        total, *rest = (
            combine(lambda both: operation(both, both), self.residues[..., run])
            if other is self
            else combine(operation, self.residues[..., run], other.residues[..., run])
            for run in runs
        )
        for part in rest:
            total = combine(np.add, total, part)
        return self._product(other, total)


def concatenate(parts: Sequence[Shared]) -> Shared:
    """Along the first axis."""
    if len(parts) == 1:
        return parts[0]
    fraction, width = max(part.fraction for part in parts), min(part.width for part in parts)
    residues = np.concatenate([part.widened(fraction).residues[:width] for part in parts], axis=1)
    bound = math.hypot(*(part.bound for part in parts))
    return Shared(residues, fraction, bound, max(part.degree for part in parts), width)


def linear_combination(weights: Sequence[Fraction], parts: Sequence[Shared], fraction: int) -> Shared:
    """Of arrays of one shape, with all terms rounded by their weights to `fraction` bits. It reduces only once."""
    factors = [
        part._constant(round(weight * 2 ** (fraction - part.fraction)), fraction - part.fraction)
        for weight, part in zip(weights, parts, strict=True)
    ]

    def total(*operands: Array) -> Array:
        first, *others = (
            np.multiply(part, factor, out=part) for factor, part in zip(operands[::2], operands[1::2], strict=True)
        )
        for other in others:
            first += other
        return np.asarray(first)

    pairs = list(zip(factors, parts, strict=True))
    residues = combine(total, *(array.residues for pair in pairs for array in pair))
    bound = sum(factor.bound * part.bound for factor, part in pairs)
    return Shared(residues, fraction, bound, max(part.degree for part in parts), min(part.width for part in parts))


def encode(values: Array, fraction: int = FRACTION) -> Residues:
    """To the nearest fixed-point numbers."""
    return of_floats(np.rint(np.ldexp(values, fraction)), max(154, fraction + 10))


def fixed(number: Fraction, fraction: int = FRACTION) -> Fraction:
    """The nearest number that a share can be multiplied by."""
    return Fraction(round(number * 2**fraction), 2**fraction)


@cache
def _residues_of(number: int) -> Residues:
    return of_integers([number])[:, 0].astype(np.float32)


@cache
def _triangle(n: int) -> tuple[Indices, Indices]:
    """The flat places of the upper triangle, and for each entry of a symmetric matrix its place among those."""
    rows, columns = np.triu_indices(n)
    places = np.empty((n, n), np.intp)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return rows * n + columns, places
