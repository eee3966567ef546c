"""How hard a verdict tries. Both attempts prove what they find, and the quick one finds less."""

from dataclasses import dataclass, replace

from sylvnet.nodes.methods.sealed.doubling import LARGEST_M, LARGEST_X
from sylvnet.nodes.methods.sealed.secret.shared import FRACTION
from sylvnet.schemas.job import Job
from sylvnet.schemas.secrecy import MOST_DOUBLINGS, MOST_QUICK_DOUBLINGS


@dataclass(frozen=True)
class Attempt:
    is_quick: bool
    """Then a sketch stands for X, and hidden chains of integrators are not looked for."""
    fraction: int
    """The fractional bits of A and M."""
    largest_m: float
    largest_x: float
    most_doublings: int
    norm: float
    """In continuous time, A is scaled to within this."""
    degree: int | None
    """Of the polynomial that stands for e^A. With None, it is so high that the difference counts as rounding."""

    # For a whole A.
    magnitudes: int
    """The fractional bits of its entries while they are balanced, which magnifies their errors."""
    scaling_step: int
    """The bits by which such an entry can be shifted at once."""
    phases: tuple[tuple[int, ...], ...]
    """The step of each sweep of balancing, in bits. The entries are scaled once a phase, so its steps must fit too."""
    negligible: int
    """Bits below the sum of all entries, under which a one-way coupling stops shrinking."""

    # For subsystems.
    sweeps: int
    inverse_bits: int
    """The inverse of I − D L may have a norm of 2 to this power."""


THOROUGH = Attempt(
    is_quick=False,
    fraction=FRACTION,
    largest_m=LARGEST_M,
    largest_x=LARGEST_X,
    most_doublings=MOST_DOUBLINGS,
    norm=0.5,
    degree=None,
    magnitudes=288,
    scaling_step=32,
    phases=((16,), (16,), (16,), (8, 8), (8, 4, 4), (4, 2, 2, 2, 1, 1)),
    negligible=32,
    sweeps=16,
    inverse_bits=24,
)
QUICK = Attempt(
    is_quick=True,
    fraction=71,
    largest_m=2.0**12,
    largest_x=2.0**60,
    most_doublings=26,  # then the polynomial has moved no modulus by more than 1/16
    norm=1,
    degree=12,
    magnitudes=160,
    scaling_step=160,
    phases=((16, 8, 8, 4, 4, 2, 2, 1, 1),),
    negligible=20,
    sweeps=4,
    inverse_bits=12,
)
QUICK_WITH_A_BAND = replace(QUICK, fraction=93, most_doublings=MOST_QUICK_DOUBLINGS, norm=THOROUGH.norm, degree=None)
"""The default band is 2⁻³³ wide, and all errors must stay well inside it."""


def attempts_for(job: Job) -> tuple[Attempt, ...]:
    """Masks need every prime, so a quick attempt would save a larger committee little."""
    if job.collusion > 1:
        return (THOROUGH,)
    return QUICK_WITH_A_BAND if job.allow_marginal else QUICK, THOROUGH
