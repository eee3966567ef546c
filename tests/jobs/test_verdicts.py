"""No verdict may be wrong. `make verdicts` runs the whole suite."""

from collections import Counter

import numpy as np
import pytest
from scipy.linalg import block_diag, companion

import sylvnet
from sylvnet.verify import Claim, verify_certificate, verify_claim

KINDS = ("stable", "unstable", "marginal", "defective", "badly scaled", "mirrored", "time scaled", "barely")
FORMS = ("companion", "idle", "chain", "cascade")


def system(kind, rng):
    """A matrix with a known spectrum, and the real parts of its eigenvalues."""

    def mode(real):
        frequency = 10 ** rng.uniform(-1, 1)
        return [[real]] if rng.random() < 0.5 else [[real, frequency], [-frequency, real]]

    def rate():
        return 10 ** rng.uniform(-1.5, 1)

    parts = [mode(-rate()) for _ in range(rng.integers(1, 7))]
    sign = {"stable": -1, "unstable": 1, "marginal": 0}.get(kind, rng.choice([-1, -1, 1, 1, 0]))
    if kind == "defective":
        order = rng.integers(2, 5)
        parts.append(sign * 10 ** rng.uniform(-0.5, 0.5) * np.eye(order) + np.eye(order, k=1))
    elif kind == "mirrored":
        parts.append(-np.array(parts[0]))
    else:
        size = 10 ** rng.uniform(-7, -3) if kind == "barely" else rate()
        parts += [mode(sign * size * factor) for factor in (1, 1.7)[: rng.integers(1, 3)]]
    core = block_diag(*parts)
    n, reals = len(core), np.diag(core)
    left, right = (np.linalg.qr(rng.standard_normal((n, n)))[0] for _ in range(2))
    basis = (left * 10 ** rng.uniform(0, 1, n)) @ right
    if rng.random() < 0.2:
        basis = np.eye(n)[rng.permutation(n)]
    a = basis @ core @ np.linalg.inv(basis)
    if kind == "badly scaled":
        scale = 10 ** rng.uniform(-6, 6, n)
        a = a * scale / scale[:, None]
    if kind == "time scaled":
        speed = rng.choice([1e-6, 1e6])
        a, reals = a * speed, reals * speed
    return a, reals


def structured(kind, rng):
    """The same, in a form that modelling tools produce."""
    a, reals = system(rng.choice(["stable", "unstable"]), rng)
    if kind == "companion":
        speed = 10 ** rng.uniform(0, 5)
        return companion(np.poly(speed * np.linalg.eigvals(a)).real), speed * reals
    if kind == "cascade":
        stages = [system("stable", rng) for _ in range(3)]
        stages.insert(rng.integers(4), (a, reals))
        blocks, reals = [stage[0] for stage in stages], np.concatenate([stage[1] for stage in stages])
    else:
        count = rng.integers(1, 4)
        extra = np.eye(count, k=-1) * 10 ** rng.uniform(-1, 3) if kind == "chain" else np.zeros((count, count))
        blocks, reals = [a, extra][:: rng.choice([1, -1])], np.r_[reals, np.zeros(count)]
    whole, ends = block_diag(*blocks), np.cumsum([len(block) for block in blocks])
    for end in ends[:-1]:
        whole[end, end - 1] = 10 ** rng.uniform(0, 6)
    return whole, reals


def cases(seeds):
    for seed in seeds:
        rng, (kinds, make) = np.random.default_rng(seed), (KINDS, system) if seed < 2400 else (FORMS, structured)
        a, reals = make(kind := kinds[seed % len(kinds)], rng)
        nodes, graph = int(rng.integers(1, min(len(a), 5) + 1)), str(rng.choice(["ring", "path", "star"]))
        yield seed, kind, a, reals, {"nodes": nodes, "graph": graph, "backend": "memory"}


def judge(seeds, method="auto", most_missed=0.05):
    tally = Counter()
    for seed, kind, a, reals, layout in cases(seeds):
        result, unstable = sylvnet.check_stability(a, method=method, **layout), np.sum(reals > 0)
        is_marginal = 0 in reals and not unstable
        tally["marginal" if is_marginal else kind, result.verdict] += 1
        if result.marginal_modes:
            assert result.marginal_modes == np.sum(np.abs(reals) < result.band), f"seed {seed}"
        if result.verdict == "inconclusive":
            continue
        assert not is_marginal, f"seed {seed}: a marginal system was called {result.verdict}"
        assert result.verdict == ("unstable" if unstable else "stable"), f"seed {seed}"
        assert result.unstable_modes == unstable if result.modes_exact else 0 < result.unstable_modes <= unstable
        if method != "sealed":
            assert result.modes_exact or 0 in reals, f"seed {seed}"
            assert verify_certificate(a, result.x, result.shift).unstable_modes == result.unstable_modes, f"seed {seed}"
    decidable = sum(count for (kind, _), count in tally.items() if kind != "marginal")
    missed = sum(count for (kind, verdict), count in tally.items() if kind != "marginal" and verdict == "inconclusive")
    print(*sorted(tally.items()), f"{missed} of {decidable} decidable systems were inconclusive", sep="\n")
    assert missed <= most_missed * decidable


def count_marginal_modes(seeds, method="auto"):
    tally = Counter()
    for seed, kind, a, reals, layout in cases(seeds):
        if reals.max() == 0:
            result = sylvnet.check_stability(a, method=method, allow_marginal=4, **layout)
            tally[kind, result.verdict] += 1
            assert result.verdict in ("marginal", "inconclusive"), f"seed {seed}"
            if result.verdict == "marginal":
                assert result.marginal_modes == np.sum(reals == 0), f"seed {seed}"
            if result.x is not None:
                assert verify_claim(a, result.x, Claim(band=result.band)).marginal_modes == result.marginal_modes
    print(*sorted(tally.items()), sep="\n")
    assert any(verdict == "marginal" for _, verdict in tally)


def test_a_sample():
    for seeds in (range(8), range(2400, 2408)):
        judge(seeds)
        count_marginal_modes(seeds)


@pytest.mark.long
@pytest.mark.parametrize("seeds", [range(2400), range(2400, 2560)], ids=["spectra", "forms"])
def test_the_whole_suite(seeds):
    judge(seeds)
    count_marginal_modes(seeds)


@pytest.mark.long
@pytest.mark.parametrize("first", range(0, 2560, 400))
def test_the_whole_suite_sealed(first):
    seeds = range(first, min(first + 400, 2560))
    # Beyond the sealed range are companion forms with entries above 1e33, and some cascades whose stages are cut.
    judge(seeds, "sealed", most_missed=0.005 if first < 2400 else 0.12)
    count_marginal_modes(seeds, "sealed")
