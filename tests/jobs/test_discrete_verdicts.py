"""No discrete-time verdict may be wrong. `make verdicts` runs the whole suite."""

from collections import Counter

import numpy as np
import pytest
import scipy.io
import scipy.linalg
from sampled import SPECTRA, known_spectrum

import sylvnet
from support import error, shared
from sylvnet.verify import verify_certificate

DISCRETE = {"backend": "memory", "discrete": True}


def verified(a, result):
    return verify_certificate(a, result.x, result.shift, discrete=True).unstable_modes


def judge(seeds):
    tally = Counter()
    for seed in seeds:
        rng, kind = np.random.default_rng(seed), SPECTRA[seed % len(SPECTRA)]
        a, unstable = known_spectrum(kind, rng)
        nodes, graph = int(rng.integers(1, min(len(a), 5) + 1)), str(rng.choice(["ring", "path", "star"]))
        result = sylvnet.check_stability(a, nodes=nodes, graph=graph, **DISCRETE)
        tally["marginal" if unstable is None else kind, result.verdict] += 1
        if result.verdict == "inconclusive":
            continue
        assert unstable is not None, f"seed {seed}: a marginal system was called {result.verdict}"
        assert result.verdict == ("unstable" if unstable else "stable"), f"seed {seed}"
        assert result.unstable_modes == unstable if result.modes_exact else 0 < result.unstable_modes <= unstable
        assert verified(a, result) == result.unstable_modes, f"seed {seed}"
    decidable = sum(count for (kind, _), count in tally.items() if kind != "marginal")
    missed = sum(count for (kind, verdict), count in tally.items() if kind != "marginal" and verdict == "inconclusive")
    print(*sorted(tally.items()), f"{missed} of {decidable} decidable systems were inconclusive", sep="\n")
    assert missed <= 0.05 * decidable


def test_a_sample():
    judge(range(20))


@pytest.mark.long
def test_the_whole_suite():
    judge(range(1000))


@pytest.mark.parametrize(
    "options", [{}, {"method": "cg", "partition": "columns"}, {"method": "flow", "partition": "rows"}]
)
def test_a_margin_is_a_smaller_radius(options):
    a = np.array([[0, 0.7, 0], [-0.7, 0, 0.1], [0, 0, -0.3]])
    for margin, outside in ((0, 0), (0.2, 0), (0.5, 2), (0.9, 3)):
        result = sylvnet.check_stability(a, margin=margin, **options, **DISCRETE)
        assert result.unstable_modes == verified(a, result) == outside
        assert f"modulus {'above' if outside else 'below'} {1 - margin:g}." in result.message
    with pytest.raises(sylvnet.InputError, match="margin below 1"):
        sylvnet.check_stability(a, margin=1, **DISCRETE)


@pytest.mark.parametrize(
    ("a", "margin", "outside"),
    [
        (np.zeros((2, 2)), 0, 0),
        (np.eye(6, k=1), 0.99, 0),
        (1e-9 * np.ones((2, 2)), 0, 0),
        (np.diag([-1e6, 2e6]), 0, 2),
        (np.diag([1e6, 1e-6]), 0, 1),
        (np.diag([-1.0, 2]), 0, 1),
        (np.eye(2), 0, None),
        (np.roll(np.eye(3), 1, 0), 0, None),
    ],
)
def test_extreme_spectra(a, margin, outside):
    assert sylvnet.check_stability(a, margin=margin, **DISCRETE).unstable_modes == outside


@pytest.mark.parametrize("step", [1e-3, 2e-2])
@pytest.mark.parametrize(
    "name",
    ["kundur", "ieee39", *(pytest.param(name, marks=pytest.mark.long) for name in ("kundur_marginal", "npcc", "wecc"))],
)
def test_sampled_grids_keep_their_verdicts(name, step):
    grid = scipy.io.loadmat(shared(f"grids/{name}.mat"))
    reals, a = np.linalg.eigvals(grid["A"]).real, scipy.linalg.expm(step * grid["A"])
    result = sylvnet.check_stability(a, blocks=grid["areas"], **DISCRETE)
    print(name, step, result)
    if name == "kundur_marginal":
        assert result.verdict == "inconclusive"
    else:
        assert result.unstable_modes == verified(a, result) == np.sum(reals > 0)
        assert result.modes_exact


@pytest.mark.parametrize("method", ["lowrank", "gmres"])
@pytest.mark.parametrize("name", ["dtdsx_1_9", "dtdsx_1_11", "dtlex_4_1"])
def test_slicot_gramians(name, method):
    model = scipy.io.loadmat(shared(f"models/{name}.mat"))
    a, b = model["A"], model["B"]
    x = sylvnet.gramian(a, b, method=method, **DISCRETE).x
    assert error(x, scipy.linalg.solve_discrete_lyapunov(a, b @ b.T)) < 1e-8


def test_the_published_slicot_solution():
    model = scipy.io.loadmat(shared("models/dtlex_4_1.mat"))
    assert error(sylvnet.solve_discrete_lyapunov(model["A"].T, -model["Y"], backend="memory"), model["X"]) < 1e-8
