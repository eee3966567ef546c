"""What the user asks of a reduction."""

import math
from numbers import Integral, Real
from typing import NamedTuple

from sylvnet.files.system import System
from sylvnet.schemas.errors import InputError


class Request(NamedTuple):
    order: int | None
    error: float | None
    keep_unstable: bool
    match_dc: bool

    def check(self, system: System) -> None:
        order: object = self.order
        error: object = self.error
        if (order is None) == (error is None):
            raise InputError(
                "Give either --order, the number of states to keep, or --error, the largest error to allow."
            )
        if order is not None and not (isinstance(order, Integral) and int(order) >= 1):
            raise InputError(f"--order is {order}. Give a whole number from 1 up.")
        if error is not None and not (isinstance(error, Real) and 0 < float(error) < math.inf):
            raise InputError(f"--error is {error}. Give a positive number.")
        for letter, size in (("A", system.order), ("B", system.b.shape[1]), ("C", system.c.shape[0])):
            if not size:
                source = system.model.source
                raise InputError(f"{source} has no {letter}. Give a model with states, inputs and outputs.")
