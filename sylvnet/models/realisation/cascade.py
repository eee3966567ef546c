"""One entry by itself, as a chain of sections that each have one or two of its poles and the zeros nearest to them."""

from dataclasses import dataclass, field
from functools import reduce

import numpy as np
from flint import acb, acb_poly, arb

from sylvnet.models.realisation.companion import of_column
from sylvnet.models.realisation.entry import Entry, Root, to_float
from sylvnet.models.realisation.precision import power_of_two
from sylvnet.models.realisation.response import Matrices, Reference, points_around, speed

LONGEST_CASCADE = 24
"""In discrete time. The partial products of more sections around the unit circle cancel badly."""
_WELL_CONDITIONED = 1e3


@dataclass(eq=False)
class _Section:
    poles: list[acb]
    zeros: list[acb] = field(default_factory=list)

    def distance(self, zero: acb) -> float:
        return min(abs(complex(pole - zero)) for pole in self.poles)


def realise_entry(entry: Entry, discrete: bool) -> Matrices | None:
    """The matrices of a proper entry. None if no form keeps its response."""
    if not entry.order:
        gain = of_column([entry], 0)
        return gain if np.isfinite(gain.d).all() else None
    poles = _poles_if_well_conditioned(entry) if discrete and entry.order > LONGEST_CASCADE else None
    is_long = poles is not None
    if poles is None:
        poles = np.array([complex(pole.value) for pole in entry.poles])
    points = points_around(np.unique(poles), entry.order, discrete)
    reference = Reference.of(points, entry.response(points)[:, None, None])
    if not is_long and (cascade := reference.most_faithful([_cascade(entry, discrete)])):
        return cascade
    return reference.most_faithful(of_column([entry], origin) for origin in range(1 + discrete))


def _cascade(entry: Entry, discrete: bool) -> Matrices:
    """The fastest section comes first."""

    def speed_of(section: _Section) -> float:
        return max(float(speed(complex(pole), discrete)) for pole in section.poles)

    sections = sorted(_sections(entry, discrete), key=speed_of, reverse=True)
    slowest = min(filter(None, map(speed_of, sections)), default=1.0)
    gain, stages = arb(entry.numerator[max(entry.numerator.degree(), 0)]), []
    for section in sections:
        rate = power_of_two(arb(speed_of(section) or slowest))
        point = int(discrete) + 2 * rate * acb(1, 1) + 2**-20 * rate
        size = power_of_two(abs(acb_poly.from_roots(section.zeros)(point) / acb_poly.from_roots(section.poles)(point)))
        stages.append(_stage(section, rate, size))
        gain *= size
    a, b, c, d = reduce(_in_series, stages)
    return Matrices(a, b, c * float(gain), d * float(gain))


def _sections(entry: Entry, discrete: bool) -> list[_Section]:
    """Pairs of zeros choose first, as each needs a pair of poles or two real ones."""
    sections = [_Section(poles) for poles in _pairs_and_singles(entry.poles)]
    given = _pairs_and_singles(entry.zeros)
    for zeros in sorted(given, key=lambda zeros: (-len(zeros), speed(complex(zeros[0]), discrete))):
        free = [section for section in sections if len(section.zeros) < len(section.poles)]
        free.sort(key=lambda section: section.distance(zeros[0]))
        singles = [section for section in free if len(section.poles) == 1]
        chosen = next(section for section in free if len(section.poles) >= len(zeros) or len(singles) > 1)
        if len(chosen.poles) < len(zeros):
            chosen.poles += singles[1].poles
            sections.remove(singles[1])
        chosen.zeros += zeros
    return sections


def _pairs_and_singles(roots: list[Root]) -> list[list[acb]]:
    return [
        [value] if value.imag.is_zero() else [value, value.conjugate()]
        for value, multiplicity, _ in roots
        for _ in range(multiplicity)
        if not value.imag < 0
    ]


def _stage(section: _Section, rate: arb, size: arb) -> Matrices:
    """The section divided by `size`. Its states are about as large as its input at the frequency `rate`."""
    first, last = section.poles[0], section.poles[-1]
    top = acb_poly.from_roots(section.zeros) * (1 / size)
    direct = top[len(section.poles)]
    rest = top - acb_poly.from_roots(section.poles) * direct
    if len(section.poles) == 1:
        a, c = [[first]], [rest[0] / rate]
    else:
        a = [[first, acb(-(first.imag**2) / rate)], [acb(rate), last]]
        c = [rest[1] / rate, rest(last.real) / rate**2]
    parts = a, [c], [[direct]]
    state, output, feedthrough = (np.array([[float(value.real) for value in row] for row in part]) for part in parts)
    return Matrices(state, float(rate) * np.eye(len(state), 1), output, feedthrough)


def _in_series(first: Matrices, then: Matrices) -> Matrices:
    a = np.block([[first.a, np.zeros((len(first.a), len(then.a)))], [then.b @ first.c, then.a]])
    b, c = np.vstack([first.b, then.b @ first.d]), np.hstack([then.d @ first.c, then.c])
    return Matrices(a, b, c, then.d @ first.d)


def _poles_if_well_conditioned(entry: Entry) -> np.ndarray | None:
    """The coefficients of a moving average or a comb filter fix its poles so well that they can stand in A."""
    coefficients = np.array([to_float(value) for value in entry.denominator.coeffs()[::-1]])
    if not np.isfinite(coefficients).all():
        return None
    moving = np.trim_zeros(coefficients, "b")
    poles = np.roots(moving)
    shifts = np.polyval(np.abs(moving), np.abs(poles)) / np.abs(np.polyval(np.polyder(moving), poles))
    return np.r_[poles, [0j] * (len(moving) <= entry.order)] if (shifts < _WELL_CONDITIONED).all() else None
