"""The residual of Z Zᵀ as a Gramian, recomputed with A and E, and without forming X."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from scipy.sparse import csr_array, eye_array

from sylvnet.nodes.algebra.block_row import BlockRow
from sylvnet.nodes.algebra.equation import Equation
from sylvnet.nodes.algebra.factorisations import triangle_of
from sylvnet.nodes.algebra.rounding import EPS
from sylvnet.nodes.algebra.solves.solver import Solver
from sylvnet.nodes.algebra.tall_matrices import local_triangle, triangle_at_root
from sylvnet.nodes.methods.answer import Fit
from sylvnet.nodes.methods.own_units import power_of_two
from sylvnet.nodes.methods.run import Run
from sylvnet.schemas.base import Array

_WORST_MIXING = 1e-4
_WIDE = 128  # columns


@dataclass(frozen=True)
class FactorCheck:
    """This node's rows of A and F, and of E if there is one. It has the links of A."""

    run: Run
    rows: BlockRow
    f: Array
    equation: Equation
    mass: BlockRow | None = None
    mass_solver: Solver | None = None

    async def row_units(self, units: Array) -> Array:
        """Those of the equations, for these of the states."""
        return power_of_two((await self.mass.absolute().apply(units[:, None]))[:, 0]) if self.mass else units

    async def in_units(self, units: Array) -> Self:
        own = await self.row_units(units)
        scaled = replace(self, rows=await self.rows.rescaled(units, own), f=self.f / own[:, None])
        if self.mass and self.mass_solver:
            return replace(
                scaled, mass=await self.mass.rescaled(units, own), mass_solver=self.mass_solver.rescaled(units, own)
            )
        return scaled

    def mass_or_identity(self) -> BlockRow:
        return self.mass or self.rows.with_parts(eye_array(len(self.f), format="csr"), csr_array(self.rows.outer.shape))

    async def times_mass(self, x: Array, *, absolute: bool = False) -> Array:
        return await (self.mass.absolute() if absolute else self.mass).apply(x) if self.mass else x

    async def over_mass(self, x: Array) -> Array:
        return await self.mass_solver.solve(x) if self.mass_solver else x

    async def _compressed(self, blocks: list[Array]) -> Array:
        """At the root, few rows that have the same inner products of columns as the blocks side by side."""
        net, compute, width = self.run.net, self.run.host.compute, sum(block.shape[1] for block in blocks)
        if width < max(_WIDE, self.run.job.n / 2):
            return await triangle_at_root(net, await compute(partial(local_triangle, blocks)))
        # Square triangles would be mostly zeros, and merging them would take longer than the solve.
        own = await compute(lambda: triangle_of(np.hstack(blocks)))
        sizes = np.concatenate(await net.gather(np.array([own.size], float), (1,) * net.size)).astype(np.intp)
        return np.concatenate([np.empty(0), *await net.collect(own.ravel(), sizes)]).reshape(-1, width)

    async def fit(self, z: Array, *, mixed: bool = True) -> Fit:
        """Unless `mixed`, the noise is only that of rounding Z's entries, which no method avoids."""
        net, rows, equation, rank = self.run.net, self.rows, self.equation, z.shape[1]
        halves = equation.halves(await self.times_mass(z), await rows.apply(z))
        triangle = await self._compressed([*halves, self.f])
        del halves

        async def norms() -> Array:
            cross, inputs = triangle[:, :rank] @ triangle[:, rank : 2 * rank].T, triangle[:, 2 * rank :]
            c = inputs @ inputs.T
            return np.array([[np.linalg.norm(cross + cross.T - equation.definite_sign * c), np.linalg.norm(c)]])

        ((misfit, c_norm),) = (await net.decide(norms)).tolist()
        lengths = np.sqrt(np.einsum("ij,ij->i", z, z))[:, None]
        images = await rows.absolute().apply(np.hstack([lengths, np.ones(lengths.shape)]))
        parts = np.hstack([lengths, await self.times_mass(lengths, absolute=True), images])
        z_norm, masses, terms, a_norm = np.sqrt(await net.sum(np.sum(parts**2, axis=0))).tolist()
        entrywise = EPS * equation.bound().form(np.multiply, (terms, terms), (masses, masses)) / (c_norm or 1.0)
        # The basis mixes fast states with slow ones, so the attainable residual goes by the norm of A.
        normwise = 2 * EPS * a_norm * z_norm * equation.halves(masses, terms)[1] / (c_norm or 1.0)
        return Fit(misfit / (c_norm or 1.0), max(float(entrywise), mixed * min(normwise, _WORST_MIXING)))
