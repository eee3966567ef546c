"""From E ẋ = A x to each node's rows of ẋ = Â x, with the algebraic variables z eliminated.

With E₁ and A₁ for the states' columns and A₂ for the others, [E₁, −A₂] [ẋ; z] = A₁ x. So one solve gives Â.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sylvnet.nodes.algebra.block_row import BlockRow
from sylvnet.nodes.algebra.rounding import EPS
from sylvnet.nodes.algebra.share import LocalProblem, Pattern, dense, rescale
from sylvnet.nodes.algebra.solves.pencil import Pencil
from sylvnet.nodes.algebra.solves.solver import Compute, Solver
from sylvnet.nodes.algebra.structure import is_cascade
from sylvnet.schemas.base import Array, Matrix
from sylvnet.schemas.plan import Plan, StatePlan

# A verdict also survives this many roundings in each entry of the user's matrices.
_ROUNDINGS_IN_THE_MODEL = 4
_SPARE = 1.25  # M⁻¹ is itself computed, to two digits at worst


def explicit_plan(pencil: Pencil) -> StatePlan:
    return StatePlan.of(pencil.plan, np.flatnonzero(pencil.is_state))


def with_rows(problem: LocalProblem, plan: Plan, rows: Array) -> LocalProblem:
    return replace(problem, plan=plan, a=rows, b=rows.T, e=None, subsystem=None)


async def eliminate(
    pencil: Pencil, problem: LocalProblem, compute: Compute, note: Callable[[str], None]
) -> LocalProblem:
    """The problem for Â, with a bound on the error of each entry."""
    plan, net = explicit_plan(pencil), pencil.a.net
    own = pencil.is_state[pencil.blocks[net.node]]
    foreign = await pencil.a.fetch_vector(own)

    def part(e: Matrix, a: Matrix, is_state: Array) -> Matrix:
        return e - rescale(a, np.ones(a.shape[0]), 1 - is_state)

    matrix = pencil.a.with_parts(
        part(pencil.e.inner, pencil.a.inner, own), part(pencil.e.outer, pencil.a.outer, foreign)
    )
    solver = await pencil.solver(matrix, compute, note)
    right = dense(pencil.a_rows[:, np.flatnonzero(pencil.is_state)])
    rates = await solver.solve(right, refined=True)
    doubt = await _doubt(plan, matrix, solver, right, rates, own > 0)
    places = abs(pencil.a_rows) + abs(pencil.e_rows)
    pattern = Pattern(places, pencil.blocks[net.node], pencil.is_state > 0, is_cascade=is_cascade(problem.plan))
    return replace(with_rows(problem.with_states(own > 0), plan, rates[own > 0]), doubt=doubt, pattern=pattern)


async def _doubt(plan: Plan, matrix: BlockRow, solver: Solver, right: Array, found: Array, is_state: Matrix) -> Array:
    """|M⁻¹| times the residual and its rounding."""
    net, n = matrix.net, plan.job.n
    terms = sum(np.bincount(part.nonzero()[0], minlength=len(found)) for part in (matrix.inner, matrix.outer))
    sizes = await matrix.absolute().apply(np.abs(found)) + np.abs(right)
    misfit = np.abs(right - await matrix.apply(found))
    misfit += EPS / 2 * (_ROUNDINGS_IN_THE_MODEL + 1 + np.asarray(terms)[:, None]) * sizes
    states = np.zeros(found.shape)
    states[is_state, plan.owned[net.node]] = 1
    inverse = np.abs(await solver.solve_transposed(states))
    heights = np.array([len(block) for block in plan.owned])
    shares = {node: inverse[:, block].T @ misfit for node, block in enumerate(plan.owned) if len(block)}
    parcels = await net.route(net.plan_route(np.tile(heights, (net.size, 1)), n), shares)
    return np.asarray(_SPARE * np.sum(parcels, axis=0).reshape(-1, n))
