"""The real form of e^{iθ}A, with sin θ = ζ. It is stable exactly if every mode of A has a damping ratio above ζ."""

import math
from dataclasses import replace

import numpy as np

from sylvnet.nodes.algebra.share import LocalProblem
from sylvnet.schemas.base import Array


def rotated(problem: LocalProblem) -> LocalProblem:
    """Each owner builds its rows of [cA, −sA; sA, cA] from its own rows of A."""
    sine = problem.plan.job.damping
    cosine = math.sqrt(1 - sine * sine)
    turn = np.array([[cosine, -sine], [sine, cosine]])
    doubt = None if problem.doubt is None else np.kron(np.abs(turn), problem.doubt)
    return replace(
        problem, plan=problem.plan.working, a=np.kron(turn, problem.a), b=np.kron(turn.T, problem.b), doubt=doubt
    )


def folded(certificate: Array) -> Array:
    """P + Q, for the nearest certificate [P, −Q; Q, P]. P is symmetric and Q antisymmetric, so nothing is lost."""
    (first, _), (lower, second) = (np.hsplit(half, 2) for half in np.vsplit(certificate, 2))
    whole: Array = (first + second + lower - lower.T) / 2
    return whole
