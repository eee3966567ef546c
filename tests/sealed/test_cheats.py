"""What one node sees under pads, whatever it sends. These keep the promise in docs/privacy.md true."""

from collections import defaultdict
from functools import partial

import numpy as np
import pytest
from cheating import CHEATS, NODES, false_openings, false_shares, honest, view_of
from compared_views import leaks
from joined_models import Model, judged

import sylvnet
from support import easy_problem
from sylvnet.nodes.methods.sealed.secret.padded import trio as trio_module
from sylvnet.nodes.methods.sealed.secret.padded.committee import PaddedCommittee
from sylvnet.nodes.methods.sealed.secret.padded.spaces import Bytes, Numbers
from sylvnet.nodes.methods.sealed.secret.padded.trio import Trio
from sylvnet.nodes.methods.sealed.secret.randomness import SEED_BYTES, Stream
from sylvnet.schemas.errors import ClusterError
from sylvnet.schemas.secrecy import MOST_DOUBLINGS, MOST_QUICK_DOUBLINGS, secrecy
from sylvnet.sharding.problem import Problem

LAYOUT = {"nodes": 4, "graph": "path", "method": "sealed", "backend": "memory"}
DENSE, SPARSE = -1e6 * easy_problem(4, 4)[0], 3e-5 * np.diag([-1, 0, 2, -1e-3])
WHOLE = [partial(sylvnet.check_stability, a, **LAYOUT) for a in (DENSE, SPARSE)]
JOINED = [
    partial(judged, [Model(*numbers, *ports) for ports in ("da", "ab", "bc", "cd")], on_a_path=True)
    for numbers in ((-1e6, 3, -2, 0.999), (3e-5, 1e-15, 1e9, 0))
]
QUICK_CASES = [
    ("centre", "false terms"),
    ("centre", "false shares"),
    ("partner", "huge inputs"),
    ("dealer", "false openings"),
]
long = pytest.mark.long


@pytest.mark.parametrize(
    ("role", "cheat"),
    [
        pytest.param(role, cheat, marks=() if (role, cheat) in QUICK_CASES else long)
        for role in NODES
        for cheat in CHEATS
    ],
)
def test_a_cheat_sees_the_same_of_two_unlike_models_but_for_the_opened_bits(role, cheat):
    assert leaks(role, WHOLE, **CHEATS[cheat]) == set()


@long
@pytest.mark.parametrize("role", NODES)
@pytest.mark.parametrize("cheat", CHEATS)
def test_the_same_for_subsystems(role, cheat):
    assert leaks(role, JOINED, **CHEATS[cheat]) == set()


class Zeros(Stream):
    def _draw(self, count):
        return bytes(count)


def without_pad(call, place, space=None):
    """Both holders take zeros for the pad that this call draws in this place, so the job still works."""

    def sabotage(patch, calls):
        pads, split, drawn, spaces = Trio._pads, Trio._split, defaultdict(int), {}

        def pad(trio, role):
            node, stream = trio._channels.node, pads(trio, role)
            drawn[node] += 1
            is_out = (
                calls[node] == call and (drawn[node] - 1) % 3 == place and (not space or spaces[node][place] is space)
            )
            return Zeros(bytes(32)) if stream and is_out else stream

        def noting_spaces(trio, piece, terms, results, step):
            spaces[trio._channels.node] = type(terms), type(terms), type(results)
            return split(trio, piece, terms, results, step)

        patch.setattr(Trio, "_pads", pad)
        patch.setattr(Trio, "_split", noting_spaces)

    return sabotage


def without_the_pad_of_outsiders(patch, calls):
    patch.setattr(
        trio_module, "Stream", lambda seed, number=None: Zeros(seed) if number is None else Stream(seed, number)
    )


def with_each_pad_drawn_again(patch, calls):
    patch.setattr(trio_module, "Stream", lambda seed, number=0: Stream(seed, number % 3))


def with_known_seeds(patch, calls):
    start = Trio.__init__
    patch.setattr(
        Trio, "__init__", lambda trio, *rest: start(trio, *rest[:2], {role: bytes([role] * 32) for role in rest[2]})
    )


@pytest.mark.parametrize(
    ("role", "sabotage", "call", "sender", "space"),
    [
        *(
            (role, without_pad("split", place, space), "split", sender, space)
            for place, (sender, role) in enumerate([("centre", "partner"), ("partner", "centre"), ("dealer", "centre")])
            for space in (Numbers, Bytes)
        ),
        ("partner", without_pad("deal", 0), "deal", "centre", Numbers),
        ("centre", without_pad("deal", 1), "deal", "partner", Numbers),
        ("centre", without_pad("deal", 2), "deal", "dealer", Numbers),
        ("centre", without_the_pad_of_outsiders, "bring_in", "outsider", Numbers),
        ("centre", with_each_pad_drawn_again, "split", "dealer", Bytes),
        ("partner", with_known_seeds, "split", "centre", Numbers),
    ],
)
def test_the_comparison_of_views_fails_without_any_one_pad(role, sabotage, call, sender, space):
    assert (call, NODES[sender], space) in leaks(role, WHOLE, tamper=false_shares, sabotage=sabotage, stops_at=0)


def test_it_fails_if_two_messages_share_a_pad():
    def sabotage(patch, calls):
        patch.setattr(trio_module, "Stream", lambda seed, number=0: Stream(seed, number - (number % 3 == 2)))

    assert leaks("centre", WHOLE, sabotage=sabotage, stops_at=0) == {"a pad that its two holders draw again"}


@pytest.mark.parametrize("victim", NODES)
def test_a_lie_in_an_opening_ends_the_job_and_changes_no_bit(victim):
    liar = NODES["partner" if victim == "centre" else "centre"]
    view = view_of(WHOLE[0], liar, false_openings(NODES[victim]))
    assert isinstance(view.ended, ClusterError)
    assert "gave different copies" in str(view.ended)
    assert f"{liar}" in str(view.ended).partition("(")[0]
    assert not view.bits[NODES[victim]]


def test_the_dealer_and_other_nodes_hear_only_the_outcome():
    view = view_of(WHOLE[0], NODES["dealer"], honest)
    assert view.ended.verdict == "stable"
    assert {heard.call for heard in view.heard if len(heard.raw) != SEED_BYTES} == {"show"}
    # Go on, for each doubling but the first three; stop; not unstable; stable.
    assert view.bits[NODES["outsider"]] == [False] * (view.ended.iterations - 3) + [True, True, False]


@pytest.mark.parametrize(
    ("question", "bits"),
    [
        ({}, 13),
        ({"allow_marginal": 1}, 13),
        ({"allow_marginal": 64, "n": 64}, 18),
        ({"allow_marginal": 1, "damping": 0.05}, 24),
        ({"allow_marginal": 1, "margin": 0.1}, 19),
        ({"damping": 0.05, "explain": True}, 26 + 2 + 50 + 7 * (4 + 1)),
        ({"explain": True}, 13 + 2 + 50 + 7 * (4 + 1)),
        ({"cases": ("a", "b", "c")}, 3 * 13),
    ],
)
def test_owners_are_told_the_bits_that_the_promise_states(question, bits):
    a, layout = -np.eye(question.get("n", 4)), {"method": "sealed", "nodes": 4}
    plan = Problem.build("stability", {"A": a}, layout, **{key: question[key] for key in question.keys() - {"n"}}).plan
    assert f" {bits} bits a run" in secrecy(plan)


@pytest.mark.parametrize(
    ("question", "quick", "tests"),
    [
        ({"discrete": True}, 26, 2),
        pytest.param({}, 23, 2, marks=long),
        pytest.param({"discrete": True, "allow_marginal": 3}, MOST_QUICK_DOUBLINGS, 3, marks=long),
    ],
)
def test_the_longest_run_opens_no_more_than_those_bits_count(monkeypatch, question, quick, tests):
    """A cheat may choose each bit. Here it never lets a doubling stop, and fails every test."""
    script = [*[False] * quick, *[True] * tests, *[False] * MOST_DOUBLINGS, *[True] * tests]
    answers = {node: iter(script) for node in NODES.values()}

    async def as_scripted(committee, *values):
        return next(answers[committee.node])

    monkeypatch.setattr(PaddedCommittee, "any_negative", as_scripted)
    assert sylvnet.check_stability(DENSE, **LAYOUT, **question).verdict == "inconclusive"
    assert not any(list(rest) for rest in answers.values())
