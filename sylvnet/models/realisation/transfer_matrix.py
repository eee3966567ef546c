"""A transfer matrix and its realisation. Every root of a denominator stays a pole, even if it cancels."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple, Self

import numpy as np
from flint import acb_poly, fmpq_mat
from scipy.sparse.csgraph import connected_components

from sylvnet.models.realisation.cascade import LONGEST_CASCADE, realise_entry
from sylvnet.models.realisation.companion import companion_forms
from sylvnet.models.realisation.entry import Entry, Place, to_float
from sylvnet.models.realisation.modal_form import modal_forms
from sylvnet.models.realisation.precision import Precise, rational, working_with
from sylvnet.models.realisation.response import Matrices, Reference, in_parallel
from sylvnet.models.realisation.rounding import reach_of
from sylvnet.models.realisation.shared_poles import Mode, Pole, SharedPoles, clusters_of, depth_of
from sylvnet.schemas.base import Array
from sylvnet.schemas.errors import InputError

_MOST_POLES = 4000
_VISIBLE = 1e-6  # the least distance from the unit circle that is worth a note
_FASTEST = 1e150  # its square must not overflow
_MOST_SHARING_STATES, _LARGEST_HANKEL = 200, 100  # the arithmetic for shared poles takes seconds at these sizes


class Blur(NamedTuple):
    """A pole, and how far rounding may have moved it."""

    pole: complex
    reach: float

    def growth(self, discrete: bool) -> float:
        return abs(self.pole) - 1 if discrete else self.pole.real


class Realised(NamedTuple):
    """y = C x + D u + `slope` du/dt."""

    matrices: Matrices
    slope: Array
    has_shared_poles: bool
    doubtful: tuple[Blur, ...]
    """The poles that may have more states than the device has."""
    loose: tuple[Blur, ...]
    """Slow poles that the last digits of the coefficients move across the boundary of stability."""


@dataclass(frozen=True)
class TransferMatrix:
    entries: Mapping[Place, Entry]
    shape: tuple[int, int]
    source: str

    @classmethod
    def of_matrices(cls, given: Matrices, source: str) -> Self:
        """In exact arithmetic, as det(s − A + b c) / det(s − A) is 1 + c (s − A)⁻¹ b."""
        a, b, c, d = (np.vectorize(rational, otypes=[object])(matrix) for matrix in given)

        def characteristic(matrix: Precise) -> Precise:
            return fmpq_mat(len(a), len(a), list(matrix.flat)).charpoly()

        denominator, entries = characteristic(a), {}
        for (output, input_), direct in np.ndenumerate(d):
            numerator = characteristic(a - np.outer(b[:, input_], c[output])) + denominator * (direct - 1)
            entries[output, input_] = Entry(numerator, denominator, has_rounded_coefficients=False)
        return cls(entries, d.shape, source)

    def delayed(self, times: Array, pade: int) -> Self:
        """With a delay for each entry, which counts samples if the order of the approximants is 0."""
        entries = {
            place: entry.delayed(times[place], pade) if entry.numerator else entry
            for place, entry in self.entries.items()
        }
        return type(self)(entries, self.shape, self.source)

    def realised(self, discrete: bool) -> Realised:
        """The time domain only steers the choice of states, and not the response."""
        self._require_realisable()
        proper, slope = {}, np.zeros(self.shape)
        for place, entry in self.entries.items():
            proper[place], slope[place] = entry.without_slope()
        parts, doubtful, has_shared_poles = [], [], False
        with working_with(512 + 64 * min(max(entry.order for entry in proper.values()), 64)):
            if not all(map(_has_poles_in_range, proper.values())):
                raise self._unfaithful()
            for group, clusters in _linked(proper):
                matrices, doubts = self._of_group(group, clusters, discrete)
                parts.append(matrices)
                doubtful += [_blur_of(pole, clusters) for pole in doubts]
                has_shared_poles |= len(matrices.a) < sum(entry.order for entry in group.values())
            loose = tuple(blur for entry in proper.values() for blur in _loose_poles(entry, discrete))
        if not np.isfinite(slope).all():
            raise self._unfaithful()
        return Realised(in_parallel(parts), slope, has_shared_poles, tuple(doubtful), loose)

    def _require_realisable(self) -> None:
        if (order := sum(entry.order for entry in self.entries.values())) > _MOST_POLES:
            raise InputError(
                f"The entries of {self.source} have {order:,} poles in all. Above {_MOST_POLES:,}, give A, B, C, D."
            )
        if (excess := max(entry.numerator.degree() - entry.order for entry in self.entries.values())) > 1:
            raise InputError(
                f"{self.source} has {excess} more zeros than poles, and sylvnet takes one more at most. Add the poles "
                "that limit the real device at high frequencies, or multiply it into the subsystem that feeds it."
            )

    def _of_group(
        self, group: Mapping[Place, Entry], clusters: list[list[Pole]], discrete: bool
    ) -> tuple[Matrices, list[complex]]:
        """With the doubtful poles. Where sharing saves nothing, or fails, each entry keeps its own states."""
        doubtful = [pole.value for cluster in clusters if len(_holders(cluster)) > 1 for pole in cluster]
        depths = list(map(depth_of, clusters))
        if doubtful and max(depths) * max(self.shape) <= _LARGEST_HANKEL and sum(depths) <= _MOST_SHARING_STATES:
            shared = SharedPoles(group, clusters, self.shape, discrete)
            modes = list(shared.modes())
            order, in_doubt = sum(mode.order for mode in modes), [mode.pole for mode in modes if mode.is_doubtful]
            if order == sum(entry.order for entry in group.values()):
                doubtful = in_doubt
            elif order <= _MOST_SHARING_STATES and (
                matrices := self._sharing(group, modes, shared.reference, discrete)
            ):
                return matrices, list(map(complex, in_doubt))
        apart = [self._of_entry(place, entry, discrete) for place, entry in group.items()]
        return in_parallel(apart), list(map(complex, doubtful))

    def _sharing(
        self, group: Mapping[Place, Entry], modes: list[Mode], exact: Reference, discrete: bool
    ) -> Matrices | None:
        direct, kept = np.zeros(self.shape), exact.without(sum(mode.lost for mode in modes))
        for place, entry in group.items():
            direct[place] = to_float(entry.numerator[entry.order])
        companions = companion_forms(group, self.shape, sum(mode.order for mode in modes), discrete)
        return kept.most_faithful(chain(companions, modal_forms(modes, direct, kept, discrete)))

    def _of_entry(self, place: Place, entry: Entry, discrete: bool) -> Matrices:
        if (matrices := realise_entry(entry, discrete)) is None:
            raise self._unfaithful()
        a, b, c, d = matrices
        output, input_ = np.eye(self.shape[0])[:, [place[0]]], np.eye(self.shape[1])[[place[1]]]
        return Matrices(a, b @ input_, output @ c, output @ d @ input_)

    def _unfaithful(self) -> InputError:
        return InputError(
            f"The gains and rates of {self.source} span more than float64 holds, so no state-space form keeps its "
            "response. Give it other units, or give it as a state-space model."
        )


def _blur_of(value: complex, clusters: list[list[Pole]]) -> Blur:
    poles = (pole for cluster in clusters for pole in cluster)
    return Blur(value, min(poles, key=lambda pole: abs(complex(pole.value) - value)).reach)


def _loose_poles(entry: Entry, discrete: bool) -> list[Blur]:
    """Those of a plant that is sampled too fast for its coefficients. An integrator is on the boundary in any case."""
    if not (discrete and entry.has_rounded_coefficients and 1 < entry.order <= LONGEST_CASCADE):
        return []  # the roots of a longer filter may never have been computed
    blurs = [Blur(complex(root.value), reach_of(entry, root, 1.0)) for root in entry.poles if root.multiplicity == 1]
    return [blur for blur in blurs if _VISIBLE < abs(blur.growth(discrete)) < blur.reach]


def _has_poles_in_range(entry: Entry) -> bool:
    return not entry.order or bool(acb_poly(entry.denominator).root_bound() < _FASTEST)


def _linked(entries: Mapping[Place, Entry]) -> Iterator[tuple[dict[Place, Entry], list[list[Pole]]]]:
    """The sets of entries that share poles, each with its clusters of poles."""
    places = list(entries)
    clusters = clusters_of(entries) if sum(entry.order > 0 for entry in entries.values()) > 1 else []
    number, links = {place: k for k, place in enumerate(places)}, np.zeros((len(places), len(places)), bool)
    for cluster in clusters:
        holders = [number[place] for place in _holders(cluster)]
        links[holders[0], holders] = True
    count, labels = connected_components(links, directed=False)
    for label in range(count):
        group = {places[k]: entries[places[k]] for k in np.flatnonzero(labels == label)}
        yield group, [cluster for cluster in clusters if _holders(cluster) & group.keys()]


def _holders(cluster: list[Pole]) -> set[Place]:
    return {place for pole in cluster for place in pole.multiplicities}
