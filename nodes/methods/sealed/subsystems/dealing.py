"""From each owner's subsystem to shares of the whole [A B; C D], in units in which no piece has a norm above 1."""

import math
from typing import NamedTuple, Self

import numpy as np

from sylvnet.nodes.algebra.share import Subsystem
from sylvnet.nodes.methods.sealed.attempts import Attempt
from sylvnet.nodes.methods.sealed.inputs import EXPONENTS, norm_exponent
from sylvnet.nodes.methods.sealed.secret.committee import Committee
from sylvnet.nodes.methods.sealed.secret.residues import Residues, combine
from sylvnet.nodes.methods.sealed.secret.shared import Shared, concatenate, encode
from sylvnet.nodes.methods.sealed.secret.whole_numbers import for_exponents, two_to_the
from sylvnet.nodes.methods.sealed.state_matrix import OF_SIZES
from sylvnet.nodes.methods.sealed.subsystems.layout import Layout, Owner
from sylvnet.nodes.methods.sealed.subsystems.units import balanced

FINE = 144
"""Fractional bits of the data, whose errors the inverse of I − D magnifies twice."""


class Contribution(NamedTuple):
    """What one owner deals. The shapes are those of the cluster file, whatever its E."""

    mantissas: Residues
    """The entries, their sizes, and the norm of A."""
    whole_numbers: Residues
    """The exponent of each piece, and a 1 for each place in its block that no state fills."""

    @classmethod
    def of(cls, subsystem: Subsystem, owner: Owner, shift: float) -> Self:
        """Of a subsystem with no E. `shift` is added along the diagonal of A."""
        system, states = np.block([[subsystem.a, subsystem.b], [subsystem.c, subsystem.d]]), len(subsystem.a)
        block = len(owner.states)
        kept = np.ix_(np.r_[:states, states + owner.outputs], np.r_[:states, states + owner.inputs])
        filled = np.ix_(*(np.r_[:states, block:size] for size in owner.shape))
        padded = np.zeros((3, *owner.shape))
        padded[0][filled], padded[1][filled] = system[kept], np.abs(system[kept])
        padded[2, :states, :states] = shift * np.eye(states)

        rows, columns = ([slice(block), *(slice(k, k + 1) for k in range(block, size))] for size in owner.shape)
        exponents = np.array([norm_exponent(padded[1, row, column]) for row in rows for column in columns])
        exponents[0] = norm_exponent(padded[1, :states, :states], shift)
        values, sizes, shifts = np.ldexp(padded, -exponents[owner.pieces])
        # A zero A gets a norm just below all others, so that it has a band.
        least = math.ldexp(0.5, int(EXPONENTS[0] - exponents[0]))
        norm = max(float(np.linalg.norm(values[:block, :block]) + np.linalg.norm(shifts)), least)
        terms = np.r_[values.ravel(), sizes.ravel(), norm], np.r_[shifts.ravel(), shifts.ravel(), 0]
        return cls(
            combine(np.add, *(encode(term, FINE) for term in terms)),  # on residues, where the sum is exact
            encode(np.r_[exponents, np.arange(block) >= states].astype(float), 0),
        )


class Dealt(NamedTuple):
    """The rows of the states are over 2^`rate`. With G = diag(`diagonal`), the signals obey G y = C x + D u."""

    system: Shared
    sizes: Shared
    """What each entry's own rounding errors go by."""
    diagonal: Shared
    own_square: Shared
    """The sum of the squared norms of the owners' A."""
    padding: Shared
    """A 1 for each row that stands for no state. That row and its column are zero."""
    rate: Shared


async def deal(
    committee: Committee, attempt: Attempt, layout: Layout, own: Contribution | None, least_rate: int
) -> Dealt:
    owners, piece_count = layout.owners, len(layout.heads)
    shapes = {node: (owner.piece_count + len(owner.states),) for node, owner in owners.items()}
    numbers = await committee.deal(own.whole_numbers if own else None, shapes, 0, math.inf)
    counts = [owner.piece_count for owner in owners.values()]
    exponents = concatenate([part[:count] for part, count in zip(numbers, counts, strict=True)])
    padding = concatenate([part[count:] for part, count in zip(numbers, counts, strict=True)])
    padding = padding[np.argsort(np.concatenate([owner.states for owner in owners.values()]))]

    scaled = await balanced(for_exponents(committee), layout, exponents, least_rate, attempt.sweeps)
    factors = await two_to_the(committee, concatenate([scaled.pieces, scaled.diagonal]), FINE)
    shapes = {node: (2 * math.prod(owner.shape) + 1,) for node, owner in owners.items()}
    parts = await committee.deal(own.mantissas if own else None, shapes, FINE, math.inf)
    entries = concatenate([part[:-1].reshape(2, part.shape[0] // 2).T for part in parts])
    own_norms = concatenate([part[-1:] for part in parts]) * factors[np.cumsum([0, *counts[:-1]])]
    values, sizes = ((entries[:, k] * factors[layout.pieces]).within(1.01 * math.sqrt(piece_count)) for k in range(2))
    values, coarse = await committee.together(
        committee.rounded(values, FINE),
        committee.truncate(sizes, own_norms.within(1.01 * math.sqrt(len(owners))), fraction=OF_SIZES),
    )
    sizes, own_norms = coarse
    (own_square,) = await committee.truncate(own_norms[None].squared_norm().reshape(1), fraction=OF_SIZES)
    values, sizes = (concatenate([part, committee.public([0])])[layout.places] for part in (values, sizes))
    return Dealt(
        values, sizes, factors[piece_count:], own_square, padding.within(math.sqrt(layout.states)), scaled.rate
    )
