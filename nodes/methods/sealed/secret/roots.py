"""Square roots and their inverses, for vectors of secret numbers of any size."""

import math
from typing import NamedTuple

import numpy as np

from sylvnet.nodes.methods.sealed.secret.committee import Committee
from sylvnet.nodes.methods.sealed.secret.comparison import is_negative
from sylvnet.nodes.methods.sealed.secret.shared import Shared, concatenate

_GUESS = 2.125, 1.21875  # 1/√y is within a tenth of the first less y times the second, from ¼ to 1
_RIGHT_BITS = 3, 6, 11, 23, 46, 91  # after each number of steps
_LARGEST_HALF = 9  # of 1 / (2√y), also for y = 0


class Roots(NamedTuple):
    root: Shared
    inverse: Shared


async def bracket(committee: Committee, x: Shared, least_bits: int) -> Roots:
    """The power of two just above each √x, and its inverse. Both are zero where √x < 2^least_bits."""
    top, size = max(math.floor(math.log2(max(x.bound, 1e-300)) / 2) + 1, 0), math.sqrt(x.shape[0])
    steps = np.arange(top - least_bits)
    lower_ends = committee.public(4.0 ** -(steps + 1)[None], x.fraction + 2 * top).times_two_to(2 * top)
    (below,) = await is_negative(committee, x[:, None] - lower_ends, bits=x.fraction + 2 * top)
    choice = (concatenate([committee.public(np.ones((1, x.shape[0]))), below.T[:-1]]).T - below).within(size)
    up, down = ((choice * committee.public(2.0 ** order[None])).sum() for order in (steps[::-1], steps))
    return Roots(
        up.times_two_to(least_bits + 1).within(2.0**top * size), down.times_two_to(-top).within(size / 2**least_bits)
    )


async def roots(committee: Committee, x: Shared, least_bits: int, fraction: int, right_bits: int) -> Roots:
    """√x and 1/√x by Goldschmidt's iteration, or zeros where x is negative or √x < 2^least_bits."""
    size = math.sqrt(x.shape[0])
    (up, down), x = await committee.together(bracket(committee, x, least_bits), committee.reshare(x))
    y = await committee.rounded((x * await committee.reshare(down * down)).within(size), fraction)
    guess = _GUESS[0] - y * _GUESS[1]
    root, half = await committee.truncate(y * guess, guess.times_two_to(-1), fraction=fraction)
    for _ in range(next(steps for steps, bits in enumerate(_RIGHT_BITS) if bits >= right_bits)):
        gain = await committee.rounded((1.5 - root * half).within(2 * size), fraction)
        root, half = await committee.truncate(
            (root * gain).within(2 * size), (half * gain).within(_LARGEST_HALF * size), fraction=fraction
        )
    both = await committee.together(
        committee.rounded((root * up).within(1.01 * math.sqrt(size * x.bound)), fraction),
        committee.rounded((half * down * 2).within(2.02 * down.bound), fraction),
    )
    return Roots(*both)
