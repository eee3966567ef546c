"""Who takes part in the mode, from the diagonal of its projector."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from sylvnet.nodes.methods.sealed.secret.committee import Committee
from sylvnet.nodes.methods.sealed.secret.roots import roots
from sylvnet.nodes.methods.sealed.secret.shared import Shared, concatenate
from sylvnet.schemas.base import Array, Indices
from sylvnet.schemas.secrecy import SHARE_BITS

_OF_SIZES, _OF_SQUARES, _OF_HUNDREDTHS = 48, 64, 16  # fractional bits
_LEAST, _RIGHT_BITS = -26, 20
_LEAST_TOTAL = 2.0**-12  # below it, the entries that count as zero could move a share


class Shares(NamedTuple):
    """In hundredths, with a half added."""

    of_owners: Shared
    of_states: Shared
    room: Shared
    """A number that is negative if the owners' sums cancel too far."""

    @classmethod
    async def of(cls, committee: Committee, diagonal: Shared, blocks: Sequence[Indices]) -> Self:
        """The diagonal has a norm of 1, and its real parts come first."""
        order, nodes = diagonal.shape[0] // 2, len(blocks)
        owns = np.array([np.isin(np.arange(order), block) for block in blocks], float)
        parts = (await committee.rounded(diagonal, _OF_SIZES)).reshape(2, order).T
        parts = concatenate([(committee.public(owns) @ parts).within(1.01 * math.sqrt(order)), parts])
        squares = await committee.rounded(parts.row_squares(), _OF_SQUARES)
        sizes = (await roots(committee, squares, _LEAST, _OF_SIZES, _RIGHT_BITS)).root.within(1.01 * parts.bound)
        groups = np.r_[np.full(nodes, nodes), owns.argmax(axis=0)]
        totals = (committee.public(np.arange(nodes + 1)[:, None] == groups) @ sizes[:, None]).flat()
        totals = totals.within(2 * math.sqrt(order))
        inverses = (await roots(committee, totals * totals, _LEAST, _OF_SIZES, _RIGHT_BITS)).inverse
        shares = (sizes * inverses[groups] * 100).within(101 * math.sqrt(nodes + 1))
        shares = await committee.rounded(shares, _OF_HUNDREDTHS) + 0.5
        return cls(shares[:nodes], shares[nodes:], totals[nodes:] - _LEAST_TOTAL)

    async def opened(self, committee: Committee, blocks: Sequence[Indices]) -> tuple[Array, Array]:
        """The owners' shares for all. An owner with a share then gets those of its own states."""
        owners = np.flatnonzero([len(block) for block in blocks])
        shares = np.zeros(len(blocks))
        shares[owners] = await _hundredths(committee, self.of_owners, dict.fromkeys(range(len(blocks)), owners))
        own = await _hundredths(
            committee, self.of_states, {node: own for node, own in enumerate(blocks) if shares[node]}
        )
        return shares, own


async def _hundredths(committee: Committee, x: Shared, readers: dict[int, Indices]) -> Array:
    return np.asarray((await committee.whole_parts(x, SHARE_BITS, readers)).clip(max=100) / 100)
