"""The modes that the owners of one matrix share, and the Schur form of their coupling at the root."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from sylvnet.nodes.algebra.block_row import BlockRow
from sylvnet.nodes.algebra.equation import Equation
from sylvnet.nodes.algebra.rounding import EPS
from sylvnet.nodes.methods.gmres.preconditioner import Modes, partners
from sylvnet.nodes.methods.run import Run
from sylvnet.schemas.base import Array, Indices

_NONE = np.empty((0, 0))


def graded_schur(matrix: Array) -> tuple[Array, Array]:
    """The QR algorithm keeps the slow modes of a stiff matrix accurate if the fast states come first."""
    from sylvnet.nodes.algebra.schur import schur  # it needs scipy, which is slow to import

    if not len(matrix):
        return _NONE, _NONE
    sizes = np.abs(matrix)
    order = np.argsort(-sizes.max(axis=0) * sizes.max(axis=1), kind="stable")
    triangle, vectors = schur(matrix[np.ix_(order, order)])
    return triangle, vectors[np.argsort(order)]


async def importance(rows: BlockRow, modes: Modes, equation: Equation) -> Array:
    """For each mode, how strongly other nodes drive it and feel it, beside its speed and its rate of decay."""
    felt = await rows.return_sums(np.sum(rows.outer**2, axis=0)) @ modes.vectors**2
    driven = np.sum((modes.inverse @ rows.outer) ** 2, axis=1)
    values, partner = modes.values, partners(modes.spectrum[:, 1])
    speed = np.abs(equation.offsets(values))
    least = EPS * (speed.max(initial=0.0) or 1.0)
    inertia = (np.abs(equation.denominator(values, values.conj())) + least) * (speed + least)
    return np.asarray(np.sqrt(felt + felt[partner]) * np.sqrt(driven + driven[partner]) / inertia)


@dataclass(frozen=True)
class Offer:
    """One owner's basis, with the shared modes first. The spectrum in `modes` is that of the others."""

    modes: Modes
    block: Array
    """The owner's diagonal block on the shared modes."""

    @classmethod
    def of_leading(cls, inner: Array, modes: Modes, scores: Array, most: int) -> Self:
        """The highest scores, with conjugate pairs kept whole. A larger offer thus contains a smaller one."""
        partner = partners(modes.spectrum[:, 1])
        order = np.lexsort((np.minimum(partner, np.arange(len(partner))), -scores))
        is_shared = np.isin(np.arange(len(order)), order[:most])
        is_shared &= is_shared[partner]
        # Eigenvectors may be nearly dependent, so only their span is used.
        span, mix = np.linalg.qr(modes.vectors[:, is_shared])
        duals = mix @ modes.inverse[is_shared]
        vectors, inverse = (
            np.hstack([span, modes.vectors[:, ~is_shared]]),
            np.vstack([duals, modes.inverse[~is_shared]]),
        )
        return cls(Modes(vectors, inverse, modes.spectrum[~is_shared]), duals @ inner @ span)

    @classmethod
    def of_all(cls, inner: Array) -> Self:
        """The Schur basis is orthogonal, so the solve is backward stable however defective the block is."""
        triangle, vectors = graded_schur(inner)
        return cls(Modes(vectors, vectors.T, np.empty((0, 3))), triangle)


@dataclass(frozen=True)
class CoarseSpace:
    modes: Modes
    """This node's, as in `Offer`."""
    sizes: Indices
    counts: Indices
    """How many modes each block has, and how many of them are shared."""
    spectrum: Array
    """Of the modes that are not shared, block after block, where this node needs them."""
    triangle: Array
    rotation: Array
    """At the root, the shared modes' matrix is rotation · triangle · rotationᵀ."""

    @classmethod
    async def collect(
        cls, run: Run, rows: BlockRow, offer: Offer, sizes: Indices, counts: Indices, *, with_spectrum: bool
    ) -> Self:
        net, modes, own = run.net, offer.modes, len(offer.block)
        strips, spectra = await net.together(
            rows.coupling_of(modes.inverse[:own], modes.vectors[:, :own], counts),
            net.gather(modes.spectrum, (3 * with_spectrum * (sizes - counts)).tolist()),
        )
        strips[net.node] = offer.block
        parcels = await net.collect(np.hstack(strips), counts * counts.sum())
        space = cls(modes, sizes, counts, np.concatenate(spectra).reshape(-1, 3), _NONE, _NONE)
        return await space._factorised(run, np.concatenate(parcels))

    @classmethod
    async def of_known(cls, run: Run, matrix: Array, modes: Modes | None) -> Self:
        """For a matrix that every node has: its eigenbasis, or without `modes` its Schur form at the root."""
        size = np.array([len(matrix)])
        if modes is not None:
            return cls(modes, size, 0 * size, modes.spectrum, _NONE, _NONE)
        plain = Modes(np.eye(len(matrix)), np.eye(len(matrix)), np.empty((0, 3)))
        return await cls(plain, size, size, plain.spectrum, _NONE, _NONE)._factorised(run, matrix)

    async def _factorised(self, run: Run, entries: Array) -> Self:
        if not run.net.is_root:
            return self
        order = int(self.counts.sum())
        triangle, rotation = await run.host.compute(partial(graded_schur, entries.reshape(order, order)))
        return replace(self, triangle=triangle, rotation=rotation)

    def places(self, blocks: Indices) -> tuple[Indices, Indices]:
        """Where these blocks' modes stand among all shared ones, and among all others."""
        chosen = np.isin(np.arange(len(self.sizes)), blocks)
        return np.flatnonzero(np.repeat(chosen, self.counts)), np.flatnonzero(
            np.repeat(chosen, self.sizes - self.counts)
        )
