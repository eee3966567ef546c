"""Units for the states of a matrix, chosen from the matrix alone. They are powers of two, so scaling is exact."""

import numpy as np

from sylvnet.nodes.algebra.block_row import BlockRow
from sylvnet.schemas.base import Array, Indices, Matrix

_MOST_SWEEPS = 40
_MOST_INNER_SWEEPS = 12
_BALANCED = 0.25  # bits
_DAMPING = 0.7  # all nodes rescale at once, and full steps would overshoot
_WIDEST_SCALE = 100  # bits
_LARGEST_GAIN = 230  # bits; the squares of X's entries must stay finite
_MOST_LINK_VISITS = 2e7


async def balancing_units(matrix: BlockRow, *, hurried: bool = False) -> Array:
    """This node's part of a D for which D⁻¹ M D has rows and columns of like norms, by Osborne's iteration.

    The diagonal counts in the norms, which keeps nearly triangular matrices from being scaled without end.
    `hurried` takes fewer rounds, but may end in other units than those that stored checkpoints are in.
    """
    inner, outer = matrix.inner * matrix.inner, matrix.outer * matrix.outer
    bits = before = np.zeros(inner.shape[0])
    imbalance = _BALANCED

    def change(bits: Array, inward: Array, outward: Array) -> Array:
        squares = np.exp2(2 * bits)
        rows, columns = (inner @ squares + inward) / squares, (inner.T @ (1 / squares) + outward) * squares
        movable = (rows > 0) & (columns > 0)
        step = np.zeros(len(bits))
        step[movable] = (np.log2(rows[movable]) - np.log2(columns[movable])) / 4
        return step

    for _ in range(_MOST_SWEEPS):
        squares = np.exp2(2 * bits)
        # The verdict on the last sweep travels with the numbers for this one.
        fetched, outward, worst = await matrix.net.together(
            matrix.fetch_vector(squares), matrix.return_sums(outer.T @ (1 / squares)), matrix.net.max(imbalance)
        )
        if worst < _BALANCED:
            bits = before
            break
        inward, before, aim = outer @ fetched, bits, bits
        step = change(bits, inward, outward)
        imbalance = np.abs(step).max(initial=0.0)
        for _ in range(_MOST_INNER_SWEEPS * hurried):  # with the other nodes' units held still
            if np.abs(step).max(initial=0.0) < _BALANCED:
                break
            aim = np.clip(aim + _DAMPING * step, -_WIDEST_SCALE, _WIDEST_SCALE)
            step = change(aim, inward, outward)
        bits = np.clip(bits + _DAMPING * (aim - bits + step), -_WIDEST_SCALE, _WIDEST_SCALE)
    units: Array = np.exp2(np.round(bits))
    return units


async def gain_units(matrix: BlockRow) -> Array:
    """Units that grow along chains of stages with gain, so that no link is stronger than the stage it drives.

    Osborne's iteration misses these: inside a chain, each row already matches its column. Where a loop has a
    gain above one there are no such units, and all are 1.
    """
    count = matrix.inner.shape[0]
    two_way = abs(matrix.inner * matrix.inner.T)
    rates = np.log2(np.asarray(two_way.sum(axis=1)).ravel()) / 2
    rates[np.isinf(rates)] = np.inf  # an integrator has no rate to compare with
    (targets, sources, sizes), (entered, foreign, foreign_sizes) = _links(matrix.inner), _links(matrix.outer)
    gains, foreign_gains = sizes - rates[targets], foreign_sizes - rates[entered]
    bits = np.zeros(count)
    for _ in range(2 * matrix.net.size + _MOST_SWEEPS):
        before = bits.copy()
        np.maximum.at(bits, entered, foreign_gains + (await matrix.fetch_vector(bits))[foreign])
        for _ in range(min(count, int(_MOST_LINK_VISITS / (len(gains) + 1)) + 1)):
            reached = gains + bits[sources]
            if not (reached > bits[targets] + 1e-9).any() or bits.max() > _LARGEST_GAIN:
                break
            np.maximum.at(bits, targets, reached)
        change, largest = await matrix.net.max([(bits - before).max(initial=0.0), bits.max(initial=0.0)])
        if largest > _LARGEST_GAIN:
            break
        if change < 1e-6:
            units: Array = np.exp2(np.round(bits))
            return units
    return np.ones(count)


def _links(matrix: Matrix) -> tuple[Indices, Indices, Array]:
    """The rows, columns and binary logarithms of the entries that are not zero."""
    rows, columns = matrix.nonzero()
    values = matrix[rows, columns] if len(rows) else np.empty(0)
    return rows, columns, np.log2(np.abs(np.asarray(values).ravel()))
