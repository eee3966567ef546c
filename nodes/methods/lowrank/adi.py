"""A Gramian by shifted solves: the low-rank ADI iteration, which keeps its residual as W Wᵀ.

Complex poles give real columns as in Benner, Kürschner and Saak, "Efficient handling of complex shift parameters in the
low-rank Cholesky factor ADI method". Both time domains are P X Qᵀ + Q X Pᵀ = −F Fᵀ, for a stable pencil P, Q.
"""

import math
from functools import partial

import numpy as np

from sylvnet.nodes.algebra.block_row import BlockRow
from sylvnet.nodes.algebra.rounding import EPS
from sylvnet.nodes.algebra.solves.interface import Interface
from sylvnet.nodes.algebra.solves.solver import SingularError, Solver
from sylvnet.nodes.algebra.tall_matrices import local_triangle, triangle_at_root
from sylvnet.nodes.methods.answer import Answer, judge, judge_spent
from sylvnet.nodes.methods.lowrank.costs import Costs
from sylvnet.nodes.methods.lowrank.factor_check import FactorCheck
from sylvnet.nodes.methods.lowrank.poles import next_pole
from sylvnet.nodes.methods.lowrank.undamped import is_mode, marginal_answer
from sylvnet.nodes.methods.own_units import EVEN
from sylvnet.nodes.methods.resumable import BufferedState
from sylvnet.nodes.methods.run import Run
from sylvnet.schemas.base import Array
from sylvnet.schemas.frames import MAX_BASIS

_MODEL_COLUMNS = 20
_MIXED_COLUMNS = 2
_EXPLODED = 1e36  # W is then all unstable modes, to the last digit
_MOST_USES = 30
_STALL_POLES, _STALL_FACTOR = 60, 0.5
_TRIAL_SHARE = 0.1  # of what polynomial steps through the whole space would cost, for each digit
_OFF_THE_MODE = 1 + 1e-6
_INVERSE_ITERATIONS = 12
_LAST_DIGITS = 1e-13  # the slowest mode of a fine mesh is nearly marginal by any looser measure
_COPIES = 2  # of the factor: A Z joins it for the check


class _Factor(BufferedState):
    """Each row of `columns` is this node's part of a column of Z. `steps` counts the poles."""

    def __init__(self, f: Array, capacity: int, target: float) -> None:
        super().__init__()
        self.columns, self.size = np.empty((capacity, len(f))), 0
        self.w, self.residual, self.target = f.copy(), 1.0, target
        self.pole = 0j  # the last that could be used
        self.spent = 0.0  # in shifted solves
        self.verified_residual = math.inf

    def filled(self) -> dict[str, Array]:
        return {"columns": self.columns[: self.size]}

    def append(self, *blocks: Array) -> None:
        for block in blocks:
            self.columns[self.size : self.size + block.shape[1]] = block.T
            self.size += block.shape[1]

    @property
    def is_full(self) -> bool:
        return bool(self.size + 2 * self.w.shape[1] > len(self.columns))


class Adi:
    """One attempt, judged in the units that `factors` has. `weights` even out the rows of the residual."""

    def __init__(
        self, run: Run, factors: FactorCheck, interface: Interface, costs: Costs, weights: Array, tol: float
    ) -> None:
        self._run, self._net, self._factors, self._tol = run, run.net, factors, tol
        self._interface, self._costs, self._weights = interface, costs, weights[:, None]
        rows, mass, equation = factors.rows, factors.mass_or_identity(), factors.equation
        (p_inner, q_inner), (p_outer, q_outer) = (
            equation.halves(mass.inner, rows.inner),
            equation.halves(mass.outer, rows.outer),
        )
        self._p = rows.with_parts(-equation.definite_sign * p_inner, -equation.definite_sign * p_outer)
        self._q = rows.with_parts(q_inner, q_outer)
        self._masses = (abs(q_inner).sum(axis=1) + abs(q_outer).sum(axis=1)).clip(1e-300)[:, None]
        self._start: Array

    async def solve(self) -> Answer:
        """If the residual explodes, the answer is `diverged`, and holds W."""
        run, f = self._run, self._factors.f
        self._start = await self._sizes(f)
        fitting = await run.vectors_that_fit(_COPIES * len(f))
        state = run.resume(
            _Factor(f, max(min(fitting, MAX_BASIS, run.job.n), 2 * f.shape[1]), 0.8 * max(self._tol, EPS))
        )
        while True:
            has_pole = await self._use(state, await self._next_pole(state))
            state.steps += 1
            if state.residual > _EXPLODED:
                return Answer("diverged", x=state.w / await self._net.norm(state.w))
            last = state.stalled(state.residual, _STALL_FACTOR, _STALL_POLES) or state.is_full or not has_pole
            last = last or (fitting >= run.job.n and self._is_outpaced(state))
            if (state.residual <= state.target or last or run.out_of_rounds) and (
                answer := await self._check(state, last)
            ):
                is_marginal = not (answer.succeeded or run.out_of_rounds) and await self._meets_the_boundary(state)
                return marginal_answer(self._factors.equation) if is_marginal else answer
            await run.safe_point()

    def _is_outpaced(self, state: _Factor) -> bool:
        """Whether a basis of the whole space is the better way, as it is for many lightly damped modes."""
        n, costs, digits = self._run.job.n, self._costs, -math.log10(state.target)
        if n > MAX_BASIS or state.spent * costs.step < _TRIAL_SHARE * costs.polynomial(n) / digits:
            return False
        # At the pace so far, the factor would have more than n / 2 columns.
        return -math.log10(state.residual) * n / 2 < digits * state.size

    async def _sizes(self, w: Array) -> Array:
        """The norm of W Wᵀ, as it is and with even rows."""
        even = w * self._weights
        return np.asarray(np.linalg.norm(await self._net.sum([w.T @ w, even.T @ even]), axis=(1, 2))).clip(1e-300)

    async def _next_pole(self, state: _Factor) -> complex:
        inputs = state.w.shape[1]
        width = min(inputs, _MIXED_COLUMNS)
        mix = np.random.default_rng(state.steps).standard_normal((inputs, width)) if width < inputs else np.eye(inputs)
        starts = range(max(state.size - inputs * (_MODEL_COLUMNS // width), 0), state.size, inputs)
        w = state.w @ mix
        latest = np.hstack([state.columns[start : start + inputs].T @ mix for start in starts] + [w / self._masses])
        blocks = [await self._q.apply(latest), await self._p.apply(latest), w]
        own = await self._run.host.compute(lambda: local_triangle([block * self._weights for block in blocks]))
        triangle = await triangle_at_root(self._net, own)

        def choose() -> Array:
            pole = complex(next_pole(triangle, latest.shape[1]))
            return np.array([[pole.real, pole.imag]])

        return complex(*(await self._net.decide(partial(self._run.host.compute, choose)))[0])

    async def _shifted(self, pole: complex) -> Solver:
        shift = pole if pole.imag else pole.real
        matrix: BlockRow = self._p.with_parts(
            self._p.inner + shift * self._q.inner, self._p.outer + shift * self._q.outer
        )
        return await Solver.of(self._interface, matrix, self._run.host.compute)

    async def _use(self, state: _Factor, pole: complex) -> bool:
        """Step with one factorisation for as long as that gains more than a new pole can be expected to."""
        pole *= _OFF_THE_MODE  # the mirror image of an unstable mode makes the matrix singular
        try:
            solver = await self._shifted(pole) if pole.real < 0 else None
        except SingularError:
            solver = None
        state.spent += (price := self._costs.factorisation / self._costs.step)
        first = state.residual
        for uses in range(1, _MOST_USES + 1) if solver else ():
            assert solver
            before, state.pole = state.residual, pole
            await self._step(state, solver, pole)
            is_exploding = 100 * before < state.residual <= _EXPLODED
            state.spent += 1
            usual = max(math.log(first / state.residual) / (price + uses), -math.log(state.residual) / state.spent, 0)
            is_worth_it = math.log(before / state.residual) > usual
            if state.residual <= state.target or state.is_full or not (is_exploding or is_worth_it):
                break
        return solver is not None

    async def _step(self, state: _Factor, solver: Solver, pole: complex) -> None:
        v = await solver.solve(state.w)
        if pole.imag:
            gain, slant = 2 * math.sqrt(-pole.real), pole.real / pole.imag
            column = gain * (v.real + slant * v.imag)
            state.append(column, gain * math.hypot(slant, 1) * v.imag)
        else:
            gain = math.sqrt(-2 * pole.real)
            state.append(column := gain * v)
        state.w = state.w + gain * await self._q.apply(column)
        plain, even = (await self._sizes(state.w) / self._start).tolist()
        state.residual = max(plain, EVEN * even, 1e-300)
        self._run.iterations += 1
        self._run.record(plain)

    async def _meets_the_boundary(self, state: _Factor) -> bool:
        """No pole damps an undamped mode, so the poles close in on it, and inverse iteration with the last finds it."""
        if not state.pole:
            return False
        net, solver = self._net, await self._shifted(state.pole)
        mass: Array = state.w @ np.random.default_rng(0).standard_normal((state.w.shape[1], 1))
        for _ in range(_INVERSE_ITERATIONS):
            mode = await solver.solve(mass)
            mode /= await net.norm(np.abs(mode)) or 1.0
            mass = await self._q.apply(mode)
        turning, size = await net.sum([np.vdot(mass, await self._p.apply(mode)).imag, np.vdot(mass, mass).real])
        return bool(size) and await is_mode(self._p, self._q, mode, 1j * turning / size, _LAST_DIGITS)

    async def _check(self, state: _Factor, last: bool) -> Answer | None:
        run = self._run
        z = state.columns[: state.size].T if state.size else np.zeros((len(state.w), 1))
        residual, noise = await self._factors.fit(z)
        run.record(residual)
        answer = Answer(*judge(residual, noise, self._tol), residual, x=z, layout="factor", method="lowrank")
        if answer.status != "solved" and run.out_of_rounds:
            answer.status, answer.message = judge_spent(residual, run.job.max_rounds)
        elif answer.status != "solved" and state.residual > state.target:  # it is not rounding that stopped it
            answer.status, answer.message = (
                "not_converged",
                f"the shifted solves stopped at a residual of {residual:.1e}.",
            )
        if answer.status == "solved" or last or run.out_of_rounds or residual > state.verified_residual / 2:
            return answer
        state.verified_residual, state.target = residual, state.residual / 10
        return None
