"""X as its owners get it: each column on a grid that is coarser than the rounding noise in it.

A method magnifies its rounding along the slow modes of all owners, so noise that showed would draw those modes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from sylvnet.nodes.methods.sealed.doubling import LARGEST_M, LARGEST_X
from sylvnet.nodes.methods.sealed.secret.committee import Committee
from sylvnet.nodes.methods.sealed.secret.comparison import is_negative
from sylvnet.nodes.methods.sealed.secret.shared import FRACTION, Shared, concatenate
from sylvnet.nodes.methods.sealed.secret.whole_numbers import exceeds, larger, two_to_the
from sylvnet.schemas.base import Array, Indices
from sylvnet.schemas.errors import JointInputError

# All of these are binary exponents.
_DIGITS = 57
_ABOVE_THE_NOISE = 8
_NEGLIGIBLE = -64  # of a column's norm, which is not measured below this
_TOP = round(math.log2(LARGEST_X)) + 1  # of the norms that are measured
_GAIN_OFFSET = 56  # brings the gains into that range
_FINEST, _COARSEST = -96, 64  # of a grid
_UNDERFLOW = -10_000
OF_SQUARES = 160  # fractional bits


class Magnification(Protocol):
    """How much a method magnifies its rounding errors."""

    async def squares(self) -> Shared:
        """Of the norms that the estimate needs, with OF_SQUARES fractional bits. None is negative."""

    async def exponents(self, norms: Shared, size: Shared) -> Shared:
        """Of each column's noise over that of one truncation, from the exponents of those norms and of ‖X‖."""


class Gains:
    """How much the series magnifies an error, from the norms of M and N at the times 1, 2, 4, ..."""

    def __init__(self, committee: Committee, shape: tuple[int, ...]) -> None:
        self._committee, (self._rows, self._columns) = committee, shape
        self._samples: list[Shared] = []

    def record(self, m: Shared, n: Shared) -> None:
        """Of each doubling's M and N, once they have passed the test of their range."""
        squares = concatenate([m.within(LARGEST_M).squared_norm().reshape(1), n.within(LARGEST_M).T.row_squares()])
        self._samples.append(squares[None] * 2 ** len(self._samples))

    async def squares(self) -> Shared:
        """Of Σ ‖Mᵗ‖ ‖Nᵗ eⱼ‖ for each column j, and last of Σ ‖Mᵗ‖ + ‖Nᵗ‖. They are over 4^_GAIN_OFFSET."""
        committee = self._committee
        total = committee.public(np.full(self._columns + 1, self._rows + self._columns))
        if self._samples:
            (samples,) = await committee.truncate(concatenate(self._samples), fraction=32)
            samples = samples + committee.error * 2.0**-32  # so that none is negative
            times = committee.public(2.0 ** np.arange(len(self._samples))[None], 16)
            by_column = (samples[:, :1].T @ samples[:, 1:]).flat()
            total = total + concatenate([by_column, (times @ samples).sum()])
        return (await committee.truncate(total * 4.0**-_GAIN_OFFSET, fraction=OF_SQUARES))[0]

    async def exponents(self, norms: Shared, size: Shared) -> Shared:
        own_gains, common_gain = norms[:-1] + _GAIN_OFFSET, norms[-1:] + _GAIN_OFFSET
        # An error in a sum meets the column's gain. One in M or N is first multiplied by X, which the other keeps.
        through_x = size - await larger(self._committee, -own_gains, -common_gain)
        return await larger(self._committee, own_gains, through_x)


@dataclass(frozen=True)
class Columns:
    """Columns that would be all noise are zero in `x`. The others have a 1 in `live`."""

    committee: Committee
    x: Shared
    live: Shared
    grids: Shared
    """For each column, the exponent of its grid."""
    noise: Shared
    """The same for the noise alone, relative to the norm of X."""

    @classmethod
    async def of(cls, committee: Committee, x: Shared, gains: Magnification) -> Self:
        count = x.shape[1]
        (shorter,) = await committee.truncate(x, fraction=OF_SQUARES // 2)
        squares = await committee.reshare(shorter.T.row_squares())
        found = await _exponents(committee, concatenate([squares, squares.sum().reshape(1) + 1, await gains.squares()]))
        norms, size = found[:count], found[count : count + 1]
        last_place = math.ceil(math.log2(committee.error)) - FRACTION
        noise = await gains.exponents(found[count + 1 :], size) + (last_place + _ABOVE_THE_NOISE)
        least = await larger(committee, noise + 2, committee.public([_NEGLIGIBLE]))
        live = (await exceeds(committee, norms - least, np.zeros(1))).flat()
        grids = await larger(committee, noise, norms - _DIGITS)
        return cls(committee, (await committee.reshare(x * live[None])).within(x.bound), live, grids, noise - size)

    async def coarser_than(self, *levels: float) -> Shared:
        """For each level, how many columns have a grid that may move X by more than that share of its norm."""
        limits = np.floor(np.log2(np.divide(levels, math.sqrt(math.prod(self.x.shape)))))
        coarse = await exceeds(self.committee, self.noise, limits)
        return await self.committee.reshare((self.live[None] @ coarse).flat())

    async def hand_over(self, exponent: Shared, blocks: Sequence[Indices]) -> Array:
        """This node's columns of X·2^exponent. Only the sum of the two powers is opened, so neither shows."""
        committee, live, count = self.committee, self.live, self.x.shape[1]
        factors = await two_to_the(committee, _FINEST - self.grids, _COARSEST - _FINEST)
        factors = replace(factors, fraction=_COARSEST)
        scaled = (self.x * factors[None]).within(2.0 ** (_DIGITS + 1) * math.sqrt(count))
        (digits,) = await committee.truncate(scaled, fraction=0)
        exponents = await committee.reshare(live * (exponent.reshape(1) + self.grids - _UNDERFLOW) + _UNDERFLOW)
        leading = (exponents + _DIGITS).within(-2 * _UNDERFLOW * math.sqrt(count))
        overflows, visible = await is_negative(committee, 1022 - leading, -999 - leading)
        (underflows,) = await is_negative(committee, count * visible.sum() - live.sum())
        if await committee.any(overflows, underflows):
            raise JointInputError("X has entries beyond what float64 holds. Change the units of the data.")
        table = concatenate([digits, exponents[None]])
        own = await committee.hand_over({node: table[:, block] for node, block in enumerate(blocks) if len(block)})
        if not own.size:
            return np.empty((self.x.shape[0], 0))
        own[:-1][np.abs(own[:-1]) <= (committee.error + 1) // 2] = 0  # as far as truncating can move a zero
        return np.asarray(np.ldexp(own[:-1], own[-1].astype(int)))


async def _exponents(committee: Committee, squares: Shared) -> Shared:
    """Of a power of two that is one to about two times each square's root, by a binary search."""
    full, count = 4.0**_TOP, squares.shape[0]
    exponents = committee.public(np.full(count, _TOP))
    for step in (128, 64, 32, 16, 8, 4, 2, 1):
        (rough,) = await committee.truncate(
            squares.within(2 * full * math.sqrt(count)), fraction=16 * ((2 * step - 128) // 16)
        )
        (fits,) = await is_negative(committee, rough - 0.9 * full / 4**step)
        squares, exponents = await committee.reshare(squares * (fits * (4**step - 1) + 1)), exponents - step * fits
    return exponents
