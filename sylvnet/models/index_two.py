"""A whole pencil of index 2, such as a network with inductors in series, as one of index 1 with the same modes."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from sylvnet.nodes.algebra.share import Subsystem, dense
from sylvnet.schemas.base import Array, Matrix, counted
from sylvnet.schemas.errors import InputError

_AGREEMENT = 1e-6


def of_index_one(matrices: dict[str, Matrix]) -> tuple[dict[str, Matrix], list[str]]:
    """A and E, and a note if they have changed. A pencil that this cannot serve is left for the nodes to refuse.

    Each variable keeps its number. One that is no state any more becomes an algebraic variable that is zero.
    """
    if "E" not in matrices:
        return matrices, []
    from scipy.sparse import csr_array

    from sylvnet.nodes.algebra.index_reduction import LARGEST, reduce_index
    from sylvnet.nodes.algebra.own_elimination import UndeterminedError, leading_matrix, require_regular

    a, e, order = matrices["A"], matrices["E"], matrices["A"].shape[0]
    whole = Subsystem(a, np.zeros((order, 0)), np.zeros((0, order)), np.zeros((0, 0)), e)
    try:
        if order <= LARGEST:
            require_regular(leading_matrix(whole))
        return matrices, []
    except UndeterminedError:
        found = reduce_index(whole)
    if found is None or not len(found.states) or not _has_the_modes(dense(a), dense(e), found.matrices.a):
        return matrices, []
    lower, is_state = -np.eye(order), np.isin(np.arange(order), found.states)
    lower[np.ix_(found.states, found.states)] = found.matrices.a
    note = (
        "The model has index 2: its equations tie some states to others. They were solved on this machine, before the "
        f"nodes started, which leaves {counted(len(found.states), 'state')} with the same finite modes."
    )
    return matrices | {"A": csr_array(lower), "E": csr_array(np.diag(is_state.astype(float)))}, [note]


@contextmanager
def naming_index_two(matrices: dict[str, Matrix]) -> Iterator[None]:
    """Under secrecy each owner eliminates its own E, which index 2 does not allow."""
    try:
        yield
    except InputError:
        if of_index_one(matrices)[1]:
            raise InputError(
                "The model has index 2: its equations tie some states to others, which --method sealed does not take "
                "in one whole model. Use an open method, or give each owner's part as a subsystem."
            ) from None
        raise


def _has_the_modes(a: Array, e: Array, explicit: Array) -> bool:
    """The two characteristic polynomials must differ by a constant, at points from the slow modes to the fast ones."""
    rates = np.abs(np.linalg.eigvals(explicit))
    rates = rates[rates > 1e-6 * rates.max()]
    points = np.exp(0.7j) * (
        np.geomspace(rates.min(), rates.max(), 4) * [0.5, 0.8, 1.3, 2] if len(rates) else np.r_[1, 2]
    )
    logarithms = []
    for point in points:
        given, made = np.linalg.slogdet(point * e - a), np.linalg.slogdet(point * np.eye(len(explicit)) - explicit)
        phase = np.log(1j * given.sign / made.sign)  # the constant is real, and the j keeps it off the branch cut
        logarithms.append(phase + given.logabsdet - made.logabsdet)
    return bool(np.abs(np.diff(logarithms)).max() <= _AGREEMENT)
