"""The quantities in docs/internals/proofs.md, under the names that they have there."""

import math
from dataclasses import dataclass

SLACK = 1 / 64
"""For the last bits of what is compared."""
TELESCOPE = 3.5
"""γ = 3.5 δ √(Nτ)."""
LARGEST_GAMMA = 1 / 2
SPARE = 2
"""Each bound that goes by τ is tested with this factor. It covers τ ≤ 1.001 trace X, and the truncations in W."""

SETTLED = 1 / 4
"""The ‖M‖ at which the residual is below 0.7."""
CERTIFIED = math.sqrt(0.6)
"""The ‖R‖ that proves stability."""
RESIDUAL_ROUNDING = 0.2
"""What rounding may add to it, as the true ‖R‖ must be below 1."""
ERRORS_IN_THE_RESIDUAL = 4
"""Rounding adds at most this many times δ‖X‖."""
CONTRACTING = 3 / 4
"""The ‖M‖ that proves stability without X."""
CONTRACTION_ROOM = 1 - CONTRACTING - SLACK
"""What rounding and distortion may add to it, as the true spectral radius must be below 1."""

AT_REST = 0.45
"""The share of η that ‖M² − M‖ may take."""
REST_ROUNDING = 1 / 4
"""The share that rounding may add to the trace of one M. With that of both, the true norm is below η."""

ERROR_OF_W = 2.0**-46
"""The most that the rounding of W may add to the matrix that has no marginal modes."""

LARGEST_ERROR = 2**9
"""The most that e, the bound on ‖Mₖ − Pᴺ‖, may be in the quick attempt."""


def power_of_two_above(value: float) -> float:
    return 2.0 ** math.ceil(math.log2(value))


def taylor_error(norm: float, degree: int) -> float:
    """It bounds what the series of e^A adds after this degree."""
    return norm ** (degree + 1) / math.factorial(degree + 1) / (1 - norm / (degree + 2))


@dataclass(frozen=True)
class Rounding:
    """What rounding can have done to Mₖ. The bounds are powers of two, so that shares are multiplied exactly."""

    delta: float
    order: int
    doublings: int

    @property
    def largest_tau(self) -> float:
        """Below it γ < ½, on which the two bounds here rest."""
        return 1 / power_of_two_above(SPARE * (TELESCOPE * self.delta / LARGEST_GAMMA) ** 2 * 2**self.doublings)

    @property
    def of_the_power(self) -> float:
        """Times τ, it bounds ‖Mₖ − Pᴺ‖."""
        return power_of_two_above(SPARE * 2 * (self.doublings + 1) * self.delta)

    @property
    def of_the_trace(self) -> float:
        """Times τ, it bounds |trace Mₖ − trace Pᴺ|."""
        return power_of_two_above(SPARE * 2 * (self.doublings + 1) * self.delta * math.sqrt(self.order))
