"""All that a node sees under masks, for two unlike models with one outcome. These keep docs/privacy.md true.

The protocol for larger committees is run by three members here, which is the quickest. `test_cheats.py` has the pads.
"""

import asyncio
import random
from collections import defaultdict
from itertools import chain
from types import SimpleNamespace

import numpy as np
import pytest
from joined_models import Model, judged
from scipy.linalg import block_diag
from scipy.stats import ks_2samp, kstest

import sylvnet
from support import easy_problem, error
from sylvnet.nodes.daemon.checkpoints import Checkpoint, DiskStore
from sylvnet.nodes.jobs.sealed import which_all_hold_secretly
from sylvnet.nodes.methods.run import Host, Run
from sylvnet.nodes.methods.sealed.attempts import THOROUGH
from sylvnet.nodes.methods.sealed.secret.channels import Channels
from sylvnet.nodes.methods.sealed.secret.committee import Committee
from sylvnet.nodes.methods.sealed.secret.masked import committee as committee_module
from sylvnet.nodes.methods.sealed.secret.masked import masks as masks_module
from sylvnet.nodes.methods.sealed.secret.masked.committee import MaskedCommittee
from sylvnet.nodes.methods.sealed.secret.masked.masks import MASK_BITS, Masks
from sylvnet.nodes.methods.sealed.secret.randomness import Stream
from sylvnet.nodes.methods.sealed.secret.residues import PRIMES, reduce, to_integers
from sylvnet.nodes.methods.sealed.secret.shared import Shared
from sylvnet.nodes.network.collectives import Network
from sylvnet.nodes.network.faults import FaultLog
from sylvnet.nodes.network.memory import MemoryLinks
from sylvnet.runtime.key_file import new_keyrings
from sylvnet.schemas.runs import words_of
from sylvnet.sharding.problem import Problem

DENSE = -1e6 * easy_problem(8, 8)[0]
SPARSE = -3e-5 * (np.eye(8) + np.eye(8, k=-3) / 8)
MEMBERS, LAGRANGE, P = (1, 0, 2), (3, -3, 1), np.array(PRIMES)[:, None]  # on the path 0-1-2-3
UNLIKELY = 1e-9


def residues(raw):
    return np.frombuffer(raw, "<f4").astype(float).reshape(len(PRIMES), -1)


async def masked_committee(net, members, keyring, context):
    channels = await Channels.agree(net, keyring, range(net.size) if net.node in members else members, context)
    return MaskedCommittee(channels, members, await Masks.agree(channels, net.node, members))


def record_views(run, sabotage=lambda patch: None):
    views = defaultdict(lambda: SimpleNamespace(frames=[], plain=[], openings=[], masked=[], operands=[]))
    exchange, swap, mask, limbs = MemoryLinks.exchange, Channels.swap, Masks.masked_term, Masks._limbs
    truncate, open_masked, multiply = Committee.truncate, MaskedCommittee.open_masked, Shared.__mul__
    chance, latest = random.Random(0), SimpleNamespace()

    async def on_wire(links, number, outgoing, expected):
        heard = await exchange(links, number, outgoing, expected)
        views[links._node].frames += [(number, peer, array.tobytes()) for peer, array in heard.items()]
        return heard

    async def on_channel(channels, sizes, outgoing):
        heard = await swap(channels, sizes, outgoing)
        view = views[channels._net.node]
        view.plain.append({source: raw for source, raw in heard.items() if source != channels._net.node})
        return heard

    def on_mask(masks, z, shift, opener, high):
        latest.limbs = [np.empty((24 * 2, 0))]
        term = mask(masks, z, shift, opener, high)
        if opener == masks.place:  # the other terms are the next thing that this member hears
            view, own = views[MEMBERS[masks.place]], np.hstack(latest.limbs).reshape(24, 2, -1).sum(axis=1)
            view.openings.append((len(view.plain), term.astype(float), own))
        return term

    def on_limbs(masks, depth, count):
        drawn = limbs(masks, depth, count)
        if depth == 24:
            latest.limbs.append(drawn)
        return drawn

    def on_product(one, other):
        latest.operands = one, other
        return multiply(one, other)

    async def on_truncate(committee, *products, **options):
        views[committee.node].operands.append(latest.operands)
        return await truncate(committee, *products, **options)

    async def on_opening(committee, masked):
        views[committee.node].masked.append(opened := await open_masked(committee, masked))
        return opened

    with pytest.MonkeyPatch.context() as patch:
        for module in (committee_module, masks_module):
            patch.setattr(module, "fresh_seed", lambda: chance.randbytes(32))
        patch.setattr("sylvnet.nodes.jobs.sealed.form_committee", masked_committee)
        patch.setattr("sylvnet.nodes.jobs.sealed_verdict.attempts_for", lambda job: [THOROUGH])
        patch.setattr(MemoryLinks, "exchange", on_wire)
        patch.setattr(Channels, "swap", on_channel)
        patch.setattr(Shared, "__mul__", on_product)
        patch.setattr(Masks, "masked_term", on_mask)
        patch.setattr(Masks, "_limbs", on_limbs)
        patch.setattr(Committee, "truncate", on_truncate)
        patch.setattr(MaskedCommittee, "open_masked", on_opening)
        sabotage(patch)
        return run(), dict(views)


def verdict_views(a, sabotage=lambda patch: None, **question):
    layout = {"nodes": 4, "graph": "path", "method": "sealed", "backend": "memory"}
    return record_views(lambda: sylvnet.check_stability(a, **layout, **question), sabotage)


def subsystem_views(models, sabotage=lambda patch: None):
    return record_views(lambda: judged(models, on_a_path=True), sabotage)


def unlike_subsystems():
    """One ring is dense, with a loop that is nearly ill-posed. The other is sparse, in odd units, and has an E."""
    rng, names = np.random.default_rng(0), ["da", "ab", "bc", "cd"]
    dense = [
        Model(-1e6 * easy_problem(2, 2)[0], rng.standard_normal(2), rng.standard_normal(2), 0.999, *ports)
        for ports in names
    ]
    sparse = [Model(-3e-5 * np.eye(2), [0, 1e-15], [0, 1e9], 0, *ports) for ports in names]
    sparse[0] = Model([[-6e-5, 0], [1e9, -1]], [1e-15, 0], [0, 1], 0, *names[0], e=[[2, 0], [0, 0]])
    return dense, sparse


def samples(views, node, first_views):
    """What this node can compute, as numbers that must be uniform from 0 to 1 whatever the model."""
    view = views[node]
    found = {"wire": np.frombuffer(b"".join(raw for *_, raw in view.frames)[:400_000], "<u4") / 2**32}
    heard = np.hstack([residues(raw) for parcels in view.plain[1:] for raw in parcels.values()])
    found["shares"] = (heard[:, :: 1 + heard.shape[1] // 2000] / P % 1).ravel()
    if node not in MEMBERS:
        return found
    # Each opened product, less the two parts of its mask that this member drew itself.
    rest = []
    for at, own_term, own_limbs in view.openings:
        opened = to_integers(own_term + sum(map(residues, view.plain[at].values())))
        rest += list(opened - sum(limb.astype(int).astype(object) << 16 * k for k, limb in enumerate(own_limbs)))
    found["products"] = np.array([number / 2**MASK_BITS + 0.5 for number in rest])
    long = [number for opened in view.masked for number in opened if abs(number) > 2**150]
    digits = [number >> start for number in long for start in range(16, 128, 16)]
    found["compared"] = np.array([number % 2**16 / 2**16 for number in chain(digits, *view.masked)])
    if first_views:
        found["guess"] = guess_of_the_first_product(view, node, first_views)
    return found


def guess_of_the_first_product(view, node, first_views):
    """Zero if the bare shares of a product confirm that its factors are those of the first model.

    They would lie on a parabola whose leading coefficient is the product of the two sharings' slopes.
    """
    place, (at, own_term, _) = MEMBERS.index(node), view.openings[0]
    terms = {**{source: residues(raw) for source, raw in view.plain[at].items()}, node: own_term}
    inverses = [np.array([[pow(weight, -1, prime)] for prime in PRIMES]) for weight in LAGRANGE]
    one, two, three = (reduce(terms[member] * inverse) for member, inverse in zip(MEMBERS, inverses, strict=True))
    rises = []
    for index, share in enumerate(view.operands[0]):
        guess = sum(
            w * first_views[m].operands[0][index].residues.astype(float) for m, w in zip(MEMBERS, LAGRANGE, strict=True)
        )
        rises.append(reduce(share.residues - guess))
    duty = slice(64 * place // 3, 64 * (place + 1) // 3)
    product = reduce(rises[0] * rises[1]).reshape(len(PRIMES), -1)[:, duty]
    return (reduce(2 * product - (place + 1) ** 2 * (one - 2 * two + three)) / P % 1).ravel()


def leaks(sabotage=lambda patch: None, models=(DENSE, SPARSE), verdict="stable", *, joined=False, **question):
    recorded, models = (subsystem_views, unlike_subsystems()) if joined else (verdict_views, models)
    (first, first_views), (second, second_views) = (recorded(model, sabotage, **question) for model in models)
    assert first.to_dict() | {"seconds": 0} == second.to_dict() | {"seconds": 0}
    assert first.verdict == verdict
    found = set()
    for node in range(4):
        one, other = ([(*head, len(raw)) for *head, raw in views[node].frames] for views in (first_views, second_views))
        assert one == other
        ones, others = (samples(views, node, None if joined else first_views) for views in (first_views, second_views))
        for name in ones if node in MEMBERS else ["wire"]:
            chances = [kstest(own[name], "uniform").pvalue for own in (ones, others)]
            found |= (
                {name} if min(*chances, ks_2samp(ones[name], others[name], method="asymp").pvalue) < UNLIKELY else set()
            )
    return found


def test_no_node_can_tell_the_models_apart():
    assert leaks() == set()


@pytest.mark.long
def test_no_node_can_tell_which_trace_showed_the_growth():
    rings = 1.5 * block_diag(np.roll(np.eye(3), 1, 0), np.roll(np.eye(5), 1, 0))
    assert leaks(models=(rings, np.diag([1.4, *[0.1] * 7])), verdict="unstable", discrete=True) == set()


@pytest.mark.long
def test_no_node_can_tell_a_hidden_chain_from_idle_states():
    basis = np.eye(8) + np.eye(8, k=-1)
    chain = basis @ block_diag(np.eye(2, k=1), -np.eye(6)) @ np.rint(np.linalg.inv(basis))
    idle = 1e5 * np.diag([0, 0, -(2.0**-19), *[-1] * 5])
    assert leaks(models=(chain, idle), verdict="marginal", allow_marginal=2) == set()


@pytest.mark.long
def test_no_node_can_tell_the_subsystems_apart():
    assert leaks(joined=True) == set()


def without_masks(patch):
    draw = Stream.limbs
    patch.setattr(Stream, "limbs", lambda stream, *shape: draw(stream, *shape) * (shape[0] != 24))


def without_random_bits(patch):
    patch.setattr(Stream, "signs", lambda stream, *shape: np.ones(shape))


def without_zero_sharing(patch):
    patch.setattr(Masks, "_plus_zero", lambda masks, term, opener=None: term)


def without_encryption(patch):
    patch.setattr(Channels, "_seal", lambda channels, target, array: np.frombuffer(array.tobytes() + bytes(16)))
    patch.setattr(Channels, "_unseal", lambda channels, source, parcel: parcel.tobytes()[:-16])


@pytest.mark.parametrize(
    ("sabotage", "leak"),
    [
        (without_masks, "products"),
        pytest.param(without_random_bits, "compared", marks=pytest.mark.long),
        pytest.param(without_zero_sharing, "guess", marks=pytest.mark.long),
        pytest.param(without_encryption, "wire", marks=pytest.mark.long),
    ],
)
def test_the_comparison_of_views_notices_each_missing_protection(sabotage, leak):
    assert leak in leaks(sabotage)


@pytest.mark.long
@pytest.mark.parametrize(
    ("sabotage", "leak"), [(without_masks, "products"), (without_random_bits, "compared"), (without_encryption, "wire")]
)
def test_the_comparison_of_subsystems_notices_each_missing_protection(sabotage, leak):
    assert leak in leaks(sabotage, joined=True)


@pytest.mark.long
def test_subsystems_open_one_more_bit_which_says_that_the_loops_are_solved():
    result, views = subsystem_views(unlike_subsystems()[0])
    opened = [reduce(sum(map(residues, parcels.values()))) for parcels in views[3].plain if parcels]
    assert [bool(value.any()) for value in opened] == [False] * (1 + result.iterations) + [True, True, False]


def test_a_node_outside_the_committee_hears_only_the_outcome():
    result, views = verdict_views(DENSE)
    opened = [reduce(sum(map(residues, parcels.values()))) for parcels in views[3].plain if parcels]
    assert [bool(value.any()) for value in opened] == [False] * result.iterations + [True, True, False]


def test_the_attack_on_the_flows_recovers_nothing():
    a, b, c = easy_problem(4, 4)
    options = {"partition": "columns", "graph": "path", "method": "sealed", "backend": "memory"}
    result, views = record_views(lambda: sylvnet.solve(a, b, c, **options))
    assert error(a @ result.x + result.x @ b, c) < 1e-14
    wire = [np.frombuffer(raw) for _, peer, raw in views[0].frames if peer == 1]
    plain = [residues(parcels[1]).T.ravel() for parcels in views[0].plain[1:] if 1 in parcels]
    states = [m[:16].reshape(4, 4) for m in wire + plain if len(m) >= 16 and np.isfinite(m[:16]).all()]
    assert len(states) > 500
    for state in states:
        state = state / np.abs(state).max()
        direction = state[:, 0]
        size, own = np.linalg.lstsq(np.column_stack([a.T @ direction, direction]), state[:, 1], rcond=None)[0]
        with np.errstate(all="ignore"):
            guess = direction @ state / (direction @ direction) / size
            guess[1] = own / size
            assert not error(guess, b[:, 1]) < 1e-2
    assert not np.isin(np.concatenate([b[:, 1], c[:, 1]]), np.concatenate(wire + plain)).any()


def test_a_rerun_does_not_show_whose_shard_has_changed(tmp_path):
    plan = Problem.build("stability", {"A": SPARSE}, {"nodes": 4, "graph": "path", "method": "sealed"}).plan
    kept = "0123456789abcdef01234567"

    def views_where(*changed):
        async def ask():
            runs = [
                Run(plan.job, Network(k, plan.weights, links), Host()) for k, links in enumerate(MemoryLinks.wire(plan))
            ]
            for run, keyring in zip(runs, new_keyrings(4), strict=True):
                run.host.keyring = keyring
            return await asyncio.gather(
                *(which_all_hold_secretly(run, plan, [kept * (k not in changed)]) for k, run in enumerate(runs))
            )

        answers, views = record_views(lambda: asyncio.run(ask()))
        assert answers == [[not changed]] * 4
        assert not any(words_of(kept)[:1].tobytes() in raw for view in views.values() for *_, raw in view.frames)
        opened = [bool(reduce(sum(map(residues, parcels.values()))).any()) for parcels in views[3].plain if parcels]
        return [[(*head, len(raw)) for *head, raw in views[node].frames] for node in range(4)], opened

    assert views_where(0) == views_where(2, 3) == views_where(0, 1, 2, 3) == (views_where()[0], [True])

    events = FaultLog(0, plan.names)
    DiskStore.of(tmp_path, plan, "before", events).save(Checkpoint(1, kept, {}))
    assert DiskStore.of(tmp_path, plan, "after", events).newest() == Checkpoint()
    assert not events.events
