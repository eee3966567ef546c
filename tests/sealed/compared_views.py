"""Whether a node can tell two runs under pads apart, but by the bits that are opened."""

from collections import defaultdict

import numpy as np
from cheating import NODES, view_of
from scipy.stats import ks_2samp, kstest

from sylvnet.nodes.methods.sealed.secret.padded.spaces import Bytes, Numbers
from sylvnet.nodes.methods.sealed.secret.randomness import SEED_BYTES
from sylvnet.nodes.methods.sealed.secret.residues import PRIMES

UNLIKELY = 1e-9


def as_fractions(space, values):
    """Numbers from 0 to 1 that are uniform if the values are."""
    if isinstance(space, Bytes):
        return (values.ravel() + np.random.default_rng(0).random(values.size)) / 256
    assert isinstance(space, Numbers)
    return (values / np.array(PRIMES[: space.width])[:, None] % 1).ravel()


def is_padded(heard):
    return heard.call in ("split", "deal") or (heard.call == "bring_in" and len(heard.raw) != SEED_BYTES)


def leaks(role, runs, **options):
    """The kinds of message in which the node could tell the two models apart, or confirm a guess of either."""
    return leaks_in([view_of(run, NODES[role], seed=seed, **options) for seed, run in enumerate(runs)], role)


def leaks_in(views, role):
    assert all(len(view.heard) > 1 for view in views)
    samples, shown = defaultdict(lambda: ([], [], [])), defaultdict(int)
    for pair in zip(*(view.heard for view in views), strict=False):
        one, other = pair
        assert (one.call, one.source, len(one.raw)) == (other.call, other.source, len(other.raw))
        if is_padded(one) and one.raw:
            space = one.space
            # What is left if the content is taken off must be a pad that the node's own seeds do not give.
            got = [space.read(np.frombuffer(own.raw, np.uint8)) for own in pair]
            pads = [
                space.minus(raw, np.broadcast_to(own.content, raw.shape)) for raw, own in zip(got, pair, strict=True)
            ]
            for sample, values in zip(
                samples[one.call, one.source, type(space)], (*pads, space.minus(*pads)), strict=True
            ):
                sample.append(as_fractions(space, values)[:200])
        elif one.call == "show":
            shown[one.source] += 1
            if views[0].opened[: shown[one.source]] != views[1].opened[: shown[one.source]]:
                break  # from here on, the traffic may differ
    found = set()
    for kind, parts in samples.items():
        first, second, difference = map(np.concatenate, parts)
        chances = [kstest(own, "uniform").pvalue for own in (first, second, difference)]
        starts = [tuple(np.floor(256 * own[:8])) for own in parts[0] if len(own) >= 8]
        if min(*chances, ks_2samp(first, second, method="asymp").pvalue) < UNLIKELY or len({*starts}) < len(starts):
            found.add(kind)
    for view in views:
        assert_only_bits_are_opened(view, role)
        if any(count > 2 for (seed, _), count in view.streams.items() if seed not in view.own_seeds):
            found.add("a pad that its two holders draw again")
    return found


def assert_only_bits_are_opened(view, role):
    """Besides seeds and padded messages, a member gets one part of each opened bit twice, and another node three."""
    shown = [heard.raw for heard in view.heard if heard.call == "show"]
    assert all(is_padded(heard) or heard.call == "show" or len(heard.raw) == SEED_BYTES for heard in view.heard)
    assert set(b"".join(shown)) <= {0, 1}
    if role == "outsider":
        assert all(heard.call == "show" for heard in view.heard)
    else:
        assert shown[::2] == shown[1::2]
    assert sum(map(len, shown)) <= view.due * (6 if role == "outsider" else 2)
    assert all(bits == view.opened[: len(bits)] for node, bits in view.bits.items() if node != NODES[role])
