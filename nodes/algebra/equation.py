"""The equation that a job is about."""

from typing import NamedTuple

import numpy as np

from sylvnet.schemas.base import Matrix
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.job import Job

# The augmented and clustering flows depend on the size of A and B, so data within 2^±10 keep it.
_ORDINARY_EXPONENT = 10


class Words(NamedTuple):
    sylvester: str
    lyapunov: str
    sign: str
    system: str


class Equation:
    words = Words("A X + X B", "A X + X Aᵀ", "−", "dx/dt = A x")

    def left_exponent(self, largest: float) -> int:
        """The power of two to take out of A and B. It is even, so that factors of X scale exactly too."""
        exponent = int(np.frexp(largest)[1])
        return exponent - exponent % 2 if abs(exponent) > _ORDINARY_EXPONENT else 0

    def with_rates(self, square: Matrix) -> Matrix:
        return square


def equation_of(job: Job) -> Equation:
    if job.discrete:
        raise InputError("The solvers do not take discrete time yet.")
    return Equation()
