"""A model without its E, worked out in the user's process."""

from contextlib import suppress

import numpy as np
from scipy.linalg import qr, solve_triangular

from sylvnet.files.matrices import nonzero_columns
from sylvnet.nodes.algebra.index_reduction import LARGEST, reduce_index
from sylvnet.nodes.algebra.own_elimination import UndeterminedError, explicit, leading_matrix, require_regular
from sylvnet.nodes.algebra.rounding import EPS
from sylvnet.nodes.algebra.share import Subsystem, dense
from sylvnet.nodes.daemon.footprint import require_memory
from sylvnet.reduction.realisation import MOST_DENSE_STATES, Realisation
from sylvnet.schemas.errors import InputError

_COPIES = 16  # of an array with a row for each variable and a column for each state
_RANK = 256 * EPS
_SWEEPS = 20


def count_states(model: Realisation) -> int:
    return len(model.b) if model.e is None else len(nonzero_columns(model.e))


def refuse_improper(model: Realisation, source: str) -> None:
    if model.e is None or len(model.b) > LARGEST or count_states(model) == len(model.b):
        return
    subsystem = Subsystem(model.a, model.b, model.c, model.d, model.e)
    try:
        require_regular(leading_matrix(subsystem))
    except UndeterminedError:
        if (found := reduce_index(subsystem)) and found.slope.any():
            raise InputError(
                f"{source} is improper: it has more zeros than poles, so its gain grows without bound at high "
                "frequencies. Take off its term in du/dt, reduce the rest, and add that term to the result."
            ) from None


def without_e(model: Realisation, source: str) -> Realisation:
    """With a dense A on the states alone. What the algebraic variables feed through goes into D."""
    if model.e is None:
        return model._replace(a=dense(model.a))
    if (states := count_states(model)) > MOST_DENSE_STATES:
        raise InputError(
            f"{source} has a singular E and {states:,} states. Eliminating its algebraic variables makes A dense, "
            f"which reduce does for up to {MOST_DENSE_STATES:,} states. Eliminate them first."
        )
    needed = 8 * _COPIES * len(model.b) * (states + sum(model.d.shape))
    require_memory(needed, f"Eliminating the E of {source}", "Eliminate it first, or use a machine with more.")
    try:
        return _eliminated(model)
    except InputError as refusal:
        if states > 0 and len(model.b) <= MOST_DENSE_STATES:
            with suppress(InputError):
                return _eliminated(_with_zero_columns(model))
        cause = str(refusal).replace("subsystem", "model")
        raise InputError(f"{source} has an E that reduce cannot eliminate. It takes index 1 at most. {cause}") from None


def _eliminated(model: Realisation) -> Realisation:
    a, b, c, d, _ = explicit(Subsystem(model.a, model.b, model.c, model.d, model.e))
    return Realisation(a, b, c, d, None, model.discrete, model.states[nonzero_columns(model.e)])


def _with_zero_columns(model: Realisation) -> Realisation:
    """In other variables, where E has no columns that depend on each other, as those of a floating capacitor do."""
    a, c, e = (dense(matrix).copy() for matrix in (model.a, model.c, model.e))
    even, units = e.copy(), np.ones(len(e))
    for _ in range(_SWEEPS):
        rows, columns = (np.ldexp(1.0, np.frexp(np.abs(even).max(axis=axis))[1] // 2) for axis in (1, 0))
        even, units = even / rows[:, None] / columns, units * columns
    triangle, order = qr(even, mode="r", pivoting=True)
    rank = int(np.sum(np.abs(triangle.diagonal()) > _RANK * abs(triangle[0, 0])))
    free, dependent = np.split(order, [rank])
    mix = solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:])
    mix[np.abs(mix) <= _RANK] = 0
    mix *= units[dependent] / units[free, None]
    for matrix in (a, c):
        terms = np.abs(matrix[:, dependent]) + np.abs(matrix[:, free]) @ np.abs(mix)
        left = matrix[:, dependent] - matrix[:, free] @ mix
        # What rounding leaves of a zero would make a higher index pass for 1.
        matrix[:, dependent] = left * (np.abs(left) > _RANK * terms)
    e[:, dependent] = 0
    return model._replace(a=a, c=c, e=e)
