"""Tall matrices whose rows are spread over the nodes."""

from collections.abc import Iterator, Sequence

import numpy as np

from sylvnet.nodes.algebra.factorisations import thin_svd, triangle_of
from sylvnet.nodes.network.collectives import Network
from sylvnet.schemas.base import Array

_CHUNK = 4096
_TILE_ROWS, _TILE_NUMBERS = 8, 32_768
_DEPENDENT = 1e-14
_LITTLE_CANCELLATION = 0.5
_TRUSTED_GRAM, _TINY = 1e-6, 1e-250


def _tiles(basis: Array, count: int) -> Iterator[tuple[slice, slice]]:
    """Parts of the basis to multiply by a few vectors. BLAS copies large operands, which takes as long again."""
    height, length = basis.shape
    rows, columns = (
        (_TILE_ROWS, _TILE_NUMBERS // count) if count <= _TILE_ROWS and length > _CHUNK else (height, length)
    )
    for column in range(0, length, max(columns, 1)):
        for row in range(0, height, max(rows, 1)):
            yield slice(row, row + rows), slice(column, column + columns)


def local_products(basis: Array, vectors: Array) -> Array:
    """basis · vectorsᵀ."""
    products = np.zeros((len(basis), len(vectors)))
    for rows, columns in _tiles(basis, len(vectors)):
        products[rows] += basis[rows, columns] @ vectors[:, columns].T
    return products


def local_triangle(blocks: Sequence[Array]) -> Array:
    """The square R of a QR factorisation of the blocks side by side, which are never joined whole."""
    width = sum(block.shape[1] for block in blocks)
    triangle: Array = np.zeros((width, width))
    for start in range(0, len(blocks[0]), _CHUNK):
        chunk = np.hstack([block[start : start + _CHUNK] for block in blocks])
        triangle = triangle_of(np.vstack([triangle, chunk]))
    return triangle


async def triangle_at_root(net: Network, own: Array) -> Array:
    """R for the whole matrix, from each node's own R. Only the root's is meaningful."""

    def merge(one: Array, other: Array) -> Array:
        return triangle_of(np.vstack([one.reshape(own.shape), other.reshape(own.shape)])).ravel()

    return (await net.to_root(own.ravel(), merge)).reshape(own.shape)


async def orthonormalise(net: Network, basis: Array, recent: int, vectors: Array) -> tuple[Array, Array]:
    """New orthonormal rows Q, and the coefficients of `vectors` in [basis; Q].

    Dependent vectors are dropped. The first pass covers only basis[recent:], where most of a Krylov
    vector lies, so that one pass over the whole basis is usually enough.
    """
    vectors = vectors.copy()
    coefficients = np.zeros((len(basis), len(vectors)))
    mix = np.eye(len(vectors))  # the original vectors are coefficientsᵀ·basis + mixᵀ·vectors
    for index, start in enumerate((recent, 0, 0, 0)):
        against = basis[start:]
        sums = await net.sum(np.vstack([local_products(against, vectors), local_products(vectors, vectors)]))
        products, gram = sums[: len(against)], sums[len(against) :]
        for rows, columns in _tiles(against, len(vectors)):
            vectors[:, columns] -= products[rows].T @ against[rows, columns]
        coefficients[start:] += products @ mix
        remaining = gram - products.T @ products
        smallest = np.linalg.eigvalsh(remaining)[0]
        if smallest > _TRUSTED_GRAM * np.trace(gram) > _TINY:  # the usual case, which needs no more rounds
            lower = np.linalg.cholesky(remaining)
            vectors, mix = np.linalg.inv(lower) @ vectors, lower.T @ mix
        else:
            factors = await _principal_axes(net, vectors)
            sizes, axes = factors[:, 0], factors[:, 1:]
            mix = sizes[:, None] * axes @ mix
            kept = np.linalg.norm(mix, axis=1) > _DEPENDENT * np.linalg.norm(np.vstack([coefficients, mix]))
            vectors, mix = (axes[kept] / sizes[kept, None]) @ vectors, mix[kept]
        if not len(vectors) or (index and smallest > _LITTLE_CANCELLATION):
            break
    return vectors, np.vstack([coefficients, mix])


async def _principal_axes(net: Network, vectors: Array) -> Array:
    """One row for each singular value of the spread rows `vectors`: the value, then its axis."""
    triangle = await triangle_at_root(net, local_triangle([vectors.T]))

    async def decompose() -> Array:
        return np.column_stack(thin_svd(triangle)[1:])

    return await net.decide(decompose)
