"""In discrete time too, the states' units change no answer."""

import numpy as np
import pytest
from sampled import exact_stein, with_radius

import sylvnet
from support import error

pytestmark = pytest.mark.filterwarnings("ignore:rounding keeps")
DISCRETE = {"backend": "memory", "discrete": True}
KRYLOV = ["auto", "lowrank", "gmres"]
SHAPES = ("dense", "nilpotent", "fast", "near -1", "fast chain", "defective", "singular")


def stable_system(shape, rng):
    n = int(rng.integers(2, 5))
    dense, step = with_radius(rng, n, 0.8), 10 ** rng.uniform(-5, -2)
    fast = np.eye(n) + step * (dense - np.eye(n))
    return {
        "dense": dense,
        "nilpotent": np.tril(dense, -1),
        "fast": fast,
        "near -1": -fast,
        "fast chain": np.eye(n) + step * (3 * np.eye(n, k=-1) - np.diag(rng.uniform(0.5, 3, n))),
        "defective": np.eye(n, k=1) - 0.6 * np.eye(n),
        "singular": 0.9 * np.full((n, n), 1 / n),
    }[shape]


def check_units(seed):
    rng = np.random.default_rng(seed)
    a = stable_system(SHAPES[seed % len(SHAPES)], rng)
    n, layout = len(a), DISCRETE | {"nodes": int(rng.integers(1, len(a) + 1))}
    units, b, c = 10 ** rng.uniform(-8, 8, n), rng.standard_normal((n, 2)), rng.standard_normal((1, n))
    model, scale = (a * units[:, None] / units, b * units[:, None], c / units), np.outer(units, units)
    gramian, dual = exact_stein(a, a.T, b @ b.T), exact_stein(a.T, a, c.T @ c)
    assert error(sylvnet.gramian(*model[:2], method=KRYLOV[seed % 3], **layout).x / scale, gramian) < 1e-6
    expected = np.sort(np.abs(np.linalg.eigvals(gramian @ dual)) ** 0.5)[::-1]
    found = sylvnet.hankel_singular_values(*model, method=KRYLOV[seed % 3], **layout)
    assert np.abs(np.pad(found, (0, n - len(found))) - expected).max() < 1e-5 * expected[0]
    assert sylvnet.check_stability(model[0], **layout).verdict == "stable"

    other = stable_system(rng.choice(SHAPES), rng)
    q, columns = rng.standard_normal((n, len(other))), 10 ** rng.uniform(-8, 8, len(other))
    scale, partition = np.outer(units, columns), str(rng.choice(["columns", "rows", "full", "full-rows"]))
    scaled = model[0], other * columns / columns[:, None], q * scale
    x = sylvnet.solve_sylvester(*scaled, partition=partition, nodes=2, **DISCRETE)
    assert error(x / scale, exact_stein(a, other, q)) < 1e-6


@pytest.mark.parametrize("seed", range(14))
def test_units_change_no_answer(seed):
    check_units(seed)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(14, 200))
def test_units_in_the_whole_suite(seed):
    check_units(seed)


@pytest.mark.parametrize("method", KRYLOV)
@pytest.mark.parametrize(("pole", "gain"), [(0, 100), (0.5, 30), (0.999, 0.1), (-0.999, 0.1)])
def test_chains_with_gain(method, pole, gain):
    a, f = pole * np.eye(6) + gain * np.eye(6, k=-1), np.ones((6, 1))
    expected = exact_stein(a, a.T, f @ f.T)
    sizes = np.sqrt(np.diag(expected))
    x = sylvnet.gramian(a, f, method=method, **DISCRETE).x
    assert np.abs((x - expected) / np.outer(sizes, sizes)).max() < 1e-7
    assert sylvnet.check_stability(a, **DISCRETE).verdict == "stable"
