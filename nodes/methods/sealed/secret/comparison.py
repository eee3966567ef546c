"""Exact comparisons whose results stay shared.

After Catrina and de Hoogh, "Improved primitives for secure multiparty integer computation": open the number under a
mask whose low bits are shared one by one, and subtract those bits again in a circuit of logarithmic depth.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sylvnet.nodes.methods.sealed.secret.committee import Committee
from sylvnet.nodes.methods.sealed.secret.residues import MODULUS, powers_of_two
from sylvnet.nodes.methods.sealed.secret.shared import Shared, concatenate
from sylvnet.schemas.base import Array

LARGEST_COMPARED = 320
_SPARE_BITS = 64  # of statistical secrecy, for each number
_SHORT, _SPARE_BITS_IF_SHORT = 48, 96  # exponents are compared by the million


async def is_negative(committee: Committee, *values: Shared) -> list[Shared]:
    """For each array, one of the same shape with 1 where its entry is below zero, and 0 elsewhere.

    The cost grows with the bits of the longest array, so truncate those that need not be exact.
    """
    x = concatenate([replace(value.flat(), fraction=0) for value in values])
    digits, bits = await _opened_under_bits(committee, x, max(value.bits for value in values))
    negative = 1 - await _top_bit_of_difference(committee, digits, bits)
    sizes = [math.prod(value.shape) for value in values]
    starts = np.cumsum([0, *sizes]).tolist()
    return [
        negative[start : start + size].reshape(*value.shape).within(math.sqrt(size))
        for value, start, size in zip(values, starts, sizes, strict=False)
    ]


async def binary_digits(committee: Committee, x: Shared) -> list[Shared]:
    """Of a vector of whole numbers, in two's complement and lowest first, but the last is 1 where x is not negative."""
    digits, bits = await _opened_under_bits(committee, x, x.bits)
    differ, starts = bits * committee.public(1 - 2 * digits) + committee.public(digits), committee.public(1 - digits)
    borrow, found = committee.public(np.zeros(x.shape)), []
    for place in range(len(digits)):
        both = await committee.reshare(differ[place] * borrow)
        found.append((differ[place] + borrow - 2 * both).within(math.sqrt(x.shape[0])))
        borrow = bits[place] * starts[place] + borrow - both
    return found


async def _opened_under_bits(committee: Committee, x: Shared, most_bits: float) -> tuple[Array, Shared]:
    """Public binary digits and secret ones, a row for each place, whose difference is x + 2^top.

    That is positive, and its top bit says whether x is.
    """
    top = max(math.floor(most_bits) + 1, 1)
    if top > LARGEST_COMPARED:
        raise ArithmeticError("A number may outgrow its mask.")
    (count,), width = x.shape, top + 1
    bits = (await product(committee, await committee.random_signs(count, width)) + 1) * ((MODULUS + 1) // 2)
    powers = Shared(powers_of_two(width)[: len(x.residues), :, None], 0, math.inf, 0)
    spare = _SPARE_BITS_IF_SHORT if width <= _SHORT else _SPARE_BITS
    mask = (bits @ powers).flat() + committee.random_numbers(count, spare) * 2**width
    opened = await committee.open_masked(x + 2**top + mask)
    raw = b"".join((number % 2**width).to_bytes(width // 8 + 1, "little") for number in opened)
    digits = np.unpackbits(np.frombuffer(raw, np.uint8).reshape(count, -1), axis=1, count=width, bitorder="little")
    return digits.T.astype(float), bits.T.within(math.inf)


async def _top_bit_of_difference(committee: Committee, digits: Array, bits: Shared) -> Shared:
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


async def product(committee: Committee, factors: Sequence[Shared]) -> Shared:
    """Of arrays of whole numbers of one shape, entry by entry. Its bound is for entries of 0 or ±1."""
    stack = concatenate([factor[None] for factor in factors])
    while (count := stack.shape[0]) > 1:
        halves = stack[: count // 2] * stack[count // 2 : count // 2 * 2]
        stack = concatenate([await committee.reshare(halves), stack[count // 2 * 2 :]])
    return stack[0].within(math.sqrt(math.prod(stack.shape[1:])))


async def clip(committee: Committee, x: Shared, limit: float) -> tuple[Shared, Shared]:
    """A bit that is set if the norm of the matrix is about `limit` or more, and the matrix with zeros in that case."""
    (coarse,) = await committee.truncate(x, fraction=0)
    (outside,) = await is_negative(committee, limit * limit - coarse.squared_norm())
    return outside, await unless(committee, outside, x, limit + committee.error * math.sqrt(math.prod(x.shape)))


async def unless(committee: Committee, bit: Shared, x: Shared, bound: float) -> Shared:
    """The matrix, or zeros if the bit is set. It must be within `bound` wherever it is kept."""
    return (await committee.reshare(x * (1 - bit).reshape(1, 1))).within(bound)
