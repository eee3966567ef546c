"""The subsystem preconditioner: the equation with all coupling between nodes left out.

Each node diagonalises its own diagonal block and shares, for each mode, only the eigenvalue and one
number for how strongly it is coupled. Each side of a tile is transformed by its owner, in real arithmetic.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sylvnet.nodes.algebra.block_row import BlockRow
from sylvnet.nodes.algebra.equation import Equation
from sylvnet.nodes.algebra.tiled_operator import TiledOperator
from sylvnet.nodes.methods.run import Run
from sylvnet.schemas.base import Array, Indices

_WORST_CONDITION = 1e6
# Coupling moves a local eigenvalue, so a denominator that is small beside that move means nothing.
_COUPLING_FLOOR = 0.01
_RELATIVE_FLOOR = 1e-10


@dataclass(frozen=True)
class Modes:
    """block ≈ vectors · D · inverse, where D is real with a 2×2 block for each conjugate pair."""

    vectors: Array
    inverse: Array
    spectrum: Array
    """One row a mode: real part, imaginary part, and the floor that it adds under a denominator."""

    @property
    def values(self) -> NDArray[Any]:
        return np.asarray(self.spectrum[:, 0] + 1j * self.spectrum[:, 1])

    @classmethod
    def of(cls, rows: BlockRow, equation: Equation) -> Self:
        block = rows.inner
        # Failing all else, take the diagonal alone.
        values, vectors, inverse = np.diag(block), np.eye(len(block)), np.eye(len(block))
        for nearby in _nearby_matrices(block, equation):
            try:
                trial_values, complex_vectors = np.linalg.eig(nearby)
                trial = np.where(trial_values.imag < 0, -complex_vectors.imag, complex_vectors.real)
                trial_inverse = np.linalg.inv(trial)
            except np.linalg.LinAlgError:
                continue
            # The vectors have unit length, so this is the worst condition number of an eigenvalue.
            if np.linalg.norm(trial_inverse, axis=1).max(initial=0.0) < _WORST_CONDITION:
                values, vectors, inverse = trial_values, trial, trial_inverse
                break
        coupling = np.sum((inverse @ rows.outer) ** 2, axis=1)
        length = np.sum(inverse**2, axis=1)
        partner = partners(values.imag)
        coupling = np.sqrt((coupling + coupling[partner]) / (length + length[partner]))
        floor = _COUPLING_FLOOR * coupling + _RELATIVE_FLOOR * np.abs(equation.offsets(values))
        return cls(vectors, inverse, np.column_stack([values.real, values.imag, floor]))


def _nearby_matrices(block: Array, equation: Equation) -> Iterator[Array]:
    """The block, then ever larger perturbations of it: real subsystems are often defective."""
    yield block
    random = np.random.default_rng(0)
    moving = block.copy()
    np.fill_diagonal(moving, equation.offsets(np.diag(block)))
    yield block + np.diag(1e-4 * random.uniform(-1, 1, len(block)) * np.diag(moving))
    sizes = np.sqrt(np.linalg.norm(moving, axis=0) + np.linalg.norm(moving, axis=1))
    noise = np.outer(sizes, sizes) * random.standard_normal(block.shape) / np.sqrt(len(block))
    for amount in (1e-6, 1e-4, 1e-2):
        yield block + amount * noise


def partners(imaginary: Array) -> Indices:
    """LAPACK lists a conjugate pair side by side, the positive one first."""
    return np.arange(len(imaginary)) + np.sign(imaginary).astype(np.intp)


class Division:
    """The equation for diagonal matrices in real form, with these spectra for the rows and the columns."""

    def __init__(self, equation: Equation, spectrum: Array, visiting: Array) -> None:
        self._row_partners, self._column_partners = partners(spectrum[:, 1]), partners(visiting[:, 1])
        real, imaginary, own_floor = spectrum.T[:, :, None]
        own, others = real + 1j * imaginary, visiting[:, 0] + 1j * visiting[:, 1]
        floor = equation.denominator_doubt(own, own_floor, others, visiting[:, 2])
        denominators = equation.denominator(own, others), equation.denominator(own, others.conj())
        is_zero = (floor == 0) & ((denominators[0] == 0) | (denominators[1] == 0))
        floor[is_zero] = _RELATIVE_FLOOR * (np.abs(denominators[0].real).max(initial=0.0) or 1.0)
        plus, minus = (1 / np.where(np.abs(d) < floor, equation.definite_sign * floor, d) for d in denominators)
        # Dividing by a denominator in the real basis mixes each entry with those of its partner row and column.
        self._same, self._both = (plus + minus).real / 2, (minus - plus).real / 2
        self._row, self._column = (plus + minus).imag / 2, (plus - minus).imag / 2

    def apply(self, modal: Array) -> Array:
        """In place."""
        swapped = modal.take(self._column_partners, 1)
        # The coefficients of a conjugate row differ only in sign, so one swap of rows serves two terms.
        across = self._both * swapped
        across += self._row * modal
        modal *= self._same
        swapped *= self._column
        modal += swapped
        modal -= across[self._row_partners]
        return modal


class Preconditioner:
    def __init__(self, operator: TiledOperator, left: Modes, right: Modes, visiting: Array) -> None:
        self._tiles, self.left, self.right, self._visiting = operator.tiles, left, right, visiting
        self._equation = operator.equation
        self._division = Division(operator.equation, left.spectrum, visiting)

    @classmethod
    async def build(cls, run: Run, operator: TiledOperator) -> Self:
        right = await run.host.compute(partial(Modes.of, operator.right, operator.equation))
        same = operator.left is operator.right
        left = right if same else await run.host.compute(partial(Modes.of, operator.left, operator.equation))
        spectrum = right.spectrum
        if operator.left.net is operator.net:
            parcels = await operator.net.gather(spectrum, [3 * width for width in operator.widths])
            spectrum = np.concatenate(parcels).reshape(-1, 3)
        return cls(operator, left, right, spectrum[operator.tiles.visiting_columns])

    def for_operator(self, shifted: TiledOperator) -> Self:
        return (
            self if shifted.equation == self._equation else type(self)(shifted, self.left, self.right, self._visiting)
        )

    async def apply(self, stored: Array) -> Array:
        modal = self._division.apply(self.left.inverse @ await self._tiles.to_row_owners(self.right.inverse @ stored))
        return self.right.vectors @ await self._tiles.to_column_owners(self.left.vectors @ modal)
