"""The tests of a small equation, as margins that are negative where a test fails."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Self

from sylvnet.nodes.algebra.rounding import EPS
from sylvnet.nodes.methods.sealed.secret.committee import Committee
from sylvnet.nodes.methods.sealed.secret.comparison import is_negative
from sylvnet.nodes.methods.sealed.secret.shared import Shared, concatenate
from sylvnet.nodes.methods.sealed.small.kronecker import FINE, LEAST_SIZE, SLACK, Kronecker

SINGULAR = 1e-13
"""A null vector of the adjoint is proved to this share of the equation's size."""
_OF_TERMS = 2.0**-44  # the most that a null vector leaves of its own terms, which is well within SINGULAR
_LEAST_TERMS = 2.0**-26  # or it could leave nothing where they are zero, not even rounding
_OF_SIZES = 48  # fractional bits of the squared norms that a level is relative to

# A level is shared out: the computed norm may take the first part of it, and rounding the second.
_COMPUTED, _ROUNDED = 7 / 8, 1 / 16
# With ⟨y, c⟩ ≥ _OVERLAP ‖y‖² and ‖y‖ ≥ _CLEAR · level · ‖c‖, c has more than that level along y, rounding included.
_OVERLAP, _CLEAR = 15 / 16, 9 / 8
_ROUNDINGS = 64


@dataclass(frozen=True)
class Evidence:
    """For one x. The squared norms are recomputed from K, and owe nothing to the iteration."""

    committee: Committee
    k: Kronecker
    c: Shared
    least_c: float
    rounding: float
    """δ. It bounds ‖K − the shared K‖₂, and the errors of the shared c and of a truncated vector together."""
    of_c: Shared
    """‖c‖², and so little more that a level is not zero where C is."""
    of_x: Shared
    misfit: Shared
    """‖c − K x‖²."""
    slope: Shared
    """‖Kᵀ(c − K x)‖²."""
    stray: Shared
    """At least the squared distance of x from the range of the true Kᵀ."""

    @classmethod
    async def gather(
        cls, committee: Committee, k: Kronecker, c: Shared, least_c: float, x: Shared, y: Shared, from_y: Shared
    ) -> Self:
        """x and c have the shape of X. `from_y` is the truncated Kᵀ y, which x should be."""
        rounding = 2.0 ** math.ceil(math.log2(2 * k.entry_error * sum(c.shape)))
        c, x = (part.flat()[:, None] for part in (c, x))
        (residual,) = await committee.truncate(c - (k.matrix @ x).within(SLACK * x.bound))
        normal, blur = await committee.truncate((k.matrix.T @ residual).within(SLACK * residual.bound), y * rounding)
        of_c, of_x = await committee.truncate(c.squared_norm(), x.squared_norm(), fraction=_OF_SIZES)
        strays = (x - from_y).squared_norm() + blur.squared_norm() + (2 * rounding) ** 2
        misfit, slope = residual.squared_norm(), normal.squared_norm()
        return cls(committee, k, c, least_c, rounding, of_c + (least_c / 8) ** 2, of_x, misfit, slope, 3 * strays)

    def fit(self, level: float) -> list[Shared]:
        """Margins, of which none is negative only if the true residual is within `level` of ‖C‖."""
        return [_squared(_COMPUTED * level, self.of_c) - self.misfit, self._sharpness(level)]

    def backward_fit(self) -> list[Shared]:
        """The same for a backward error of _ROUNDINGS roundings of float64."""
        return [_squared(_COMPUTED * _ROUNDINGS * EPS * LEAST_SIZE, self.of_x + self.of_c) - self.misfit]

    def normal_fit(self, level: float) -> list[Shared]:
        """The same for the normal equations, beside the equation's size times ‖C‖. Rounding counts three times."""
        level *= LEAST_SIZE
        return [_squared(_COMPUTED * level, self.of_c) - self.slope, self._sharpness(level / 3)]

    def least_norm(self, level: float) -> list[Shared]:
        """The same for the part of x in the null space, beside ‖x‖ + ‖c‖."""
        return [_squared(_COMPUTED * level, self.of_x + self.of_c) - self.stray]

    def overlap(self, y: Shared, level: float) -> list[Shared]:
        """The same for c having more than `level` of its norm along y."""
        length = y.squared_norm()
        return [length - _squared(_CLEAR * level, self.of_c), (y * self.c).flat().sum() - length * _OVERLAP]

    async def null_vector(self, y: Shared) -> list[Shared]:
        """The same for Kᵀy being zero beside its own terms, so that a slow state does not pass for a singularity."""
        committee = self.committee
        image, squares = await committee.truncate(self.k.matrix.T @ y, y * y, fraction=FINE)
        terms = (squares.flat() * (self.k.terms + _LEAST_TERMS**2)).sum()
        (allowed,) = await committee.truncate(terms * _OF_TERMS**2, fraction=2 * FINE)
        return [allowed - image.squared_norm()]

    async def failures(self, *groups: list[Shared]) -> list[Shared]:
        """The bits of each group of margins."""
        bits = iter(await is_negative(self.committee, *(margin for group in groups for margin in group)))
        return [concatenate([next(bits).flat() for _ in group]) for group in groups]

    def _sharpness(self, level: float) -> Shared:
        """Rounding adds at most δ (‖x‖ + 1) to a residual."""
        return (_ROUNDED * level * self.least_c / self.rounding) ** 2 / 2 - (self.of_x + 1)


def _squared(level: float, squares: Shared) -> Shared:
    """`squares` times level², which is rounded down."""
    return squares * Fraction(math.floor(Fraction(level) ** 2 * 2**FINE), 2**FINE)
