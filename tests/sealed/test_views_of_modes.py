"""What one node sees under pads of an explained verdict and of a study. These keep docs/privacy.md true."""

from functools import partial

import numpy as np
import pytest
from cheating import CHEATS, NODES, view_of
from claimed_bounds import check_claimed_bounds
from compared_views import leaks, leaks_in
from scipy.linalg import block_diag

import sylvnet
from sylvnet.nodes.methods.sealed.secret.committee import Committee
from sylvnet.schemas.secrecy import most_bits, most_bits_in_all

LAYOUT = {"blocks": [2] * 4, "graph": "path", "method": "sealed", "backend": "memory", "explain": True}
BASIS = np.eye(8) + np.random.default_rng(0).standard_normal((8, 8)) / 4
long = pytest.mark.long


def model(real=0.81, imag=1.234, fastest=-1):
    return BASIS @ block_diag([[real, imag], [-imag, real]], np.diag([fastest, *[-0.7] * 5])) @ np.linalg.inv(BASIS)


def twin_for(node):
    """It has other fifth digits, another stable mode, and other states in the mode for all owners but this one."""
    turn = np.array([[0.8, 0.6], [-0.6, 0.8]])
    turns = block_diag(*(np.eye(2) if owner == node else turn for owner in NODES.values()))
    return turns @ model(0.81003, 1.2343, -1.02) @ turns.T


def runs_of(*models):
    return [partial(sylvnet.check_stability, own, **LAYOUT) for own in models]


@pytest.mark.parametrize("role", [pytest.param(role, marks=[long] * (role != "centre")) for role in NODES])
def test_a_node_gets_four_digits_the_shares_and_its_own_states_and_no_bit_more(role):
    node = NODES[role]
    one, other = (view_of(run, node, seed=seed) for seed, run in enumerate(runs_of(model(), twin_for(node))))
    assert (one.ended.mode.real, one.ended.mode.imag) == (0.81, 1.234)
    assert one.ended.states() != other.ended.states()
    assert (one.bits[node], one.own[node]) == (other.bits[node], other.own[node])
    assert leaks_in([one, other], role) == set()

    *of_verdict, unresolved, repeated, figures, shares, for_owners = one.bits[node]
    assert len(of_verdict) <= one.ended.iterations + 1
    assert (unresolved, repeated, len(figures), len(shares), for_owners) == (False, False, 50, 4 * 7, None)
    assert sorted(hundredths(one.own[node])) == sorted(one.ended.states()[f"node-{node}"].values())
    assert hundredths(shares) == list(one.ended.mode.participation.values())
    plan = one.ended._collection.plan
    assert 2 + len(figures) + len(shares) + len(one.own[node]) == most_bits_in_all(plan) - most_bits(plan.job)


@long
@pytest.mark.parametrize(
    ("a", "question"),
    [
        (
            [[2**-8 - 1, 1, 0], [-1, 2**-8 + 1, 0], [0, 0, -1]],
            {"collusion": 2},
        ),  # its powers vanish beside their factors
        (model(), {"damping": 0.2}),
        (model(), {"discrete": True, "margin": 0.3}),
    ],
)
def test_no_number_on_the_way_to_the_mode_exceeds_its_public_bound(monkeypatch, a, question):
    check_claimed_bounds(monkeypatch)
    assert sylvnet.check_stability(a, **LAYOUT | {"blocks": None}, **question).verdict == "unstable"


def hundredths(bits):
    return (np.reshape(bits, (-1, 7)) @ 2 ** np.arange(7) / 100).tolist()


@long
def test_an_owner_without_a_share_gets_no_bit_of_its_states():
    a = block_diag(model()[:6, :6] + np.eye(6), [[-1, 2], [-2, -1]])
    a[6:, :6], a[:6, 6:] = 1e-2, 1e-2
    view = view_of(*runs_of(a), NODES["outsider"])
    assert (view.ended.mode.participation["node-3"], view.own[3]) == (0, [])
    assert view.own[0]


@long
def test_the_unit_of_time_does_not_show_beside_the_digits():
    """A fast mode sets the secret unit, and the figures are the same bits in any."""
    views = [view_of(run, 0) for run in runs_of(model(), model(fastest=-1e5))]
    assert views[0].bits[0][-5:] == views[1].bits[0][-5:]


@pytest.mark.parametrize(
    ("role", "cheat"),
    [
        pytest.param(role, cheat, marks=[long] * ((role, cheat) != ("partner", "honest")))
        for role in NODES
        for cheat in CHEATS
    ],
)
def test_a_cheat_sees_the_same_of_two_unlike_studies_but_for_the_opened_bits(role, cheat):
    studies = [{"a": own, "b": own - 2 * np.eye(8)} for own in (model(), twin_for(NODES[role]))]
    assert leaks(role, runs_of(*studies), **CHEATS[cheat]) == set()


@long
@pytest.mark.parametrize("role", NODES)
@pytest.mark.parametrize("cheat", ["false terms", "huge inputs"])
def test_a_cheat_that_gets_through_every_test_reads_no_more_than_the_stated_bits(monkeypatch, role, cheat):
    """It could choose the bits so. Its numbers are then far out of range in all that follows."""

    async def unstable(_):
        return True

    async def passing(committee, *values):
        return len(values) < 5 and await any_negative(committee, *values)

    any_negative = Committee.any_negative
    monkeypatch.setattr("sylvnet.nodes.jobs.sealed_verdict.proves_unstable", unstable)
    monkeypatch.setattr(Committee, "any_negative", passing)
    views = [view_of(run, NODES[role], seed=seed, **CHEATS[cheat]) for seed, run in enumerate(runs_of(model(), -BASIS))]
    assert leaks_in(views, role) == set()
    for view in views:
        assert [np.size(bits) for bits in view.opened[-3:-1]] == [50, 28]
        assert len(view.own[NODES[role]]) in (0, 14)
