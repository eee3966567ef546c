"""The square-root method (Tombs and Postlethwaite, 1987). The whole model is only ever multiplied with the factors."""

from functools import cached_property

import numpy as np

from sylvnet.nodes.algebra.factorisations import thin_svd
from sylvnet.nodes.algebra.schur import schur
from sylvnet.nodes.algebra.triangular import solve_stein, solve_sylvester
from sylvnet.reduction.realisation import Realisation, decay_rates
from sylvnet.schemas.base import Array

_EPS = float(np.finfo(float).eps)
_EQUAL = 1e-6  # the relative gap below which two Hankel values count as one
_SAFETY = 2.0
_ROUNDING = 32 * _EPS
_RANK = 1e-13
_STRIDES = 32
_MOST_STATES_BY_ENTRY = 100  # that estimate inverts a matrix for each pole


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
        self._test, self._trial = test, trial
        self._slowest: dict[int, float] = {}
        self._balanced = test.T @ (model.a @ trial), test.T @ model.b, model.c @ trial

    def truncated(self, order: int) -> tuple[Array, Array, Array]:
        a, b, c = self._balanced
        return a[:order, :order].copy(), b[:order].copy(), c[:, :order].copy()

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
        if not (order := self.highest_cut):
            return seen
        a, b, c = self.truncated(order)
        slowest = self._slowest[order]
        # Neither Gramian sees what both have missed. At worst, that much of the inputs drives the slowest mode.
        unseen = _SAFETY * self._residual * np.linalg.norm(b) * np.linalg.norm(c) / slowest
        in_values, in_a = (_ROUNDING * size * self.values.sum() for size in (order, np.linalg.norm(a, 2) / slowest))
        if in_a > seen + unseen and order <= _MOST_STATES_BY_ENTRY:
            in_a = min(in_a, self._rounding_by_entry(order))
        return seen + float(unseen + in_values + in_a)

    def _rounding_by_entry(self, order: int) -> float:
        """To first order, what the rounding of the projection does to the response, at rest and at each resonance.

        In a stiff model, the slow states have small entries of A, and so small errors, which A's norm does not show.
        """
        model, (a, b, c) = self._model, self.truncated(order)
        test, trial, identity = self._test[:, :order], self._trial[:, :order], np.eye(order)
        in_a = _ROUNDING * np.abs(test).T @ (abs(model.a) @ np.abs(trial))
        in_e = _SAFETY * np.abs(test.T @ model.times_e(trial) - identity)
        poles = np.linalg.eigvals(a).astype(complex)
        rates = np.log(poles[poles != 0]) if model.discrete else poles
        points, largest = 1j * np.unique(np.r_[0, np.abs(rates.imag), np.abs(rates)]), 0.0
        for point in np.exp(points) if model.discrete else points:
            resolvent = np.linalg.inv(point * identity - a)
            change = np.abs(c @ resolvent) @ (in_a + abs(point) * in_e) @ np.abs(resolvent @ b)
            largest = max(largest, float(np.linalg.norm(change, 2)))
        return largest

    @property
    def resolved(self) -> int:
        """How many Hankel values stand out from the Gramians' errors."""
        kept = len(self._balanced[0])
        return int(np.argmin(np.r_[self.values[:kept] > self._missed[:kept], False]))

    @cached_property
    def highest_cut(self) -> int:
        """Or, among hundreds of values, nearly so: each trial takes the eigenvalues of a truncation."""
        order = self.resolved
        while order and not self.can_cut(order):
            order -= 1 + order // _STRIDES * (order in self._slowest)
        return order

    def can_cut(self, order: int) -> bool:
        """A cut between equal Hankel values need not be stable, and has no bound."""
        values = np.r_[self.values, 0.0]
        if values[order] > (1 - _EQUAL) * values[order - 1]:
            return False
        if order not in self._slowest:
            self._slowest[order] = slowest_decay(self.truncated(order)[0], self._model.discrete)
        return self._slowest[order] > 0


def slowest_decay(a: Array, discrete: bool) -> float:
    """Zero unless A is stable by more than rounding."""
    rate = float(decay_rates(np.linalg.eigvals(a), discrete).min())
    return rate if rate > _EPS * np.abs(a).max() else 0.0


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
    basis, weights, turn = thin_svd(seen / units)
    rank = int(np.sum(weights > _RANK * weights[0]))
    test, weights = sight @ (turn[:rank].T / weights[:rank]), weights[:rank]
    triangle, rotation = schur(test.T @ (model.a @ (basis[:, :rank] / units)))
    test, back = test @ rotation, rotation.T @ (weights[:, None] * turn[:rank])
    moved, held, driven = test.T @ (model.a @ reach), test.T @ model.times_e(reach), test.T @ model.b
    if model.discrete:  # a nearly singular equation shows as a large error
        error = solve_stein(triangle, triangle, moved @ moved.T - held @ held.T + driven @ driven.T)
    else:
        error = solve_sylvester(triangle, triangle, moved @ held.T + held @ moved.T + driven @ driven.T)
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
