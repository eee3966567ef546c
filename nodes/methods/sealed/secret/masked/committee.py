"""Every message that the members send about their shares.

- Shares: Shamir, "How to share a secret". The member in place i holds the value at i + 1, modulo each prime.
- Sharing a product anew: Gennaro, Rabin and Rabin, "Simplified VSS and fast-track multiparty computations".
- Opening a masked product to one member: Damgård and Nielsen, "Scalable and unconditionally secure multiparty
  computation", with the truncation of Catrina and Saxena, "Secure computation with fixed-point numbers".
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sylvnet.nodes.methods.sealed.secret.channels import Channels
from sylvnet.nodes.methods.sealed.secret.chinese_remainders import coordinates, quotients
from sylvnet.nodes.methods.sealed.secret.committee import Committee, Shape, as_whole_numbers, nothing
from sylvnet.nodes.methods.sealed.secret.masked import comparison
from sylvnet.nodes.methods.sealed.secret.masked.masks import Masks, lagrange_weights
from sylvnet.nodes.methods.sealed.secret.randomness import Stream, fresh_seed
from sylvnet.nodes.methods.sealed.secret.residues import (
    PRIMES,
    Residues,
    combine,
    of_integers,
    reduce,
    tiles,
    to_integers,
)
from sylvnet.nodes.methods.sealed.secret.shared import Shared, concatenate
from sylvnet.schemas.base import Array, Indices

_RESIDUE = np.dtype("<f4")


class MaskedCommittee(Committee):
    """A truncated array has at most 325 bits. The mask's other 59 give 40 bits of secrecy for each case of a run."""

    def __init__(self, channels: Channels, members: Sequence[int], masks: Masks | None) -> None:
        super().__init__(channels, members)
        self.error, self.lagrange = math.comb(len(members), self.collusion), masks.lagrange if masks else 0
        self._channels, self._masks = channels, masks  # only members have masks
        self._own = Stream(fresh_seed())

    # Numbers come in.

    async def deal(
        self, own: Residues | None, shapes: Mapping[int, Shape], fraction: int, bound: float
    ) -> list[Shared]:
        shares = {}
        if self.node in shapes:
            assert own is not None
            polynomial = [own, *(self._own.residues(*own.shape[1:]) for _ in range(self.collusion))]
            for at, member in enumerate(self.members, 1):
                shares[member] = combine(partial(_weighted_sum, [at**k for k in range(len(polynomial))]), *polynomial)
        heard = await self._swap({(node, m): shape for node, shape in shapes.items() for m in self.members}, shares)
        return [Shared(heard.get(node, nothing(shape)), fraction, bound) for node, shape in shapes.items()]

    async def random_signs(self, *shape: int) -> list[Shared]:
        """Arrays of ±1 from T + 1 members, so that no T know their product."""
        dealers = dict.fromkeys(self.members[: self.collusion + 1], shape)
        own = self.public(self._own.signs(*shape)).residues if self.node in dealers else None
        return await self.deal(own, dealers, 0, math.sqrt(math.prod(shape)))

    def random_numbers(self, count: int, bits: int) -> Shared:
        """Any T members miss `bits` uniform bits of each."""
        residues = self._masks.numbers(count, bits) if self._masks else nothing((count,))
        return Shared(residues, 0, self.error * 2.0**bits * math.sqrt(count))

    # Products get their degree back.

    async def reshare(self, product: Shared) -> Shared:
        parts = await self.deal(product.residues, dict.fromkeys(self.members, product.shape), 0, math.inf)
        total = combine(partial(_weighted_sum, lagrange_weights(len(parts))), *(part.residues for part in parts))
        return replace(product, residues=total, degree=1)

    async def _shifted(self, z: Shared, shift: int) -> Residues:
        """Each entry is opened to one member as z + r. It deals (z + r) / 2^shift, and all take r_high from that."""
        members, masks, count = self.members, self._masks, len(self.members)
        cuts = pairwise(z.shape[0] * place // count for place in range(count + 1))
        duties = {opener: slice(*cut) for opener, cut in zip(members, cuts, strict=True)}
        shapes = {opener: (duty.stop - duty.start,) for opener, duty in duties.items()}
        result, terms = np.empty_like(z.residues), {}  # the result holds the shares of r_high for now
        for place, (opener, duty) in enumerate(duties.items()):
            if masks:
                terms[opener] = masks.masked_term(z.residues[:, duty], shift, place, result[:, duty])
        terms = await self._swap({(source, opener): shapes[opener] for source in members for opener in members}, terms)
        quotient = _quotient(list(terms.values()), shift) if masks else nothing((0,))
        del terms

        # The quotient need not be hidden, so T members take 0 for their shares of it, and get no message.
        takers = {m: [(place + step) % count for step in range(self.collusion + 1)] for place, m in enumerate(members)}
        ends = {(opener, members[taker]): shapes[opener] for opener in members for taker in takers[opener]}
        dealt = await self._swap(ends, {target: quotient for source, target in ends if source == self.node})
        for opener, duty in duties.items():
            if masks and opener in dealt:
                _subtract_from(result[:, duty], dealt[opener], of_integers([masks.weight(takers[opener])]))
            else:
                result[:, duty] *= -1
        return result

    # Bits.

    async def signs(self, x: Shared, top: int) -> Shared:
        return await comparison.signs(self, x, top)

    async def binary_digits(self, x: Shared, top: int, count: int) -> list[Shared]:
        *digits, is_natural = await comparison.binary_digits(self, x, top)
        return [*digits[:count], (1 - is_natural).within(is_natural.bound)]

    # Numbers go out.

    async def negative_rows(self, x: Shared, top: int) -> list[bool]:
        return await self._any_in_rows((await self.signs(x.flat(), top)).reshape(*x.shape))

    async def any(self, *bits: Shared) -> bool:
        return (await self._any_in_rows(concatenate([bit.flat() for bit in bits])[None]))[0]

    async def _any_in_rows(self, bits: Shared) -> list[bool]:
        """Open each sum times a random number."""
        rows = bits.shape[0]
        factors = np.hstack([self._masks.residue() for _ in range(rows)]) if self._masks else nothing((rows,))
        opened = await self._open(dict.fromkeys(self._channels.everyone, bits.sum() * Shared(factors, 0, math.inf)))
        return [bool(row.any()) for row in opened.T]

    async def open_masked(self, masked: Shared) -> NDArray[np.object_]:
        """Show the members whole numbers that the caller has masked. Other nodes get zeros."""
        residues = await self._open(dict.fromkeys(self.members, masked))
        return to_integers(residues) if self._masks else np.zeros(masked.shape, object)

    async def whole_parts(self, x: Shared, bits: int, readers: Mapping[int, Indices]) -> Indices:
        digits = (await self.binary_digits(*as_whole_numbers([x.within(max(x.bound, 2**bits))]), x.fraction + bits))[
            :-1
        ]
        whole = sum((digit * 2**place for place, digit in enumerate(digits[x.fraction :])), self.public([0]))
        return (await self.hand_over({node: whole[entries] for node, entries in readers.items()})).astype(np.intp)

    async def hand_over(self, results: Mapping[int, Shared]) -> Array:
        residues, own = await self._open(results), results.get(self.node)
        return np.empty(0) if own is None else np.ldexp(to_integers(residues, own.bits).astype(float), -own.fraction)

    async def _open(self, values: Mapping[int, Shared]) -> Array:
        terms = {node: self._masks.term(value.residues) for node, value in values.items()} if self._masks else {}
        heard = await self._swap(
            {(m, node): value.shape for node, value in values.items() for m in self.members}, terms
        )
        return reduce(np.sum(list(heard.values()), axis=0, dtype=float)) if heard else np.empty(0)

    async def _swap(
        self, shapes: Mapping[tuple[int, int], Shape], outgoing: Mapping[int, Residues]
    ) -> dict[int, Residues]:
        """`shapes` says what each source sends to each target. A node's own part just stays."""
        sizes = {ends: len(PRIMES) * _RESIDUE.itemsize * math.prod(shape) for ends, shape in shapes.items()}
        sent = {node: part.astype(_RESIDUE, copy=False) for node, part in outgoing.items() if node != self.node}
        heard = {
            source: np.frombuffer(raw, _RESIDUE).reshape(len(PRIMES), *shapes[source, self.node])
            for source, raw in (await self._channels.swap(sizes, sent)).items()
        }
        return heard | ({self.node: outgoing[self.node]} if self.node in outgoing else {})


def _weighted_sum(weights: Sequence[int], total: Array, *others: Array) -> Array:
    """In place, as `combine` passes copies."""
    total *= weights[0]
    for weight, other in zip(weights[1:], others, strict=True):
        other *= weight
        total += other
    return total


def _quotient(terms: Sequence[Residues], shift: int) -> Residues:
    quotient = np.empty_like(terms[0])
    for tile in tiles(quotient.shape[1]):
        total = terms[0][:, tile].astype(float)
        for term in terms[1:]:
            total += term[:, tile]
        quotient[:, tile] = reduce(quotients(reduce(coordinates(total)), shift, len(PRIMES)))
    return quotient


def _subtract_from(high: Residues, quotient: Residues, weight: Array) -> None:
    for tile in tiles(high.shape[1]):
        share = quotient[:, tile] * weight
        share -= high[:, tile]
        high[:, tile] = reduce(share)
