"""Arithmetic on a few columns at once. They are kept flat, and a number is a vector of one entry."""

from itertools import takewhile

from sylvnet.nodes.methods.sealed.secret.committee import Committee
from sylvnet.nodes.methods.sealed.secret.roots import Roots, roots
from sylvnet.nodes.methods.sealed.secret.shared import Shared, concatenate

FINE = 112
"""Their fractional bits. A mode can be 2⁶⁰ times slower than A."""
_LEAST, _RIGHT_BITS = -100, 80


def times(matrix: Shared, columns: Shared) -> Shared:
    order = matrix.shape[0]
    return (matrix @ columns.reshape(columns.shape[0] // order, order).T).T.flat()


def dot(left: Shared, right: Shared) -> Shared:
    return left[None].row_products(right[None])


def entries(x: Shared) -> list[Shared]:
    return [x[place : place + 1] for place in range(x.shape[0])]


async def fine(committee: Committee, *products: Shared) -> list[Shared]:
    """Products with A or K go apart from the rest, as they are on too few primes to hold those."""
    same = list(takewhile(lambda product: product.width == products[0].width, products))
    if len(same) == len(products):
        return await committee.truncate(*products, fraction=FINE)
    one, other = await committee.together(fine(committee, *same), fine(committee, *products[len(same) :]))
    return one + other


async def roots_of(committee: Committee, *squares: Shared) -> list[Roots]:
    found = await roots(committee, concatenate(squares), _LEAST, FINE, _RIGHT_BITS)
    return [
        Roots(root.within(1.01 * square.bound**0.5), inverse)
        for square, root, inverse in zip(squares, *map(entries, found), strict=True)
    ]


async def unit(committee: Committee, x: Shared) -> Shared:
    """x over its norm, or zero."""
    (norm,) = await roots_of(committee, dot(x, x))
    return await committee.rounded((x * norm.inverse).within(1.01), FINE)
