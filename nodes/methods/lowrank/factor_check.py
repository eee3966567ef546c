"""The residual of Z Zᵀ as a Gramian, recomputed with A and without forming X."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from sylvnet.nodes.algebra.block_row import BlockRow
from sylvnet.nodes.algebra.equation import Equation
from sylvnet.nodes.algebra.rounding import EPS
from sylvnet.nodes.algebra.tall_matrices import local_triangle, triangle_at_root
from sylvnet.nodes.methods.answer import Fit
from sylvnet.nodes.methods.run import Run
from sylvnet.schemas.base import Array

_WORST_MIXING = 1e-4


@dataclass(frozen=True)
class FactorCheck:
    """This node's rows of A and F."""

    run: Run
    rows: BlockRow
    f: Array
    equation: Equation

    async def in_units(self, units: Array) -> Self:
        return replace(self, rows=await self.rows.rescaled(units), f=self.f / units[:, None])

    async def fit(self, z: Array) -> Fit:
        net, rows, equation, rank = self.run.net, self.rows, self.equation, z.shape[1]
        halves = equation.halves(z, await rows.apply(z))
        own = await self.run.host.compute(partial(local_triangle, [*halves, self.f]))
        del halves
        triangle = await triangle_at_root(net, own)

        async def norms() -> Array:
            cross, inputs = triangle[:, :rank] @ triangle[:, rank : 2 * rank].T, triangle[:, 2 * rank :]
            c = inputs @ inputs.T
            return np.array([[np.linalg.norm(cross + cross.T - equation.definite_sign * c), np.linalg.norm(c)]])

        ((misfit, c_norm),) = (await net.decide(norms)).tolist()
        lengths = np.sqrt(np.einsum("ij,ij->i", z, z))[:, None]
        images = await rows.absolute().apply(np.hstack([lengths, np.ones(lengths.shape)]))
        z_norm, terms, a_norm = np.sqrt(await net.sum(np.sum(np.hstack([lengths, images]) ** 2, axis=0))).tolist()
        entrywise = EPS * equation.bound().form(np.multiply, (terms, terms), (z_norm, z_norm)) / (c_norm or 1.0)
        # The basis mixes fast states with slow ones, so the attainable residual goes by the norm of A.
        normwise = 2 * EPS * a_norm * z_norm * equation.halves(z_norm, terms)[1] / (c_norm or 1.0)
        return Fit(misfit / (c_norm or 1.0), max(float(entrywise), min(normwise, _WORST_MIXING)))
