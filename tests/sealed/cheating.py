"""Runs under pads in which one node cheats, and all that it then sees."""

import random
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from itertools import count

import numpy as np
import pytest

from sylvnet.nodes.methods.sealed.secret.channels import Channels
from sylvnet.nodes.methods.sealed.secret.padded import trio as trio_module
from sylvnet.nodes.methods.sealed.secret.padded.committee import PaddedCommittee
from sylvnet.nodes.methods.sealed.secret.padded.spaces import Numbers
from sylvnet.nodes.methods.sealed.secret.padded.trio import DEALER, Step, Trio
from sylvnet.nodes.methods.sealed.secret.randomness import SEED_BYTES, Stream
from sylvnet.nodes.methods.sealed.secret.residues import of_integers
from sylvnet.schemas.errors import ClusterError, SylvnetError

NODES = {"partner": 0, "centre": 1, "dealer": 2, "outsider": 3}  # on the path 0-1-2-3


@dataclass
class Heard:
    call: str
    source: int
    raw: bytes
    space: object = None
    content: object = None
    """What the sender had to say, before any pad. No cheat has it, but one who guesses the model right might."""


@dataclass
class View:
    cheat: int
    heard: list = field(default_factory=list)
    bits: dict = field(default_factory=lambda: defaultdict(list))
    """What each node took to be opened to all: a bit, or a tuple of them. None for an opening to single owners."""
    own: dict = field(default_factory=lambda: defaultdict(list))
    """The bits that were opened to each alone."""
    due: int = 0
    """How many bits the openings that were begun have for the cheat."""
    streams: Counter = field(default_factory=Counter)
    """How often any node has begun each stream of random numbers."""
    own_seeds: set = field(default_factory=set)
    """Those that hide nothing from the cheat: that of the public coins, and any that it has sent."""
    ended: object = None

    @property
    def opened(self):
        return max((bits for node, bits in self.bits.items() if node != self.cheat), key=len, default=[])


def honest(call, target, raw, chance):
    return raw


def false_shares(call, target, raw, chance):
    """Also residues that are out of range, as a residue has 24 bits on the wire. Its own copies stay as they were."""
    return raw if call in ("agree", "show") else chance.choice([chance.randbytes(len(raw)), b"\x7f" * len(raw)])


def one_false_share(call, target, raw, chance):
    return bytes([raw[0] ^ 1]) + raw[1:] if raw and call in ("deal", "bring_in") else raw


def false_openings(*victims):
    def tamper(call, target, raw, chance):
        return bytes([raw[0] ^ 1]) + raw[1:] if call == "show" and target in victims else raw

    return tamper


CHEATS = {
    "honest": {},
    "huge inputs": {"deals": 2**390 + 12345},
    "false shares": {"tamper": false_shares},
    "false terms": {"makes_up_terms": True},  # its copies agree with the others', so no opening gives it away
    "one false share": {"tamper": one_false_share},
    "false openings": {"tamper": false_openings(0, 1, 2, 3)},
}


def view_of(
    run,
    cheat,
    tamper=honest,
    *,
    deals=None,
    makes_up_terms=False,
    stops_at=None,
    seed=0,
    sabotage=lambda patch, calls: None,
):
    """The cheat's own seeds are the same in every run, and all others go by `seed`. It `deals` that whole number."""
    view, calls, contents, chance = View(cheat), {}, {}, random.Random(1)
    swap, deal, opened = Channels.swap, PaddedCommittee.deal, PaddedCommittee._opened
    hidden, known = random.Random(f"hidden {seed}"), random.Random("known")

    def following(name, note):
        method = getattr(Trio, name)

        async def followed(trio, *arguments):
            node = trio._channels.node
            calls[node], contents[node] = name.strip("_"), None
            if name == "show" and node == cheat and len(view.bits[cheat]) == stops_at:
                raise ClusterError("enough")
            return await method(trio, *note(trio, *arguments))

        return followed

    def of_split(trio, piece, terms, results, step):
        tiles = []

        def noted(function, space):
            def note(argument):
                tiles.append((values := function(argument)).copy())
                contents[trio._channels.node] = space, np.concatenate(tiles, int(isinstance(space, Numbers)))
                return values

            return note

        if trio._channels.node == cheat and makes_up_terms:
            step = step._replace(term=lambda run: terms.pad(made_up, run.stop - run.start))
        if trio.role == DEALER:
            return piece, terms, results, Step(step.term, noted(step.convert, results), step.take)
        return piece, terms, results, Step(noted(step.term, terms), step.convert, step.take)

    def of_dealing(trio, own, counts, space, *rest):
        contents[trio._channels.node] = space, own
        return own, counts, space, *rest

    said, begun, made_up = defaultdict(list), defaultdict(count), Stream(bytes(32), 2**60)

    async def on_channel(channels, sizes, outgoing):
        node, call = channels.node, calls.get(channels.node, "agree")
        if node == cheat:
            outgoing = {
                to: np.frombuffer(tamper(call, to, raw.tobytes(), chance), np.uint8) for to, raw in outgoing.items()
            }
            view.own_seeds |= {raw.tobytes() for raw in outgoing.values() if raw.nbytes == SEED_BYTES}
        elif cheat in outgoing:
            said[node].append(contents.get(node) or (None, None))
        # Swaps that share a round may end in another order than they began.
        places = {source: next(begun[source]) for source, target in sizes if target == node == cheat}
        heard = await swap(channels, sizes, outgoing)
        if node == cheat:
            view.heard += [Heard(call, source, raw, *said[source][places[source]]) for source, raw in heard.items()]
        return heard

    def on_deal(committee, own, *rest):
        if committee.node == cheat and deals and own is not None:
            own = np.broadcast_to(of_integers([deals]).reshape(-1, *[1] * (own.ndim - 1)), own.shape)
        return deal(committee, own, *rest)

    async def on_opening(committee, terms, places):
        view.due += len(places.get(cheat, ())) * (committee.node == cheat)
        bits = await opened(committee, terms, places)
        if len(places) == len(NODES) and len({own.tobytes() for own in places.values()}) == 1:
            view.bits[committee.node].append(bool(bits[0]) if len(bits) == 1 else tuple(bits.tolist()))
        else:
            view.bits[committee.node].append(None)
            view.own[committee.node] += bits.tolist()
        return bits

    holders = [{NODES[role], NODES["dealer"]} for role in ("centre", "partner")]
    halves, agree, start = [], Trio.agree, Stream.__init__

    def on_agreeing(channels, members):
        view.own_seeds.add(channels.public_seed)
        halves[:] = [(known if cheat in pair else hidden).randbytes(32) for pair in holders if channels.node in pair]
        return agree(channels, members)

    def on_stream(stream, seed, number=0):
        view.streams[seed, number] += 1
        start(stream, seed, number)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(trio_module, "fresh_seed", lambda: halves.pop(0) if halves else hidden.randbytes(32))
        patch.setattr(Trio, "agree", on_agreeing)
        patch.setattr(Stream, "__init__", on_stream)
        for name, note in (("_split", of_split), ("deal", of_dealing), ("bring_in", of_dealing)):
            patch.setattr(Trio, name, following(name, note))
        patch.setattr(Trio, "show", following("show", lambda trio, *arguments: arguments))
        patch.setattr(Channels, "swap", on_channel)
        patch.setattr(PaddedCommittee, "deal", on_deal)
        patch.setattr(PaddedCommittee, "_opened", on_opening)
        sabotage(patch, calls)
        try:
            view.ended = run()
        except (SylvnetError, RuntimeError) as error:
            # A cheat whose own copies are off may take another bit than the others, and so send at the wrong time.
            assert isinstance(error, SylvnetError) or "out of step" in str(error)  # noqa: PT017
            view.ended = error
    return view
