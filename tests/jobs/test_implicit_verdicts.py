"""No verdict on a pencil or on joined subsystems may be wrong. `make verdicts` runs the whole suites."""

from collections import Counter

import numpy as np
import pytest
from scipy.linalg import expm
from test_verdicts import KINDS, system

import sylvnet
from pencils import joined, pencil_with, random_subsystems, subsystem
from sylvnet import InputError

MEMORY = {"backend": "memory"}


def record(tally, result, growths, seed):
    unstable, is_marginal = np.sum(growths > 0), 0 in growths
    tally["marginal" if is_marginal else "decidable", result.verdict] += 1
    if result.verdict == "marginal":
        assert (result.marginal_modes, unstable) == (np.sum(growths == 0), 0), f"seed {seed}"
    elif result.verdict != "inconclusive":
        assert result.verdict == ("unstable" if unstable else "marginal" if is_marginal else "stable"), f"seed {seed}"
        assert result.unstable_modes == unstable if result.modes_exact else 0 < result.unstable_modes <= unstable


def summarise(tally):
    print(*sorted(tally.items()), sep="\n")
    assert tally["decidable", "inconclusive"] <= 0.05 * tally.total()


def judge_pencils(seeds):
    tally = Counter()
    for seed in seeds:
        rng = np.random.default_rng(seed)
        # The units are chosen here, as forming a pencil in the suite's own would round its small entries away.
        explicit, reals = system(KINDS[seed % len(KINDS)].replace("badly scaled", "any"), rng)
        if discrete := seed % 3 == 2:
            explicit = expm(explicit / np.abs(np.linalg.eigvals(explicit)).max())
        form = str(rng.choice(["diagonal", "coupled", "shuffled"]))
        a, e = pencil_with(explicit, rng, int(rng.choice([0, 1, 6])), form, decades=rng.choice([0, 6]))
        layout = {"nodes": int(rng.integers(1, min(len(a), 5) + 1)), "graph": str(rng.choice(["ring", "path", "star"]))}
        marginal = {"allow_marginal": 4} if 0 in reals and rng.random() < 0.5 else {}
        result = sylvnet.check_stability(a, e=e, discrete=discrete, **marginal, **layout, **MEMORY)
        record(tally, result, reals, seed)
    summarise(tally)


def judge_subsystems(seeds):
    tally = Counter()
    for seed in seeds:
        rng, discrete = np.random.default_rng(seed), seed % 3 == 2
        systems = random_subsystems(rng, [3, *rng.integers(0, 5, rng.integers(1, 5))])
        gap = rng.choice([-1, 0, 1]) * 10 ** rng.uniform(-5, -1)
        values = np.linalg.eigvals(joined(systems))
        sizes = np.abs(values) if discrete else values.real
        units = {name: 10 ** rng.uniform(-6, 6) for own in systems for name in own.output_labels}
        for own in systems:
            if discrete:
                own.A, own.B = (matrix * (1 + gap) / sizes.max() for matrix in (own.A, own.B))
            else:
                own.A = own.A + (gap - sizes.max()) * np.eye(len(own.A))
            inward, outward = (
                np.array([units[name] for name in side]) for side in (own.input_labels, own.output_labels)
            )
            own.B, own.C, own.D = own.B / inward, outward[:, None] * own.C, outward[:, None] * own.D / inward
        growths = sizes / sizes.max() * (1 + gap) - 1 if discrete else sizes - sizes.max() + gap
        marginal = {"allow_marginal": 2} if not gap and rng.random() < 0.5 else {}
        record(tally, sylvnet.check_stability(systems, discrete=discrete, **marginal, **MEMORY), growths, seed)
    summarise(tally)


def test_a_sample():
    judge_pencils(range(12))
    judge_subsystems(range(6))


@pytest.mark.long
def test_the_whole_suite_of_pencils():
    judge_pencils(range(1200))


@pytest.mark.long
def test_the_whole_suite_of_subsystems():
    judge_subsystems(range(600))


def test_the_certificate_is_that_of_the_pencil():
    rng = np.random.default_rng(0)
    a, e = pencil_with(rng.standard_normal((6, 6)) - 4 * np.eye(6), rng, form="shuffled")
    x = sylvnet.check_stability(a, e=e, nodes=3, **MEMORY).x
    assert np.linalg.eigvalsh(a @ x @ e.T + e @ x @ a.T).max() < 0 < np.linalg.eigvalsh(x).min()


def test_the_last_digits_of_a_pencil_give_no_verdict():
    """The rate is the difference of two entries that agree to their last bit."""
    a = np.array([[-1e3 * (1 + 2**-52), 1e3, 0], [1, -1, 0], [0, 0, -1]])
    assert sylvnet.check_stability(a, e=np.diag([1.0, 0, 1]), nodes=2, **MEMORY).verdict == "inconclusive"
    a[0, 0] *= 1 + 1e-9
    assert sylvnet.check_stability(a, e=np.diag([1.0, 0, 1]), nodes=2, **MEMORY).verdict == "stable"


@pytest.mark.parametrize(
    ("flags", "verdict"),
    [
        ({"margin": 0.4}, "stable"),
        ({"margin": 0.6, "partition": "full"}, "unstable"),
        ({"damping": 0.2}, "stable"),
        ({"damping": 0.3}, "unstable"),
        ({"method": "cg"}, "stable"),
        ({"share_modes": 0}, "stable"),
    ],
)
def test_a_plant_under_a_gain_with_no_state(flags, verdict):
    """The loop has s² + s + 4."""
    plant = subsystem([[0, 1], [0, -1]], [[0], [1]], [[1, 0]], [[0]], ["u"], ["y"])
    gain = subsystem(np.empty((0, 0)), np.empty((0, 1)), np.empty((1, 0)), [[-4]], ["y"], ["u"])
    assert sylvnet.check_stability([gain, plant], **flags, **MEMORY).verdict == verdict


def test_an_unconnected_input_is_zero_and_a_near_name_is_suggested():
    north = subsystem([[-1]], [[5]], [[1]], [[0]], ["v_suoth"], ["v_north"])
    south = subsystem([[-1]], [[5]], [[1]], [[0]], ["v_north"], ["v_south"])
    result = sylvnet.check_stability([north, south], **MEMORY)
    assert result.verdict == "stable"
    assert any("'v_suoth'" in note and "Did you mean 'v_south'?" in note for note in result.notes)
    north.input_labels = ["v_south"]
    assert sylvnet.check_stability([north, south], **MEMORY).verdict == "unstable"


def test_an_ill_posed_loop_is_refused_with_its_signals():
    systems = [
        subsystem([[-1]], [[1]], [[1]], [[3]], ["b"], ["a"]),
        subsystem([[-1]], [[1]], [[1], [1]], [[1 / 3], [0]], ["a"], ["b", "c"]),
        subsystem([[-1]], [[1]], [[1]], [[1]], ["c"], ["d"]),
    ]
    with pytest.raises(InputError, match=r"ill-posed.* the signals 'a', 'b' undetermined"):
        sylvnet.check_stability(systems, **MEMORY)


def test_a_singular_algebraic_block_is_refused_with_its_variables():
    a = np.array([[-1.0, 1, 0, 1], [1, 2, 0, 4], [0, 1, 1, 2], [1, 1, 0, 2]])
    with pytest.raises(
        InputError, match=r"algebraic block .* variables 1 of node-0, 1 of node-1 \(3 of the whole model\) "
    ):
        sylvnet.check_stability(a, e=np.diag([1.0, 0, 0, 0]), blocks=[2, 2], **MEMORY)


def test_a_marginal_verdict_by_rows():
    result = sylvnet.check_stability([[0, 1], [0, -1]], partition="full-rows", allow_marginal=1, **MEMORY)
    assert (result.verdict, result.x.shape) == ("marginal", (4, 2))
