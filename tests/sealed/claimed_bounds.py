"""A right answer rests on the public bound that each shared array carries. For T > 1, so does secrecy."""

import math
from collections import defaultdict

from sylvnet.nodes.methods.sealed.secret.committee import Committee
from sylvnet.nodes.methods.sealed.secret.masked.committee import MaskedCommittee
from sylvnet.nodes.methods.sealed.secret.padded.committee import PaddedCommittee
from sylvnet.nodes.methods.sealed.secret.residues import to_integers


def check_claimed_bounds(monkeypatch):
    """Put together the shares of all that is truncated or compared, and compare it with the bound that it claims."""
    waiting = defaultdict(lambda: defaultdict(list))

    def record(committee, value, top=math.inf):
        if committee.is_member:
            queues = waiting[committee.run]
            queues[committee.node].append(value.residues.astype(float) * committee.lagrange)
            if all(queues[member] for member in committee.members):
                numbers = to_integers(sum(queues[member].pop(0) for member in committee.members))
                assert math.hypot(*numbers.flat) <= 2**value.bits * (1 + 1e-9)
                assert max(map(abs, numbers.flat), default=0) < 2**top

    def watch(owner, name, before):
        method = getattr(owner, name)

        def watched(committee, *arguments, **options):
            before(committee, *arguments)
            return method(committee, *arguments, **options)

        monkeypatch.setattr(owner, name, watched)

    watch(Committee, "__init__", lambda committee, channels, _: setattr(committee, "run", channels.public_seed))
    watch(Committee, "truncate", lambda committee, *products: [record(committee, product) for product in products])
    # The last of a list of places is the sign. A range of them has none.
    watch(PaddedCommittee, "_bits_at", lambda own, x, places: record(own, x, places[-1] + isinstance(places, range)))
    for name in ("signs", "binary_digits"):
        watch(MaskedCommittee, name, lambda committee, x, top, *_: record(committee, x, top))
