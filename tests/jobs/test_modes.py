"""`explain`, against dense eigenvectors."""

from collections import Counter

import numpy as np
import pytest
import scipy.io
from dense_modes import assert_same_mode, assert_same_states, offending, seeded_system
from scipy.linalg import block_diag

import sylvnet
from pencils import joined, subsystem, subsystem_in
from support import cli, shared
from sylvnet.schemas.job import Job
from sylvnet.schemas.modes import Mode, describe

METHODS = ("gmres", "sealed")
long = pytest.mark.long


def explained(model, method, **keywords):
    return sylvnet.check_stability(model, method=method, explain=True, backend="memory", **keywords)


def pair(real, imag):
    return np.array([[real, imag], [-imag, real]])


def mixed(*parts):
    a = block_diag(*parts)
    basis = np.eye(len(a)) + np.random.default_rng(0).standard_normal(a.shape) / len(a)
    return basis @ a @ np.linalg.inv(basis)


def check_seed(seed, method):
    """Returns how the run ended. Any mode that it names must be right."""
    system = seeded_system(seed)
    result = explained(system.model, method, **system.keywords)
    if result.mode is None:
        assert result.verdict in ("unstable", "inconclusive")
        return "not resolved" if "not resolved" in result.message else result.verdict
    expected = offending(system.a, system.blocks, system.e, **system.question)
    assert len(result.modes) == (0 if method == "sealed" else min(len(expected), 10))
    for found, mode in zip(result.modes or [result.mode], expected, strict=False):
        assert_same_mode(found, mode, **system.question)
    assert_same_states(result, expected[0], system.blocks)
    return "named"


@pytest.mark.parametrize(("method", "seed"), [*(("gmres", k) for k in range(12)), *(("sealed", k) for k in (1, 2, 3))])
def test_seeded_systems(method, seed):
    assert check_seed(seed, method) == "named"


@long
@pytest.mark.parametrize("method", METHODS)
def test_300_seeded_systems(method):
    ends = Counter(check_seed(seed, method) for seed in range(300))
    print(method, dict(ends))
    assert ends["named"] >= 297


@pytest.mark.parametrize("method", [METHODS[0], pytest.param(METHODS[1], marks=long)])
@pytest.mark.parametrize(
    ("grid", "question"),
    [
        ("kundur", {"damping": 0.05}),
        pytest.param("kundur", {"margin": 0.2}, marks=long),
        pytest.param("ieee39", {"damping": 0.2}, marks=long),
        pytest.param("npcc", {}, marks=long),
        pytest.param("wecc", {"margin": 0.05}, marks=long),
    ],
)
def test_the_grids(method, grid, question):
    file = scipy.io.loadmat(shared(f"grids/{grid}.mat"))
    a = file["A"].toarray() if hasattr(file["A"], "toarray") else file["A"]
    result = explained(a, method, blocks=file["areas"].ravel().astype(int).tolist(), **question)
    expected = offending(a, result.blocks, **question)
    assert_same_mode(result.mode, expected[0], **question)
    assert_same_states(result, expected[0], result.blocks)
    assert len(result.modes) == (0 if method == "sealed" else min(len(expected), 10))
    for found, mode in zip(result.modes, expected, strict=False):
        assert_same_mode(found, mode, **question)


@pytest.mark.parametrize("method", [METHODS[0], pytest.param(METHODS[1], marks=long)])
@pytest.mark.parametrize(
    ("folder", "flags", "published"),
    [
        ("hard/microgrid_unstable", ["--allow-marginal", 1], 10.80 + 82.32j),
        pytest.param("areas/npcc", ["--allow-marginal", 1], 0.0112, marks=long),
    ],
)
def test_models_in_areas(method, folder, flags, published):
    files = sorted(shared(folder).glob("area*.mat"))
    models = list(map(subsystem_in, files))
    done = cli("stability", *files, *flags, "--method", method, "--explain", "--backend", "memory", "--json")
    a, mode = joined(models), Mode(**done.json["mode"])
    blocks = np.split(np.arange(len(a)), np.cumsum([len(model.A) for model in models])[:-1])
    assert done.returncode == 5
    assert complex(mode.real, mode.imag) == pytest.approx(published, rel=5e-3)
    assert_same_mode(mode, offending(a, blocks)[0])


@pytest.mark.parametrize("method", METHODS)
def test_equal_units_give_a_repeated_mode_and_that_is_said(method):
    """Three equal units on one bus. The modes in which they swing against each other never reach it."""
    names = [f"i{k}" for k in range(3)]
    units = [subsystem(pair(0.5, 7), [[1], [0]], [[1, 0]], [[0]], ["v"], [name]) for name in names]
    result = explained([*units, subsystem([[-50]], [[1, 1, 1]], [[-60]], [[0, 0, 0]], names, ["v"])], method)
    assert (result.mode.real, result.mode.imag) == pytest.approx((0.5, 7))
    assert list(result.mode.participation.values()) == pytest.approx([1 / 3, 1 / 3, 1 / 3, 0], abs=0.005)
    assert "is repeated" in result.message
    assert "node-3" not in result.states()


@pytest.mark.parametrize(
    "parts", [(pair(1, 3), pair(1 - 1e-7, 8)), pytest.param((pair(1, 3), [[1]], [[-1]]), marks=long)]
)
def test_a_sealed_run_names_neither_of_two_modes_that_grow_alike(parts):
    result = explained(mixed(*parts), "sealed", nodes=3)
    assert (result.verdict, result.mode, result.states()) == ("unstable", None, {})
    assert "not resolved" in result.message


@pytest.mark.parametrize("method", [METHODS[0], pytest.param(METHODS[1], marks=long)])
@pytest.mark.parametrize("length", [2, 3, 4])
def test_a_chain_is_not_named_or_has_the_shares_of_all_its_links(method, length):
    result = explained(mixed(np.eye(length) + np.eye(length, k=1), -np.eye(2)), method, nodes=3)
    assert ("is repeated" if result.mode else "not resolved") in result.message
    if result.mode:
        sums = np.abs([mixed(np.eye(length), np.zeros((2, 2))).diagonal()[block].sum() for block in result.blocks])
        assert (result.mode.real, result.mode.imag) == pytest.approx((1, 0), abs=1e-4)
        assert list(result.mode.participation.values()) == pytest.approx(sums / sums.sum(), abs=0.0056)


@pytest.mark.parametrize("method", [METHODS[0], pytest.param(METHODS[1], marks=long)])
def test_close_modes_are_told_apart_or_not_named_or_called_repeated(method):
    ends = Counter()
    for gap in 10.0 ** -np.arange(1, 12):
        for second in (pair(1 - gap, 3), pair(1 - gap, 3 + gap), pair(1 - gap, 3.1)):
            a = mixed(pair(1, 3), second, -np.eye(2))
            result = explained(a, method, nodes=3)
            ends[end := "none" if not result.mode else "repeated" if "repeated" in result.message else "one"] += 1
            if end == "one":
                assert_same_mode(result.mode, offending(a, result.blocks)[0])
            elif end == "repeated":
                assert abs(complex(*second[0]) - (1 + 3j)) < 1e-4
                assert (result.mode.real, result.mode.imag) == pytest.approx((1, 3), rel=1e-4)
    assert min(ends["one"], ends["repeated"]) >= 6


@pytest.mark.parametrize(
    ("method", "gaps"),
    [("sealed", [2e-5]), *(pytest.param(own, np.geomspace(2e-6, 2e-4, 15), marks=long) for own in METHODS)],
)
def test_a_mode_that_is_nearly_as_fast_adds_nothing_to_the_shares(method, gaps):
    """The other owners' mode is skew, so a trace of it would weigh much."""
    skew = np.array([[1000, -1000], [1001, -1001]]) / 1000
    for gap in gaps:
        result = explained(block_diag([[1]], (1 - gap) * np.eye(2) + skew), method, blocks=[1, 1, 1])
        assert result.verdict == "unstable"
        assert result.mode is None or list(result.mode.participation.values()) == pytest.approx([1, 0, 0], abs=0.005)
    assert result.mode or len(gaps) == 1


@pytest.mark.parametrize(
    ("modulus", "margin", "text"),
    [
        (1.00002, 0.1, "1.00002 exp(±0.5j)"),
        pytest.param(1.00002, 0, "1.00002 exp(±0.5j)", marks=long),
        pytest.param(0.9999877, 1e-3, "0.9999877 exp(±0.5j)", marks=long),
        pytest.param(1, 0.1, "1 exp(±0.5j)", marks=long),
        pytest.param(0.00123, 0.999, "0.00123 exp(±0.5j)", marks=long),
        pytest.param(123, 0.5, "123 exp(±0.5j)", marks=long),
    ],
)
def test_a_sealed_discrete_mode_has_the_digits_of_its_growth_under_any_margin(modulus, margin, text):
    a = block_diag(modulus * pair(np.cos(0.5), np.sin(0.5)), [[0]])
    result = explained(a, "sealed", discrete=True, margin=margin, nodes=3)
    assert_same_mode(result.mode, offending(a, result.blocks, discrete=True, margin=margin)[0], discrete=True)
    assert f"λ = {text}" in result.message


def test_the_list_ends_at_ten_and_starts_with_the_worst():
    result = explained(mixed(*(pair(0.1 * k, 20 - k) for k in range(1, 13)), -np.eye(4)), "gmres", nodes=3)
    assert [mode.imag for mode in result.modes] == pytest.approx(range(8, 18))
    assert (result.mode, result.unstable_modes) == (result.modes[0], 24)


@pytest.mark.parametrize(("step", "words"), [(0.01, "7.96 Hz"), (True, "0.0796 cycles a step")])
def test_a_frequency_in_discrete_time_needs_the_sampling_time(step, words):
    turn = 1.001 * pair(np.cos(0.5), np.sin(0.5))
    result = explained(subsystem(turn, np.ones((2, 1)), np.ones((1, 2)), [[0]], "u", "y", dt=step), "gmres")
    assert words in result.message
    assert (result.mode.frequency_hz is None) == (step is True)
    assert result.mode.damping_ratio == pytest.approx(-np.log(1.001) / 0.5, rel=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_nothing_is_explained_unasked_or_without_a_fault(method):
    unasked = sylvnet.check_stability(pair(1, 2), method=method, backend="memory")
    assert (unasked.mode, unasked.modes, unasked.states()) == (None, (), {})
    assert "--explain" in unasked.message
    plain, asked = (sylvnet.check_stability(pair(-1, 2), method=method, backend="memory", explain=k) for k in (0, 1))
    assert (asked.verdict, asked.mode, asked.rounds) == ("stable", None, plain.rounds)


@long
def test_a_committee_of_five_over_sockets():
    system = seeded_system(0)
    result = sylvnet.check_stability(system.model, method="sealed", collusion=2, explain=True, **system.keywords)
    expected = offending(system.a, system.blocks)[0]
    assert_same_mode(result.mode, expected)
    assert_same_states(result, expected, system.blocks)


@pytest.mark.parametrize("value", [1e308 + 1e-300j, 1e-300 + 1e308j, -1e308 + 1e308j, 0j])
def test_any_figures_that_a_cheat_can_cause_make_a_mode(value):
    job = Job(kind="stability", n=2)
    assert -1 <= (mode := Mode.of(job, value, {})).damping_ratio <= 1
    assert "λ = " in describe(job, mode)
