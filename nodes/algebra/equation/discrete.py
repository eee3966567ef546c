"""Discrete time: L(X) = r² X − A X B, stable inside the circle of radius r = 1 − shift."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from sylvnet.nodes.algebra.equation.base import Equation, Product, Sides, Words
from sylvnet.nodes.algebra.triangular import solve_stein
from sylvnet.schemas.base import Array, Indices, Matrix


@dataclass(frozen=True)
class Discrete(Equation):
    weight: float = -1.0
    """Of A X B."""

    words = Words(
        sylvester="X − A X B",
        lyapunov="X − A X Aᵀ",
        sign="",
        system="x⁺ = A x",
        definite="X − A X Aᵀ is positive definite",
        measure="a modulus",
        boundary="the unit circle",
    )
    definite_sign = 1
    chains_sides = True
    least_term = 1.0

    @property
    def radius(self) -> float:
        return 1 - self.shift

    def bound(self) -> Self:
        return replace(self, weight=1.0)

    def form(self, product: Product, sides: tuple[Any, Any], identities: tuple[Any, Any]) -> Any:
        return self.radius**2 * product(*identities) + self.weight * product(*sides)

    def columns(self, a: Array, x: Array, b: Array, held: Indices | slice) -> Array:
        y: Array = x[:, held] + self.weight * (a @ (x @ b))
        return y

    def columns_adjoint(self, a: Array, y: Array, b: Array, held: Indices | slice) -> Array:
        x: Array = self.weight * (a.T @ y) @ b.T
        x[:, held] += y
        return x

    async def spread(self, sides: Sides, stored: Array) -> Array:
        return await sides.both_sides(stored, self.radius**2, self.weight)

    def halves(self, z: Any, image: Any) -> tuple[Any, Any]:
        return z - image, (z + image) / 2

    def solve_schur(self, s: Array, t: Array, c: Array) -> Array:
        return solve_stein(s, t, c)

    def left_exponent(self, largest: float) -> int:
        return 0  # a multiple of A has another X and another verdict

    def absorb_shift(self, part: Array, identity: Array) -> Array:
        return part / self.radius

    @property
    def absorbed_weight(self) -> float:
        return self.radius**2

    def with_rates(self, square: Matrix) -> Matrix:
        # A fast-sampled A is near I, and what matters is how far it is from there.
        diagonal = square.diagonal()
        rates = np.abs(self.radius - np.abs(diagonal))
        if isinstance(square, np.ndarray):
            return square - np.diag(diagonal) + np.diag(rates)
        from scipy.sparse import diags_array

        return (square - diags_array(diagonal) + diags_array(rates)).tocsr()

    def offsets(self, values: Any) -> Any:
        return values - np.round(np.real(values)).clip(-1, 1)

    def usable_rate(self, rate: float) -> float:
        return min(rate, self.radius)

    def denominator_doubt(self, left: Any, left_doubt: Array, right: Any, right_doubt: Array) -> Array:
        return np.asarray(left_doubt * np.abs(right) + np.abs(left) * right_doubt)

    def growth(self, values: Any) -> Array:
        # The mean of the logarithms is that of a determinant. The mean modulus of a scattered group is too large.
        return np.asarray(np.log(np.abs(values).clip(1e-300)))

    def growth_sensitivity(self, block: Array) -> float:
        return 1 / max(float(np.linalg.svd(block, compute_uv=False)[-1]), 1e-300)

    def boundary_points(self, values: Any) -> Any:
        return np.r_[1.0, -1.0, np.exp(1j * np.unique(np.abs(np.angle(values[np.imag(values) != 0]))))]

    def level(self, shift: float) -> str:
        return f"{1 - float(f'{shift:g}'):.15g}"

    def describe_growth(self, growth: float) -> str:
        digits = 3 + max(0, -math.floor(math.log10(growth)) - 1)  # enough to tell it from 1
        return f"modulus {math.exp(growth):.{digits}g}"

    def describe_shift(self, shift: float) -> str:
        return f"A / r takes the place of A, with r = {self.level(shift)}"
