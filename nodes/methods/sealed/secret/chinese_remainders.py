"""What needs a number as a whole, computed from its residues: quotients and binary digits.

Let Q be the product of the primes in use, and Qᵢ = Q / pᵢ. The coordinates of x are yᵢ = x / Qᵢ mod pᵢ. Its
representative between −Q/2 and Q/2 is Σ yᵢ Qᵢ − αQ, where α = round(Σ yᵢ / pᵢ). Every step here is exact, so two
members get the same result from the same coordinates, whatever their CPU and BLAS.
"""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from sylvnet.nodes.methods.sealed.secret.residues import PRIMES, of_integers, reduce
from sylvnet.schemas.base import Array

DIGIT_BITS = 6
_LIMB_BITS = 4 * DIGIT_BITS
_OF_FRACTIONS = 28  # bits, with which a sum over all primes is exact and errs by less than 0.08
_NEAR_A_TIE = 0.5 - 2.0**-40
_PRIMES = np.array(PRIMES, float)
_INVERSES = 1 / _PRIMES


def coordinates(residues: NDArray[np.floating], factor: int = 1, dropped: int = 0) -> Array:
    """Of the numbers x times `factor`. They are not reduced.

    With `dropped` primes, the last ones, whose product is D, they are those of (factor · x − r) / D on the others. Here
    |r| is at most D times half their number. Terms of a sum can each be shortened so, as a multiple of Q in their sum
    becomes one of Q / D.
    """
    kept, result = len(residues) - dropped, residues.astype(float)
    factors, remainders = _shortening_table(kept, dropped, factor)
    result *= factors
    if dropped:
        result[:kept] += remainders @ reduce(result[kept:], _PRIMES[kept : kept + dropped, None])
    return result[:kept]


def quotients(y: Array, bits: int, width: int, dropped: int = 0) -> Array:
    """Residues for `width` primes, not reduced, of the representatives over 2^bits, to within 0.58.

    They are first multiplied by the `dropped` primes. Each constant over 2^bits has a whole part, which counts modulo
    the primes, and a fraction.
    """
    fractions, wholes = _division_table(len(y), dropped, bits, width)
    terms = np.empty((len(y) + 2, y.shape[1]))
    terms[:-2], terms[-2] = y, _wraps(y)
    terms[-1] = np.rint(fractions @ terms[:-1])
    return np.asarray(wholes @ terms)


def low_digits(y: Array, count: int) -> NDArray[np.uint8]:
    """For each representative, a row of its lowest digits of DIGIT_BITS bits in two's complement, lowest first."""
    limbs = (_limb_table(len(y), -(-count // 4)) @ np.vstack([y, _wraps(y)])).astype(np.int64)
    for place in range(1, len(limbs)):
        limbs[place] += limbs[place - 1] >> _LIMB_BITS
    digits = (limbs.T[:, :, None] >> np.arange(0, _LIMB_BITS, DIGIT_BITS)).astype(np.uint8) & (2**DIGIT_BITS - 1)
    return np.asarray(digits.reshape(y.shape[1], 4 * len(limbs))[:, :count], np.uint8)


def _wraps(y: Array) -> Array:
    """α, for reduced coordinates."""
    turns = _INVERSES[: len(y)] @ y
    wraps: Array = np.rint(turns)
    for entry in np.flatnonzero(np.abs(turns - wraps) > _NEAR_A_TIE):
        *cofactors, minus_modulus = _constants(len(y))
        total = sum(int(value) * cofactor for value, cofactor in zip(y[:, entry], cofactors, strict=True))
        wraps[entry] = (2 * total - minus_modulus) // (-2 * minus_modulus)
    return wraps


@cache
def _constants(width: int) -> list[int]:
    modulus = math.prod(PRIMES[:width])
    return [*(modulus // prime for prime in PRIMES[:width]), -modulus]


@cache
def _shortening_table(kept: int, dropped: int, factor: int) -> tuple[Array, Array]:
    """r is Σ dⱼ D / pⱼ over the dropped primes, where the dⱼ are the coordinates of factor · x modulo D."""
    ends = PRIMES[kept : kept + dropped]
    divisor = math.prod(ends)
    cofactors = [*(cofactor * divisor for cofactor in _constants(kept)[:-1]), *(divisor // prime for prime in ends)]
    rows = [
        [number * pow(cofactor, -1, prime) % prime for number in (factor, *(-divisor // end for end in ends))]
        for cofactor, prime in zip(cofactors, PRIMES, strict=False)
    ]
    table = reduce(np.array(rows, float))
    return table[:, :1].copy(), table[:kept, 1:].copy()


@cache
def _division_table(primes: int, dropped: int, bits: int, width: int) -> tuple[Array, Array]:
    constants = [constant * math.prod(PRIMES[primes : primes + dropped]) for constant in _constants(primes)]
    wholes = [(2 * constant + 2**bits) >> bits + 1 for constant in constants]
    fractions = np.array(
        [(constant - (whole << bits)) / 2**bits for constant, whole in zip(constants, wholes, strict=True)]
    )
    return np.rint(fractions * 2**_OF_FRACTIONS) / 2**_OF_FRACTIONS, of_integers([*wholes, 1])[:width]


@cache
def _limb_table(width: int, count: int) -> Array:
    places = range(0, count * _LIMB_BITS, _LIMB_BITS)
    return np.array([[(number >> place) % 2**_LIMB_BITS for number in _constants(width)] for place in places], float)
