"""What one node sees of the further series of a margin or a damping ratio. These keep docs/privacy.md true."""

from functools import partial

import numpy as np
import pytest
from cheating import CHEATS, NODES, view_of
from claimed_bounds import check_claimed_bounds
from compared_views import leaks, leaks_in
from scipy.linalg import block_diag, expm

import sylvnet

pytestmark = pytest.mark.long
SEALED = {"method": "sealed", "backend": "memory"}
QUESTIONS = [({"margin": 0.2, "allow_marginal": 1}, 0, "marginal"), ({"damping": 0.5, "explain": True}, -1, "unstable")]


def model(seed, slowest):
    """All have the same modes, in other directions."""
    turn = np.linalg.qr(np.random.default_rng(seed).standard_normal((4, 4)))[0]
    return turn @ block_diag(slowest, [[-0.4, 1.1], [-1.1, -0.4]], -1.3) @ turn.T


def runs_of(question, slowest):
    layout = {"blocks": [1] * 4, "graph": "path"}
    return [partial(sylvnet.check_stability, model(seed, slowest), **SEALED, **layout, **question) for seed in (0, 1)]


@pytest.mark.parametrize("role", NODES)
@pytest.mark.parametrize(("question", "slowest", "verdict"), QUESTIONS)
def test_a_node_hears_only_pads_and_the_opened_bits(role, question, slowest, verdict):
    views = [view_of(run, NODES[role], seed=seed) for seed, run in enumerate(runs_of(question, slowest))]
    assert [view.ended.verdict for view in views] == [verdict] * 2
    assert leaks_in(views, role) == set()
    for view in views:  # a bit for each doubling, four more for each of the two series, and those of a mode
        assert len(view.bits[NODES[role]]) <= view.ended.iterations + 2 * 4 + 5 * ("explain" in question)


@pytest.mark.parametrize("cheat", CHEATS)
@pytest.mark.parametrize(("question", "slowest"), [row[:2] for row in QUESTIONS])
def test_so_does_a_cheat(cheat, question, slowest):
    assert leaks("partner", runs_of(question, slowest), **CHEATS[cheat]) == set()


@pytest.mark.parametrize("collusion", [1, 2])
@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("at_rest", [[[0]], [[0, 1], [0, 0]]], ids=["at rest", "chain"])
def test_no_number_exceeds_its_public_bound(monkeypatch, collusion, discrete, at_rest):
    check_claimed_bounds(monkeypatch)
    turn = np.linalg.qr(np.random.default_rng(0).standard_normal((len(at_rest) + 1,) * 2))[0]
    a = turn @ block_diag(at_rest, -1) @ turn.T
    question = {"margin": 0.2, "allow_marginal": 2, "discrete": discrete, "collusion": collusion}
    assert sylvnet.check_stability(expm(a) if discrete else a, **SEALED, **question).marginal_modes == len(at_rest)
