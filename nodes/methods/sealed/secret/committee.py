"""The 2T + 1 nodes that hold shares, and every message that they send about them.

- Shares: Shamir, "How to share a secret". Member i holds the value at i + 1, modulo each prime.
- Sharing a product anew: Gennaro, Rabin and Rabin, "Simplified VSS and fast-track multiparty computations".
- Masks without messages: Cramer, Damgård and Ishai, "Share conversion, pseudorandom secret-sharing".
- Opening a masked product to one member: Damgård and Nielsen, "Scalable and unconditionally secure multiparty
  computation", with the truncation of Catrina and Saxena, "Secure computation with fixed-point numbers".

All nodes make the same calls. What they send depends on shapes alone.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import combinations
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sylvnet.nodes.methods.sealed.secret.channels import Channels
from sylvnet.nodes.methods.sealed.secret.randomness import LIMB_BITS, SEED_BYTES, Stream, fresh_seed
from sylvnet.nodes.methods.sealed.secret.residues import (
    MODULUS,
    PRIMES,
    Residues,
    combine,
    divide,
    of_floats,
    of_integers,
    reduce,
    to_integers,
)
from sylvnet.nodes.methods.sealed.secret.shared import FRACTION, Shared
from sylvnet.nodes.network.collectives import Network
from sylvnet.schemas.base import Array
from sylvnet.schemas.keys import Keyring

MASK_BITS = 384
LARGEST_MASKED = 325
"""The most bits of a truncated array's norm. The other 59 give 40 bits of secrecy over all entries of a whole run."""
_TILE = 768  # entries that are worked on at once, so that they stay in the cache
_RESIDUE = np.dtype("<f4")
Group = tuple[int, ...]


class Committee:
    def __init__(
        self, net: Network, members: Sequence[int], channels: Channels, streams: Mapping[tuple[str, Group], Stream]
    ) -> None:
        self.node, self.members, self.collusion = net.node, members, len(members) // 2
        self.is_member = net.node in members
        self.error = math.comb(len(members), self.collusion)
        """The most that truncating changes an entry by, in units of its last place."""
        self._everyone, self._channels = range(net.size), channels
        self._place = members.index(net.node) if self.is_member else -1
        self._primes = len(PRIMES) if self.is_member else 0
        self._lagrange = [(-1) ** place * math.comb(len(members), place + 1) for place in range(len(members))]
        self._own = Stream(fresh_seed())
        # Any T members are missing from one group of T + 1, whose part of each mask they cannot know.
        self._mask_streams = [stream for (use, _), stream in streams.items() if use == "mask"]
        self._mask_weights = [self._weight(group) for use, group in streams if use == "mask"]
        self._zero_streams = {pair: stream for (use, pair), stream in streams.items() if use == "zero"}

    @classmethod
    async def form(cls, net: Network, members: Sequence[int], keyring: Keyring, context: bytes) -> Self:
        """The first member of each group draws its seed, anew for each run."""
        channels = await Channels.agree(net, keyring, range(net.size) if net.node in members else members, context)
        places = range(len(members))
        groups = [("mask", group) for group in combinations(places, len(members) // 2 + 1)]
        groups += [("zero", pair) for pair in combinations(places, 2)]
        seeds_of: dict[tuple[int, int], list[tuple[str, Group]]] = {}
        for use, group in groups:
            for place in group:
                seeds_of.setdefault((members[group[0]], members[place]), []).append((use, group))
        drawn = {key: fresh_seed() for key in groups if members[key[1][0]] == net.node}
        heard = await channels.swap(
            {ends: SEED_BYTES * len(keys) for ends, keys in seeds_of.items()},
            {
                target: np.frombuffer(b"".join(drawn[key] for key in keys), np.uint8)
                for (source, target), keys in seeds_of.items()
                if source == net.node
            },
        )
        streams = {
            key: Stream(seeds[SEED_BYTES * index :][:SEED_BYTES])
            for source, seeds in heard.items()
            for index, key in enumerate(seeds_of[source, net.node])
        }
        return cls(net, members, channels, streams)

    def _weight(self, group: Collection[int]) -> int:
        """This member's value of the polynomial of degree T that is 1 at 0, and 0 for all outside the group."""
        outside = [place for place in range(len(self.members)) if place not in group]
        return math.prod((place - self._place) * pow(place + 1, -1, MODULUS) for place in outside) % MODULUS

    # Numbers come in.

    def public(self, values: Any, fraction: int = 0) -> Shared:
        array = np.asarray(values, float)
        residues = (
            encode(array, fraction)
            if fraction
            else np.broadcast_to(array.astype(np.float32), (len(PRIMES), *array.shape))
        )
        return Shared(residues[: self._primes], fraction, float(np.linalg.norm(array)), 0)

    async def deal(
        self, own: Residues | None, shapes: Mapping[int, tuple[int, ...]], fraction: int, bound: float
    ) -> list[Shared]:
        """Each node in `shapes` shares an array of its own, whose norm is within `bound`."""
        outgoing = {}
        if self.node in shapes:
            assert own is not None
            terms = [own, *(self._own.residues(*own.shape[1:]) for _ in range(self.collusion))]
            for place, member in enumerate(self.members):
                outgoing[member] = combine(
                    partial(_weighted_sum, [(place + 1) ** k for k in range(len(terms))]), *terms
                )
        heard = await self._swap(
            {(dealer, m): shape for dealer, shape in shapes.items() for m in self.members}, outgoing
        )
        return [Shared(heard.get(dealer, _nothing(shape)), fraction, bound) for dealer, shape in shapes.items()]

    async def random_signs(self, *shape: int) -> list[Shared]:
        """Arrays of ±1 from T + 1 members, so that no T know their product."""
        dealers = dict.fromkeys(self.members[: self.collusion + 1], shape)
        own = self.public(self._own.signs(*shape)).residues if self.node in dealers else None
        return await self.deal(own, dealers, 0, math.sqrt(math.prod(shape)))

    def random_numbers(self, count: int, bits: int) -> Shared:
        """Each is a sum of one uniform number of `bits` bits from each group."""
        limbs = self._limbs(bits // LIMB_BITS, count)
        residues = (
            reduce(self._limb_weights(bits // LIMB_BITS) @ limbs).astype(np.float32)
            if self.is_member
            else _nothing((count,))
        )
        return Shared(residues, 0, self.error * 2.0**bits * math.sqrt(count))

    def _limbs(self, depth: int, count: int) -> Array:
        limbs = np.empty((depth, len(self._mask_streams), count))
        for index, stream in enumerate(self._mask_streams):
            limbs[:, index] = stream.limbs(depth, count)
        return limbs.reshape(depth * len(self._mask_streams), count)

    def _limb_weights(self, depth: int, factor: int = 1) -> Array:
        return _limb_table(tuple(factor * weight for weight in self._mask_weights), depth)

    # Products get their degree back.

    async def reshare(self, product: Shared) -> Shared:
        """The same numbers, at degree T."""
        parts = await self.deal(product.residues, dict.fromkeys(self.members, product.shape), 0, math.inf)
        total = combine(partial(_weighted_sum, self._lagrange), *(part.residues for part in parts))
        return replace(product, residues=total, degree=1)

    async def truncate(self, *products: Shared, fraction: int = FRACTION) -> list[Shared]:
        """The same numbers with fewer fractional bits, at degree T.

        Each entry z is opened to one member as z + r, where r = r_high·2^shift + r_low. That member deals
        (z + r) / 2^shift, and all take their shares of r_high from it. The members split that role evenly.
        """
        shift = max(LIMB_BITS, *(product.fraction - fraction for product in products))
        products = tuple(product.widened(fraction + shift) for product in products)
        if max(product.bits for product in products) > LARGEST_MASKED or shift % LIMB_BITS:
            raise ArithmeticError("A number may outgrow its mask.")
        z = (
            np.concatenate([product.flat().residues for product in products], axis=1)
            if products[1:]
            else products[0].flat().residues
        )
        count, size = len(self.members), z.shape[1]
        duties = [slice(size * place // count, size * (place + 1) // count) for place in range(count)]
        shapes = {member: (duty.stop - duty.start,) for member, duty in zip(self.members, duties, strict=True)}

        result = np.empty_like(z)  # it holds the shares of r_high for now
        masked = {
            m: self._masked(z[:, duty], shift, place, result[:, duty])
            for place, (m, duty) in enumerate(zip(self.members, duties, strict=True))
            if self.is_member
        }
        del z
        terms = await self._swap(
            {(source, m): shapes[m] for source in self.members for m in self.members if source != m},
            {m: part for m, part in masked.items() if m != self.node},
        )
        # The quotient need not be hidden, so T members take 0 for their shares of it and get no message.
        takers = [tuple((place + step) % count for step in range(self.collusion + 1)) for place in range(count)]
        quotient = _quotient([masked.pop(self.node), *terms.values()], shift) if self.is_member else _nothing((0,))
        del masked, terms
        ends = {
            (m, self.members[taker]): shapes[m]
            for m, own in zip(self.members, takers, strict=True)
            for taker in own[1:]
        }
        quotients = await self._swap(ends, {target: quotient for source, target in ends if source == self.node})
        for member, duty, group in zip(self.members, duties, takers, strict=True) if self.is_member else ():
            if self._place in group:
                _subtract_from(result[:, duty], quotients.get(member, quotient), of_integers([self._weight(group)]))
            else:
                result[:, duty] *= -1

        truncated, start = [], 0
        for product in products:
            entries = math.prod(product.shape)
            bound = product.bound + self.error * math.sqrt(entries) / 2**fraction
            truncated.append(Shared(result[:, start : start + entries], fraction, bound).reshape(*product.shape))
            start += entries
        return truncated

    def _masked(self, z: Residues, shift: int, opener: int, high_shares: Residues) -> Residues:
        """This member's term of z + r, for the member in place `opener` to add up."""
        lagrange, low_depth, depth = self._lagrange[self._place], shift // LIMB_BITS, MASK_BITS // LIMB_BITS
        low_weights, high_weights = self._limb_weights(low_depth, lagrange), self._limb_weights(depth - low_depth)
        unit, terms = of_integers([lagrange << shift]), np.empty(z.shape, np.float32)
        for tile in _tiles(z.shape[1]):
            low, high = np.split(self._limbs(depth, tile.stop - tile.start), [low_weights.shape[1]])
            high_shares[:, tile] = term = reduce(high_weights @ high)
            term *= unit
            term += low_weights @ low
            term += np.multiply(z[:, tile], lagrange, dtype=float)
            terms[:, tile] = reduce(self._hidden(term, opener))
        return terms

    def _hidden(self, term: Array, opener: int | None = None) -> Array:
        """Add a fresh sharing of zero: the terms of a product would otherwise show more than their sum."""
        for pair, stream in self._zero_streams.items():
            if opener not in pair:
                (np.add if pair[0] == self._place else np.subtract)(term, stream.residues(*term.shape[1:]), out=term)
        return term

    # Numbers go out. These three are the only ways.

    async def any(self, *bits: Shared) -> bool:
        """Tell all whether any of these bits is set, but not which: open their sum times a random number."""
        noise = np.zeros((self._primes, 1))
        for stream, weight in zip(self._mask_streams, self._mask_weights, strict=True):
            noise += stream.residues(1) * of_integers([weight])
        factor = Shared(reduce(noise).astype(np.float32), 0, math.inf)
        count = sum((bit.flat().sum() for bit in bits), self.public(0)).reshape(1)
        return bool((await self._open(dict.fromkeys(self._everyone, count * factor))).any())

    async def open_masked(self, masked: Shared) -> NDArray[np.object_]:
        """Show the members whole numbers that the caller has masked. Other nodes get zeros."""
        residues = await self._open(dict.fromkeys(self.members, masked))
        return to_integers(residues) if self.is_member else np.zeros(masked.shape, object)

    async def hand_over(self, results: Mapping[int, Shared]) -> Array:
        """Show each of these nodes its own array."""
        residues, own = await self._open(results), results.get(self.node)
        return np.empty(0) if own is None else np.ldexp(to_integers(residues, own.bits).astype(float), -own.fraction)

    async def _open(self, values: Mapping[int, Shared]) -> Array:
        lagrange = self._lagrange[self._place]
        terms = {
            node: reduce(self._hidden(np.multiply(value.residues, lagrange, dtype=float))).astype(np.float32)
            for node, value in (values.items() if self.is_member else ())
        }
        heard = await self._swap(
            {(m, node): value.shape for node, value in values.items() for m in self.members}, terms
        )
        return reduce(np.sum(list(heard.values()), axis=0, dtype=float)) if heard else np.empty(0)

    async def _swap(
        self, shapes: Mapping[tuple[int, int], tuple[int, ...]], outgoing: Mapping[int, Residues]
    ) -> dict[int, Residues]:
        sizes = {ends: len(PRIMES) * _RESIDUE.itemsize * math.prod(shape) for ends, shape in shapes.items()}
        heard = await self._channels.swap(
            sizes, {node: part.astype(_RESIDUE, copy=False) for node, part in outgoing.items()}
        )
        return {
            source: np.frombuffer(raw, _RESIDUE).reshape(len(PRIMES), *shapes[source, self.node])
            for source, raw in heard.items()
        }


def encode(values: Array, fraction: int = FRACTION) -> Residues:
    """To the nearest fixed-point numbers."""
    return of_floats(np.rint(np.ldexp(values, fraction)))


@cache
def _limb_table(weights: tuple[int, ...], depth: int) -> Array:
    return of_integers(weight << LIMB_BITS * limb for limb in range(depth) for weight in weights)


def _weighted_sum(weights: Sequence[int], total: Array, *others: Array) -> Array:
    """In place, as `combine` passes copies."""
    total *= weights[0]
    for weight, other in zip(weights[1:], others, strict=True):
        other *= weight
        total += other
    return total


def _nothing(shape: tuple[int, ...]) -> Residues:
    return np.empty((0, *shape), np.float32)


def _tiles(count: int) -> Iterator[slice]:
    return (slice(start, min(start + _TILE, count)) for start in range(0, count, _TILE))


def _quotient(terms: Sequence[Residues], shift: int) -> Residues:
    quotient = np.empty_like(terms[0])
    for tile in _tiles(quotient.shape[1]):
        total = terms[0][:, tile].astype(float)
        for term in terms[1:]:
            total += term[:, tile]
        quotient[:, tile] = divide(total, shift)
    return quotient


def _subtract_from(high: Residues, quotient: Residues, weight: Array) -> None:
    for tile in _tiles(high.shape[1]):
        share = quotient[:, tile] * weight
        share -= high[:, tile]
        high[:, tile] = reduce(share)
