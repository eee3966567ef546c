"""What a method hands back, and the one rule that turns a residual into a status."""

import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from sylvnet.nodes.algebra.rounding import EPS
from sylvnet.nodes.methods.resumable import Resumable
from sylvnet.schemas.base import Array
from sylvnet.schemas.reports import ANSWERED, VERDICTS, Layout, Status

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
    marginal_modes: int = -1
    band: float = 0.0
    band_kind: Literal["", "chain", "unchecked", "off centre", "crowded"] = ""
    """What sets the band apart from a narrow one that is far from all other modes."""
    clearance: float = 0.0
    """About how far from the boundary the certificate shows all modes to be."""
    fastest_rate: float = 0.0
    """The largest norm of a balanced row, which bounds a typical rate."""
    own_verdict: Status | Literal[""] = ""
    """Where A misses a margin or a damping ratio: the verdict on A itself, if that was sought."""
    well_posed: bool = False
    unresolved: bool = False
    """Whether X holds in the user's units only, and not in those of its smallest states."""

    @property
    def succeeded(self) -> bool:
        return self.status in ANSWERED

    @property
    def is_settled(self) -> bool:
        return self.succeeded and not self.unresolved

    @property
    def is_verdict(self) -> bool:
        return self.status in VERDICTS

    @property
    def is_finding(self) -> bool:
        """Whether this shows that there is no X to look for."""
        return self.status in ("unstable", "no_solution")


class Fit(NamedTuple):
    """A recomputed relative residual, and the one that rounding alone would cause."""

    residual: float
    noise: float

    def holds(self, tol: float) -> bool:
        return judge(*self, tol)[0] in ANSWERED

    @property
    def at_rounding_level(self) -> bool:
        return self.residual <= _NEAR_ROUNDING * self.noise < math.inf


def judge(residual: float, noise: float, tol: float, *, well_posed: bool = False) -> tuple[Status, str]:
    """The status of a method that can do no better than this recomputed residual.

    `noise` is the relative residual that rounding alone causes. Where it is large, as for the X of
    1e16 that a singular equation yields, a small residual or backward error proves nothing, unless the
    equation was shown to be `well_posed` in other units.
    """
    is_lost = not noise <= _WORST_ACCEPTED and not well_posed
    if is_lost or not math.isfinite(residual):
        return "not_converged", "X is so large that its residual is lost in rounding. The equation may be singular."
    if residual <= tol:
        return "solved", f"the residual is within the tolerance of {tol:g}."
    if Fit(residual, noise).at_rounding_level and (well_posed or residual <= _WORST_ACCEPTED):
        return "rounding_limit", (
            f"rounding keeps the residual at {residual:.1e}, above the tolerance of {tol:g}, so X is judged by its "
            f"backward error of {EPS * residual / noise:.0e}: the residual is that share of the equation's terms."
        )
    return "not_converged", f"the residual stopped at {residual:.1e}."


def judge_spent(residual: float, max_rounds: int) -> tuple[Status, str]:
    return "not_converged", (
        f"the residual was {residual:.1e} at the limit of {max_rounds:,} rounds. "
        "Raise --max-rounds, or try another method."
    )
