"""What a sealed verdict starts from, whether the owners hold rows or subsystems."""

from typing import NamedTuple

from sylvnet.nodes.methods.sealed.secret.shared import Shared

WORKING, OF_SIZES = 128, 80  # fractional bits


class StateMatrix(NamedTuple):
    """`a` times 2^`rate` has the model's eigenvalues, and a zero one for each row of padding."""

    a: Shared
    rate: Shared
    own_square: Shared
    """Of a norm of `a` that no choice of units has inflated."""
    padding: Shared
    """A 1 for each row that stands for no state."""
    column_squares: Shared
    """Of the change in `a` from independent relative changes of 1 in all the owners' entries, to first order."""
    error_unit: float
    error_units: Shared
    """`a` is within this many times `error_unit` of the true matrix."""
    unsolved: Shared
    """A bit that is set if the arithmetic could not form it. Then the rest means nothing."""
    room: int = 0
    """The bits by which `a` may have to be scaled up, to reach a norm near 1."""
