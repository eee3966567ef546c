"""Seeded loops around transfer matrices, each with its exact verdict from another arithmetic than the product's."""

from fractions import Fraction
from functools import reduce
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import scipy.signal
from scipy.linalg import block_diag

import sylvnet

KINDS = "fast-sampled", "stiff", "converted"


class Loop(NamedTuple):
    plant: object
    law: object
    is_stable: bool


def transfer(num, den, dt=0):
    """Tables by output and input, with the signals u0, u1, … and y0, y1, …."""
    model = SimpleNamespace(num=num, den=den, dt=dt)
    return sylvnet.subsystem(model, _names("u", len(num[0])), _names("y", len(num)))


def law(gains):
    outputs, inputs = np.shape(gains)
    empty = np.zeros((0, 0)), np.zeros((0, inputs)), np.zeros((outputs, 0))
    return sylvnet.subsystem((*empty, np.array(gains, float)), _names("y", inputs), _names("u", outputs))


def by_ss2tf(a, b, c):
    columns = [scipy.signal.ss2tf(a, b, c, np.zeros((len(c), b.shape[1])), j) for j in range(b.shape[1])]
    return [[top[i] for top, _ in columns] for i in range(len(c))], [[bottom for _, bottom in columns] for _ in c]


def _names(letter, count):
    return [f"{letter}{k}" for k in range(count)]


def exact(coefficients):
    return np.array([Fraction(float(value)) for value in coefficients], object)


def is_hurwitz(polynomial):
    """Routh's table, in fractions."""
    polynomial = np.trim_zeros(polynomial, "f")
    upper, lower = list(polynomial[::2] / polynomial[0]), list(polynomial[1::2] / polynomial[0])
    while lower:
        if lower[0] <= 0:
            return False
        pairs = zip(upper[1:], [*lower[1:], 0], strict=False)
        upper, lower = lower, [above - upper[0] / lower[0] * below for above, below in pairs]
    return True


def is_schur(polynomial):
    """Schur and Cohn's recursion, in fractions."""
    polynomial = np.trim_zeros(polynomial, "f")
    while len(polynomial) > 1:
        if abs(ratio := polynomial[-1] / polynomial[0]) >= 1:
            return False
        polynomial = (polynomial - ratio * polynomial[::-1])[:-1]
    return True


def _modes(rng, order, slowest, fastest):
    """A block-diagonal A. One mode in seven grows."""
    blocks = []
    while (left := order - sum(map(len, blocks))) > 0:
        rate, sign = 10 ** rng.uniform(slowest, fastest), 1 if rng.random() < 1 / 7 else -1
        damping = sign * 10 ** rng.uniform(-1.5, 0)
        blocks.append(rate * np.array([[damping, 1], [-1, damping]] if left > 1 and rng.random() < 0.4 else [[sign]]))
    return block_diag(*blocks)


def _gain(rng, num, den, dt):
    """One that makes the loop matter at the frequency of some pole."""
    point = rng.choice(np.abs(np.roots(den) - bool(dt))) * np.exp(1.2j) + bool(dt)
    ratio = abs(np.polyval(den, point)) / abs(np.polyval(num, point))
    return rng.choice([-1, 1]) * 10 ** rng.uniform(-1.5, 0.5) * (ratio if 0 < ratio < np.inf else 1)


def _with_one_denominator(rng, kind, outputs, inputs, dt):
    if kind == "stiff":
        den = np.poly(_modes(rng, order := rng.integers(2, 13), -3, 3))
        zeros = (-(10 ** rng.uniform(-3, 3, rng.integers(order + 1))) for _ in range(outputs * inputs))
        tops = [np.atleast_1d(np.poly(own)) for own in zeros]
        return [tops[i * inputs : (i + 1) * inputs] for i in range(outputs)], [[den] * inputs] * outputs
    a = _modes(rng, order := rng.integers(2, 6), -0.5, 1.3)
    given = a, rng.standard_normal((order, inputs)), rng.standard_normal((outputs, order)), np.zeros((outputs, inputs))
    return by_ss2tf(*scipy.signal.cont2discrete(given, dt)[:3])


def _by_its_coefficients(rng, kind):
    """A row, a column, or a 2×2 matrix whose rows have their own denominators."""
    dt, (outputs, inputs) = 10 ** rng.uniform(-3.5, -2) * (kind != "stiff"), rng.integers(1, 3, 2)
    if outputs * inputs < 4:
        num, den = _with_one_denominator(rng, kind, outputs, inputs, dt)
        gains = [[_gain(rng, num[i][j], den[i][j], dt) for i in range(outputs)] for j in range(inputs)]
        fed = (-exact(num[i][j]) * Fraction(gains[j][i]) for i in range(outputs) for j in range(inputs))
        characteristic = reduce(np.polyadd, fed, exact(den[0][0]))
    else:
        rows = [_with_one_denominator(rng, kind, 1, 2, dt) for _ in range(2)]
        num, den = [tops[0] for tops, _ in rows], [bottoms[0] for _, bottoms in rows]
        gains = np.diag([_gain(rng, num[i][i], den[i][i], dt) for i in range(2)])
        (a, b), (c, d) = (
            [np.polysub(exact(den[i][j]) * (i == j), exact(num[i][j]) * Fraction(gains[j, j])) for j in range(2)]
            for i in range(2)
        )
        characteristic = np.polysub(np.convolve(a, d), np.convolve(b, c))
    return Loop(transfer(num, den, dt), law(gains), (is_schur if dt else is_hurwitz)(characteristic))


def _converted(rng):
    """The verdict is that of the matrices before the conversion. Half of the laws are meant to stabilise them."""
    order, (outputs, inputs) = rng.integers(2, 7), rng.integers(2, 4, 2)
    mixing = rng.standard_normal((order, order)) if rng.random() < 0.5 else np.eye(order)
    a = mixing @ _modes(rng, order, -1.5, 3) @ np.linalg.inv(mixing)
    b, c = rng.standard_normal((order, inputs)), rng.standard_normal((outputs, order))
    tried = [rng.standard_normal((inputs, outputs)) * 10 ** rng.uniform(-1, 1) for _ in range(rng.choice([1, 30]))]
    growths = [np.linalg.eigvals(a + b @ gains @ c).real.max() for gains in tried]
    return Loop(transfer(*by_ss2tf(a, b, c)), law(tried[np.argmin(growths)]), min(growths) < 0)


def seeded_loop(seed):
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    return _converted(rng) if kind == "converted" else _by_its_coefficients(rng, kind)


def outcome(seed, **options):
    """`right`, `wrong`, `inconclusive` or `refused`."""
    try:
        plant, controller, is_stable = seeded_loop(seed)
        verdict = sylvnet.check_stability([plant, controller], backend="memory", **options).verdict
    except sylvnet.InputError:
        return "refused"
    return verdict if verdict == "inconclusive" else "right" if (verdict == "stable") == is_stable else "wrong"
