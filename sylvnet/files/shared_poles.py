"""As few states as the poles need that the entries of a transfer matrix share.

The entries' expansions around a pole fill a Hankel matrix. Its rank is the number of states that the pole takes, and
its independent rows and columns give their matrices (Ho and Kalman). What is rounding and what is rank is told by
doing the same for copies with disturbed coefficients, which needs no threshold that depends on units.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components

from sylvnet.schemas.base import Array, Mask
from sylvnet.schemas.errors import InputError

Matrices = tuple[Array, Array, Array]

_DISTURBANCE = 1e-12
_COPIES = 4  # of which the first is not disturbed
_FAITHFUL = 1e-7  # how far the response may move, beside the largest entries of its row and column


class _Entry(NamedTuple):
    """Each array has one row for each copy."""

    place: tuple[int, int]
    tops: Array
    """Divided by the denominator's first coefficient."""
    poles: Any


def merged(tops: Any, bottoms: Any, separate: Matrices, source: str) -> Matrices | None:
    """A, B and C, or None where they would be no smaller than those of the `separate` entries."""
    random = np.random.default_rng(0)
    places = [place for place in np.ndindex(tops.shape) if len(bottoms[place]) > 1]
    entries = [_disturbed(place, tops[place], bottoms[place], random) for place in places]
    if len(entries) < 2:
        return None
    with np.errstate(all="ignore"):  # an overflow fails the comparison below
        parts = [_around(centre, entries, members, tops.shape) for centre, members in _clusters(entries)]
        if sum(len(a) for a, _, _ in parts) >= len(separate[0]):
            return None
        a, b, c = zip(*parts, strict=True)
        fewer = block_diag(*a), np.vstack(b), np.hstack(c)
        if not _respond_alike(fewer, separate, entries):
            raise InputError(
                f"The entries of {source} share poles that its coefficients fix too loosely to tell how many states "
                "they take. Give it as a state-space model."
            )
    return fewer


def _disturbed(place: Any, top: Array, bottom: Array, random: np.random.Generator) -> _Entry:
    def copies(values: Array) -> Array:
        changes = np.r_[np.zeros((1, len(values))), random.standard_normal((_COPIES - 1, len(values)))]
        return np.asarray(values / bottom[0] * (1 + _DISTURBANCE * changes))

    first, *others = (np.roots(copy).astype(complex) for copy in copies(bottom))
    matched = [own[linear_sum_assignment(np.abs(first[:, None] - own))[1]] for own in others]
    return _Entry(place, copies(top), np.array([first, *matched]))


def _noise(copies: Any) -> Array:
    return np.asarray(np.abs(copies[1:] - copies[0]).max(axis=0))


def _clusters(entries: list[_Entry]) -> Iterator[tuple[complex, list[Mask]]]:
    """Poles that cannot be told apart: their centre, and which of each entry's they are. Of a pair, the upper one."""
    copies = np.hstack([entry.poles for entry in entries])
    poles, reach = copies[0], _noise(copies)
    folded = poles.real + 1j * np.abs(poles.imag)
    count, labels = connected_components(np.abs(folded[:, None] - folded) <= reach[:, None] + reach, directed=False)
    ends = np.cumsum([entry.poles.shape[1] for entry in entries])[:-1]
    for label in range(count):
        is_real = (np.abs(poles.imag) <= reach)[labels == label].any()
        members = (labels == label) & (is_real | (poles.imag > 0))
        centre = poles[members].mean()
        yield complex(centre.real if is_real else centre), np.split(members, ends)


def _expansion(entry: _Entry, inside: Mask, centre: complex, terms: int) -> Any:
    """For each copy, the coefficients of (s − centre)⁻¹, (s − centre)⁻², …, as divided differences (Opitz)."""
    size = int(inside.sum())
    found, identity = np.zeros((_COPIES, terms), complex), np.eye(size)
    for copy, (top, poles) in enumerate(zip(entry.tops, entry.poles, strict=True) if size else ()):
        nodes, row = np.diag(poles[inside]) + np.eye(size, k=1), np.zeros(size, complex)
        for coefficient in top:
            row = row @ nodes + coefficient * identity[0]
        for pole in poles[~inside]:
            row = np.linalg.solve((nodes - pole * identity).T, row)
        for term in range(terms):
            found[copy, term], row = row[-1], row @ (nodes - centre * identity)
    return found


def _around(centre: complex, entries: list[_Entry], members: list[Mask], shape: tuple[int, int]) -> Matrices:
    (q, p), depth = shape, max(int(inside.sum()) for inside in members)
    terms = np.zeros((_COPIES, 2 * depth, q, p), complex)
    for entry, inside in zip(entries, members, strict=True):
        terms[:, :, *entry.place] = _expansion(entry, inside, centre, 2 * depth)
    terms = terms if centre.imag else terms.real
    hankel, shifted = (
        np.block([[terms[:, i + j + shift] for j in range(depth)] for i in range(depth)]) for shift in (0, 1)
    )
    rows, columns = _independent(hankel)
    core = hankel[0][np.ix_(rows, columns)]
    a, b = (np.linalg.solve(core, right) for right in (shifted[0][np.ix_(rows, columns)], hankel[0][rows, :p]))
    hidden = max(depth - len(rows), 0)  # every numerator cancels these, and they stay as states without a port
    a = np.pad(a, (0, hidden)) + centre * np.eye(len(rows) + hidden)
    b, c = np.pad(b, ((0, hidden), (0, 0))), np.pad(hankel[0][:q, columns], ((0, 0), (0, hidden)))
    if not centre.imag:
        return a.real, b, c
    return np.block([[a.real, -a.imag], [a.imag, a.real]]), np.vstack([b.real, b.imag]), 2 * np.c_[c.real, -c.imag]


def _independent(copies: Any) -> tuple[list[int], list[int]]:
    """The pivots of Gaussian elimination, for as long as an entry stands above its noise."""
    rows: list[int] = []
    columns: list[int] = []
    while (sizes := np.where(np.abs(copies[0]) > _noise(copies), np.abs(copies[0]), 0)).any():
        row, column = divmod(int(sizes.argmax()), sizes.shape[1])
        copies = copies - copies[:, :, [column]] / copies[:, row, column, None, None] * copies[:, [row]]
        copies[:, row], copies[:, :, column] = 0, 0
        rows.append(row)
        columns.append(column)
    return rows, columns


def _respond_alike(one: Matrices, other: Matrices, entries: list[_Entry]) -> bool:
    """At a point in each octave that has a pole, off both axes."""
    moduli = np.abs(np.concatenate([entry.poles[0] for entry in entries]))
    for octave in np.unique(np.frexp(moduli[moduli > 1e-12 * moduli.max()])[1]) if moduli.any() else [0]:
        point = 2.0**octave * np.exp(1j)
        (found, terms), (given, _) = (_response(matrices, point) for matrices in (one, other))
        scale = np.sqrt(np.outer(np.abs(given).max(axis=1), np.abs(given).max(axis=0)))
        if not (np.abs(found - given) <= _FAITHFUL * scale + _DISTURBANCE * terms).all():
            return False
    return True


def _response(matrices: Matrices, point: complex) -> tuple[Any, Array]:
    """And the size of the terms that it is a sum of."""
    a, b, c = matrices
    states = np.linalg.solve(point * np.eye(len(a)) - a, b)
    return c @ states, np.abs(c) @ np.abs(states)
