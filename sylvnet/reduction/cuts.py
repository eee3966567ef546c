"""The reduced models of each order that a balancing gives, and their bounds."""

import numpy as np

from sylvnet.reduction.balancing import Balancing, slowest_decay
from sylvnet.reduction.realisation import Realisation
from sylvnet.schemas.base import Array

_MOST_SOLVED_STATES = 100_000  # the factors of a mesh in three dimensions then take some gigabytes
_SETTLED = 1e-6  # of the gain: a solve that refinement still changes by more is that of a singular A


class Truncation:
    """`rounding` is what the steps before the Gramians add to the error."""

    def __init__(self, model: Realisation, balancing: Balancing, rounding: float) -> None:
        self._model, self._balancing = model, balancing
        self.values, self.resolved = balancing.values, balancing.resolved
        self.allowance = balancing.allowance + rounding
        self.note = ""

    def reduced(self, order: int) -> tuple[Array, Array, Array, Array]:
        return *self._balancing.truncated(order), self._model.d.copy()

    def can_cut(self, order: int) -> bool:
        return not order or self._balancing.can_cut(order)

    def bound(self, order: int) -> float:
        return 2 * float(self.values[order:].sum()) + self.allowance

    def nearest(self, order: int, least: int) -> int:
        """The highest order from `least` up to this one, or else the lowest above it. With none, only D is left."""
        orders = (*range(min(order, self.resolved), least - 1, -1), *range(order + 1, self.resolved + 1))
        return next(filter(self.can_cut, orders), 0)

    def lowest(self, error: float, least: int) -> int | None:
        orders = (order for order in (*range(least, self.resolved + 1), 0) if self.bound(order) <= error)
        return next(filter(self.can_cut, orders), None)


class SingularPerturbation(Truncation):
    """The states that are cut rest at their steady values, which has the same bound (Liu and Anderson, 1989).

    That keeps the static gain of the resolved states. A solve with A gives the rest of it, which goes into D.
    """

    def __init__(self, model: Realisation, balancing: Balancing, rounding: float) -> None:
        super().__init__(model, balancing, rounding)
        self._resolved_part = balancing.truncated(balancing.highest_cut)
        self._gain = model.d + self._static_gain(*self._resolved_part)
        if len(model.b) > _MOST_SOLVED_STATES:
            obstacle = f"this process solves with an A of at most {_MOST_SOLVED_STATES:,} states"
        else:
            gain, change = model.response(float(model.discrete))
            if change <= _SETTLED * (np.linalg.norm(self._gain) + self.values[0]):
                self.allowance += float(np.linalg.norm(gain - self._gain, 2))
                self._gain, self.note = gain, "To match the static gain, this process solved once with the whole A."
                return
            obstacle = "a mode at rest leaves it undetermined by a solve with A"
        self.note = f"The static gain is matched only to within {self.bound(balancing.highest_cut):.1e}, as {obstacle}."

    def reduced(self, order: int) -> tuple[Array, Array, Array, Array]:
        a, b, c = self._resolved_part
        kept, cut = slice(order), slice(order, None)
        steady = self._at_rest(a[cut, cut], np.hstack([a[cut, kept], b[cut]]))
        by_states, by_inputs = np.hsplit(steady, [order])
        small = (
            a[kept, kept] + a[kept, cut] @ by_states,
            b[kept] + a[kept, cut] @ by_inputs,
            c[:, kept] + c[:, cut] @ by_states,
        )
        return *small, self._gain - self._static_gain(*small)

    def can_cut(self, order: int) -> bool:
        if order > self._balancing.highest_cut or not super().can_cut(order):
            return False
        return not order or slowest_decay(self.reduced(order)[0], self._model.discrete) > 0

    def _at_rest(self, a: Array, b: Array) -> Array:
        return np.linalg.solve(self._model.discrete * np.eye(len(a)) - a, b)

    def _static_gain(self, a: Array, b: Array, c: Array) -> Array:
        return c @ self._at_rest(a, b)
