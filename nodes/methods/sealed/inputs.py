"""From the owners' rows to shared matrices, without showing anybody how large they are."""

import hashlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sylvnet.nodes.algebra.rounding import safe_norm
from sylvnet.nodes.algebra.share import LocalProblem
from sylvnet.nodes.methods.sealed.secret.committee import Committee
from sylvnet.nodes.methods.sealed.secret.comparison import clip, is_negative, product
from sylvnet.nodes.methods.sealed.secret.shared import FRACTION, Shared, concatenate, encode
from sylvnet.schemas.base import Array, Indices

EXPONENTS = np.arange(-1074, 1042)
"""Every power of two that a norm of float64 numbers can need."""
LARGEST_UNSCALED = 2.0**29


class Rows(NamedTuple):
    """A matrix whose rows are cut into `blocks`. `own` are this node's."""

    own: Array
    blocks: Sequence[Indices]
    width: int

    @classmethod
    def of(cls, problem: LocalProblem, held: Array, width: int) -> "Rows":
        """From one row for each of the node's columns of X."""
        owned = problem.plan.owned
        return cls(problem.without_overlap(held) if held.size else np.empty((0, width)), owned, width)

    def exponent(self) -> int:
        return norm_exponent(self.own)


def norm_exponent(rows: Array, shift: float = 0.0) -> int:
    """Of the least power of two above the norm of these rows, with `shift` added to one entry of each."""
    largest = max(float(np.abs(rows).max(initial=0.0)), shift if len(rows) else 0.0)
    if not largest:
        return int(EXPONENTS[0])
    first = math.frexp(largest)[1]
    norm = safe_norm(np.ldexp(rows, -first)) + math.ldexp(shift, -first) * math.sqrt(len(rows))
    return first + math.frexp(norm * (1 + 1e-9))[1]


class Scale(NamedTuple):
    """The power of two that matrices were divided by. `choice` has a 1 at its place among EXPONENTS, less `spare`."""

    choice: Shared
    spare: int

    @property
    def least_norm(self) -> float:
        """Of the largest of those matrices, unless all are zero."""
        return 0.49 * 2.0**-self.spare

    def chosen(self, committee: Committee, table: Array, fraction: int, bound: float) -> Shared:
        """The entry for this scale, from a public table with one for each of EXPONENTS."""
        return (self.choice * committee.public(table, fraction)).sum().within(bound)

    def exponent(self, committee: Committee) -> Shared:
        return self.chosen(committee, EXPONENTS + float(self.spare), 0, 2000)

    def inverse(self, committee: Committee) -> Shared:
        """One over the scale, or 1 if that is less."""
        return self.chosen(committee, np.ldexp(1.0, -(EXPONENTS + self.spare).clip(0)), FRACTION, 1)


async def normalised(committee: Committee, *matrices: Rows) -> tuple[list[Shared], Scale]:
    """The matrices over one secret power of two, which makes each norm at most ½.

    Each owner divides by a power of its own. The largest of those is found on shares, and picks from each owner's
    table the factor that brings its rows to the common scale.
    """
    owners = sorted({node for rows in matrices for node, block in enumerate(rows.blocks) if len(block)})
    spare = 1 + math.ceil(math.log2(len(owners)) / 2)
    exponent = max(rows.exponent() for rows in matrices)
    reaches = exponent <= EXPONENTS
    table = np.ldexp(reaches.astype(float), (exponent - EXPONENTS - spare).clip(max=0))
    shapes, size = dict.fromkeys(owners, EXPONENTS.shape), math.sqrt(len(EXPONENTS))
    all_reach = await product(committee, await committee.deal(encode(reaches.astype(float), 0), shapes, 0, size))
    choice = concatenate([all_reach[:1], all_reach[1:] - all_reach[:-1]]).within(1)
    tables = concatenate([part[None] for part in await committee.deal(encode(table), shapes, FRACTION, 1)])
    factors = await committee.reshare((tables @ choice[:, None]).within(math.sqrt(len(owners))))
    products = []
    for rows in matrices:
        owner_of_row = np.empty(sum(map(len, rows.blocks)), np.intp)
        for place, node in enumerate(owners):
            owner_of_row[rows.blocks[node]] = place
        products.append((await _dealt(committee, rows, exponent, 1) * factors[owner_of_row]).within(0.5))
    return await committee.truncate(*products), Scale(choice, spare)


async def unscaled(committee: Committee, rows: Rows) -> tuple[Shared, Shared]:
    """A bit that is set if the matrix is out of range, and that matrix, or zeros if it is."""
    largest = math.frexp(LARGEST_UNSCALED)[1] + 2
    # An owner whose rows are far out of range brings them to just outside it, where they can be tested.
    matrix = await _dealt(committee, rows, max(rows.exponent() - largest, 0), 2.0**largest)
    return await clip(committee, matrix, LARGEST_UNSCALED)


async def _dealt(committee: Committee, rows: Rows, exponent: int, bound: float) -> Shared:
    """Each owner's rows over its own 2^exponent, which brings them within `bound`, in the user's order."""
    own = encode(np.ldexp(rows.own, -exponent))
    shapes = {node: (len(block), rows.width) for node, block in enumerate(rows.blocks) if len(block)}
    stacked = concatenate(await committee.deal(own, shapes, FRACTION, bound))
    return stacked[np.argsort(np.concatenate(rows.blocks))]


async def copies_differ(committee: Committee, copy: Array, holders: Sequence[int]) -> bool:
    """Whether the holders' copies of a matrix that they should all know are not the same."""
    digest = np.frombuffer(hashlib.sha256((copy + 0.0).astype("<f8").tobytes()).digest(), "<u2").astype(float)
    first, *others = await committee.deal(encode(digest, 0), dict.fromkeys(holders, digest.shape), 0, 2.0**18)
    if not others:
        return False
    distance = concatenate([(other - first)[None] for other in others]).squared_norm()
    return await committee.any(*await is_negative(committee, -distance))


async def rows_agree(committee: Committee, words: Array, everyone: range) -> list[bool]:
    """For each row of 32-bit numbers, whether all nodes have the same."""
    shapes, bound = dict.fromkeys(everyone, words.shape), 2.0**32 * math.sqrt(words.size)
    first, *others = await committee.deal(encode(words, 0), shapes, 0, bound)
    (differ,) = await is_negative(committee, -concatenate([(other - first).T for other in others]).T.row_squares())
    return [not bit for bit in await committee.whole_parts(differ, 1, dict.fromkeys(everyone, np.arange(len(words))))]
