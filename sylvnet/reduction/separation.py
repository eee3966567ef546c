"""A model as the sum of two: one with the modes that are kept, and one with all others.

The changes of variables only add multiples of some states to others (Chang, 1972). Unlike a rotation, that leaves slow
rows free of the rounding of fast ones, and leaves each remaining state with the node that was to hold it.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, qr

from sylvnet.nodes.algebra.schur import schur
from sylvnet.nodes.algebra.triangular import solve_sylvester
from sylvnet.reduction.modes import Choice, Modes, Part, boundary_point
from sylvnet.reduction.realisation import Realisation
from sylvnet.schemas.base import Array, Indices, Mask

_MOST_REFINEMENTS = 6
_PROBES = 4  # frequencies, for each of the sharp modes, the other kept ones and the stable ones
_OFF_THE_PEAK, _CLEARANCE = 0.37, 0.25  # of a mode's distance from the boundary
_BESIDE_A_SHARP_MODE = 0.03  # of the typical rate
_SAFETY = 8.0


class Separation(NamedTuple):
    """`rest` has the model's D. `rounding` allows for what the sum of the two differs from the model by."""

    kept: Realisation
    rest: Realisation
    rounding: float


def separate(original: Realisation, model: Realisation, modes: Modes, choice: Choice) -> Separation:
    """`model` is the dense `original` without its E. Raises LinAlgError if the two sets of modes cannot be parted."""
    n, system = len(model.b), np.block([[model.a, model.b], [model.c, model.d]])
    _to_even_units(system, modes.parts)  # they stay, as a Gramian's residual says little in uneven ones
    ends = np.cumsum([len(part.states) for part in modes.parts])
    pieces = [
        piece
        for part, is_kept in zip(modes.parts, np.split(choice.is_kept, ends[:-1]), strict=True)
        for piece in _split_part(system, part, is_kept)
    ]
    _uncouple(system, pieces)

    def half(is_kept: bool, d: Array) -> Realisation:
        own = np.sort(_states_of([piece for piece in pieces if piece.is_kept == is_kept]))
        a, b, c = system[np.ix_(own, own)], system[own, n:], system[n:, own]
        return Realisation(a, b, c, d, None, model.discrete, model.states[own])

    kept, rest = half(True, np.zeros(model.d.shape)), half(False, model.d)
    points = _probes(modes, choice) if len(rest.b) else []
    gaps = (original.response(point)[0] - kept.response(point)[0] - rest.response(point)[0] for point in points)
    rounding = _SAFETY * float(np.max([np.linalg.norm(gap) for gap in gaps], initial=0.0))
    if not (math.isfinite(rounding) and np.isfinite(system).all()):
        raise np.linalg.LinAlgError
    return Separation(kept, rest, rounding)


class _Piece(NamedTuple):
    """States whose modes are all kept, or none, and the Schur form of A on them."""

    states: Indices
    is_kept: bool
    triangle: Array
    rotation: Array


def _states_of(pieces: list[_Piece]) -> Indices:
    return np.concatenate([np.arange(0), *(piece.states for piece in pieces)])


def _to_even_units(system: Array, parts: list[Part]) -> None:
    """Each part is balanced, and driven by the others through links no stronger than the fastest of them."""
    units = np.zeros(sum(len(part.states) for part in parts))
    fastest = max(part.norm for part in parts) or 1.0
    for part in reversed(parts):
        strongest = np.abs(system[part.states, : len(units)] * units / part.units[:, None]).max()
        units[part.states] = np.ldexp(part.units, max(int(np.frexp(strongest / fastest)[1]), 0))
    system[: len(units)] /= units[:, None]
    system[:, : len(units)] *= units


def _shear(system: Array, rows: Indices, columns: Indices, x: Array) -> None:
    """To new states: those in `rows`, less x times those in `columns`. x must take the link between them away."""
    system[:, columns] += system[:, rows] @ x
    system[rows] -= x @ system[columns]
    system[np.ix_(rows, columns)] = 0


def _sylvester(left: tuple[Array, Array], right: tuple[Array, Array], c: Array) -> Array:
    """L X − X R = C, from the Schur forms of L and R."""
    (s, u), (t, v) = left, right
    # In reverse order, Tᵀ is upper triangular too.
    y = solve_sylvester(s, -t.T[::-1, ::-1], (u.T @ c @ v)[:, ::-1])
    return np.asarray(u @ y[:, ::-1] @ v.T)


def _split_part(system: Array, part: Part, is_kept: Mask) -> list[_Piece]:
    if is_kept.all() or not is_kept.any():
        return [_Piece(part.states, bool(is_kept[0]), part.triangle, part.rotation)]
    _, rotation, _, _, stable, _, _, failed = lapack.dtrsen(~is_kept, part.triangle, part.rotation, job="N")
    if failed:
        raise np.linalg.LinAlgError
    # In the other modes, the states that show most of the kept ones are x times the rest.
    left = rotation[:, stable:].T
    chosen, others = map(np.sort, np.split(qr(left, mode="r", pivoting=True)[1], [len(left)]))
    x = -np.linalg.solve(left[:, chosen], left[:, others])
    kept, rest = part.states[chosen], part.states[others]
    (own, inward), (outward, far) = ([system[np.ix_(i, j)] for j in (kept, rest)] for i in (kept, rest))
    forms, before = (schur(own - x @ outward), schur(far + outward @ x)), math.inf
    for _ in range(_MOST_REFINEMENTS):  # Newton's method, which makes small entries as accurate as large ones
        step = _sylvester(*forms, x @ far + x @ outward @ x - own @ x - inward)
        if not (size := float(np.abs(step).max())) < before / 2:
            break
        x, before = x + step, size
    _shear(system, kept, rest, x)
    pieces = [_Piece(rest, False, *forms[1]), _Piece(kept, True, *forms[0])]
    _uncouple(system, pieces)
    return pieces


def _uncouple(system: Array, pieces: list[_Piece]) -> None:
    """No piece drives a later one. Afterwards, none drives one of the other kind."""
    changes = [place for place, pair in enumerate(pairwise(pieces), 1) if pair[0].is_kept != pair[1].is_kept]
    if not changes:
        return
    cut = changes[len(changes) // 2]
    _uncouple(system, pieces[:cut])
    _uncouple(system, pieces[cut:])
    for is_kept in (True, False):
        driven = [piece for piece in pieces[:cut] if piece.is_kept == is_kept]
        driving = [piece for piece in pieces[cut:] if piece.is_kept != is_kept]
        rows, columns = _states_of(driven), _states_of(driving)
        if (link := system[np.ix_(rows, columns)]).any():
            forms = _schur_of(system, driven), _schur_of(system, driving)
            x = _sylvester(*forms, -link)
            x += _sylvester(*forms, x @ system[np.ix_(columns, columns)] - system[np.ix_(rows, rows)] @ x - link)
            _shear(system, rows, columns, x)


def _schur_of(system: Array, pieces: list[_Piece]) -> tuple[Array, Array]:
    states = _states_of(pieces)
    triangle, rotation = system[np.ix_(states, states)], np.zeros((len(states),) * 2)
    ends = np.cumsum([0, *(len(piece.states) for piece in pieces)])
    for piece, own in zip(pieces, map(slice, ends, ends[1:]), strict=True):
        triangle[own, own.stop :] = piece.rotation.T @ triangle[own, own.stop :]
        triangle[: own.start, own] = triangle[: own.start, own] @ piece.rotation
        triangle[own, own], rotation[own, own] = piece.triangle, piece.rotation
    return triangle, rotation


def _probes(modes: Modes, choice: Choice) -> list[complex]:
    """Rounding shows most near the modes with the least damping. At a sharp one it has no useful bound."""
    distances = np.where(choice.is_sharp, _BESIDE_A_SHARP_MODE * modes.typical_rate, np.abs(modes.decays))
    points = boundary_point(modes.values, modes.discrete, np.where(choice.is_sharp, 1, _OFF_THE_PEAK) * distances)
    sharp = modes.values[choice.is_sharp]
    is_clear = np.array([np.abs(sharp - point).min(initial=np.inf) for point in points]) > _CLEARANCE * distances
    usable = is_clear & (modes.values.imag >= 0)
    groups = (
        np.flatnonzero(usable & own) for own in (choice.is_sharp, choice.is_kept ^ choice.is_sharp, ~choice.is_kept)
    )
    return [complex(points[k]) for group in groups for k in group[np.argsort(distances[group])[:_PROBES]]]
