"""Random numbers that the committee shares without messages, from seeds that groups of its members hold.

After Cramer, Damgård and Ishai, "Share conversion, pseudorandom secret-sharing and applications to secure
computation". Any T members are missing from one group of T + 1, whose part of each mask they cannot know. Members are
named here by their places, 0 to 2T. All members of a group draw from its stream in the same order.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from functools import cache
from itertools import combinations
from typing import Self

import numpy as np

from sylvnet.nodes.methods.sealed.secret.channels import Channels
from sylvnet.nodes.methods.sealed.secret.randomness import LIMB_BITS, SEED_BYTES, Stream, fresh_seed
from sylvnet.nodes.methods.sealed.secret.residues import MODULUS, PRIMES, Residues, of_integers, reduce, tiles
from sylvnet.schemas.base import Array

MASK_BITS = 384
Group = tuple[int, ...]


class Masks:
    def __init__(self, count: int, place: int, streams: Mapping[tuple[str, Group], Stream]) -> None:
        self._count, self.place = count, place
        self.lagrange: int = lagrange_weights(count)[place]
        """A share times this is the member's term of the number."""
        self._streams = [stream for (use, _), stream in streams.items() if use == "mask"]
        self._weights = [self.weight(group) for use, group in streams if use == "mask"]
        self._zero_streams = {pair: stream for (use, pair), stream in streams.items() if use == "zero"}

    @classmethod
    async def agree(cls, channels: Channels, node: int, members: Sequence[int]) -> Self | None:
        """The first member of each group draws its seed, anew for each run. Other nodes only pass them on."""
        places = range(len(members))
        groups = [("mask", group) for group in combinations(places, len(members) // 2 + 1)]
        groups += [("zero", pair) for pair in combinations(places, 2)]
        sent = defaultdict[tuple[int, int], list[tuple[str, Group]]](list)
        for use, group in groups:
            for place in group:
                sent[members[group[0]], members[place]].append((use, group))
        drawn = {(use, group): fresh_seed() for use, group in groups if members[group[0]] == node}
        outgoing = {
            target: np.frombuffer(b"".join(drawn[key] for key in keys), np.uint8)
            for (source, target), keys in sent.items()
            if source == node
        }
        heard = await channels.swap({ends: SEED_BYTES * len(keys) for ends, keys in sent.items()}, outgoing)
        streams = {
            key: Stream(seeds[SEED_BYTES * index :][:SEED_BYTES])
            for source, seeds in heard.items()
            for index, key in enumerate(sent[source, node])
        }
        return cls(len(members), members.index(node), streams) if node in members else None

    def weight(self, group: Collection[int]) -> int:
        """This member's value of the polynomial of degree T that is 1 at 0, and 0 for all outside the group."""
        outside = [place for place in range(self._count) if place not in group]
        return math.prod((place - self.place) * pow(place + 1, -1, MODULUS) for place in outside) % MODULUS

    def numbers(self, count: int, bits: int) -> Residues:
        """Shares of sums of one uniform number of `bits` bits from each group."""
        return reduce(self._limb_weights(bits // LIMB_BITS) @ self._limbs(bits // LIMB_BITS, count)).astype(np.float32)

    def residue(self) -> Residues:
        """A share of a number that is uniform modulo every prime."""
        total = np.zeros((len(PRIMES), 1))
        for stream, weight in zip(self._streams, self._weights, strict=True):
            total += stream.residues(1) * of_integers([weight])
        return reduce(total).astype(np.float32)

    def masked_term(self, z: Residues, shift: int, opener: int, high_shares: Residues) -> Residues:
        """This member's term of z + r, where r = r_high·2^shift + r_low. Its shares of r_high go to `high_shares`."""
        low_depth, depth = shift // LIMB_BITS, MASK_BITS // LIMB_BITS
        low_weights, high_weights = self._limb_weights(low_depth, self.lagrange), self._limb_weights(depth - low_depth)
        unit, terms = of_integers([self.lagrange << shift]), np.empty(z.shape, np.float32)
        for tile in tiles(z.shape[1]):
            limbs = self._limbs(depth, tile.stop - tile.start)
            high_shares[:, tile] = term = reduce(high_weights @ limbs[low_weights.shape[1] :])
            term *= unit
            term += low_weights @ limbs[: low_weights.shape[1]]
            term += np.multiply(z[:, tile], self.lagrange, dtype=float)
            terms[:, tile] = reduce(self._plus_zero(term, opener))
        return terms

    def term(self, share: Residues) -> Residues:
        """This member's term of a number that is to be opened."""
        return reduce(self._plus_zero(np.multiply(share, self.lagrange, dtype=float))).astype(np.float32)

    def _plus_zero(self, term: Array, opener: int | None = None) -> Array:
        """Add a fresh sharing of zero: the terms of a product would otherwise show more than their sum."""
        for pair, stream in self._zero_streams.items():
            if opener not in pair:  # it would know that part anyway
                (np.add if pair[0] == self.place else np.subtract)(term, stream.residues(*term.shape[1:]), out=term)
        return term

    def _limbs(self, depth: int, count: int) -> Array:
        """One row for each place, lowest first, and each of this member's groups."""
        limbs = np.empty((depth, len(self._streams), count))
        for index, stream in enumerate(self._streams):
            limbs[:, index] = stream.limbs(depth, count)
        return limbs.reshape(depth * len(self._streams), count)

    def _limb_weights(self, depth: int, factor: int = 1) -> Array:
        return _limb_table(tuple(factor * weight for weight in self._weights), depth)


def lagrange_weights(count: int) -> list[int]:
    """They give a polynomial's value at 0 from those at 1 to `count`."""
    return [(-1) ** place * math.comb(count, place + 1) for place in range(count)]


@cache
def _limb_table(weights: tuple[int, ...], depth: int) -> Array:
    return of_integers(weight << LIMB_BITS * limb for limb in range(depth) for weight in weights)
