"""Arithmetic from `Trio.split`. Between two steps the parts are kept as Shamir shares, so a product is one BLAS call.

A number z is split into u + v modulo Q, where v is uniform. That sum holds for their representatives too, but for a
chance of |z| / Q. So the summands can be divided, or cut into digits, each on its own: Mohassel and Zhang, "SecureML",
and Mohassel and Rindal, "ABY3". A number that is out of range gives a wrong result, and shows nothing.
"""

import math
from collections.abc import Awaitable, Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise, starmap
from typing import Self

import numpy as np

from sylvnet.nodes.methods.sealed.secret.channels import Channels
from sylvnet.nodes.methods.sealed.secret.chinese_remainders import coordinates, quotients
from sylvnet.nodes.methods.sealed.secret.committee import Committee, Shape, T, U
from sylvnet.nodes.methods.sealed.secret.padded.circuits import any_of, bits_at
from sylvnet.nodes.methods.sealed.secret.padded.spaces import Bytes, Numbers, Octets, Space, Values
from sylvnet.nodes.methods.sealed.secret.padded.trio import CENTRE, DEALER, PARTNER, Parts, Step, Trio
from sylvnet.nodes.methods.sealed.secret.residues import (
    MODULUS,
    PRIME_BITS,
    PRIMES,
    Residues,
    combine,
    of_integers,
    reduce,
    tiles,
    to_integers,
    unbuffered,
    width_for,
)
from sylvnet.nodes.methods.sealed.secret.shared import Shared, concatenate
from sylvnet.nodes.network.collectives import Network
from sylvnet.schemas.base import Array, Indices

LARGEST_RISK = 2.0**-40
"""Of a wrong quotient or bit in a whole run, for each of its cases."""
_SPARE_BITS, _LEAST_SPARE_BITS = 56, 48  # between a number and Q: where primes are at hand, and where they are saved
_POINTS = 2, 3, 1  # of each role's share. With the dealer at 1, a quotient has so small a weight that it is not reduced
_LAGRANGE = -3, 1, 3
_BELOW_THE_LAST_PLACE = 5  # bits, for what dropping primes loses. With two quotients, the error stays below 2


@dataclass
class _Account:
    risk: float = 0.0
    cases: int = 1

    def add(self, risk: float) -> None:
        self.risk += risk
        if self.risk > LARGEST_RISK * self.cases:
            raise ArithmeticError("A number may outgrow the arithmetic.")


class PaddedCommittee(Committee):
    error = 2

    def __init__(self, net: Network, channels: Channels, trio: Trio) -> None:
        super().__init__(channels, trio.members)
        self._net, self._trio = net, trio
        self._account = _Account()  # the narrower views share it
        self.lagrange = 0 if trio.role is None else _LAGRANGE[trio.role]
        own = _POINTS[trio.role or 0]
        self._weights = [of_integers([1 - own * pow(point, -1, MODULUS)]) for point in _POINTS]
        """For each part, this member's value of the line that is 1 at 0, and 0 for the member who misses that part."""

    def holding(self, bits: float) -> Self:
        narrow = copy(self)
        narrow.width = min(width_for(bits + _LEAST_SPARE_BITS), len(PRIMES))
        return narrow

    def allow_for(self, cases: int) -> None:
        self._account.cases = cases

    async def together(self, first: Awaitable[T], second: Awaitable[U]) -> tuple[T, U]:
        """Each member sends in every round of a split, so all three go through the two pieces in one order."""
        return await self._net.together(first, second)

    async def deal(
        self, own: Residues | None, shapes: Mapping[int, Shape], fraction: int, bound: float
    ) -> list[Shared]:
        counts = {node: math.prod(shape) for node, shape in shapes.items()}
        flat = own[: self.width].reshape(self.width, -1) if own is not None and self.node in shapes else None
        space = Numbers(self.width)
        outside = {node: count for node, count in counts.items() if node not in self.members}
        terms = await self._trio.bring_in(flat, outside, space) if outside else {}
        # Each member deals its own array, and then its terms of those from outside.
        ours, theirs = [counts.get(member, 0) for member in self.members], sum(outside.values())
        lengths = [count + theirs * (role != PARTNER) for role, count in enumerate(ours)]
        known = [
            np.empty((self.width, 0), np.float32),
            *([] if flat is None else [flat]),
            *(terms[node] for node in outside if terms),
        ]
        shares = [np.zeros((self.width * self.is_member, length), np.float32) for length in lengths]

        def take(role: int, run: slice, parts: Parts) -> None:
            with unbuffered():
                for tile in tiles(run.stop - run.start):
                    shares[role][:, run][:, tile] = self._share({name: part[:, tile] for name, part in parts.items()})

        await self._trio.deal(np.hstack(known, dtype=np.float32), lengths, space, take)
        found = {member: shares[role][:, : ours[role]] for role, member in enumerate(self.members)}
        rest = combine(np.add, *(shares[role][:, ours[role] :] for role in (CENTRE, DEALER)))
        found |= {node: rest[:, run] for node, run in _runs(outside).items()}
        return [Shared(found[node], fraction, bound, 1, self.width).reshape(*shapes[node]) for node in shapes]

    async def reshare(self, product: Shared) -> Shared:
        flat, width = product.flat(), min(product.width, self.width)
        shares = await self._shares(lambda run: self._term(flat, width, run), flat.shape[0], width)
        return replace(flat, residues=shares, degree=1, width=width).reshape(*product.shape)

    def _term(self, x: Shared, width: int, run: slice) -> Array:
        return np.multiply(x.residues[:width, run], self.lagrange, dtype=float)

    def _width_for(self, x: Shared) -> int:
        """The primes on which to split a vector. Its entries add up to at most its norm times √count in size."""
        bits = x.bits + math.log2(max(x.shape[0], 1)) / 2
        width = min(width_for(bits + _SPARE_BITS), x.width)
        self._account.add(2.0 ** min(bits - math.log2(math.prod(PRIMES[:width])), 0))
        return width

    def _shift(self, least: int) -> int:
        return least

    async def _shifted(self, z: Shared, shift: int) -> Residues:
        # What dropping primes takes from an entry is below 2^shift, and counts like the entry itself.
        width = self._width_for(z.within(z.bound + math.ldexp(math.sqrt(z.shape[0]), shift - z.fraction)))
        dropped = min(max(shift - _BELOW_THE_LAST_PLACE, 0) // PRIME_BITS, width - 1)
        return await self._shares(
            lambda run: coordinates(z.residues[:width, run], self.lagrange, dropped),
            z.shape[0],
            self.width,
            Numbers(width - dropped),
            lambda summand: quotients(summand, shift, self.width, dropped),
        )

    async def _shares(
        self,
        term: Callable[[slice], Values],
        count: int,
        width: int,
        terms: Space | None = None,
        convert: Callable[[Values], Values] = lambda summand: summand,
    ) -> Residues:
        """Of convert(u) + convert(v)."""
        shares = np.empty((width * self.is_member, count), np.float32)

        def take(run: slice, summand: Values, parts: Parts) -> None:
            if self._trio.role != DEALER:
                parts[DEALER] = convert(summand)
            shares[:, run] = self._share(parts)

        await self._trio.split(count, terms or Numbers(width), Numbers(width), Step(term, convert, take))
        return shares

    def _share(self, parts: Parts) -> Array:
        """The Shamir share of their sum. Parts in float64 are overwritten."""
        first, *others = (part.astype(float, copy=False) for part in parts.values())
        for role, part in zip(parts, (first, *others), strict=True):
            part *= self._weights[role][: len(part)]
        for other in others:
            first += other
        return reduce(first)

    async def signs(self, x: Shared, top: int) -> Shared:
        return await self._as_numbers((await self._bits_at(x, [top]))[:, 0])

    async def binary_digits(self, x: Shared, top: int, count: int) -> list[Shared]:
        digits = await self._as_numbers((await self._bits_at(x, [*range(count), top])).T)
        return [digits[place].within(math.sqrt(x.shape[0])) for place in range(count + 1)]

    async def _bits_at(self, x: Shared, places: Sequence[int]) -> Octets:
        width = self._width_for(x)

        def term(run: slice) -> Array:
            return coordinates(x.residues[:width, run], self.lagrange)

        return await bits_at(self._trio, term, x.shape[0], Numbers(width), places)

    async def _as_numbers(self, bits: Octets) -> Shared:
        """From terms of bits. A bit with the summands u and v is u + (1 − 2u)·v, so the dealer deals v as a number."""
        role, flat = self._trio.role, bits.reshape(-1, 1)
        terms = np.zeros((self.width * self.is_member, bits.size), np.float32)

        def take(run: slice, summand: Values, parts: Parts) -> None:
            if role != DEALER:
                u = (summand[:, 0] & 1).astype(np.int32)
                terms[:, run] = parts[PARTNER] * (1 - 2 * u) + u if role == CENTRE else parts[CENTRE] * (1 - 2 * u)

        await self._trio.split(
            bits.size, Bytes(1), Numbers(self.width), Step(flat.__getitem__, lambda v: v.T & 1, take)
        )
        shares = await self._shares(lambda run: terms[:, run], bits.size, self.width)
        return Shared(shares, 0, math.sqrt(bits.size), 1, self.width).reshape(*bits.shape)

    async def negative_rows(self, x: Shared, top: int) -> list[bool]:
        bits = await any_of(self._trio, (await self._bits_at(x.flat(), [top])).reshape(x.shape))
        return list(map(bool, await self._opened(bits, dict.fromkeys(range(self._net.size), np.arange(len(bits))))))

    async def whole_parts(self, x: Shared, bits: int, readers: Mapping[int, Indices]) -> Indices:
        digits = await self._bits_at(x, range(x.fraction, x.fraction + bits))
        places = {node: (entries[:, None] * bits + np.arange(bits)).ravel() for node, entries in readers.items()}
        return np.asarray((await self._opened(digits, places)).reshape(-1, bits) @ 2 ** np.arange(bits))

    async def _opened(self, terms: Octets, places: Mapping[int, Indices]) -> Octets:
        """From terms of bits, those at this node's places."""
        parts = await self._parts(terms.reshape(-1, 1).__getitem__, terms.size, Bytes(1), 0)
        each = {node: {role: part[own] & 1 for role, part in parts.items()} for node, own in places.items()}
        opened = await self._trio.show(each, {node: len(own) for node, own in places.items()}, Bytes(1))
        return np.zeros(0, np.uint8) if opened is None else np.asarray(opened.ravel() & 1)

    async def hand_over(self, results: Mapping[int, Shared]) -> Array:
        """On no more primes than the bound needs, as each tells a member who cheats 22 more bits."""
        whole = concatenate([result.flat() for result in results.values()])
        counts = {node: math.prod(result.shape) for node, result in results.items()}
        space = Numbers(min(width_for(max(result.bits for result in results.values()) + 1), whole.width))
        parts = await self._parts(lambda run: self._term(whole, space.width, run), whole.shape[0], space, 1)
        each = {node: {role: part[:, run] for role, part in parts.items()} for node, run in _runs(counts).items()}
        if (opened := await self._trio.show(each, counts, space)) is None:
            return np.empty(0)
        numbers = to_integers(opened).astype(float).reshape(results[self.node].shape)
        return np.asarray(np.ldexp(numbers, -whole.fraction))

    async def _parts(self, term: Callable[[slice], Values], count: int, space: Space, axis: int) -> Parts:
        """Fresh ones. Both holders of each have the same copy, whatever the third member has sent before."""
        runs: list[Parts] = []

        def take(_: slice, summand: Values, parts: Parts) -> None:
            runs.append(parts if self._trio.role == DEALER else parts | {DEALER: summand})

        await self._trio.split(count, space, space, Step(term, lambda summand: summand, take))
        return {role: np.concatenate([parts[role] for parts in runs], axis) for role in (runs[0] if runs else ())}


def _runs(counts: Mapping[int, int]) -> dict[int, slice]:
    """Where each node's entries lie, if they are laid end to end."""
    return dict(zip(counts, starmap(slice, pairwise(accumulate(counts.values(), initial=0))), strict=True))
