"""Real matrices from the modes of shared poles, in states whose contributions to the outputs do not cancel."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from flint import acb, arb, arb_mat
from scipy.linalg import block_diag

from sylvnet.models.realisation.precision import (
    Precise,
    identity,
    imaginary_parts,
    midpoints,
    power_of_two,
    real_parts,
    zeros,
)
from sylvnet.models.realisation.response import Matrices, Reference, speed
from sylvnet.models.realisation.shared_poles import Mode
from sylvnet.schemas.base import Array

_TURN = np.array([[0, -1], [1, 0]], object)  # multiplying by j, for a real and an imaginary part


class _Modal(NamedTuple):
    a: Precise
    b: Precise
    c: Precise
    blocks: list[slice]
    """Those on A's diagonal: one state for a real pole, and two for a pair."""


def modal_forms(modes: Sequence[Mode], d: Array, reference: Reference, discrete: bool) -> Iterator[Matrices]:
    """Each has the poles on A's diagonal, the fastest first."""
    modes = sorted(modes, key=lambda mode: -speed(complex(mode.pole), discrete))
    for a, b, c in _forms([mode for mode in modes if mode.chain.order], reference, d.shape):
        yield _with_unconnected(Matrices(a, b, c, d), modes)


def _forms(modes: Sequence[Mode], reference: Reference, shape: Sequence[int]) -> Iterator[tuple[Array, Array, Array]]:
    """Partial fractions cancel where the response falls off fast. Orthogonal states, weighted by it, do not."""
    modal = _modal(modes, *shape)
    yield _rounded(modal, _evenly_scaled(modal))
    if not modes:
        return
    states = np.concatenate([_response(mode, reference.points) for mode in modes])
    peaks = reference.scales.max(axis=(0, 2), keepdims=True)
    relative = np.ma.masked_invalid(reference.scales / peaks)
    for weights in (relative.max(axis=1), np.ma.masked_equal(relative, 0).min(axis=1)):
        weighted = (states * np.ma.filled(1 / weights, 0).astype(object)).reshape(len(states), -1)
        rows = arb_mat(np.hstack([real_parts(weighted), imaginary_parts(weighted)]).tolist())
        yield _rounded(modal, _orthogonalising(_array(rows * rows.transpose()), modal.blocks))


def _modal(modes: Sequence[Mode], outputs: int, inputs: int) -> _Modal:
    order = sum(mode.copies * mode.chain.order for mode in modes)
    modal, start = _Modal(zeros(order, order), zeros(order, inputs), zeros(outputs, order), []), 0
    for mode in modes:
        chain, size = mode.chain, mode.copies
        rows = slice(start, start := start + size * chain.order)
        modal.a[rows, rows] = _real(chain.steps + identity(chain.order) * mode.pole, size)
        modal.b[rows], modal.c[:, rows] = _real(chain.b, size)[:, ::size], size * _real(chain.c, size)[::size]
        modal.blocks.extend(slice(first, first + size) for first in range(rows.start, rows.stop, size))
    return modal


def _real(matrix: Precise, size: int) -> Precise:
    """With a size of 2, each complex number becomes the 2×2 matrix that acts like it."""
    if size == 1:
        return real_parts(matrix)
    return np.kron(real_parts(matrix), np.eye(2, dtype=object)) + np.kron(imaginary_parts(matrix), _TURN)


def _response(mode: Mode, points: Any) -> Precise:
    """The response of its real states, by state, point and input."""

    def of_chain(points: Any) -> Precise:
        chain, distances = mode.chain, np.array([acb(point) - mode.pole for point in points])[:, None]
        states: list[Precise] = []
        for drive, steps in zip(chain.b, chain.steps, strict=True):
            states.append((drive + sum(state * step for state, step in zip(states, steps, strict=False))) / distances)
        return np.array(states)

    states = of_chain(points)
    if mode.copies == 1:
        return states
    mirrored = of_chain(points.conj()).conj()
    return np.stack([(states + mirrored) / 2, (states - mirrored) / 2j], axis=1).reshape(-1, *states.shape[1:])


def _evenly_scaled(modal: _Modal) -> Precise:
    """Each block's rows of B become about as large as its columns of C."""
    change = identity(len(modal.a))
    for block in modal.blocks:
        driven, seen = (np.abs(midpoints(part)).sum() for part in (modal.b[block], modal.c[:, block]))
        if driven > 0 and seen > 0:
            change[block] *= power_of_two((seen / driven).sqrt())
    return change


def _orthogonalising(gram: Precise, blocks: Sequence[slice]) -> Precise:
    """Gram and Schmidt's change of states. It is block triangular, and only turns and scales the states of a pair."""
    change = identity(len(gram))
    for block in blocks:
        if block.stop - block.start == 2:
            (first, mixed), (_, second) = gram[block, block]
            sine, cosine = (arb.atan2((2 * mixed).mid(), (first - second).mid()) / 2).sin_cos()
            turn = np.array([[cosine, sine], [-sine, cosine]])
            change[block], gram[block] = turn @ change[block], turn @ gram[block]
            gram[:, block] = gram[:, block] @ turn.T
        for row in range(block.start, block.stop):
            later, square = slice(block.stop, None), abs(gram[row, row]).mid()
            shares = midpoints(gram[later, row] / square)
            gram[later, later] = midpoints(gram[later, later] - np.outer(shares, gram[row, later]))
            change[later, : block.stop] -= np.outer(shares, change[row, : block.stop])
            change[row] = midpoints(change[row] / power_of_two(square.sqrt()))
    return change


def _rounded(modal: _Modal, change: Precise) -> tuple[Array, Array, Array]:
    if not modal.blocks:
        return modal.a.astype(float), modal.b.astype(float), modal.c.astype(float)
    inverse = zeros(*change.shape)
    for block in modal.blocks:  # by substitution, so that zeros stay exact
        corner = _array(arb_mat(change[block, block].tolist()).inv())
        done = slice(0, block.start)
        inverse[block, block] = corner
        if block.start:
            inverse[block, done] = midpoints(-corner @ change[block, done] @ inverse[done, done])
    left, right = arb_mat(change.tolist()), arb_mat(inverse.tolist())
    products = (
        left * arb_mat(modal.a.tolist()) * right,
        left * arb_mat(modal.b.tolist()),
        arb_mat(modal.c.tolist()) * right,
    )
    a, b, c = (_array(product).astype(float) for product in products)
    np.fill_diagonal(a, modal.a.diagonal().astype(float))
    return a, b, c


def _array(matrix: arb_mat) -> Precise:
    return np.array(matrix.mid().tolist())


def _with_unconnected(matrices: Matrices, modes: Sequence[Mode]) -> Matrices:
    poles = [
        _real(np.array([[mode.pole]]), mode.copies).astype(float) for mode in modes for _ in range(mode.unconnected)
    ]
    (a, b, c, d), more = matrices, sum(map(len, poles))
    return Matrices(block_diag(a, *poles), np.pad(b, ((0, more), (0, 0))), np.pad(c, ((0, 0), (0, more))), d)
