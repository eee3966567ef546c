"""Where the nodes' blocks meet: the variables that another node's rows use. The root solves for those."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import coo_array

from sylvnet.nodes.algebra.block_row import BlockRow
from sylvnet.nodes.algebra.solves.local_lu import LU, Factoriser, Numbers
from sylvnet.nodes.network.collectives import Network
from sylvnet.schemas.base import Array, Indices


@dataclass(frozen=True)
class Interface:
    net: Network
    offered: Indices
    """This node's variables on the interface."""
    coupled: Indices
    """Its rows that use other nodes' variables."""
    used: Indices
    """The columns of `outer` that those use."""
    heights: Indices
    widths: Indices
    """For each node, how many variables it offers, and how many it offers or uses."""
    places: list[Indices]
    """At the root: for each node, the latter's places on the interface."""
    factorise: Factoriser
    """For this node's diagonal block."""

    @classmethod
    async def of(cls, pattern: BlockRow) -> Self:
        """It serves every matrix that is zero wherever `pattern` is."""
        net = pattern.net
        coupled, used = map(np.unique, pattern.outer.nonzero())
        offered = np.flatnonzero(await pattern.return_sums(np.isin(np.arange(pattern.outer.shape[1]), used) * 1.0))
        counts = await net.gather(np.array([len(offered), len(offered) + len(used)], float), (2,) * net.size)
        heights, widths = np.array(counts).T.astype(np.intp)
        own = np.zeros(pattern.inner.shape[0])
        own[offered] = heights[: net.node].sum() + np.arange(len(offered))
        places = await net.collect(np.r_[own[offered], (await pattern.fetch_vector(own))[used]], widths)
        factorise = Factoriser(np.union1d(offered, coupled))
        return cls(net, offered, coupled, used, heights, widths, [part.astype(np.intp) for part in places], factorise)

    @property
    def size(self) -> int:
        return int(self.heights.sum())

    def system_of(self, strips: list[Numbers]) -> LU:
        """The root's matrix is the identity plus each node's strip of rows."""
        rows = np.concatenate(
            [np.repeat(p[:height], len(p)) for p, height in zip(self.places, self.heights, strict=True)]
        )
        columns = np.concatenate([np.tile(p, height) for p, height in zip(self.places, self.heights, strict=True)])
        diagonal = np.arange(self.size)
        entries = np.concatenate([*(strip.ravel() for strip in strips), np.ones(self.size)])
        matrix = coo_array((entries, (np.r_[rows, diagonal], np.r_[columns, diagonal])), shape=(self.size,) * 2)
        return Factoriser(np.arange(0))(matrix)

    async def collect(self, own: Numbers, sizes: Indices) -> list[Numbers]:
        """At the root, each node's rows, which are as wide as this node's."""
        parcels = await self.net.collect(_flat(own), sizes * own.shape[1] * (own.itemsize // 8))
        return [parcel.view(own.dtype).reshape(-1, own.shape[1]) for parcel in parcels]

    async def hand_out(self, part_of: Callable[[int], Numbers], sizes: Indices, like: Numbers) -> Numbers:
        parcels = [_flat(part_of(node)) for node in range(self.net.size)] if self.net.is_root else []
        own = await self.net.hand_out(parcels, sizes * like.shape[1] * (like.itemsize // 8))
        return own.view(like.dtype).reshape(-1, like.shape[1])


def _flat(numbers: Numbers) -> Array:
    return np.ascontiguousarray(numbers).reshape(-1).view(float)
