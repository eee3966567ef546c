"""Continuous time: L(X) = (A + shift·I) X + X (B + shift·I), stable left of the imaginary axis."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sylvnet.nodes.algebra.equation.base import Equation, Product, Sides, Words
from sylvnet.nodes.algebra.triangular import solve_sylvester
from sylvnet.schemas.base import Array, Indices, Matrix

# The augmented and clustering flows depend on the size of A and B, so data within 2^±10 keep it.
_ORDINARY_EXPONENT = 10


@dataclass(frozen=True)
class Continuous(Equation):
    words = Words(
        sylvester="A X + X B",
        lyapunov="A X + X Aᵀ",
        sign="−",
        system="dx/dt = A x",
        definite="A X + X Aᵀ is negative definite",
        measure="a real part",
        boundary="the imaginary axis",
    )
    definite_sign = -1
    chains_sides = False
    least_term = 0.0

    def bound(self) -> Self:
        return self.shifted(abs(self.shift))

    def form(self, product: Product, sides: tuple[Any, Any], identities: tuple[Any, Any]) -> Any:
        total = product(sides[0], identities[1]) + product(identities[0], sides[1])
        return total + 2 * self.shift * product(*identities) if self.shift else total

    def columns(self, a: Array, x: Array, b: Array, held: Indices | slice) -> Array:
        y: Array = a @ x[:, held] + x @ b
        return y

    def columns_adjoint(self, a: Array, y: Array, b: Array, held: Indices | slice) -> Array:
        x: Array = y @ b.T
        x[:, held] += a.T @ y
        return x

    async def spread(self, sides: Sides, stored: Array) -> Array:
        image = await sides.each_side(stored)
        if self.shift:
            image += 2 * self.shift * stored
        return image

    def halves(self, z: Any, image: Any) -> tuple[Any, Any]:
        return image, z

    def solve_schur(self, s: Array, t: Array, c: Array) -> Array:
        return solve_sylvester(s, t, c)

    def left_exponent(self, largest: float) -> int:
        exponent = int(np.frexp(largest)[1])
        # It is even, so that factors of X scale exactly too.
        return exponent - exponent % 2 if abs(exponent) > _ORDINARY_EXPONENT else 0

    def absorb_shift(self, part: Array, identity: Array) -> Array:
        return part + self.shift * identity

    @property
    def absorbed_weight(self) -> float:
        return 1.0

    def with_rates(self, square: Matrix) -> Matrix:
        return square

    def offsets(self, values: Any) -> Any:
        return values

    def usable_rate(self, rate: float) -> float:
        return rate

    def denominator_doubt(self, left: Any, left_doubt: Array, right: Any, right_doubt: Array) -> Array:
        return left_doubt + right_doubt

    def growth(self, values: Any) -> Array:
        return np.asarray(np.real(values))

    def growth_sensitivity(self, block: Array) -> float:
        return 1.0

    def boundary_points(self, values: Any) -> Any:
        return 1j * np.unique(np.r_[0.0, np.abs(np.imag(values))])

    def level(self, shift: float) -> str:
        return f"{0 - shift:g}"

    def describe_growth(self, growth: float) -> str:
        return f"real part {growth:.3g}"

    def describe_shift(self, shift: float) -> str:
        return f"A + sI takes the place of A, with s = {shift:.3g}"
