"""Every message of the protocol for T = 1.

The members are the centre, its partner and the dealer. A value is the sum of three parts, each held by two of them.
The dealer has one seed in common with each of the others, and each pad is drawn from one of these and used once.
"""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from itertools import count as count_up
from typing import NamedTuple, Self

import numpy as np

from sylvnet.nodes.methods.sealed.secret.channels import Channels
from sylvnet.nodes.methods.sealed.secret.padded.spaces import Octets, Space, Values
from sylvnet.nodes.methods.sealed.secret.randomness import SEED_BYTES, Stream, fresh_seed
from sylvnet.nodes.methods.sealed.secret.residues import tiles, unbuffered
from sylvnet.schemas.errors import ClusterError

CENTRE, PARTNER, DEALER = range(3)
Parts = dict[int, Values]
"""Parts that a member holds. Each is named by the role that misses it."""
_DEALINGS = (CENTRE, PARTNER, DEALER), (PARTNER, CENTRE, DEALER), (PARTNER, CENTRE, PARTNER)
"""For each role that deals: whose seed gives the pad, who gets the message, and who is left."""
_BYTES_A_ROUND = 6 << 20  # longer messages would only cost memory


class Step(NamedTuple):
    """What `Trio.split` does with each run of entries."""

    term: Callable[[slice], Values]
    """This member's term of them. The three terms add up to the values."""
    convert: Callable[[Values], Values]
    """What the dealer makes of its summand."""
    take: Callable[[slice, Values, Parts], None]
    """It gets this member's summand, and its parts of what the dealer made."""


class Trio:
    def __init__(self, channels: Channels, members: Sequence[int], seeds: Mapping[int, bytes]) -> None:
        self.members, self._channels, self._seeds = members, channels, seeds
        self.role = members.index(channels.node) if channels.node in members else None
        self._numbers = count_up()

    @classmethod
    async def agree(cls, channels: Channels, members: Sequence[int]) -> Self:
        """Both holders of a seed give a half of it. That these arrive shows that they have the same channel keys."""
        node, dealer = channels.node, members[DEALER]
        pairs = [ends for other in members[:DEALER] for ends in ((other, dealer), (dealer, other))]
        halves = {target: np.frombuffer(fresh_seed(), np.uint8) for source, target in pairs if source == node}
        heard = await channels.swap(dict.fromkeys(pairs, SEED_BYTES), halves)
        seeds = {
            min(members.index(node), members.index(peer)): hashlib.sha256(b"".join(sorted([half, bytes(halves[peer])])))
            for peer, half in heard.items()
        }
        return cls(channels, members, {role: seed.digest() for role, seed in seeds.items()})

    def _pads(self, role: int) -> Stream | None:
        """A new stream, for the dealer and this other role. Every node must ask, so that they number them alike."""
        number = next(self._numbers)
        return Stream(self._seeds[role], number) if role in self._seeds else None

    async def split(self, count: int, terms: Space, results: Space, step: Step) -> None:
        """From three terms of each value z to two summands, z = u + v, in one round.

        The centre and its partner get u, as the part that the dealer misses. The dealer gets v, and deals what it
        makes of that as the other two parts.
        """
        length = max(_BYTES_A_ROUND // max(terms.entry_bytes, results.entry_bytes), 1)
        for piece in tiles(count, 0, length):
            await self._split(piece, terms, results, step)

    async def _split(self, piece: slice, terms: Space, results: Space, step: Step) -> None:
        role, (centre, partner, dealer) = self.role, self.members
        of_centre, of_partner, of_result = self._pads(CENTRE), self._pads(PARTNER), self._pads(PARTNER)
        count, runs = piece.stop - piece.start, [] if role is None else list(tiles(piece.stop, piece.start))
        sizes = dict.fromkeys([(centre, partner), (partner, centre)], count * terms.entry_bytes)
        sizes[dealer, centre] = count * results.entry_bytes

        def at(raw: Octets, space: Space, run: slice) -> Octets:
            return raw[(run.start - piece.start) * space.entry_bytes : (run.stop - piece.start) * space.entry_bytes]

        sent = np.empty(sum(size for (source, _), size in sizes.items() if source == self._channels.node), np.uint8)
        with unbuffered():
            for run in runs:
                length = run.stop - run.start
                pads = [terms.pad(stream, length) for stream in (of_centre, of_partner) if stream]
                if role == DEALER:
                    assert of_result
                    summand = terms.minus(step.term(run), *pads)
                    pad = results.pad(of_result, length)
                    rest = results.minus(step.convert(summand), pad)
                    results.write(rest, at(sent, results, run))
                    step.take(run, summand, {CENTRE: pad, PARTNER: rest})
                else:
                    terms.write(terms.plus(step.term(run), pads[0]), at(sent, terms, run))
        heard = await self._swap(sizes, {} if role is None else {partner if role == CENTRE else centre: sent})
        with unbuffered():
            for run in runs if role != DEALER else ():
                other = heard[partner if role == CENTRE else centre]
                summand = terms.plus(terms.read(at(sent, terms, run)), terms.read(at(other, terms, run)))
                if of_result:
                    step.take(run, summand, {CENTRE: results.pad(of_result, run.stop - run.start)})
                else:
                    step.take(run, summand, {PARTNER: results.read(at(heard[dealer], results, run))})

    async def deal(
        self, own: Values | None, counts: Sequence[int], space: Space, take: Callable[[int, slice, Parts], None]
    ) -> None:
        """Each role turns an array of its own into parts, with one message. `take` gets the role, a run and its parts.

        The owner draws one part as a pad, and sends the rest to the member who lacks that pad. The third part is zero.
        """
        length = max(_BYTES_A_ROUND // space.entry_bytes, 1)
        for piece in tiles(max(counts), 0, length):
            runs = [slice(min(piece.start, count), min(piece.stop, count)) for count in counts]
            streams = [self._pads(seed) for seed, _, _ in _DEALINGS]
            ends = [(self.members[owner], self.members[target]) for owner, (_, target, _) in enumerate(_DEALINGS)]
            sizes = {pair: (run.stop - run.start) * space.entry_bytes for pair, run in zip(ends, runs, strict=True)}
            sent = {}
            for owner, (run, stream, (_, target, bystander)) in enumerate(zip(runs, streams, _DEALINGS, strict=True)):
                if stream and self.role != target:
                    parts = {target: space.pad(stream, run.stop - run.start)}
                    if self.role == owner:
                        assert own is not None
                        parts[bystander] = space.minus(own[:, run], parts[target])
                        sent[self.members[target]] = _written(space, parts[bystander], run.stop - run.start)
                    take(owner, run, parts)
            for source, raw in (await self._swap(sizes, sent)).items():
                owner = self.members.index(source)
                take(owner, runs[owner], {_DEALINGS[owner][2]: space.read(raw)})

    async def bring_in(self, own: Values | None, counts: Mapping[int, int], space: Space) -> dict[int, Values]:
        """Turn the arrays of nodes outside into two terms each, for the centre and the dealer. Return this member's.

        No two members get the same thing, so an owner cannot give them copies that differ.
        """
        node, centre, dealer = self._channels.node, self.members[CENTRE], self.members[DEALER]
        sizes = {(owner, centre): count * space.entry_bytes for owner, count in counts.items()}
        sizes |= {(owner, dealer): SEED_BYTES for owner in counts}
        sent = {}
        if node in counts:
            assert own is not None
            seed = fresh_seed()
            sent[centre] = _written(space, space.minus(own, space.pad(Stream(seed), counts[node])), counts[node])
            sent[dealer] = np.frombuffer(seed, np.uint8)
        return {
            owner: space.read(raw) if node == centre else space.pad(Stream(bytes(raw)), counts[owner])
            for owner, raw in (await self._swap(sizes, sent)).items()
        }

    async def show(self, parts: Mapping[int, Parts], counts: Mapping[int, int], space: Space) -> Values | None:
        """Open an array to each node in `counts`, from parts that `split` has just made. Return this node's.

        It gets each part that it misses from both holders. So a member who lies is noticed, and changes nothing.
        """
        node, members = self._channels.node, self.members

        def missed(source: int, target: int) -> list[int]:
            wanted = [members.index(target)] if target in members else range(len(members))
            return [role for role in wanted if members[role] != source]

        ends = [(source, target) for source in members for target in counts if source != target]
        sizes = {
            (source, target): len(missed(source, target)) * counts[target] * space.entry_bytes
            for source, target in ends
        }
        sent = {
            target: np.concatenate(
                [_written(space, parts[target][role], counts[target]) for role in missed(node, target)]
            )
            for source, target in ends
            if source == node
        }
        heard = await self._swap(sizes, sent)
        if node not in counts:
            return None
        copies: dict[int, Octets] = {}
        for source, raw in heard.items():
            roles = missed(source, node)
            for role, copy in zip(roles, np.split(raw, len(roles)), strict=True):
                if not np.array_equal(copies.setdefault(role, copy), copy):
                    raise _disagreement(*(member for member in members if member != members[role]))
        return reduce(space.plus, [*parts.get(node, {}).values(), *map(space.read, copies.values())])

    async def _swap(self, sizes: Mapping[tuple[int, int], int], sent: Mapping[int, Octets]) -> dict[int, Octets]:
        return {
            source: np.frombuffer(raw, np.uint8) for source, raw in (await self._channels.swap(sizes, sent)).items()
        }


def _written(space: Space, values: Values, count: int) -> Octets:
    raw = np.empty(count * space.entry_bytes, np.uint8)
    space.write(values, raw)
    return raw


def _disagreement(one: int, other: int) -> ClusterError:
    return ClusterError(
        f"Nodes {one} and {other} (counting from 0) gave different copies of a value that the job opens, so one of "
        "them does not follow the protocol. There is no answer. Find out which before you run the job with them again."
    )
