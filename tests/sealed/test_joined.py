"""Sealed verdicts on subsystems that are joined by their signals."""

import math
from collections import Counter
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from claimed_bounds import check_claimed_bounds
from joined_models import (
    Model,
    areas,
    as_descriptor,
    exact_solution,
    in_fractions,
    in_other_units,
    judged,
    problem_of,
    random_models,
    stacked,
    whole_matrix,
)

import sylvnet
from support import cli
from sylvnet.nodes.methods.sealed import attempts
from sylvnet.nodes.methods.sealed.evidence import Evidence
from sylvnet.nodes.methods.sealed.secret.residues import to_integers

long = pytest.mark.long


@pytest.fixture
def bounds_hold(monkeypatch):
    check_claimed_bounds(monkeypatch)


def loop(pole, gain, feedthrough=0.0, unit=1.0):
    """Its one mode is pole + gain / (1 − gain · feedthrough)."""
    return [Model(pole, 1, 1 / unit, feedthrough / unit, "u", "y"), Model(d=gain * unit, inputs="y", outputs="u")]


def descriptors(models):
    return [as_descriptor(model, np.random.default_rng(0)) for model in models]


def ring(count, gain):
    """Integrators that follow their neighbours. With a gain of 1, they agree on a value that stays."""
    return [Model(0, [gain, -1], 1, None, [f"x{(k + 1) % count}", f"x{k}"], [f"x{k}"]) for k in range(count)]


def chain(count, unit):
    """A feedback of −2 around an unstable lag, through gains that pass it on in ever other units."""
    gains = [Model(d=unit ** (-1) ** k, inputs=[f"s{k}"], outputs=[f"s{k + 1}"]) for k in range(count)]
    return [Model(1, -2, 1, None, [f"s{count}"], ["s0"]), *gains]


SWING = [Model([[0, 1], [0, -1]], [0, 1], [1, 0], 0, "u", "y"), Model(d=-1, inputs="y", outputs="u")]  # ζ = ½
FREE = Model(0, 1, None, None, "y")
MARGINAL = {"allow_marginal": 1}
QUICK = [
    (loop(1, -3, 0.5, 1e6), {}, "stable"),
    (descriptors(loop(0.5, 0.4, 1.0)), {"discrete": True}, "unstable"),
]
OTHERS = [
    ([Model(-1, 1, 1, 1, "a", "b"), Model(-2, None, 1, None, "", "c")], {"margin": 1.5}, "unstable"),
    (loop(1, -3, 1.0, 1e-6), {}, "unstable"),  # the feedthrough weakens the feedback
    (loop(1, -3, 0.5, 1e100), {"collusion": 2}, "stable"),
    (loop(1, -3, 0.5), {"margin": 0.19}, "stable"),
    (loop(1, -3, 0.5), {"margin": 0.21}, "unstable"),
    (loop(0.5, -1e12, 1.0), {}, "stable"),
    (loop(1.5, -1e12, 1.0), {}, "unstable"),
    (loop(-1, 1, 1 + 1e-6), {}, "stable"),
    (loop(-1, 1, 1 - 1e-6), {}, "unstable"),
    (loop(-1e300, 0.9e300), {}, "stable"),
    (loop(-1e-300, 1.1e-300), {}, "unstable"),
    ([Model(-1, 1e300, 1e300, 0, "y", "y")], {}, "unstable"),
    ([Model(-1, [1, 1], 1, [0.2, 0.2], "yy", "y")], {"margin": 0.1}, "unstable"),
    (loop(2, -1.5), {"discrete": True}, "stable"),
    (loop(2, -1.5), {"discrete": True, "margin": 0.51}, "unstable"),
    (loop(2e-5, -1.5e-5), {"discrete": True, "margin": 1 - 1e-5}, "stable"),
    (loop(2, -1), {"discrete": True, **MARGINAL}, "marginal"),
    (loop(1e12, -1), {"discrete": True}, "inconclusive"),
    (loop(-1, 1), {}, "inconclusive"),
    (loop(-1, 1), MARGINAL, "marginal"),
    (loop(-1, 1 + 1e-8, unit=1e200), MARGINAL, "unstable"),  # no unit widens the band
    (loop(-1, 1.0001), {"band": 0.002, **MARGINAL}, "marginal"),
    (loop(-1, 1.003), {"band": 0.002, **MARGINAL}, "unstable"),
    (descriptors(loop(-1, 1)), {"band": 1e-6, **MARGINAL}, "marginal"),  # the padding is not counted
    (descriptors(loop(1, -3, 0.5)), {"margin": 0.19}, "stable"),
    ([Model(1, 1, 1, 0, "y", "z", e=0), Model(d=1, inputs="z", outputs="w")], {}, "stable"),  # no state at all
    ([Model(0, 1, 1, 0, "u", "y")], MARGINAL, "marginal"),
    (ring(6, 1), MARGINAL, "marginal"),
    (ring(6, 0.99), {}, "stable"),
    (chain(8, 1e12), {}, "stable"),
    (SWING, {"damping": 0.49}, "stable"),
    (descriptors(SWING), {"damping": 0.49}, "stable"),
    (SWING, {"damping": 0.51}, "unstable"),
    ([*SWING, FREE], {"damping": 0.49, **MARGINAL}, "marginal"),
    # One rounding in B, in C or in D would undo each of these.
    ([Model(0, [0.3, -(0.1 + 0.2)], 1, None, "yy", "y")], {}, "inconclusive"),
    ([Model(0, [1, -1], [0.1 + 0.2, 0.3], None, "yz", "yz")], {}, "inconclusive"),
    ([Model(0, 1, 1, 0, "u", "y"), Model(d=[0.3, -(0.1 + 0.2)], inputs="yy", outputs="u")], {}, "inconclusive"),
    (loop(-(2.0**20) - 1e-4, 1, 1 - 2.0**-20), {}, "inconclusive"),
    # And here one in A, which the owner's elimination leaves no trace of.
    ([Model([[0.3, 1], [0.1 + 0.2, 1]], None, None, None, "u", e=[[1, 0], [0, 0]])], {}, "inconclusive"),
]


@pytest.mark.usefixtures("bounds_hold")
@pytest.mark.parametrize(("models", "settings", "expected"), [*QUICK, *(pytest.param(*c, marks=long) for c in OTHERS)])
def test_verdicts(models, settings, expected):
    result = judged(models, **settings)
    assert (result.verdict, result.method) == (expected, "sealed")
    assert expected != "marginal" or result.marginal_modes == 1


@pytest.mark.usefixtures("bounds_hold")
@pytest.mark.parametrize("feedthrough", [1 / 49, pytest.param((1 + 1e-9) / 49, marks=long)])
def test_an_ill_posed_loop_is_refused_with_the_signals_that_may_be_on_it(feedthrough):
    bystander = Model(-1, 1, 1, 1, "y", "z"), Model(-1, 1, None, None, "z")
    with pytest.raises(sylvnet.InputError, match=r"singular, or too ill-conditioned .* only through 'y', 'u';"):
        judged([*loop(-1, 49, feedthrough), *bystander])


def test_a_subsystem_is_refused_before_its_node_meets_another(daemons):
    daemons.take(problem_of([Model([[-1, 0], [0, 0]], [1, 1], [1, 1], 0, "y", "y", e=[[1, 0], [0, 0]])]))
    daemons.start("node-0")
    assert daemons.wait() == {2}
    assert "determine variable 1 " in daemons.log("node-0")
    assert "Waiting" not in daemons.log("node-0")
    assert "determine variable 1 " in cli("check", daemons.root / "node-0").stderr


@pytest.mark.parametrize("bits", [30, *(pytest.param(bits, marks=long) for bits in (10, 20, 40))])
def test_the_doublings_do_not_show_an_owners_e(bits):
    a, e = np.array([[-2.0, 1], [0, -3]]), np.array([[1, 1], [1, 1 + 2.0**-bits]])
    plain, with_e = (judged([Model(mass @ a, mass[:, 1], [1, 0], 0, "u", "y", mass)]) for mass in (np.eye(2), e))
    assert plain.to_dict() | {"seconds": 0} == with_e.to_dict() | {"seconds": 0}
    assert plain.verdict == "stable"


@long
def test_every_member_names_an_ill_posed_loop(daemons):
    daemons.take(problem_of([*loop(-1, 2, 0.5), FREE, FREE], on_a_path=True))
    daemons.start_all()
    assert daemons.wait() == {2}
    assert all("only through 'y', 'u'" in daemons.log(name) for name in daemons.members)


def exact_whole_matrix(models):
    """No input may be repeated, or `stacked` would round."""
    a, b, c, d = map(in_fractions, stacked(models))
    return a + b @ exact_solution(np.eye(len(d), dtype=int) - d, c)


@long
@pytest.mark.parametrize(
    ("attempt", "discrete", "gap", "most"),
    [
        *((attempts.THOROUGH, False, gap, 2**-79) for gap in (0.7, 1e-3, 3e-6)),
        *((attempts.THOROUGH, True, gap, 2**-79) for gap in (0.7, 1e-3)),
        *((attempts.QUICK, discrete, gap, 2**-63) for discrete, gap in [(False, 0.7), (False, 1e-2), (True, 0.7)]),
    ],
)
def test_the_shared_matrix_is_within_the_rounding_bound_of_one_similar_to_the_true_one(
    monkeypatch, attempt, discrete, gap, most
):
    monkeypatch.setattr("sylvnet.nodes.jobs.sealed_verdict.attempts_for", lambda job: [attempt])
    rng, operators, gather = np.random.default_rng(0), [], Evidence.gather

    async def watched(run, operator, *more):
        operators.append(operator)
        return await gather(run, operator, *more)

    monkeypatch.setattr(Evidence, "gather", watched)
    models = [
        Model(*(rng.standard_normal(shape) for shape in [(2, 2), 2, 2]), feedthrough, *names)
        for feedthrough, names in [(0.3, "uy"), ((1 - gap) / 0.3, "yu")]
    ]
    models = in_other_units(models, rng, 6)
    judged(models, discrete=discrete)

    def opened(pick):
        return to_integers(sum(pick(op).residues.astype(float) * op.committee.lagrange for op in operators))

    assert not opened(lambda operator: operator.out_of_range).any()
    found, exact = opened(lambda operator: operator.a) * Fraction(1, 2**attempt.fraction), exact_whole_matrix(models)
    scale, unit = (Fraction(2) ** round(math.log2(found[0, k] / exact[0, k])) for k in (0, 2))
    units = np.array([1, 1, unit / scale, unit / scale])
    assert scale == 1 or not discrete
    assert math.hypot(*(found - scale * exact * units / units[:, None]).flat) < operators[0].rounding <= most


def with_growth(models, growth, discrete):
    """Moved so that the leading mode grows at this rate, or None if that takes more than one real mode to the edge."""
    modes = np.linalg.eigvals(whole_matrix(models))
    order = np.argsort(-(np.abs(modes) if discrete else modes.real))
    first = modes[order[0]]
    is_alone = not first.imag and (len(modes) == 1 or abs(abs(first) - abs(modes[order[1]])) > 1e-3)
    if abs(first) < 1e-3 or not (growth or is_alone):
        return None
    if not discrete:
        return [replace(model, a=model.a + (growth - first.real) * np.eye(len(model.a))) for model in models]
    factor = (1 + growth) / (abs(first) if growth else first.real)
    return [replace(model, a=model.a * factor, b=model.b * factor) for model in models]


@long
@pytest.mark.timeout(3000)
@pytest.mark.parametrize("discrete", [False, True])
def test_random_interconnections_against_dense_eigenvalues(discrete, capsys):
    counts, seed = Counter(), 0
    while (case := counts.total()) < 144:
        rng, seed = np.random.default_rng([discrete, seed]), seed + 1
        truth, decades = ("stable", "unstable", "at rest", "marginal")[case % 4], (0, 6, 12)[case // 4 % 3]
        growth = {"stable": -1, "unstable": 1}.get(truth, 0) * 10 ** rng.uniform(-6, -0.5)
        if not (models := with_growth(random_models(rng), growth, discrete)):
            continue
        models = in_other_units(models, rng, decades, 1 if discrete else 1e3 ** rng.uniform(-decades, decades))
        if not decades and case % 8 < 4:
            models = [as_descriptor(model, rng) for model in models]
        settings = MARGINAL if truth == "marginal" else {}
        verdict = judged(models, discrete=discrete, **settings).verdict
        assert verdict in (truth, "inconclusive"), seed - 1
        counts[truth, decades, verdict] += 1
    with capsys.disabled():
        for (truth, decades, verdict), count in sorted(counts.items()):
            print(f"\n{'discrete' if discrete else 'continuous'}, {truth}, 1e±{decades}: {count} {verdict}", end="")
    undecided = [count for (truth, _, verdict), count in counts.items() if truth not in (verdict, "at rest")]
    assert sum(undecided) <= 3


@long
@pytest.mark.timeout(900)
@pytest.mark.parametrize(
    ("grid", "settings", "expected"),
    [("kundur", MARGINAL, "marginal"), ("kundur", {}, "inconclusive"), ("npcc", {}, "unstable")],
)
def test_grids_from_their_areas_over_sockets(grid, settings, expected):
    result = judged(areas(grid), "zmq", **settings)
    assert result.verdict == expected
    assert expected != "marginal" or result.marginal_modes == 1
