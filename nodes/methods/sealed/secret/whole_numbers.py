"""Maxima, powers of two and table look-ups for vectors of small secret whole numbers, such as exponents."""

import math

import numpy as np

from sylvnet.nodes.methods.sealed.secret.committee import Committee, as_whole_numbers
from sylvnet.nodes.methods.sealed.secret.comparison import is_negative, product
from sylvnet.nodes.methods.sealed.secret.shared import Shared, concatenate
from sylvnet.schemas.base import Array, Indices

_BITS = 16
_OF_THEIR_NUMBER = 32  # bits
_LARGEST_FIELD, _FEW_COMPARISONS = 16, 2048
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
        sizes, ranks = np.bincount(groups), np.arange(len(groups)) - np.searchsorted(groups, groups)
        field, left = _field(sizes), sizes[groups] - ranks
        firsts, byes = (
            np.flatnonzero((ranks % field == 0) & (has_rivals == (left > 1))) for has_rivals in (True, False)
        )
        heats = firsts + np.minimum(np.arange(field)[:, None], left[firsts] - 1)  # the last runner fills a short one
        x, groups = concatenate([await _winners(committee, x[heats]), x[byes]]), np.r_[groups[firsts], groups[byes]]


def _field(sizes: Indices) -> int:
    """How many run in one heat. A larger field saves rounds, but all of its pairs are compared."""
    fields = range(min(int(sizes.max()), _LARGEST_FIELD), 2, -1)
    return next((k for k in fields if (-(-sizes[sizes > 1] // k)).sum() * math.comb(k, 2) <= _FEW_COMPARISONS), 2)


async def _winners(committee: Committee, heats: Shared) -> Shared:
    """The largest number in each column."""
    field = heats.shape[0]
    if field == 2:
        return await larger(committee, heats[0], heats[1])
    earlier, later = np.triu_indices(field, 1)
    (behind,) = await is_negative(committee, _small(heats[earlier] - heats[later]), bits=_BITS)
    beats = concatenate([1 - behind, behind])  # a tie goes to the earlier
    matches = np.argsort(np.r_[earlier, later], kind="stable").reshape(field, field - 1)
    has_won = await product(committee, [beats[rows] for rows in matches.T])
    return _small(await committee.reshare((has_won * heats).T.sum()))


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
