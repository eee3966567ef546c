"""Hankel singular values from the factors of two Gramians."""

from typing import NamedTuple

import numpy as np

from sylvnet.nodes.methods.own_units import LARGEST_EVENED, UNRESOLVED
from sylvnet.results import NoAnswerError, Result
from sylvnet.schemas.base import Array, Matrix

_TOLERABLE = 1e-4
_SEALED_ACCURACY = 2.0**-60
_SEALED_NOISE = 2.0**-86  # each doubling doubles it


class HankelValues(NamedTuple):
    """`doubt` says why they may be inaccurate, if they may."""

    values: Array
    doubt: str = ""


def hankel_values(one: Result, other: Result, e: Matrix | None = None) -> HankelValues:
    """`e` is the mass matrix as the job of `one` had it."""
    factors = []
    for result in (one, other):
        if result.z is None:
            raise NoAnswerError(result)
        factors.append(result.z)
    if e is not None:
        factors[0] = e @ factors[0]
    values = np.linalg.svd(factors[1].T @ factors[0], compute_uv=False).astype(float)
    job = one._collection.plan.job
    if not job.is_sealed and job.n <= LARGEST_EVENED and UNRESOLVED not in one.notes + other.notes:
        return HankelValues(values)
    # Each Gramian is then accurate only beside its largest entries, which the other may hardly meet.
    sealed = max(_SEALED_ACCURACY, _SEALED_NOISE * 2.0 ** max(one.iterations, other.iterations)) if job.is_sealed else 0
    blur = float(np.sqrt(sealed or job.tol) * np.linalg.norm(factors[0], 2) * np.linalg.norm(factors[1], 2))
    if blur**2 <= _TOLERABLE * values.max(initial=0.0) ** 2:
        return HankelValues(values)
    return HankelValues(
        values,
        f"Hankel singular values below about {blur:.1e} may be wrong, as the inputs reach the outputs only through "
        "small entries of the Gramians. Give the states other units, or use --method gmres.",
    )
