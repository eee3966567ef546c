"""Exact comparisons whose results stay shared, and what is done with such bits."""

import math
from collections.abc import Sequence

import numpy as np

from sylvnet.nodes.methods.sealed.secret.committee import Committee, as_whole_numbers
from sylvnet.nodes.methods.sealed.secret.shared import Shared, concatenate


async def is_negative(committee: Committee, *values: Shared, bits: float | None = None) -> list[Shared]:
    """For each array, one of the same shape with 1 where its entry is below zero, and 0 elsewhere.

    The cost grows with the bits of the longest array, or with `bits` if the caller has that bound on each entry.
    """
    negative = await committee.signs(*as_whole_numbers(values, bits))
    sizes = [math.prod(value.shape) for value in values]
    starts = np.cumsum([0, *sizes]).tolist()
    return [
        negative[start : start + size].reshape(*value.shape).within(math.sqrt(size))
        for value, start, size in zip(values, starts, sizes, strict=False)
    ]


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
