"""How many states each pole takes that the entries of a transfer matrix share, and where that is in doubt."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from flint import acb, acb_poly
from scipy.sparse.csgraph import connected_components

from sylvnet.models.realisation.entry import Entry, Place
from sylvnet.models.realisation.precision import Precise, zeros
from sylvnet.models.realisation.ranks import Chain, chain_of
from sylvnet.models.realisation.response import Reference, gap_around, points_around, speed
from sylvnet.models.realisation.rounding import (
    Surroundings,
    differ_by_rounding,
    fastest_of,
    numerator_noise,
    reach_of,
    shifted,
)

_SAME, _NEAR = 1e-12, 1e-7  # of their modulus. Poles are one below the first distance, and may be below the second
# How much of the response may go with the noise. A spare copy of a pole that decays does little harm.
_LOSS_IF_DECAYING, _LOSS_OTHERWISE = 1e-6, 1e-3
_HUDDLED = 0.03  # the distance between some poles, beside that to the next
_ASKED_UP_TO = 8  # times the fastest pole


@dataclass(eq=False)
class Pole:
    """An exact root of some denominators."""

    value: acb
    reach: float = 0.0
    multiplicities: dict[Place, int] = field(default_factory=dict)


class Mode(NamedTuple):
    """A pole with its states. One above the real axis stands for its pair."""

    pole: acb
    chain: Chain
    unconnected: int
    """Further states, which every numerator cancels."""
    lost: Any
    """The response of what was left out as noise, at the points of the check."""
    least_states: int
    """Those that stand clear of the noise."""
    is_doubtful: bool

    @property
    def copies(self) -> int:
        return 1 if self.pole.imag.is_zero() else 2

    @property
    def order(self) -> int:
        return self.copies * (self.chain.order + self.unconnected)

    @property
    def least_order(self) -> int:
        return self.copies * self.least_states


def clusters_of(entries: Mapping[Place, Entry]) -> list[list[Pole]]:
    """The poles in sets that rounding may have made out of one. Of two conjugate sets, only the upper one."""
    fastest = fastest_of([complex(root.value) for entry in entries.values() for root in entry.poles])
    by_key: dict[object, Pole] = {}
    for place, entry in entries.items():
        for root in entry.poles:
            pole = by_key.setdefault(root.key, Pole(root.value))
            pole.multiplicities[place] = root.multiplicity
            pole.reach = max(pole.reach, reach_of(entry, root, fastest), _SAME * abs(complex(root.value)))
    poles = list(by_key.values())
    values = np.array([complex(pole.value) for pole in poles])
    reach = np.maximum([pole.reach for pole in poles], _NEAR * np.abs(values))
    clusters = defaultdict[int, list[Pole]](list)
    labels = connected_components(np.abs(values[:, None] - values) <= reach[:, None] + reach, directed=False)[1]
    for pole, label in zip(poles, labels, strict=True):
        clusters[int(label)].append(pole)
    return [cluster for cluster in clusters.values() if not all(pole.value.imag < 0 for pole in cluster)]


def depth_of(cluster: Sequence[Pole]) -> int:
    """The most poles that one entry has in it."""
    places = {place for pole in cluster for place in pole.multiplicities}
    return max(sum(pole.multiplicities.get(place, 0) for pole in cluster) for place in places)


class SharedPoles:
    """Proper entries that are linked by their poles."""

    def __init__(
        self, entries: Mapping[Place, Entry], clusters: list[list[Pole]], shape: tuple[int, int], discrete: bool
    ) -> None:
        self._entries, self._clusters, self._shape, self._discrete = entries, clusters, shape, discrete
        centres = np.array([complex(self._centre(cluster)) for cluster in clusters])
        self._centres = np.r_[centres, centres[centres.imag > 0].conj()]
        points = points_around(self._centres, sum(map(depth_of, clusters)) * 2 * min(shape), discrete)
        values = np.zeros((len(points), *shape), complex)
        for place, entry in entries.items():
            values[:, *place] = entry.response(points)
        self.reference = Reference.of(points, values)

    def modes(self) -> Iterator[Mode]:
        for number, cluster in enumerate(self._clusters):
            gap = gap_around(self._centres[number], np.delete(self._centres, number), self._discrete)
            upper = [pole for pole in cluster if not pole.value.imag < 0]
            apart = [self._mode([pole], pole.value, _gap_within(cluster, pole, gap)) for pole in upper]
            if len(cluster) == 1:
                yield from apart
                continue
            merged = self._mode(cluster, self._centre(cluster), gap)
            if merged.order < sum(mode.order for mode in apart) and self._is_one_pole(cluster, merged, gap):
                yield merged
            elif merged.least_order < sum(mode.least_order for mode in apart) and self._may_be_copies(cluster, gap):
                yield from (mode._replace(is_doubtful=True) for mode in apart)
            else:
                yield from apart

    def _centre(self, cluster: Sequence[Pole]) -> acb:
        """The mean of one entry's poles in the cluster. Of the entries that have most, it is the least stable one."""
        depth, means = depth_of(cluster), []
        for place in self._entries:
            values = [pole.value for pole in cluster for _ in range(pole.multiplicities.get(place, 0))]
            means += [sum(values, acb(0)) / depth] if len(values) == depth else []
        centre = max(means, key=self._growth)
        return centre if all(pole.value.imag > 0 for pole in cluster) else acb(centre.real)

    def _growth(self, pole: acb) -> float:
        return float(abs(pole) - 1 if self._discrete else pole.real)

    def _is_one_pole(self, cluster: Sequence[Pole], merged: Mode, gap: float) -> bool:
        """It must be within rounding of all, and too close to them to move one across the boundary of stability."""
        spread = max(abs(complex(pole.value - merged.pole)) for pole in cluster)
        is_tight = spread <= 1e-3 * max(abs(self._growth(merged.pole)), 1e-2 * gap)
        is_rounding = spread <= 2 * max(pole.reach for pole in cluster)
        return is_tight and is_rounding and self._loses_little(merged, gap)

    def _may_be_copies(self, cluster: Sequence[Pole], gap: float) -> bool:
        """Poles that the coefficients fix badly overlap by chance. Copies huddle, or have nearly equal denominators."""
        for pole in cluster:
            distances = np.sort(
                [gap, *(abs(complex(pole.value - other.value)) for other in cluster if other is not pole)]
            )
            if (distances[:-1] <= _HUDDLED * distances[1:]).any():
                return True
        holders = [self._entries[place] for place in {place for pole in cluster for place in pole.multiplicities}]
        return any(differ_by_rounding(one, other) for one, other in combinations(holders, 2))

    def _loses_little(self, mode: Mode, gap: float) -> bool:
        """Far above the fastest pole, a converted numerator is itself mostly noise, so nothing is asked there."""
        fastest = max(speed(self._centres, self._discrete).max(), gap)
        is_asked = speed(self.reference.points, self._discrete) <= _ASKED_UP_TO * fastest
        allowed = _LOSS_IF_DECAYING if self._growth(mode.pole) < -1e-4 * gap else _LOSS_OTHERWISE
        return self.reference.size_of(mode.lost * is_asked[:, None, None]) <= allowed

    def _mode(self, poles: Sequence[Pole], centre: acb, gap: float) -> Mode:
        depth = depth_of(poles)
        expansion = self._expansion(poles, centre, depth if len(poles) == 1 else depth + 3)
        noise = self._noise(poles, Surroundings(centre, gap, fastest_of(self._centres)), depth)

        fewest, exact = (chain_of(expansion[:depth], noise, drops_noise=drops) for drops in (True, False))
        least = max(fewest.certain, depth)

        def mode_of(chain: Chain) -> Mode:
            lost = self._response(centre, expansion - chain.expansion(len(expansion)))
            return Mode(centre, chain, max(depth - chain.order, 0), lost, least, chain.order > least)

        if exact.order > max(fewest.order, depth) and self._loses_little(cleaned := mode_of(fewest), gap):
            return cleaned
        return mode_of(exact)

    def _expansion(self, poles: Sequence[Pole], centre: acb, terms: int) -> Precise:
        """The coefficients of (s − centre)⁻¹, (s − centre)⁻², … in what these poles contribute to each entry."""
        found = zeros(terms, *self._shape)
        for pole in poles:
            offset = acb(0) if len(poles) == 1 else pole.value - centre
            for place, multiplicity in pole.multiplicities.items():
                for power, value in enumerate(_principal_part(self._entries[place], pole.value, multiplicity)):
                    for term in range(power, terms):
                        found[term, *place] += value * math.comb(term, power) * offset ** (term - power)
        return found

    def _noise(self, poles: Sequence[Pole], around: Surroundings, depth: int) -> Precise:
        found, values = zeros(depth, *self._shape), [pole.value for pole in poles]
        reach = max(pole.reach for pole in poles) if len(poles) == 1 else 0.0
        for place, entry in self._entries.items():
            count = sum(pole.multiplicities.get(place, 0) for pole in poles)
            others = (root for root in entry.poles if not any(root.value.overlaps(value) for value in values))
            divisor = math.prod(abs(around.centre - root.value) ** root.multiplicity for root in others)
            noise = numerator_noise(entry, around, count)
            if count == 1:  # the numerator is read off beside the true pole
                noise[0] += reach * abs(shifted(entry.numerator, around.centre)[1])
            found[:count, *place] = [value / divisor for value in reversed(noise)]
        return found

    def _response(self, centre: acb, expansion: Precise) -> Any:
        coefficients, powers = expansion.astype(complex), -np.arange(1.0, len(expansion) + 1)
        points = self.reference.points[:, None]
        found = np.tensordot((points - complex(centre)) ** powers, coefficients, 1)
        if not centre.imag.is_zero():
            found += np.tensordot((points - complex(centre).conjugate()) ** powers, coefficients.conj(), 1)
        return found


def _gap_within(cluster: Sequence[Pole], pole: Pole, gap: float) -> float:
    """Only a pole that shares an entry with this one changes its residue."""
    others = (other for other in cluster if other is not pole and other.multiplicities.keys() & pole.multiplicities)
    return min([gap, *(abs(complex(other.value - pole.value)) for other in others)])


def _principal_part(entry: Entry, pole: acb, multiplicity: int) -> list[acb]:
    """The coefficients of (s − pole)⁻¹, (s − pole)⁻², …, by dividing two Taylor series."""
    top, bottom = shifted(entry.numerator, pole), acb_poly(shifted(entry.denominator, pole).coeffs()[multiplicity:])
    quotient: list[acb] = []
    for power in range(multiplicity):
        quotient.append((top[power] - sum(quotient[k] * bottom[power - k] for k in range(power))) / bottom[0])
    return quotient[::-1]
