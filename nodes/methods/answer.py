"""What a method hands back, and the one rule that turns a residual into a status."""

import math
from dataclasses import dataclass, field

import numpy as np

from sylvnet.nodes.methods.state import Resumable
from sylvnet.schemas.base import Array
from sylvnet.schemas.reports import ANSWERED, Layout, Status

EPS = float(np.finfo(float).eps)
_WORST_ACCEPTED = 1e-3
_NEAR_ROUNDING = 64


@dataclass
class Answer(Resumable):
    """`x` is in the node's orientation. A negative residual means that there is none."""

    status: Status = "not_converged"
    message: str = ""
    residual: float = -1.0
    disagreement: float = 0.0
    x: Array = field(default_factory=lambda: np.empty((0, 0)))
    layout: Layout = "whole"
    method: str = ""
    step: float = 0.0
    unstable_modes: int = -1
    modes_exact: bool = True
    shift: float = 0.0

    @property
    def succeeded(self) -> bool:
        return self.status in ANSWERED


def judge(residual: float, noise: float, tol: float) -> tuple[Status, str]:
    """The status of a method that can do no better than this recomputed residual.

    `noise` is the relative residual that rounding alone causes. Where it is large, as for the X of
    1e16 that a singular equation yields, a small computed residual proves nothing.
    """
    if noise > _WORST_ACCEPTED or not math.isfinite(residual):
        return (
            "not_converged",
            "X is so large that its residual is lost in rounding: the equation is singular.",
        )
    if residual <= tol:
        return "solved", f"the residual is within the tolerance of {tol:g}."
    if residual <= min(_WORST_ACCEPTED, _NEAR_ROUNDING * noise):
        return "rounding_limit", (
            f"rounding keeps the residual at {residual:.1e}, above the tolerance of {tol:g}. "
            "X solves an equation within a few rounding errors of yours."
        )
    return "not_converged", f"the residual stopped at {residual:.1e}."


def judge_spent(residual: float, max_rounds: int) -> tuple[Status, str]:
    return "not_converged", (
        f"the residual was {residual:.1e} at the limit of {max_rounds:,} rounds. "
        "Raise --max-rounds, or try another method."
    )


def safe_norm(values: Array) -> float:
    """The Frobenius norm, without overflow or underflow in the squares."""
    largest = float(np.abs(values).max(initial=0.0))
    return largest * float(np.linalg.norm(values / largest)) if 0 < largest < math.inf else largest
