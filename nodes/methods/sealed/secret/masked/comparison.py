"""Exact comparisons whose results stay shared.

After Catrina and de Hoogh, "Improved primitives for secure multiparty integer computation": open the number under a
mask whose low bits are shared one by one, and subtract those bits again in a circuit of logarithmic depth.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from sylvnet.nodes.methods.sealed.secret.comparison import product
from sylvnet.nodes.methods.sealed.secret.residues import MODULUS, powers_of_two
from sylvnet.nodes.methods.sealed.secret.shared import Shared, concatenate
from sylvnet.schemas.base import Array

if TYPE_CHECKING:
    from sylvnet.nodes.methods.sealed.secret.masked.committee import MaskedCommittee

_SPARE_BITS = 64  # of statistical secrecy, for each number
_SHORT, _SPARE_BITS_IF_SHORT = 48, 96  # exponents are compared by the million


async def signs(committee: "MaskedCommittee", x: Shared, top: int) -> Shared:
    return 1 - await _top_bit_of_difference(committee, *await _opened_under_bits(committee, x, top))


async def binary_digits(committee: "MaskedCommittee", x: Shared, top: int) -> list[Shared]:
    """Of a vector of whole numbers, in two's complement and lowest first, but the last is 1 where x is not negative."""
    digits, bits = await _opened_under_bits(committee, x, top)
    differ, starts = bits * committee.public(1 - 2 * digits) + committee.public(digits), committee.public(1 - digits)
    borrow, found = committee.public(np.zeros(x.shape)), []
    for place in range(len(digits)):
        both = await committee.reshare(differ[place] * borrow)
        found.append((differ[place] + borrow - 2 * both).within(math.sqrt(x.shape[0])))
        borrow = bits[place] * starts[place] + borrow - both
    return found


async def _opened_under_bits(committee: "MaskedCommittee", x: Shared, top: int) -> tuple[Array, Shared]:
    """Public binary digits and secret ones, a row for each place, whose difference is x + 2^top.

    That is positive, and its top bit says whether x is.
    """
    (count,), width = x.shape, top + 1
    bits = (await product(committee, await committee.random_signs(count, width)) + 1) * ((MODULUS + 1) // 2)
    powers = Shared(powers_of_two(width)[: len(x.residues), :, None], 0, math.inf, 0)
    spare = _SPARE_BITS_IF_SHORT if width <= _SHORT else _SPARE_BITS
    mask = (bits @ powers).flat() + committee.random_numbers(count, spare) * 2**width
    opened = await committee.open_masked(x + 2**top + mask)
    raw = b"".join((number % 2**width).to_bytes(width // 8 + 1, "little") for number in opened)
    digits = np.unpackbits(np.frombuffer(raw, np.uint8).reshape(count, -1), axis=1, count=width, bitorder="little")
    return digits.T.astype(float), bits.T.within(math.inf)


async def _top_bit_of_difference(committee: "MaskedCommittee", digits: Array, bits: Shared) -> Shared:
    """Of digits − bits, lowest first. Each place maps the borrow b that reaches it to `start` + `passes`·b."""
    differ = bits * committee.public(1 - 2 * digits) + committee.public(digits)
    start = concatenate([(bits * committee.public(1 - digits))[:-1], differ[-1:]])
    passes = concatenate([1 - differ[:-1], 1 - 2 * differ[-1:]])  # the top place gives its bit, not its borrow
    while (places := start.shape[0]) > 1:
        low, high, rest = slice(0, places - 1, 2), slice(1, places, 2), slice(places - places % 2, None)
        joined = concatenate([start[high] + passes[high] * start[low], passes[high] * passes[low]])
        joined = await committee.reshare(joined)
        start, passes = (
            concatenate([joined[: places // 2], start[rest]]),
            concatenate([joined[places // 2 :], passes[rest]]),
        )
    return start[0]
