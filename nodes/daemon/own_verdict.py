"""What an owner's own log says of its model alone. It is computed before the node meets another, and goes to none."""

from contextlib import suppress

import numpy as np

from sylvnet.nodes.algebra.share import LocalProblem, Shard, Subsystem, of_case
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.subsystem_plan import SubsystemPlan

_LARGEST = 1500  # variables, above which the eigenvalues would hold up the start
_NEAR = 1e-9  # of the fastest rate


def own_verdict(problem: LocalProblem, shard: Shard) -> str:
    """Empty where the node holds no model that could run alone, or one for each case."""
    job, order = problem.plan.job, len(problem.columns)
    if problem.cases:
        return own_verdict(problem.cases[0], shard) if of_case(shard, 0) is shard else ""
    if not job.question.gives_verdict or job.descriptor or not order:
        return ""
    if order > _LARGEST:
        return f"This owner's model has over {_LARGEST:,} variables, so its stability alone is not computed."
    if not isinstance(problem.plan, SubsystemPlan):
        return _described(problem, np.linalg.eigvals(problem.b.T[:, problem.columns]), "the other owners' states")
    from sylvnet.nodes.algebra.own_elimination import explicit

    with suppress(InputError):
        return _described(problem, np.linalg.eigvals(explicit(Subsystem(*(shard[k] for k in "ABCDE"))).a), "its inputs")
    return "This owner's equations do not determine its variables without the others', so it has no stability alone."


def _described(problem: LocalProblem, modes: np.ndarray, held: str) -> str:
    growths = problem.equation.growth(modes)
    near = _NEAR * (1 if problem.plan.job.discrete else np.abs(modes).max(initial=0.0))
    if (growths > near).any():
        finding = f"unstable: a mode has {problem.equation.describe_growth(growths.max())}"
    else:
        finding = "stable" if (growths < -near).all() else "on or very near the boundary of stability"
    return (
        f"Alone, with {held} at zero, this owner's model is {finding}. That is by its computed eigenvalues, and says "
        "nothing of the whole."
    )
