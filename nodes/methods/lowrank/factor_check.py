"""The residual of Z Zᵀ as a Gramian, recomputed with A and without forming X."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from sylvnet.nodes.algebra.block_row import BlockRow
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

    async def in_units(self, units: Array) -> Self:
        return replace(self, rows=await self.rows.rescaled(units), f=self.f / units[:, None])

    async def fit(self, z: Array) -> Fit:
        net, rows, rank = self.run.net, self.rows, z.shape[1]
        own = await self.run.host.compute(partial(local_triangle, [await rows.apply(z), z, self.f]))
        triangle = await triangle_at_root(net, own)

        async def norms() -> Array:
            cross, inputs = triangle[:, :rank] @ triangle[:, rank : 2 * rank].T, triangle[:, 2 * rank :]
            c = inputs @ inputs.T
            return np.array([[np.linalg.norm(cross + cross.T + c), np.linalg.norm(c)]])

        ((misfit, c_norm),) = (await net.decide(norms)).tolist()
        lengths = np.sqrt(np.einsum("ij,ij->i", z, z))[:, None]
        images = await rows.absolute().apply(np.hstack([lengths, np.ones(lengths.shape)]))
        z_norm, terms, a_norm = np.sqrt(await net.sum(np.sum(np.hstack([lengths, images]) ** 2, axis=0))).tolist()
        # The basis mixes fast states with slow ones, so the attainable residual goes by the norm of A.
        entrywise, normwise = (2 * EPS * size * z_norm / (c_norm or 1.0) for size in (terms, a_norm * z_norm))
        return Fit(misfit / (c_norm or 1.0), max(entrywise, min(normwise, _WORST_MIXING)))
