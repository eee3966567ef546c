"""What methods may ask of an equation L(X) = C."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Protocol, Self

from sylvnet.schemas.base import Array, Indices, Matrix

Product = Callable[[Any, Any], Any]
"""P X Q, in whatever form the caller holds P and Q."""


class Words(NamedTuple):
    sylvester: str
    lyapunov: str
    sign: str
    """Of the right side for which a stable A has a positive X."""
    system: str
    definite: str
    """What makes X a certificate."""
    measure: str
    """What of an eigenvalue decides its stability."""
    boundary: str


class Sides(Protocol):
    """A and B as they act on an X that is spread over the nodes."""

    async def each_side(self, stored: Array) -> Array:
        """A X + X B."""
        ...

    async def both_sides(self, stored: Array, own: float, weight: float) -> Array:
        """own · X + weight · A X B."""
        ...


@dataclass(frozen=True)
class Equation(ABC):
    shift: float = 0.0
    """How far the boundary of stability is moved inward."""

    words: ClassVar[Words]
    definite_sign: ClassVar[int]
    """A stable A has a positive definite X for C = definite_sign · I."""
    chains_sides: ClassVar[bool]
    """Whether a term has both A and B, so that their owners must multiply one after the other."""
    least_term: ClassVar[float]
    """The size of the terms of L for a unit X, however much they cancel and however small A and B are."""

    def shifted(self, shift: float) -> Self:
        return replace(self, shift=shift)

    @abstractmethod
    def bound(self) -> Self:
        """The equation with all terms added. For |A|, |B| and |X| it bounds what rounding does to L(X)."""

    # Applying L

    @abstractmethod
    def form(self, product: Product, sides: tuple[Any, Any], identities: tuple[Any, Any]) -> Any:
        """L in any representation, from what stands for A and B and for the identities beside them."""

    @abstractmethod
    def columns(self, a: Array, x: Array, b: Array, held: Indices | slice) -> Array:
        """The `held` columns of the unshifted L(X), from those of B."""

    @abstractmethod
    def columns_adjoint(self, a: Array, y: Array, b: Array, held: Indices | slice) -> Array: ...

    @abstractmethod
    async def spread(self, sides: Sides, stored: Array) -> Array: ...

    @abstractmethod
    def halves(self, z: Any, image: Any) -> tuple[Any, Any]:
        """P and Q with L(Z Zᵀ) = P Qᵀ + Q Pᵀ, unshifted, from Z and A Z."""

    @abstractmethod
    def solve_schur(self, s: Array, t: Array, c: Array) -> Array:
        """The unshifted equation with A = S and B = Tᵀ, for real Schur forms."""

    # Scaling

    @abstractmethod
    def left_exponent(self, largest: float) -> int:
        """The power of two to take out of A and B, given their largest entry."""

    @abstractmethod
    def absorb_shift(self, part: Array, identity: Array) -> Array:
        """A part of the matrix that needs no shift, from the same parts of A and of the identity."""

    @property
    @abstractmethod
    def absorbed_weight(self) -> float:
        """What `absorb_shift` divides L by."""

    @abstractmethod
    def with_rates(self, square: Matrix) -> Matrix:
        """The matrix whose diagonal has the size of each state's own decay, which links are compared with."""

    @abstractmethod
    def offsets(self, values: Any) -> Any:
        """The part of eigenvalues or diagonal entries that a small relative change should be relative to."""

    @abstractmethod
    def usable_rate(self, rate: float) -> float:
        """A typical rate of A, limited so that the boundary can move by a fraction of it."""

    # Modes

    def denominator(self, left: Any, right: Any) -> Any:
        """The eigenvalue of L for an eigenvalue of A and one of B."""
        return self.form(lambda p, q: p * q, (left, right), (1.0, 1.0))

    @abstractmethod
    def denominator_doubt(self, left: Any, left_doubt: Array, right: Any, right_doubt: Array) -> Array:
        """How far the denominator moves if the eigenvalues move by these amounts."""

    @abstractmethod
    def growth(self, values: Any) -> Array:
        """Positive for unstable eigenvalues. Its mean over a group is a smooth function of the matrix."""

    @abstractmethod
    def growth_sensitivity(self, block: Array) -> float:
        """The most that the mean growth of a matrix's eigenvalues moves, for each unit of change in it."""

    @abstractmethod
    def boundary_points(self, values: Any) -> Any:
        """The real points of the boundary, and those in the upper half plane that are nearest to the values."""

    # Wording

    @abstractmethod
    def level(self, shift: float) -> str:
        """The value of `words.measure` on the boundary with this shift."""

    @abstractmethod
    def describe_growth(self, growth: float) -> str: ...

    @abstractmethod
    def describe_shift(self, shift: float) -> str:
        """The matrix that a certificate with this shift is for."""
