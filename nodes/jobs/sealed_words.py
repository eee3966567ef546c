"""What a sealed equation or Gramian says of its outcome. Each message quotes public numbers only."""

from sylvnet.nodes.methods.sealed.small.evidence import SINGULAR
from sylvnet.schemas.job import Job
from sylvnet.schemas.methods import MOST_SEALED_UNKNOWNS
from sylvnet.schemas.plan_checks import kronecker_order
from sylvnet.schemas.reports import Status

_TOO_WIDE = "or its scales may span more than the sealed arithmetic holds"
_NO_REASON = "A sealed run keeps the reason secret"
_WITHIN = "the residual, recomputed on shares before X is rounded, is within the tolerance of {tol:g}."
_BACKWARD = (
    "rounding may keep the residual above the tolerance of {tol:g}, so X is judged by its backward error, "
    "which is {error}. X is then rounded to hide its noise, by at most 1e-3 of its norm."
)
NO_GRAMIAN = f"sealed found no Gramian. It needs a stable A. {_NO_REASON}: A may be marginal, {_TOO_WIDE}."


def explain_series(job: Job, status: Status) -> str:
    return (_WITHIN if status == "solved" else _BACKWARD).format(tol=job.tol, error="below that of float64")


def explain_small(job: Job, status: Status) -> str:
    """For any status but `not_converged`."""
    size = "1 + ‖A‖ ‖B‖" if job.discrete else "‖A‖ + ‖B‖"
    size = size if job.question.has_b else size.replace("B", "A")
    cut = f"Singular values of the operator below about {SINGULAR:g} of {size} count as zero."
    if status in ("solved", "rounding_limit"):
        fit = (_WITHIN if status == "solved" else _BACKWARD).format(tol=job.tol, error="within 64 roundings of float64")
        return f"{fit} If there are many solutions, which a sealed run does not tell, X has the minimum norm. {cut}"
    finding = (
        f"the equation has no solution to working precision: a change of its operator by less than {SINGULAR:g} of "
        f"{size}, or none at all, leaves no X within the tolerance of {job.tol:g}."
    )
    if status == "no_solution":
        return f"{finding} The least residual stays secret. Pass --least-squares for the X that attains it."
    return f"{finding} This is the minimum-norm least-squares X, by its normal equations on shares. {cut}"


def explain_no_x(job: Job) -> str:
    if kronecker_order(job):
        return (
            f"sealed found no X, and no proof that there is none. {_NO_REASON}: the equation may be nearly singular, "
            f"its least residual may be near the tolerance, {_TOO_WIDE}. Try units that even out A, or another "
            "method, which discloses more."
        )
    matrices = "A and B both stable or both antistable" if job.question.has_b else "a stable or an antistable A"
    return (
        f"sealed found no X. Above {MOST_SEALED_UNKNOWNS} unknowns it needs {matrices}, and this X has "
        f"{job.shape[0] * job.shape[1]:,}. {_NO_REASON}: the equation may be of another kind, {_TOO_WIDE}. "
        "The other methods solve the rest, but disclose more."
    )
