"""What the numerics may ask of the 2T + 1 nodes that hold shares.

All nodes make the same calls. What they send depends on shapes and public bounds alone.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import Any, Self, TypeVar

import numpy as np

from sylvnet.nodes.methods.sealed.secret.channels import Channels
from sylvnet.nodes.methods.sealed.secret.randomness import LIMB_BITS, Stream
from sylvnet.nodes.methods.sealed.secret.residues import PRIMES, Residues
from sylvnet.nodes.methods.sealed.secret.shared import FRACTION, Shared, concatenate, encode
from sylvnet.schemas.base import Array, Indices

LARGEST_TRUNCATED = 325
"""The most bits of a truncated array's norm, on all primes."""
LARGEST_COMPARED = 320
Shape = tuple[int, ...]
T = TypeVar("T")
U = TypeVar("U")


class Committee(ABC):
    error: int
    """c, the most that truncating changes an entry by, in units of its last place."""
    lagrange: int
    """A member's share times this is its term of the number."""

    def __init__(self, channels: Channels, members: Sequence[int]) -> None:
        self.node, self.members, self.collusion = channels.node, members, len(members) // 2
        self.is_member = self.node in members
        self.width = len(PRIMES)
        """The number of primes that its results have."""
        self.coins = Stream(channels.public_seed)
        """Random numbers that all nodes draw alike. They are new for each run, and no secret."""

    def holding(self, bits: float) -> Self:
        """This committee, but its results may hold so few primes that only products within 2^bits fit."""
        return self

    async def together(self, first: Awaitable[T], second: Awaitable[U]) -> tuple[T, U]:
        """Two pieces of work that deal and open nothing. They may share their rounds."""
        return await first, await second

    def allow_for(self, cases: int) -> None:  # noqa: B027
        """It serves so many cases, each with a run's chance of a wrong result."""

    async def fall_in(self) -> None:  # noqa: B027
        """Where it serves several cases, wait for the others, so that what follows can share their calls."""

    # Numbers come in.

    def public(self, values: Any, fraction: int = 0) -> Shared:
        """With no fraction, they must be whole numbers. Small ones are their own residues."""
        array = np.asarray(values, float)
        whole = np.rint(np.ldexp(array, fraction))
        is_small = np.abs(whole).max(initial=0) < PRIMES[-1] / 2
        shape = len(PRIMES), *array.shape
        residues = np.broadcast_to(whole.astype(np.float32), shape) if is_small else encode(array, fraction)
        return Shared(residues[: len(PRIMES) * self.is_member], fraction, float(np.linalg.norm(array)), 0)

    @abstractmethod
    async def deal(
        self, own: Residues | None, shapes: Mapping[int, Shape], fraction: int, bound: float
    ) -> list[Shared]:
        """Each node in `shapes` shares an array of its own, whose norm is within `bound`."""

    # Products get their degree back.

    @abstractmethod
    async def reshare(self, product: Shared) -> Shared:
        """The same numbers, at degree T."""

    async def truncate(self, *products: Shared, fraction: int = FRACTION) -> list[Shared]:
        """The same numbers with fewer fractional bits, at degree T."""
        shift = self._shift(max(1, *(product.fraction - fraction for product in products)))
        if max(product.bits - product.fraction for product in products) + fraction + shift > LARGEST_TRUNCATED:
            raise ArithmeticError("A number may outgrow the arithmetic.")
        result = await self._shifted(concatenate([part.flat().widened(fraction + shift) for part in products]), shift)
        ends = pairwise(accumulate((math.prod(product.shape) for product in products), initial=0))
        return [
            Shared(
                result[:, start:end],
                fraction,
                part.bound + self.error * math.sqrt(end - start) / 2**fraction,
                width=self.width,
            ).reshape(*part.shape)
            for part, (start, end) in zip(products, ends, strict=True)
        ]

    async def rounded(self, product: Shared, fraction: int) -> Shared:
        """`truncate` for one array."""
        return (await self.truncate(product, fraction=fraction))[0]

    def _shift(self, least: int) -> int:
        return LIMB_BITS * math.ceil(least / LIMB_BITS)

    @abstractmethod
    async def _shifted(self, z: Shared, shift: int) -> Residues:
        """Of a vector, over 2^shift."""

    # Bits. These take vectors of whole numbers, each below 2^top in size.

    @abstractmethod
    async def signs(self, x: Shared, top: int) -> Shared:
        """1 where an entry is below zero, and 0 elsewhere."""

    @abstractmethod
    async def binary_digits(self, x: Shared, top: int, count: int) -> list[Shared]:
        """The lowest `count` digits in two's complement, and then the signs."""

    # Numbers go out. These are the only ways.

    async def any(self, *bits: Shared) -> bool:
        """Tell all whether any of these bits is set, but not which."""
        flat = concatenate([bit.flat() for bit in bits])
        return await self.any_negative(-flat.sum().within(flat.shape[0]))

    async def any_negative(self, *values: Shared) -> bool:
        """Tell all whether any of these numbers is below zero, but not which."""
        x, top = as_whole_numbers(values)
        return (await self.negative_rows(x[None], top))[0]

    @abstractmethod
    async def negative_rows(self, x: Shared, top: int) -> list[bool]:
        """The same for each row of whole numbers."""

    @abstractmethod
    async def whole_parts(self, x: Shared, bits: int, readers: Mapping[int, Indices]) -> Indices:
        """Show each of these nodes ⌊x⌋ for its entries of a vector, and no more than that many bits of each."""

    @abstractmethod
    async def hand_over(self, results: Mapping[int, Shared]) -> Array:
        """Show each of these nodes its own array."""


def as_whole_numbers(values: Sequence[Shared], bits: float | None = None) -> tuple[Shared, int]:
    """All entries as one vector, and a `top` for it. `bits` bounds each entry, where the norms would say too much."""
    top = max(math.floor(max(value.bits for value in values) if bits is None else bits) + 1, 1)
    if top > LARGEST_COMPARED:
        raise ArithmeticError("A number may outgrow the arithmetic.")
    x = concatenate([replace(value.flat(), fraction=0, bound=2.0**value.bits) for value in values])
    return x.within(min(x.bound, 2.0**top * math.sqrt(x.shape[0]))), top


def nothing(shape: Shape) -> Residues:
    """The share of a node outside the committee."""
    return np.empty((0, *shape), np.float32)
