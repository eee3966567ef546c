"""The square-root method (Tombs and Postlethwaite, 1987). The whole model is only ever multiplied with the factors."""

import warnings
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov

from sylvnet.schemas.base import Array, Matrix

_EPS = float(np.finfo(float).eps)
_EQUAL = 1e-6  # the relative gap below which two Hankel values count as one
_SAFETY = 2.0
_ROUNDING = 32 * _EPS
_RANK = 1e-13


class Realisation(NamedTuple):
    a: Matrix
    b: Array
    c: Array
    e: Matrix | None
    discrete: bool

    def dual(self) -> "Realisation":
        return Realisation(self.a.T, self.c.T, self.b.T, None if self.e is None else self.e.T, self.discrete)

    def times_e(self, columns: Array) -> Array:
        return columns if self.e is None else np.asarray(self.e @ columns)


class Balancing:
    """`reach` and `sight` are the factors of the controllability and the observability Gramian.

    `residual` is the geometric mean of their relative residuals.
    """

    def __init__(self, model: Realisation, reach: Array, sight: Array, residual: float) -> None:
        self._residual = residual
        self._model, self._reach, self._sight = model, reach, sight
        left, values, right = np.linalg.svd(sight.T @ model.times_e(reach))
        self._axes = left, right.T
        self.values: Array = values[: len(reach)]
        kept = int(np.sum(self.values > _EPS * len(values) * values[0]))
        weights = values[:kept] ** -0.5
        test, trial = sight @ (left[:, :kept] * weights), reach @ (right[:kept].T * weights)
        self._balanced = test.T @ (model.a @ trial), test.T @ model.b, model.c @ trial

    def truncated(self, order: int) -> tuple[Array, Array, Array]:
        a, b, c = self._balanced
        return a[:order, :order].copy(), b[:order].copy(), c[:, :order].copy()

    def bound(self, order: int) -> float:
        return 2 * float(self.values[order:].sum()) + self.allowance

    @cached_property
    def _missed(self) -> Array:
        """For each Hankel value, and for the zeros after them, how far the Gramians' errors can move it."""
        model, reach, sight = self._model, self._reach, self._sight
        errors = _seen_error(model, reach, sight), _seen_error(model.dual(), sight, reach)
        missed = np.zeros(max(map(len, errors)))
        for error, axes in zip(errors, self._axes, strict=True):
            missed[: len(axes)] += _growth(self.values, axes.T @ error @ axes)
        return missed

    @cached_property
    def allowance(self) -> float:
        """What the Gramians' errors, and rounding, can add to the error of any truncation."""
        seen = 2 * _SAFETY * float(self._missed.sum())
        order = next(filter(self.can_cut, range(self.resolved, 0, -1)), 0)
        if not order:
            return seen
        a, b, c = self.truncated(order)
        slowest = self._decay_rates(order).min()
        # Neither Gramian sees what both have missed. At worst, that much of the inputs drives the slowest mode.
        unseen = _SAFETY * self._residual * np.linalg.norm(b) * np.linalg.norm(c) / slowest
        rounding = _ROUNDING * (order + np.linalg.norm(a, 2) / slowest) * self.values.sum()
        return seen + float(unseen + rounding)

    @property
    def resolved(self) -> int:
        """How many Hankel values stand out from the Gramians' errors."""
        kept = len(self._balanced[0])
        return int(np.argmin(np.r_[self.values[:kept] > self._missed[:kept], False]))

    def can_cut(self, order: int) -> bool:
        """A cut between equal Hankel values need not be stable, and has no bound."""
        values = np.r_[self.values, 0.0]
        if values[order] > (1 - _EQUAL) * values[order - 1]:
            return False
        return bool(self._decay_rates(order).min() > _EPS * np.abs(self.truncated(order)[0]).max())

    def _decay_rates(self, order: int) -> Array:
        poles = np.linalg.eigvals(self.truncated(order)[0])
        return np.asarray(1 - np.abs(poles) if self._model.discrete else -poles.real)


def _seen_error(model: Realisation, reach: Array, sight: Array) -> Array:
    """The error of reach·reachᵀ as the other Gramian sees it: sightᵀ E (P − reach·reachᵀ) Eᵀ sight.

    That error solves the Lyapunov equation of the residual. Only its part in the span of Eᵀ·sight counts, and as Aᵀ
    nearly keeps that span, a small projected equation gives it.
    """
    dual = model.dual()
    seen = dual.times_e(sight)
    sizes = np.linalg.norm(seen, axis=1, keepdims=True)
    if not sizes.any():
        return np.zeros((sight.shape[1],) * 2)
    units = np.maximum(sizes, _RANK * sizes.max())
    basis, weights, turn = np.linalg.svd(seen / units, full_matrices=False)
    rank = int(np.sum(weights > _RANK * weights[0]))
    test, weights = sight @ (turn[:rank].T / weights[:rank]), weights[:rank]
    small = test.T @ (model.a @ (basis[:, :rank] / units))
    moved, held, driven = test.T @ (model.a @ reach), test.T @ model.times_e(reach), test.T @ model.b
    with warnings.catch_warnings(action="ignore"):  # a nearly singular equation shows as a large error
        if model.discrete:
            error = solve_discrete_lyapunov(small, moved @ moved.T - held @ held.T + driven @ driven.T)
        else:
            error = solve_continuous_lyapunov(small, moved @ held.T + held @ moved.T + driven @ driven.T)
    back = weights[:, None] * turn[:rank]
    return np.asarray(back.T @ (error + error.T) @ back / 2)


def _growth(values: Array, error: Array) -> Array:
    """How much each value grows if its square gains its diagonal entry of a matrix that lies above ±`error`."""
    if not error.any():
        return np.zeros(len(error))
    values = np.r_[values, np.zeros(len(error) - len(values))]
    # The absolute value is taken in these units, or the errors of large values would be charged to small ones.
    units = np.sqrt(values + np.sqrt(np.abs(np.diag(error))) + _EPS * np.sqrt(np.abs(error).max()))
    sizes, axes = np.linalg.eigh(error / units / units[:, None])
    gains = axes**2 @ np.abs(sizes) * units**2 + np.finfo(float).tiny
    return np.asarray(gains / (np.sqrt(values**2 + gains) + values))
