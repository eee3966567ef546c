"""A in the basis of its modes, for models whose own states leave a certificate no digits.

Where modes lie close together, as in a fast-sampled companion form, or where a slow mode is a small difference of fast
states, X is huge in all units of the states. In the basis of the modes it is nearly diagonal.
"""

from collections.abc import AsyncGenerator, Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from sylvnet.nodes.algebra.equation import Equation
from sylvnet.nodes.algebra.rounding import EPS
from sylvnet.nodes.algebra.share import LocalProblem, rescale
from sylvnet.nodes.algebra.tiled_operator import gather_columns
from sylvnet.nodes.methods.certificate import ROUNDINGS_IN_A
from sylvnet.nodes.methods.gmres.coarse_space import graded_schur
from sylvnet.nodes.methods.run import Run
from sylvnet.schemas.base import Array, Indices

_COPIES = 12  # of A, on one node
_WORST_CONDITION = 1e12  # of the eigenvectors, times their number


@dataclass(frozen=True)
class ModalBasis:
    vectors: Array
    """T, which joins no states of different parts."""
    problem: LocalProblem
    """For T⁻¹ A T, with a bound on the error of each entry."""
    growth: Array
    """An estimate of each mode's rate of growth, the largest first."""

    @staticmethod
    def is_allowed(run: Run, problem: LocalProblem) -> bool:
        """All owners must allow that A is shown, and have shared all their modes already."""
        return (
            run.job.share_matrix and run.share_reached == 1 and 8 * _COPIES * problem.shape[0] ** 2 <= run.room * 2**20
        )

    @classmethod
    async def in_turn(cls, run: Run, problem: LocalProblem, parts: Indices) -> AsyncGenerator[Self, None]:
        """The eigenvectors, and then the Schur vectors, which suit chains. `problem` has no couplings between parts."""
        run.note(
            "Rounding blurs the modes in the model's own states, so every node gets all of A, and the nodes try again "
            "in the basis of its modes. --share-modes below 1 rules that out."
        )
        net, rows = run.net, problem.b.T
        a, doubt = [
            (await gather_columns(net, problem, problem.without_overlap(own).T)).T
            for own in (rows, np.zeros(rows.shape) if problem.doubt is None else problem.doubt)
        ]

        async def at_root(work: Callable[[], Array]) -> Array:
            return await net.decide(partial(run.host.compute, work))

        (growth,) = await at_root(partial(_growth, a, parts, problem.equation))
        for choose in (_eigenvectors, _schur_vectors):
            stacked = await at_root(partial(_transformed, a, doubt, parts, problem.equation, choose))
            vectors, form, error = np.vsplit(stacked, 3)
            rows = form[problem.columns]
            changed = replace(problem, a=form if problem.knows_a else rows, b=rows.T, doubt=error[problem.columns])
            yield cls(vectors, changed, growth)

    def in_the_states(self, certificate: Array) -> Array:
        """The certificate for A itself. Rounding spoils it as a proof, but not as a guide to the modes."""
        return self.vectors @ certificate @ self.vectors.T


def _growth(a: Array, parts: Indices, equation: Equation) -> Array:
    values = [np.linalg.eigvals(a[np.ix_(parts == part, parts == part)]) for part in np.unique(parts)]
    return np.sort(equation.growth(np.concatenate(values)))[None, ::-1].copy()


def _transformed(a: Array, doubt: Array, parts: Indices, equation: Equation, choose: Callable[[Array], Array]) -> Array:
    """T, T⁻¹ A T and the bound on its error, one below the other."""
    from scipy.linalg.lapack import dgebal

    stacked = np.zeros((3, *a.shape))
    for part in np.unique(parts):
        block = np.ix_(parts == part, parts == part)
        units = dgebal(equation.with_rates(a[block]), scale=1, permute=0)[3]
        balanced = rescale(a[block], units, units)
        vectors = choose(balanced)
        stacked[:, block[0], block[1]] = (
            units[:, None] * vectors,
            *_in_basis(balanced, rescale(doubt[block], units, units), vectors),
        )
    return stacked.reshape(-1, len(a))


def _schur_vectors(a: Array) -> Array:
    """They leave a triangular form, in which units alone can weaken the coupling."""
    return graded_schur(a)[1]


def _eigenvectors(a: Array) -> Array:
    """In real form. Where they are nearly dependent, the Schur vectors take their place."""
    triangle, rotation = graded_schur(a)
    values, vectors = np.linalg.eig(triangle)
    vectors = rotation @ np.where(values.imag < 0, -vectors.imag, vectors.real)
    vectors /= np.linalg.norm(vectors, axis=0).clip(1e-300)
    return vectors if len(a) * np.linalg.cond(vectors) < _WORST_CONDITION else rotation


def _in_basis(a: Array, doubt: Array, vectors: Array) -> tuple[Array, Array]:
    """The computed S is off by T⁻¹ (A T − T S). The bound holds for any A within its doubt and its last digits."""
    order, sizes, inverse = len(a), np.abs(vectors), np.linalg.inv(vectors)
    form = inverse @ (a @ vectors)
    form += inverse @ (a @ vectors - vectors @ form)
    rounding = EPS * (2 * order + ROUNDINGS_IN_A) * (np.abs(a) @ sizes + sizes @ np.abs(form))
    first_order = np.abs(inverse) @ (np.abs(a @ vectors - vectors @ form) + rounding + doubt @ sizes)
    # The inverse is computed too. Its defects are far below ½ at the worst condition, and are summed as a series.
    defects = (np.abs(np.eye(order) - inverse @ vectors) + EPS * order * np.abs(inverse) @ sizes).sum(axis=1)
    if not defects.max() < 0.25:
        return _in_basis(a, doubt, np.eye(order))
    return form, 1.05 * first_order + 4 * np.outer(defects, first_order.max(axis=0))
