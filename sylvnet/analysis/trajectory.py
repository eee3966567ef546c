"""A flow's error over millions of rounds, in a fraction of a second."""

from typing import NamedTuple

import numpy as np

from sylvnet.analysis.compact import CompactForm
from sylvnet.schemas.base import Array


class Trajectory(NamedTuple):
    times: Array
    errors: Array
    """Σᵢ ‖xᵢ(t) − X*‖²."""

    @property
    def decay(self) -> float:
        """The observed rate over the last quarter; the squared error falls twice as fast."""
        tail = slice(3 * len(self.times) // 4, None)
        return float(-np.polyfit(self.times[tail], np.log(self.errors[tail]), 1)[0] / 2)


def trajectory(form: CompactForm, gain: float, solution: Array, duration: float, points: int = 200) -> Trajectory:
    """The iterates of `--method flow` from zero. One round is an affine map, so many are a power of it."""
    step = form.step(gain)
    one_round = np.eye(form.size + 1)
    one_round[:-1, :-1] -= step * form.operator(gain).matrices()[0]
    one_round[:-1, -1] = step * form.source()
    rounds = max(1, round(duration / step / points))
    stride = np.linalg.matrix_power(one_round, rounds)
    state, errors = np.eye(1, form.size + 1, form.size)[0], []
    for _ in range(points + 1):
        errors.append(form.squared_error(state[:-1], solution))
        state = stride @ state
    return Trajectory(step * rounds * np.arange(points + 1), np.array(errors))
