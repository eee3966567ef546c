"""Maxima, powers of two and table look-ups for vectors of small secret whole numbers, such as exponents."""

import math

import numpy as np

from sylvnet.nodes.methods.sealed.secret.committee import Committee, as_whole_numbers
from sylvnet.nodes.methods.sealed.secret.comparison import is_negative, product
from sylvnet.nodes.methods.sealed.secret.shared import Shared, concatenate
from sylvnet.schemas.base import Array, Indices

_BITS = 16
_OF_THEIR_NUMBER = 32  # bits
LARGEST = 2.0**_BITS
"""Callers keep each number, and each difference of two that are compared, below this in size."""


def for_exponents(committee: Committee) -> Committee:
    """The same committee on fewer primes, for results that only go into further functions of this file."""
    return committee.holding(_BITS + _OF_THEIR_NUMBER)


def _small(x: Shared) -> Shared:
    return x.within(LARGEST * math.sqrt(math.prod(x.shape)))


async def exceeds(committee: Committee, x: Shared, thresholds: Array) -> Shared:
    """A row of bits for each number, with one for each threshold."""
    return (await is_negative(committee, _small(committee.public(thresholds[None]) - x[:, None]), bits=_BITS))[0]


async def larger(committee: Committee, one: Shared, other: Shared) -> Shared:
    """Entry by entry."""
    lead = _small(one - other)
    (behind,) = await is_negative(committee, lead, bits=_BITS)
    return _small(await committee.reshare(one - behind * lead))


async def maxima(committee: Committee, x: Shared, groups: Indices, count: int, if_empty: int = 0) -> Shared:
    """The largest number in each of `count` public groups, by a knockout tournament."""
    empty = np.setdiff1d(np.arange(count), groups)
    x, groups = concatenate([x, committee.public(np.full(len(empty), if_empty))]), np.r_[groups, empty]
    while True:
        order = np.argsort(groups, kind="stable")
        x, groups = x[order], groups[order]
        if len(groups) == count:
            return _small(x)
        ranks = np.arange(len(groups)) - np.searchsorted(groups, groups)
        second = np.flatnonzero(ranks % 2)
        unpaired = np.setdiff1d(np.arange(len(groups)), np.r_[second - 1, second])
        winners = await larger(committee, x[second - 1], x[second])
        x, groups = concatenate([winners, x[unpaired]]), np.r_[groups[second], groups[unpaired]]


async def _digits(committee: Committee, x: Shared, count: int) -> list[Shared]:
    return await committee.binary_digits(*as_whole_numbers([_small(x)], _BITS), count)


async def two_to_the(committee: Committee, x: Shared, fraction: int) -> Shared:
    """2^x for x ≤ 0, exactly, or zero where that takes more fractional bits."""
    *digits, too_small = await _digits(committee, x + fraction, fraction.bit_length())
    factors = [1 + digit * (2**2**place - 1) for place, digit in enumerate(digits)]
    powers = await product(committee, [*factors, 1 - too_small])
    return powers.times_two_to(-fraction).within(math.sqrt(x.shape[0]))


async def one_hot(committee: Committee, index: Shared, length: int) -> Shared:
    """A 1 at this place among zeros. For an index outside, there is at most one 1, at any place."""
    choice = committee.public([1])
    for digit in (await _digits(committee, index, (length - 1).bit_length()))[:-1]:
        upper = await committee.reshare(choice * digit)
        choice = concatenate([choice - upper, upper])
    return choice[:length].within(1)
