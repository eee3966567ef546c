"""The 2T + 1 nodes that hold shares, and every message that they send about them.

- Shares: Shamir, "How to share a secret". The member in place i holds the value at i + 1, modulo each prime.
- Sharing a product anew: Gennaro, Rabin and Rabin, "Simplified VSS and fast-track multiparty computations".
- Opening a masked product to one member: Damgård and Nielsen, "Scalable and unconditionally secure multiparty
  computation", with the truncation of Catrina and Saxena, "Secure computation with fixed-point numbers".

All nodes make the same calls. What they send depends on shapes alone.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate, pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sylvnet.nodes.methods.sealed.secret.channels import Channels
from sylvnet.nodes.methods.sealed.secret.masks import Masks, lagrange_weights
from sylvnet.nodes.methods.sealed.secret.randomness import LIMB_BITS, Stream, fresh_seed
from sylvnet.nodes.methods.sealed.secret.residues import (
    PRIMES,
    Residues,
    combine,
    divide,
    of_integers,
    reduce,
    tiles,
    to_integers,
)
from sylvnet.nodes.methods.sealed.secret.shared import FRACTION, Shared, concatenate, encode
from sylvnet.nodes.network.collectives import Network
from sylvnet.schemas.base import Array
from sylvnet.schemas.keys import Keyring

LARGEST_MASKED = 325
"""The most bits of a truncated array's norm. The mask's other 59 give 40 bits of secrecy over a whole run."""
_RESIDUE = np.dtype("<f4")
Shape = tuple[int, ...]


class Committee:
    def __init__(self, net: Network, members: Sequence[int], channels: Channels, masks: Masks | None) -> None:
        self.node, self.members, self.collusion = net.node, members, len(members) // 2
        self.error = math.comb(len(members), self.collusion)
        """The most that truncating changes an entry by, in units of its last place."""
        self._everyone, self._channels, self._masks = range(net.size), channels, masks  # only members have masks
        self._own = Stream(fresh_seed())

    @classmethod
    async def form(cls, net: Network, members: Sequence[int], keyring: Keyring, context: bytes) -> Self:
        channels = await Channels.agree(net, keyring, range(net.size) if net.node in members else members, context)
        return cls(net, members, channels, await Masks.agree(channels, net.node, members))

    # Numbers come in.

    def public(self, values: Any, fraction: int = 0) -> Shared:
        """With no fraction, they must be whole numbers. Small ones are their own residues."""
        array = np.asarray(values, float)
        shape = len(PRIMES), *array.shape
        is_small = not fraction and np.abs(array).max(initial=0) < PRIMES[-1] / 2
        residues = np.broadcast_to(array.astype(np.float32), shape) if is_small else encode(array, fraction)
        return Shared(residues if self._masks else residues[:0], fraction, float(np.linalg.norm(array)), 0)

    async def deal(
        self, own: Residues | None, shapes: Mapping[int, Shape], fraction: int, bound: float
    ) -> list[Shared]:
        """Each node in `shapes` shares an array of its own, whose norm is within `bound`."""
        shares = {}
        if self.node in shapes:
            assert own is not None
            polynomial = [own, *(self._own.residues(*own.shape[1:]) for _ in range(self.collusion))]
            for at, member in enumerate(self.members, 1):
                shares[member] = combine(partial(_weighted_sum, [at**k for k in range(len(polynomial))]), *polynomial)
        heard = await self._swap({(node, m): shape for node, shape in shapes.items() for m in self.members}, shares)
        return [Shared(heard.get(node, _nothing(shape)), fraction, bound) for node, shape in shapes.items()]

    async def random_signs(self, *shape: int) -> list[Shared]:
        """Arrays of ±1 from T + 1 members, so that no T know their product."""
        dealers = dict.fromkeys(self.members[: self.collusion + 1], shape)
        own = self.public(self._own.signs(*shape)).residues if self.node in dealers else None
        return await self.deal(own, dealers, 0, math.sqrt(math.prod(shape)))

    def random_numbers(self, count: int, bits: int) -> Shared:
        """Any T members miss `bits` uniform bits of each."""
        residues = self._masks.numbers(count, bits) if self._masks else _nothing((count,))
        return Shared(residues, 0, self.error * 2.0**bits * math.sqrt(count))

    # Products get their degree back.

    async def reshare(self, product: Shared) -> Shared:
        """The same numbers, at degree T."""
        parts = await self.deal(product.residues, dict.fromkeys(self.members, product.shape), 0, math.inf)
        total = combine(partial(_weighted_sum, lagrange_weights(len(parts))), *(part.residues for part in parts))
        return replace(product, residues=total, degree=1)

    async def truncate(self, *products: Shared, fraction: int = FRACTION) -> list[Shared]:
        """The same numbers with fewer fractional bits, at degree T."""
        shift = max(LIMB_BITS, *(product.fraction - fraction for product in products))
        if (
            max(product.bits - product.fraction for product in products) + fraction + shift > LARGEST_MASKED
            or shift % LIMB_BITS
        ):
            raise ArithmeticError("A number may outgrow its mask.")
        result = await self._shifted(
            concatenate([part.flat().widened(fraction + shift) for part in products]).residues, shift
        )
        ends = pairwise(accumulate((math.prod(product.shape) for product in products), initial=0))
        return [
            Shared(
                result[:, start:end], fraction, part.bound + self.error * math.sqrt(end - start) / 2**fraction
            ).reshape(*part.shape)
            for part, (start, end) in zip(products, ends, strict=True)
        ]

    async def _shifted(self, z: Residues, shift: int) -> Residues:
        """Each entry is opened to one member as z + r. It deals (z + r) / 2^shift, and all take r_high from that."""
        members, masks, count = self.members, self._masks, len(self.members)
        cuts = pairwise(z.shape[1] * place // count for place in range(count + 1))
        duties = {opener: slice(*cut) for opener, cut in zip(members, cuts, strict=True)}
        shapes = {opener: (duty.stop - duty.start,) for opener, duty in duties.items()}
        result, terms = np.empty_like(z), {}  # the result holds the shares of r_high for now
        for place, (opener, duty) in enumerate(duties.items()):
            if masks:
                terms[opener] = masks.masked_term(z[:, duty], shift, place, result[:, duty])
        del z
        terms = await self._swap({(source, opener): shapes[opener] for source in members for opener in members}, terms)
        quotient = _quotient(list(terms.values()), shift) if masks else _nothing((0,))
        del terms

        # The quotient need not be hidden, so T members take 0 for their shares of it, and get no message.
        takers = {m: [(place + step) % count for step in range(self.collusion + 1)] for place, m in enumerate(members)}
        ends = {(opener, members[taker]): shapes[opener] for opener in members for taker in takers[opener]}
        quotients = await self._swap(ends, {target: quotient for source, target in ends if source == self.node})
        for opener, duty in duties.items():
            if masks and opener in quotients:
                _subtract_from(result[:, duty], quotients[opener], of_integers([masks.weight(takers[opener])]))
            else:
                result[:, duty] *= -1
        return result

    # Numbers go out. These three are the only ways.

    async def any(self, *bits: Shared) -> bool:
        """Tell all whether any of these bits is set, but not which: open their sum times a random number."""
        count = concatenate([bit.flat() for bit in bits]).sum().reshape(1)
        factor = Shared(self._masks.residue() if self._masks else _nothing((1,)), 0, math.inf)
        return bool((await self._open(dict.fromkeys(self._everyone, count * factor))).any())

    async def open_masked(self, masked: Shared) -> NDArray[np.object_]:
        """Show the members whole numbers that the caller has masked. Other nodes get zeros."""
        residues = await self._open(dict.fromkeys(self.members, masked))
        return to_integers(residues) if self._masks else np.zeros(masked.shape, object)

    async def hand_over(self, results: Mapping[int, Shared]) -> Array:
        """Show each of these nodes its own array."""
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


def _nothing(shape: Shape) -> Residues:
    return np.empty((0, *shape), np.float32)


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
        quotient[:, tile] = divide(total, shift)
    return quotient


def _subtract_from(high: Residues, quotient: Residues, weight: Array) -> None:
    for tile in tiles(high.shape[1]):
        share = quotient[:, tile] * weight
        share -= high[:, tile]
        high[:, tile] = reduce(share)
