"""The minimum-norm least-squares X, which also tells whether the equation has a solution at all.

This is conjugate gradients on the normal equations, in Paige and Saunders' LSQR form. Every node
carries the same iterates, and only the products with A and B are spread over the nodes.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from sylvnet.nodes.algebra.rounding import EPS
from sylvnet.nodes.methods.answer import Answer, judge, judge_spent
from sylvnet.nodes.methods.resumable import LoopState
from sylvnet.nodes.methods.run import Run
from sylvnet.nodes.methods.stepping.summed_operator import SpreadEquation
from sylvnet.schemas.base import Array

SMALL_PROBLEM = 2500
"""Up to this many unknowns the basis is kept orthogonal, so that the method ends in as many steps."""
_SINGULAR = 1e-13
_STALL_WINDOW = 3000
_POLISH_WINDOW = 300
_MOST_PASSES = 3
_RIVAL_WINDOW, _RIVAL_RESIDUAL = 300, 2e-3  # no accepted answer has a larger residual


@dataclass
class _State(LoopState):
    x: Array
    u: Array = field(default_factory=lambda: np.empty(0))
    v: Array = field(default_factory=lambda: np.empty(0))
    w: Array = field(default_factory=lambda: np.empty(0))
    basis: Array = field(default_factory=lambda: np.empty(0))
    alpha: float = 0.0
    rho: float = 0.0
    misfit: float = 0.0
    slope: float = 0.0  # ‖Hᵀr‖ / ‖r‖, which vanishes at a least-squares solution
    operator_norm: float = 0.0
    passes: int = 0


async def least_squares(
    run: Run, equation: SpreadEquation, start: Array, tol: float, *, has_rival: bool = False
) -> Answer:
    """Returns `least_squares` where it proves that no X does better than the one returned.

    `has_rival` says that another method has an answer. The misfit must then keep halving until it is near that one's.
    """
    own = run.resume(_State(start, operator_norm=equation.least_term))
    if not own.passes:
        await _begin_pass(own, equation, await equation.misfit(own.x))
    while True:
        await run.safe_point()
        small = own.misfit <= tol * equation.scale / 2
        optimal = not small and own.slope <= _SINGULAR * own.operator_norm
        stalled = own.stalled(own.misfit * own.slope, 0.5, _STALL_WINDOW)
        if has_rival and own.steps >= _RIVAL_WINDOW:
            stalled |= own.misfit > max(0.5 ** (own.steps // _RIVAL_WINDOW), _RIVAL_RESIDUAL) * equation.scale
        if not (small or optimal or stalled or run.out_of_rounds):
            await _step(own, equation)
            run.iterations += 1
            run.record(own.misfit / equation.scale)
            continue
        residual = await equation.residual(own.x)
        if small and residual > tol and own.passes < _MOST_PASSES:
            await _begin_pass(own, equation, await equation.misfit(own.x))
            continue
        noise = await equation.noise(own.x)
        status, message = judge(residual, noise, tol)
        if status != "solved" and run.out_of_rounds:
            status, message = judge_spent(residual, run.job.max_rounds)
        elif status == "not_converged" and optimal and noise < residual and await _is_inconsistent(equation, own.x):
            status, message = "least_squares", f"no X has a residual below {residual:.3e}."
        return Answer(status, message, residual, x=own.x, method="cg")


async def _is_inconsistent(equation: SpreadEquation, x: Array) -> bool:
    """The misfit is the evidence. Rounding in X blurs it, which solving for the misfit itself takes out."""
    misfit = await equation.misfit(x)
    if await equation.rules_out_a_solution(misfit):
        return True
    own = _State(np.zeros(x.shape), operator_norm=equation.least_term)
    await _begin_pass(own, equation, misfit)
    while own.slope > EPS * own.operator_norm and not own.stalled(own.slope, 0.5, _POLISH_WINDOW):
        await _step(own, equation)
        # The step after this one may run along the null vector, and take the evidence with it.
        is_near = own.slope <= _SINGULAR * own.operator_norm
        if is_near and await equation.rules_out_a_solution(misfit - await equation.apply(own.x)):
            return True
    return await equation.rules_out_a_solution(misfit - await equation.apply(own.x))


async def _begin_pass(own: _State, equation: SpreadEquation, misfit: Array) -> None:
    own.passes += 1
    own.basis = np.empty((0, own.x.size))
    own.v = np.zeros(own.x.shape)
    own.misfit = await _extend(own, equation, misfit)
    own.w, own.rho, own.slope = own.v, own.alpha, own.alpha


async def _extend(own: _State, equation: SpreadEquation, u: Array) -> float:
    """One step of Golub and Kahan's bidiagonalisation; returns the norm of `u`."""
    beta = await equation.norm(u)
    own.u = u / (beta or 1.0)
    v = (await equation.adjoint(own.u, -beta * own.v)).ravel()
    for _ in range(2):
        v = v - (own.basis @ v) @ own.basis
    own.alpha = math.sqrt(np.sum(v * v))
    own.v = (v / (own.alpha or 1.0)).reshape(own.x.shape)
    if v.size <= SMALL_PROBLEM:
        own.basis = np.vstack([own.basis, own.v.ravel()])
    return beta


async def _step(own: _State, equation: SpreadEquation) -> None:
    previous_alpha = own.alpha
    beta = await _extend(own, equation, await equation.apply(own.v) - own.alpha * own.u)
    own.operator_norm = max(own.operator_norm, math.hypot(previous_alpha, beta))
    rho = math.hypot(own.rho, beta)
    cosine, sine = own.rho / rho, beta / rho
    own.x = own.x + (cosine * own.misfit / rho) * own.w
    own.w = own.v - (sine * own.alpha / rho) * own.w
    own.rho, own.misfit, own.slope = -cosine * own.alpha, sine * own.misfit, abs(cosine) * own.alpha
    own.steps += 1
