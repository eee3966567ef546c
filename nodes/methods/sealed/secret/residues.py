"""Whole numbers modulo a 396-bit product of primes, held as one centred residue for each prime.

Arrays have the primes along axis 0, and may hold only the first few. Residues are stored as float32 and combined as
float64, both exactly, so a matrix product is one BLAS call a prime. Nothing here is secret or random.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sylvnet.schemas.base import Array

Residues = NDArray[np.float32]
PRIME_BITS = 22
PRIMES = tuple(
    2**PRIME_BITS - gap for gap in (3, 17, 27, 33, 57, 87, 105, 113, 117, 123, 131, 137, 161, 167, 173, 197, 201, 281)
)
MODULUS = math.prod(PRIMES)
MOST_TERMS = 2000
"""A sum of this many products of residues stays below 2⁵³."""
_COLUMN = np.array(PRIMES, float)[:, None]
_TILE = 2560
_FITS_THE_CACHE = 60_000


def reduce(values: Array, primes: Array | None = None) -> Array:
    """Centred residues of exact whole numbers. Below 2⁵⁰ each class has one, which so tells nothing else."""
    if primes is None:
        primes = _COLUMN[: len(values)].reshape(-1, *[1] * (values.ndim - 1))
    multiples = values * (1 / primes)
    np.rint(multiples, out=multiples)
    multiples *= primes
    return np.subtract(values, multiples, out=multiples)


def combine(operation: Callable[..., Array], *operands: NDArray[Any]) -> Residues:
    """`operation` on float64 copies, reduced. Large operands go prime by prime."""
    width = min(map(len, operands))
    if max(operand[:width].size for operand in operands) <= _FITS_THE_CACHE:
        return reduce(operation(*(operand[:width].astype(float) for operand in operands))).astype(np.float32)
    result = np.empty(0, np.float32)
    for index, prime in enumerate(_COLUMN[:width]):
        part = operation(*(operand[index : index + 1].astype(float) for operand in operands))
        result = result if index else np.empty((width, *part.shape[1:]), np.float32)
        source, target = part.reshape(-1), result[index : index + 1].reshape(-1)
        for run in tiles(len(source), 0, _FITS_THE_CACHE // 2):
            target[run] = reduce(source[run], prime)
    return result


@contextmanager
def unbuffered() -> Iterator[None]:
    """For work on tiles. Where rows are shorter than its buffer, numpy copies each prime for each entry."""
    with np.errstate():  # which restores the size
        np.setbufsize(_TILE // 2)
        yield


def tiles(stop: int, start: int = 0, length: int = _TILE) -> Iterator[slice]:
    """Runs of entries that stay in the cache while they are worked on."""
    return (slice(first, min(first + length, stop)) for first in range(start, stop, length))


def width_for(bits: float) -> int:
    """The fewest primes whose product is above 2^bits."""
    return max(math.ceil(bits / (PRIME_BITS - 0.001)), 1)


def of_integers(numbers: Iterable[int]) -> Array:
    """One column for each number."""
    return reduce(np.array([[number % prime for prime in PRIMES] for number in numbers], float).T)


@cache
def powers_of_two(count: int) -> Residues:
    return of_integers(1 << k for k in range(count)).astype(np.float32)


def of_floats(whole_numbers: Array, bits: int = 154) -> Residues:
    """For numbers below 2^bits. It takes as long whatever they are, which a remainder would not."""
    count = -(-bits // PRIME_BITS)
    rest, digits = whole_numbers.flatten(), np.empty((count, whole_numbers.size))
    for place in reversed(range(count)):
        digits[place] = np.rint(rest / 2.0 ** (PRIME_BITS * place))
        rest -= digits[place] * 2.0 ** (PRIME_BITS * place)
    weights = powers_of_two(PRIME_BITS * count)[:, ::PRIME_BITS].astype(float)
    return reduce(weights @ digits).astype(np.float32).reshape(len(PRIMES), *whole_numbers.shape)


def to_integers(residues: NDArray[Any], bits: float = math.inf) -> NDArray[np.object_]:
    """By the Chinese remainder theorem, from as few primes as numbers below 2^bits need."""
    primes = PRIMES[: min(width_for(min(bits + 1, 1000)), len(residues))]
    modulus = math.prod(primes)
    total: Any = modulus // 2
    for prime, part in zip(primes, residues, strict=False):
        total = total + part.astype(np.int64).astype(object) * (modulus // prime * pow(modulus // prime, -1, prime))
    return np.asarray(total % modulus - modulus // 2, dtype=object)
