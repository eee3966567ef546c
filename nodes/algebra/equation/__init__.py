"""The equation that a job is about. Methods ask it, and do not branch on the time domain."""

from sylvnet.nodes.algebra.equation.base import Equation
from sylvnet.nodes.algebra.equation.continuous import Continuous
from sylvnet.nodes.algebra.equation.discrete import Discrete
from sylvnet.schemas.job import Job

__all__ = ["Equation", "equation_of"]


def equation_of(job: Job) -> Equation:
    return Discrete() if job.discrete else Continuous()
