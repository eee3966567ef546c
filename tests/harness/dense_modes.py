"""Modes and shares from dense eigenvectors, and seeded systems that fail their question."""

import cmath
import math
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.linalg

from pencils import joined, mass_matrix, random_subsystems


def beyond(values, discrete=False, margin=0, damping=0, **_):
    """How far each eigenvalue is on the wrong side."""
    if discrete:
        return np.abs(values) - 1 + margin
    return (np.exp(-1j * math.asin(damping)) * (values.real + 1j * np.abs(values.imag))).real + margin


def offending(a, blocks, e=None, **question):
    """The worst first. `parts` holds each variable's participation factor."""
    values, left, right = scipy.linalg.eig(a, e, left=True)
    finite = np.argsort(np.abs(values))[: len(a) if e is None else np.count_nonzero(abs(e).sum(axis=0))]
    excess, modes = beyond(values[finite], **question), []
    for k in finite[np.argsort(-excess)][: np.count_nonzero(excess > 0)]:
        if values[k].imag >= 0:
            parts = (left[:, k].conj() if e is None else left[:, k].conj() @ e) * right[:, k]
            sums = np.abs([parts[block].sum() for block in blocks if len(block)])
            modes.append(SimpleNamespace(value=values[k], parts=np.abs(parts), shares=sums / sums.sum()))
    return modes


def assert_same_mode(found, expected, *, discrete=False, step=1, **_):
    """To the digits that a sealed run opens."""
    value, rate = expected.value, cmath.log(expected.value) / step if discrete else expected.value
    if discrete:
        radius = math.hypot(found.real, found.imag)
        assert math.log(radius) == pytest.approx(math.log(abs(value)), rel=1.1e-3, abs=1e-7)
        assert radius == pytest.approx(abs(value), rel=1.1e-3)
        assert math.atan2(found.imag, found.real) == pytest.approx(abs(cmath.phase(value)), rel=6e-4, abs=1e-12)
    else:
        assert found.real == pytest.approx(value.real, rel=6e-4, abs=1e-7 * abs(value))
        assert found.imag == pytest.approx(value.imag, rel=6e-4)
    assert found.damping_ratio == pytest.approx(-rate.real / abs(rate), rel=2e-3, abs=1e-7)
    if found.frequency_hz is not None:
        assert found.frequency_hz == pytest.approx(abs(rate.imag) / math.tau, rel=6e-4, abs=1e-12)
    assert list(found.participation.values()) == pytest.approx(expected.shares, abs=0.0056)


def assert_same_states(result, expected, blocks, case=None, names=None):
    """Each owner's, as fractions of its own part. Unless `names` says otherwise, variable k is called x[k]."""
    mode = result.mode if case is None else next(own.mode for own in result.cases if own.name == case)
    owned = [block for block in blocks if len(block)]
    for (owner, share), block in zip(mode.participation.items(), owned, strict=True):
        told, parts = dict(result.states(case).get(owner, {})), expected.parts[block]
        found = [told.pop(names[k] if names else f"x[{k}]", 0) for k in block]
        assert not told
        assert found == pytest.approx(parts / parts.sum() if round(share, 2) else 0 * parts, abs=0.0056)


def seeded_system(seed):
    """The arguments of `check_stability`, and the dense A, E and names. Seeds go through all forms and questions."""
    rng, form = np.random.default_rng(seed), ("whole", "ports", "units", "E", "algebraic")[seed % 5]
    question = [{}, {"discrete": True}, {"damping": 0.3}, {"margin": 0.2}, {"discrete": True, "margin": 0.1}, {}][
        seed % 6
    ]
    orders, rate = rng.integers(1, 6, rng.integers(2, 5)), 1 if "discrete" in question else 10 ** rng.uniform(-3, 4)
    question |= {"margin": 0.2 * rate} if question == {"margin": 0.2} else {}
    systems = random_subsystems(rng, orders)
    a = joined(systems) if form == "ports" else rng.standard_normal((orders.sum(),) * 2)
    values, excess = np.linalg.eigvals(a), 10 ** rng.uniform(-3, -0.3)
    if "discrete" in question:
        gain, shift = (1 - question.get("margin", 0)) * (1 + excess) / np.abs(values).max(), 0
    else:
        worst = beyond(values * rate, **question).max()
        gain, shift = rate, (excess * rate - worst) / math.sqrt(1 - question.get("damping", 0) ** 2)
    a, e, blocks = gain * a + shift * np.eye(len(a)), None, np.split(np.arange(len(a)), np.cumsum(orders)[:-1])
    question |= {"allow_marginal": 1} if seed % 6 == 5 else {}
    if form == "ports":
        for own, block in zip(systems, blocks, strict=True):
            own.A, own.B = gain * own.A + shift * np.eye(len(block)), gain * own.B
            own.StateName = [f"x[{k}]" for k in block]
        return SimpleNamespace(model=systems, keywords=question, question=question, a=a, e=e, blocks=blocks)
    if form == "units":
        units = 10 ** rng.uniform(-6, 6, len(a))
        return SimpleNamespace(
            model=a * units / units[:, None],
            keywords=question | {"blocks": blocks},
            question=question,
            a=a,
            e=e,
            blocks=blocks,
        )
    if form != "whole":
        a, e, blocks = _with_own_masses(a, blocks, rng, algebraic=form == "algebraic")
    keywords = question | {"blocks": blocks, "e": e}
    return SimpleNamespace(model=a, keywords=keywords, question=question, a=a, e=e, blocks=blocks)


def _with_own_masses(a, blocks, rng, algebraic):
    """Each owner gets an E of its own, and perhaps an algebraic variable. The eigenvalues stay."""
    masses = scipy.linalg.block_diag(*(mass_matrix(len(block), rng) for block in blocks))
    if not algebraic:
        return masses @ a, masses, blocks
    size, count = np.sqrt(np.abs(a).max()), len(blocks)
    drives, felt = (size * scipy.linalg.block_diag(*(rng.standard_normal((len(k), 1)) for k in blocks)) for _ in "df")
    whole = np.block([[masses @ (a + drives @ felt.T), masses @ drives], [felt.T, np.eye(count)]])
    own = [np.r_[len(a) + owner, block] for owner, block in enumerate(blocks)]
    order, e = np.ix_(*[np.concatenate(own)] * 2), scipy.linalg.block_diag(masses, np.zeros((count, count)))
    return whole[order], e[order], np.split(np.arange(len(e)), np.cumsum([*map(len, own)])[:-1])
