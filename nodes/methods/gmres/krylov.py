"""Flexible GMRES with a sharded basis and deflated restarts.

Restarts follow Giraud, Gratton, Pinel and Vasseur, "Flexible GMRES with deflated restarting".
"""

import math
from collections.abc import Awaitable, Callable
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from sylvnet.nodes.algebra.tall_matrices import local_products
from sylvnet.nodes.algebra.tiled_operator import TiledOperator
from sylvnet.nodes.methods.certificate import Check
from sylvnet.nodes.methods.resumable import BufferedState
from sylvnet.nodes.methods.run import Run
from sylvnet.schemas.base import Array

MOST_VECTORS = 1200
FEWEST_VECTORS = 8
_STALL_WINDOW = 400
_STALL_FACTOR = 0.8
_BREAKDOWN = 1e-14
_HEAVY_CANCELLATION = 1e-6
_CHUNK = 4096


class Goal(NamedTuple):
    """operator(X) = rhs. `check` decides, and is first asked at a residual norm of `target`."""

    rhs: Array
    rhs_norm: float
    target: float
    check: Callable[[Array], Awaitable[Check]]


class Effort(NamedTuple):
    """When to give up."""

    most_steps: float = math.inf
    window: int = 0
    """The steps without progress that make a stall, if not the usual number."""
    trial_steps: int = 0
    horizon: float = math.inf
    """Raise TooSlowError once the pace of the last `trial_steps` would not reach the target in this many in all."""
    reserved: float = 0.0
    """Megabytes that the basis must leave for a coarse space."""


class TooSlowError(Exception):
    """All nodes raise this in the same step."""


class Inverse(Protocol):
    """A preconditioner. It need not be linear."""

    async def apply(self, stored: Array) -> Array: ...


class _Space(BufferedState):
    """operator(directions[:k]) = hessenberg[:k+1, :k]ᵀ · basis[:k+1], with k = size."""

    def __init__(self, length: int, capacity: int, target: float) -> None:
        super().__init__()
        self.x = np.zeros(length)
        self.size = 0
        self.target = target
        self.estimate = math.inf
        self.true_norm = math.inf  # of the residual of x
        self.fresh_norm = math.inf  # of the residual at the last fresh start
        self.recent = np.empty(0)  # the last few estimates, while on trial
        self.basis, self.directions = np.empty((capacity + 1, length)), np.empty((capacity, length))
        self.hessenberg = np.zeros((capacity + 1, capacity))
        self.gram_error = np.zeros((capacity + 1, capacity + 1))  # basis · basisᵀ − I
        self.residual = np.zeros(capacity + 1)  # of x, in the basis
        self.normal = np.zeros(capacity + 1)  # the unit vector orthogonal to hessenberg's columns

    def filled(self) -> dict[str, Array]:
        k = self.size
        return {
            "basis": self.basis[: k + 1],
            "directions": self.directions[:k],
            "hessenberg": self.hessenberg[: k + 1, :k],
            "gram_error": self.gram_error[:k, :k],
        }

    def start_from(self, residual: Array, norm: float) -> None:
        self._clear(0)
        self.basis[0] = residual.ravel() / norm
        self.residual[0], self.normal[0] = norm, 1
        self.estimate = self.true_norm = self.fresh_norm = norm

    def _clear(self, size: int) -> None:
        self.hessenberg[: self.size + 1, : self.size] = self.residual[:] = self.normal[:] = 0
        self.size = size

    async def extend(self, operator: TiledOperator, preconditioner: Inverse) -> bool:
        """One Arnoldi step, usually with one sum; returns False if the space has closed."""
        k = self.size
        basis, error = self.basis[: k + 1], self.gram_error[: k + 1, : k + 1]
        direction = await preconditioner.apply(basis[k].reshape(operator.shape))
        self.directions[k] = direction.ravel()
        w = (await operator.apply(direction)).ravel()
        # The operator is near the identity; taking that out first avoids most cancellation.
        w -= basis[k]
        column = np.zeros(k + 1)
        column[k] = 1
        for _ in range(3):
            pair = operator.weigh(np.stack([w, basis[k]]).reshape(2, *operator.shape)).reshape(2, -1)
            sums = await operator.net.sum(np.append(local_products(basis, pair), pair[0] @ w))
            products, overlaps, squared = sums[:-1:2], sums[1::2], sums[-1]
            # Correcting for the basis' measured loss of orthogonality stands in for a second pass.
            error[k], error[:, k] = overlaps, overlaps
            error[k, k] -= 1
            coefficients = products - error @ products
            w -= coefficients @ basis
            column += coefficients
            remaining = float(squared - products @ coefficients)
            if remaining >= _HEAVY_CANCELLATION * squared:
                break
        beta = math.sqrt(max(remaining, 0.0))
        grew = beta > _BREAKDOWN * max(1.0, float(np.linalg.norm(column)))
        self.basis[k + 1] = w / beta if grew else 0
        self.hessenberg[: k + 1, k], self.hessenberg[k + 1, k] = column, beta
        along = float(self.normal[: k + 1] @ column)
        if length := math.hypot(beta, along):
            self.normal *= beta / length
            self.normal[k + 1] = -along / length
        self.estimate = abs(float(self.normal @ self.residual))
        self.size += 1
        return grew

    def is_too_slow(self, effort: Effort) -> bool:
        if not effort.trial_steps:
            return False
        self.recent = np.append(self.recent, self.estimate)[-effort.trial_steps - 1 :]
        if len(self.recent) <= effort.trial_steps or self.estimate <= self.target:
            return False
        # GMRES often gathers speed, so the last step counts if it was the quicker.
        pace = min((self.estimate / self.recent[0]) ** (1 / effort.trial_steps), self.estimate / self.recent[-2])
        return bool(self.estimate * pace ** max(effort.horizon - self.steps, effort.trial_steps) > self.target)

    def best_step(self) -> Array:
        k = self.size
        hessenberg = self.hessenberg[: k + 1, :k]
        lengths = np.linalg.norm(hessenberg, axis=0).clip(1.0)
        step: Array = np.linalg.lstsq(hessenberg / lengths, self.residual[: k + 1], rcond=1e-15)[0] / lengths
        return step

    def slow_modes(self) -> Array:
        """An orthonormal basis of the smallest harmonic Ritz vectors, then of the residual."""
        k = self.size
        hessenberg, normal = self.hessenberg[: k + 1, :k], self.normal[: k + 1]
        kept = np.empty((k, 0))
        if abs(normal[k]) > _BREAKDOWN:
            values, vectors = np.linalg.eig(hessenberg[:k] - np.outer(normal[:k] / normal[k], hessenberg[k]))
            slow = np.abs(values) <= np.sort(np.abs(values))[k // 3]  # keeps conjugate pairs together
            if slow.sum() < k - 1:
                kept = np.where(values.imag < 0, vectors.imag, vectors.real)[:, slow]
        return np.linalg.qr(np.column_stack([np.vstack([kept, np.zeros(kept.shape[1])]), normal]))[0]

    def deflate(self, modes: Array, step: Array) -> None:
        k, kept = self.size, modes.shape[1] - 1
        hessenberg = self.hessenberg[: k + 1, :k]
        residual = modes.T @ (self.residual[: k + 1] - hessenberg @ step)
        normal = modes.T @ self.normal[: k + 1]
        hessenberg = modes.T @ hessenberg @ modes[:k, :kept]
        self.gram_error[:kept, :kept] = modes[:k, :kept].T @ self.gram_error[:k, :k] @ modes[:k, :kept]
        for start in range(0, len(self.x), _CHUNK):  # in place, to stay under the memory cap
            part = slice(start, start + _CHUNK)
            self.basis[: kept + 1, part] = modes.T @ self.basis[: k + 1, part]
            self.directions[:kept, part] = modes[:k, :kept].T @ self.directions[:k, part]
        self._clear(kept)
        self.hessenberg[: kept + 1, :kept] = hessenberg
        self.residual[: kept + 1], self.normal[: kept + 1] = residual, normal


def _capacity(operator: TiledOperator, megabytes: float) -> int:
    """The number of basis vectors. Each takes two arrays of X's size, and a row in two square arrays."""
    pairs = max(megabytes, 0) * 2**20 // 16
    fitting = min(pairs // operator.longest, math.sqrt(pairs))
    useful = 2 * operator.unknowns + FEWEST_VECTORS  # rounding can take the iteration beyond the whole space
    return int(min(max(fitting, FEWEST_VECTORS), useful, MOST_VECTORS))


async def gmres(
    run: Run, operator: TiledOperator, preconditioner: Inverse, goal: Goal, effort: Effort, *, recorded: bool = True
) -> Array:
    """The best X found."""
    rhs, rhs_norm, target, check = goal
    if not rhs_norm:
        return np.zeros(operator.shape)
    space = run.resume(_Space(rhs.size, _capacity(operator, run.room - effort.reserved), target))
    # A basis that can span the whole space is sure to end, however long its plateaus.
    window = max(_STALL_WINDOW, operator.unknowns + 10 if operator.unknowns <= len(space.directions) else 0)
    if not space.steps:
        space.start_from(rhs, rhs_norm)
        space.is_too_slow(effort)
    while True:
        grew = await space.extend(operator, preconditioner)
        space.steps += 1
        if recorded:
            run.iterations += 1
            run.record(space.estimate / rhs_norm)
        stalled = space.stalled(space.estimate, _STALL_FACTOR, effort.window or window)
        giving_up = stalled or run.out_of_rounds or space.steps >= effort.most_steps
        if space.is_too_slow(effort) and grew and not giving_up:
            raise TooSlowError
        full = space.size == len(space.directions)
        if space.estimate <= space.target or full or giving_up or not grew:
            step = await run.host.compute(space.best_step)
            x = space.x + step @ space.directions[: space.size]
            residual, norm, factor = await check(found := x.reshape(operator.shape))
            if factor <= 1:
                return found
            drifted = not grew or norm > 2 * space.estimate
            fruitless = drifted and norm > space.fresh_norm / 2
            worse = norm > space.true_norm and drifted
            if giving_up or worse or fruitless or not norm or math.isinf(factor):
                return space.x.reshape(operator.shape) if worse else found
            space.target = 0.9 * norm / factor
            if drifted:  # rounding has cut the recurrence loose from the true residual
                space.x, space.mark = x, norm
                space.start_from(residual, norm)
            elif full:
                space.x, space.true_norm = x, norm
                space.deflate(await run.net.decide(partial(run.host.compute, space.slow_modes)), step)
        await run.safe_point()
