"""From each owner's rows to shares of their magnitudes and signs, without the couplings that are on no loop."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from sylvnet.nodes.algebra.structure import driven_by, parts_of
from sylvnet.nodes.methods.sealed.attempts import Attempt
from sylvnet.nodes.methods.sealed.inputs import EXPONENTS
from sylvnet.nodes.methods.sealed.secret.committee import Committee
from sylvnet.nodes.methods.sealed.secret.comparison import is_negative
from sylvnet.nodes.methods.sealed.secret.residues import Residues, combine
from sylvnet.nodes.methods.sealed.secret.shared import Shared, concatenate, encode
from sylvnet.nodes.methods.sealed.secret.whole_numbers import larger, maxima, two_to_the
from sylvnet.schemas.base import Array, Indices

_MOST_LIFT = 140  # bits. A matrix that is smaller still beside its owners' rows may be all rounding


class Contribution(NamedTuple):
    """What one owner deals."""

    magnitudes: Residues
    """Over 2^exponent, which brings their sum below 1."""
    signs: Array
    is_one_way: Array
    """For each entry in its own columns, whether it is on no loop that stays with this owner."""
    facts: Array
    """The exponent; whether its rows use each owner; and whether no other owner drives each of its states."""

    @classmethod
    def of(cls, rows: Array, node: int, blocks: Sequence[Indices], shift: float, fraction: int) -> Self:
        """`shift` is added along the diagonal."""
        block = blocks[node]
        square, foreign = rows[:, block], np.delete(rows, block, axis=1)
        is_closed, parts = ~driven_by(square, np.count_nonzero(foreign, axis=1) > 0), parts_of(square)
        is_one_way = parts[:, None] != parts
        rows = rows.copy()
        rows[:, block] *= ~(is_one_way & is_closed)
        shifts = shift * (block[:, None] == np.arange(rows.shape[1]))
        exponent = _sum_exponent(np.abs(rows), shifts)
        signs = np.sign(np.ldexp(rows, -exponent) + np.ldexp(shifts, -exponent))
        terms = (encode(np.ldexp(term, -exponent) * signs, fraction) for term in (rows, shifts))
        uses = [rows[:, other].any() for other in blocks if len(other)]
        # The sum is formed on residues, where it is exact.
        return cls(combine(np.add, *terms), signs, 1.0 * is_one_way, np.r_[exponent, uses, is_closed].astype(float))


def _sum_exponent(*terms: Array) -> int:
    largest = max(float(term.max()) for term in terms)
    if not largest:
        return int(EXPONENTS[0])
    first = math.frexp(largest)[1]
    return first + math.frexp(sum(float(np.ldexp(term, -first).sum()) for term in terms) * (1 + 1e-9))[1]


class Dealt(NamedTuple):
    """The matrix is `magnitudes` times `signs` times 2^`rate`."""

    magnitudes: Shared
    """With `ballast`, they add up to less than 1."""
    signs: Shared
    ballast: Shared
    """At least 2^least_rate, in these units. It keeps the matrix from being scaled up beyond that."""
    rate: Shared


class _Couplings(NamedTuple):
    """The bits of all owners, as `Contribution` describes them."""

    uses: Shared
    is_closed: Shared
    is_one_way: Shared


async def deal(
    committee: Committee, attempt: Attempt, blocks: Sequence[Indices], own: Contribution | None, least_rate: int
) -> Dealt:
    held = {node: block for node, block in enumerate(blocks) if len(block)}
    owners, order = len(held), np.argsort(np.concatenate(blocks))
    n, wide = len(order), attempt.magnitudes
    owner_of = np.repeat(np.arange(owners), [len(block) for block in held.values()])[order]

    async def rows(residues: Residues | None, fraction: int, bound: float) -> Shared:
        shapes = {node: (len(block), n) for node, block in held.items()}
        return concatenate(await committee.deal(residues, shapes, fraction, bound))[order]

    shapes = {node: (1 + owners + len(block),) for node, block in held.items()}
    facts = await committee.deal(encode(own.facts, 0) if own else None, shapes, 0, math.inf)
    exponents = concatenate([*(part[:1] for part in facts), committee.public([least_rate])])
    uses = concatenate([part[None, 1 : 1 + owners] for part in facts])
    is_closed = concatenate([part[1 + owners :] for part in facts])[order]
    squares = {node: (len(block) ** 2,) for node, block in held.items()}
    is_one_way = await committee.deal(encode(own.is_one_way.ravel(), 0) if own else None, squares, 0, math.inf)

    rate = await maxima(committee, exponents, np.zeros(owners + 1, np.intp), 1) + (owners + 1).bit_length()
    factors = await _factors(committee, (exponents - rate)[:owners], attempt.scaling_step, wide // attempt.scaling_step)
    couplings = _Couplings(uses, is_closed, concatenate(is_one_way))
    kept = await _kept_entries(committee, list(held.values()), owner_of, couplings, factors[0])
    magnitudes = await rows(own.magnitudes if own else None, wide, 1)
    for step in range(factors.shape[0]):
        scaled = magnitudes * (factors[step][owner_of][:, None] if step else kept)
        magnitudes = await committee.rounded(scaled.within(1.01), wide)  # the first factors bring the sum below 1
    ballast = await two_to_the(
        committee, await larger(committee, least_rate - rate, committee.public([-_MOST_LIFT])), wide
    )
    return Dealt(magnitudes.within(1), await rows(encode(own.signs, 0) if own else None, 0, n), ballast, rate)


async def _factors(committee: Committee, exponents: Shared, step: int, count: int) -> Shared:
    """Powers of two, one row for each step, whose product is 2^exponent, or zero where that is below the last place."""
    left = exponents[None] + committee.public(step * np.arange(count)[:, None])
    limits = np.where(np.arange(count) < count - 1, -step, -step - 1)
    clipped = await larger(committee, left, committee.public(limits[:, None]))
    clipped = -await larger(committee, -clipped, committee.public([[0]]))
    return (await two_to_the(committee, clipped.flat(), step)).reshape(*left.shape)


async def _kept_entries(
    committee: Committee,
    blocks: Sequence[Indices],
    owner_of: Indices,
    couplings: _Couplings,
    factors: Shared,
) -> Shared:
    """Its owner's factor for each entry that may be on a loop, as far as the couplings tell, and 0 for the others."""
    uses, is_closed, is_one_way = couplings
    count, n = len(blocks), len(owner_of)
    own = committee.public(np.eye(count))
    reaches = (uses * (1 - own) + own).within(count)
    for _ in range((count - 2).bit_length() if count > 1 else 0):
        (reaches,) = await is_negative(committee, -(reaches @ reaches))
    is_looped = await committee.reshare(reaches * reaches.T * (1 - own))
    (has_company,) = await is_negative(committee, -is_looped.within(count).sum())
    weights = await committee.reshare(concatenate([is_looped.T, (1 - has_company)[None]]) * factors[None])
    foreign = weights[owner_of].T * (1 - is_closed)[None]
    owner_of_entry = np.repeat(np.arange(count), [len(block) ** 2 for block in blocks])
    inner = factors[owner_of_entry] - is_one_way * weights[count][owner_of_entry]
    table = await committee.reshare(concatenate([foreign.flat(), inner]))
    places, start = owner_of[:, None] * n + np.arange(n), count * n
    for block in blocks:
        places[np.ix_(block, block)] = start + np.arange(len(block) ** 2).reshape(len(block), -1)
        start += len(block) ** 2
    return table[places]
