"""The fewest states that one pole of a transfer matrix needs, from the rank of a Hankel matrix (Ho and Kalman).

The matrix holds the coefficients of (s − pole)⁻¹, (s − pole)⁻², … Its block rows are eliminated from the last to the
first. That makes A triangular with the pole on its diagonal, whatever is left out as noise.
"""

from typing import NamedTuple

import numpy as np

from sylvnet.models.realisation.precision import Precise, zeros
from sylvnet.schemas.base import Array

_FAINT = 1e-11  # of a coefficient. A pivot below this is noise, as in a file with twelve digits
_DISTINCT = 1e-6  # of a coefficient. A pivot below this may be noise, as in a file with seven digits
_CLEAR = 30  # times the estimate of the noise


class Chain(NamedTuple):
    """The states of one pole p: dx/dt = (p + `steps`) x + B u, y = C x, where `steps` is strictly lower triangular."""

    steps: Precise
    b: Precise
    c: Precise
    certain: int
    """How many of the states stand clear of the noise."""

    @property
    def order(self) -> int:
        return len(self.steps)

    def expansion(self, terms: int) -> Precise:
        found, states = [], self.b
        for _ in range(terms):
            found.append(self.c @ states if self.order else zeros(len(self.c), states.shape[1]))
            states = self.steps @ states if self.order else states
        return np.array(found)


class _State(NamedTuple):
    expansion: Precise
    """Its response to each input, power after power."""
    outputs: Precise
    block: int
    pivot: int


def chain_of(expansion: Precise, noise: Precise, *, drops_noise: bool) -> Chain:
    """Both arrays go by power, output and input. Without `drops_noise`, only exact zeros lower the rank."""
    depth, outputs, inputs = expansion.shape
    rest, sizes = _hankel(expansion), np.abs(expansion)
    negligible, doubtful = (
        _hankel(bound).astype(float) for bound in (noise + _FAINT * sizes, _CLEAR * noise + _DISTINCT * sizes)
    )
    # What is left of the matrix is left @ hankel @ right, which carries the noise along.
    left, right = np.eye(rest.shape[0]), np.eye(rest.shape[1])
    states: list[_State] = []
    certain = 0
    for block in reversed(range(depth)):
        rows = slice(block * outputs, (block + 1) * outputs)
        while (clearness := _ratios(rest[rows], np.abs(left[rows]) @ negligible @ np.abs(right))).max() > drops_noise:
            row, column = divmod(int(clearness.argmax()), clearness.shape[1])
            row += rows.start
            certain += bool(float(abs(rest[row, column])) > np.abs(left[row]) @ doubtful @ np.abs(right[:, column]))
            down, across = rest[:, column] / rest[row, column], rest[row] / rest[row, column]
            states.append(_State(rest[row].copy(), down[:outputs], block, column))
            rest = rest - np.outer(down, rest[row])
            rest[row], rest[:, column] = zeros(1), zeros(1)
            left = left - np.outer(down.astype(complex), left[row])
            right = right - np.outer(right[:, column], across.astype(complex))
    b, c = zeros(len(states), inputs), zeros(outputs, len(states))
    for place, state in enumerate(states):
        b[place], c[:, place] = state.expansion[:inputs], state.outputs
    return Chain(_steps(states, inputs), b, c, certain)


def _steps(states: list[_State], inputs: int) -> Precise:
    """Multiplying a state by s − p shifts its expansion, which makes it a combination of those of later block rows."""
    steps = zeros(len(states), len(states))
    for row, state in enumerate(states):
        rest = np.r_[state.expansion[inputs:], zeros(inputs)]
        for column, other in enumerate(states):
            if other.block > state.block:
                steps[row, column] = rest[other.pivot] / other.expansion[other.pivot]
                rest = rest - other.expansion * steps[row, column]
    return steps


def _hankel(terms: Precise) -> Precise:
    padded = [*terms, *zeros(*terms.shape)]
    return np.block([[padded[row + column] for column in range(len(terms))] for row in range(len(terms))])


def _ratios(values: Precise, bounds: Array) -> Array:
    """Zero exactly where the value cannot be told from zero."""
    is_zero = np.reshape([value.contains(0) for value in values.flat], values.shape)
    ratios = np.nan_to_num(np.abs(values.astype(complex)) / bounds)
    return np.where(is_zero, 0.0, np.maximum(ratios, 1e-300))
