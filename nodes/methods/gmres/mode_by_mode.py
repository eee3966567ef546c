"""A stronger preconditioner for partitions in which every node knows A.

In A's eigenbasis, each row of X has its own equation, such as x (λI + B) = c, with only m unknowns. A
Krylov iteration for each, all run side by side, ends within m steps however strongly B couples the nodes.
"""

import numpy as np
from numpy.typing import NDArray

from sylvnet.nodes.algebra.tiled_operator import TiledOperator
from sylvnet.nodes.methods.gmres.preconditioner import Modes
from sylvnet.nodes.methods.run import Run
from sylvnet.schemas.base import Array

Complex = NDArray[np.complex128]
_REDUCTION = 1e-7
_DEPENDENT = 1e-13


class ModeByMode:
    def __init__(self, run: Run, operator: TiledOperator, modes: Modes) -> None:
        self._run, self._operator, self._modes = run, operator, modes
        real, imaginary, _ = modes.spectrum.T
        self._kept = np.flatnonzero(imaginary >= 0)  # a conjugate pair of real rows is one complex row
        self._paired = imaginary[self._kept] > 0
        self._values = (real + 1j * imaginary)[self._kept, None]

    @staticmethod
    def megabytes(operator: TiledOperator) -> float:
        return 32 * len(operator.row_order) * sum(operator.widths) * max(operator.widths) / 2**20

    async def apply(self, stored: Array) -> Array:
        modal, seconds = self._modes.inverse @ stored.T, self._kept[self._paired] + 1
        rhs = modal[self._kept].astype(complex)
        rhs[self._paired] -= 1j * modal[seconds]
        solution = await self._solve(rhs)
        modal[self._kept], modal[seconds] = solution.real, -solution[self._paired].imag
        result: Array = (self._modes.vectors @ modal).T
        return result

    async def _solve(self, residual: Complex) -> Complex:
        """Jiránek and Rozložník's adaptive simpler GMRES, for each row at once."""
        count, width = residual.shape
        steps = sum(self._operator.widths)
        directions, images = np.empty((2, count, steps, width), complex)  # the images are orthonormal
        solution, direction = np.zeros_like(residual), residual
        first = sizes = await self._norms(residual)
        for step in range(steps):
            if (sizes <= _REDUCTION * first).all():
                break
            product = await self._operator.right.apply(np.ascontiguousarray(direction.T).view(float))
            image = self._operator.equation.form(np.multiply, (self._values, product.view(complex).T), (1, direction))
            before = await self._norms(image)
            for _ in range(2 if step else 0):
                overlaps = await self._sum((images[:, :step] @ image.conj()[:, :, None]).conj().swapaxes(1, 2))
                image = image - (overlaps @ images[:, :step])[:, 0]
                direction = direction - (overlaps @ directions[:, :step])[:, 0]
            after = await self._norms(image)
            scale = np.where((after > _DEPENDENT * before) & (sizes > _REDUCTION * first), 1 / after, 0)
            images[:, step], directions[:, step] = scale * image, scale * direction
            along = await self._sum(np.sum(images[:, step].conj() * residual, axis=1, keepdims=True))
            solution, residual = solution + along * directions[:, step], residual - along * images[:, step]
            previous, sizes = sizes, await self._norms(residual)
            # A residual that has hardly moved would repeat the last direction.
            direction = np.where(sizes < 0.9 * previous, residual, images[:, step])
        return solution

    async def _sum(self, values: Complex) -> Complex:
        return (await self._run.net.sum(np.ascontiguousarray(values).view(float))).view(complex)

    async def _norms(self, rows: Complex) -> Array:
        return np.sqrt(await self._run.net.sum(np.sum(rows.real**2 + rows.imag**2, axis=1, keepdims=True)))
