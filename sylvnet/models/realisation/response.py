"""The check of a realisation: its response near each pole, and on all scales around it, against the exact one."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from flint import acb, acb_mat
from scipy.linalg import block_diag

from sylvnet.models.realisation.rounding import fastest_of
from sylvnet.schemas.base import Array

_FAITHFUL = 1e-6  # the largest relative error that a realisation may have
_EXACT_ENOUGH = 1e-11
_MOST_POINTS = 400
_MOST_PRECISE_STATES = 30  # above that, a response in many digits takes too long
_MOST_OPERATIONS = 2e10
_NEAREST = 1e-8  # of a pole's modulus. Any closer, its own rounding would show
_BEYOND = 256  # how many times the fastest pole the points reach
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
_CANCELLATION = 1e-14  # what any state-space form loses where the response is far below that at higher frequencies


class Matrices(NamedTuple):
    a: Array
    b: Array
    c: Array
    d: Array

    def response(self, points: Any) -> Any:
        """By point, output and input."""
        if 0 < len(self.a) <= _MOST_PRECISE_STATES:
            return self._precise_response(points)
        # With the states in reverse, pivoting leaves a lower triangular A as it is.
        a, b, c = self.a[::-1, ::-1], self.b[::-1], self.c[:, ::-1]
        return np.array([c @ np.linalg.solve(point * np.eye(len(a)) - a, b) + self.d for point in points])

    def _precise_response(self, points: Any) -> Any:
        a, b, c, d, one = (acb_mat(matrix.tolist()) for matrix in (*self, np.eye(len(self.a))))
        values = [c * (one * acb(point) - a).solve(b, algorithm="approx") + d for point in points]
        return np.array([value.tolist() for value in values], complex)


def in_parallel(parts: Sequence[Matrices]) -> Matrices:
    a, b, c, d = zip(*parts, strict=True)
    return Matrices(block_diag(*a), np.vstack(b), np.hstack(c), np.sum(d, axis=0))


def speed(value: Any, discrete: bool) -> Any:
    """How far a pole or a point is from standing still."""
    return np.abs(value - float(discrete))


def gap_around(pole: complex, others: Any, discrete: bool) -> float:
    """The distance to the nearest other pole. A pole that is alone has only its own speed for a scale."""
    return float(np.abs(others - pole).min()) if len(others) else fastest_of(speed(pole, discrete))


def points_around(poles: Any, order: int, discrete: bool) -> Any:
    """Points at growing distances from each of these distinct poles, slowest first."""
    farthest = _BEYOND * max(fastest_of(poles), float(discrete))
    circles: dict[tuple[int, complex], complex] = {}
    for place, pole in enumerate(poles):
        nearest = max(gap_around(pole, np.delete(poles, place), discrete) / 16, _NEAREST * abs(pole), 1e-30 * farthest)
        for scale in (
            range(math.floor(math.log(nearest, 4)), math.ceil(math.log(farthest, 4))) if pole.imag >= 0 else ()
        ):
            circles.setdefault((scale, complex(np.round(pole / 4.0**scale))), pole)
    each = max(2, math.ceil(2 * order / len(circles)))
    centres, radii = np.repeat([*circles.values()], each), np.repeat([4.0**scale for scale, _ in circles], each)
    points = centres + radii * np.exp(1j * (1 + _GOLDEN_ANGLE * np.arange(len(radii))))
    most = int(min(_MOST_POINTS, max(_MOST_OPERATIONS / order**3, 4)))
    return points[np.argsort(speed(points, discrete))][:: math.ceil(len(points) / most)]


class Reference(NamedTuple):
    """An exact response, by point, output and input."""

    points: Any
    values: Any
    scales: Array
    """What an error in each value is measured against. They follow the units of the ports."""

    @classmethod
    def of(cls, points: Any, values: Any) -> Self:
        largest = np.abs(values).max(axis=(1, 2))
        in_range = (largest > 1e-250) & (largest < 1e250)
        points, values = points[in_range], values[in_range]
        sizes = np.abs(values)
        rows = sizes.max(axis=2, keepdims=True)
        columns = np.nan_to_num(sizes / rows).max(axis=1, keepdims=True)
        return cls(points, values, rows * columns)

    def without(self, part: Any) -> Self:
        return type(self)(self.points, self.values - part, self.scales + np.abs(part))

    def size_of(self, errors: Any) -> float:
        """The largest relative one of these errors in the values."""
        faster = np.maximum.accumulate(self.scales[::-1])[::-1]
        excess = np.abs(errors) - _CANCELLATION * faster * (faster > 16 * self.scales)
        if not np.isfinite(excess).all():
            return math.inf
        return float(np.divide(excess, self.scales, where=self.scales > 0, out=0 * excess).max(initial=0))

    def most_faithful(self, forms: Iterable[Matrices]) -> Matrices | None:
        """The first that is exact but for rounding, or else the best. None if even that one is not faithful."""
        best, least = None, _FAITHFUL
        for matrices in forms:
            if (error := self._error_of(matrices)) <= least:
                best, least = matrices, error
            if least <= _EXACT_ENOUGH:
                break
        return best

    def _error_of(self, matrices: Matrices) -> float:
        if not all(np.isfinite(matrix).all() for matrix in matrices):
            return math.inf
        try:
            return self.size_of(matrices.response(self.points).reshape(self.values.shape) - self.values)
        except (np.linalg.LinAlgError, ZeroDivisionError):
            return math.inf
