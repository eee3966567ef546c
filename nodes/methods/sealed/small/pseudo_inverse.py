"""(K Kᵀ)⁺ by Newton and Schulz, as a product of factors that is never multiplied out.

A step is Q ← Q M, with M = 2I − Q or M = Q, from Q = K Kᵀ. So Q ends as the projector on the range of K, and the
product of all M is the pseudo-inverse. Q is symmetric, so a step costs half of one matrix product.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Self

import numpy as np

from sylvnet.nodes.methods.run import Run
from sylvnet.nodes.methods.sealed.secret.committee import Committee
from sylvnet.nodes.methods.sealed.secret.shared import Shared, fixed
from sylvnet.nodes.methods.sealed.small.kronecker import FINE, SLACK
from sylvnet.nodes.methods.sealed.small.schedule import STEPS, Step

COARSE = 80
"""The fractional bits of (K Kᵀ)⁺ c. Its public bound and the FINE bits of a factor take the rest of a product's."""
_ALL_STRETCHES = fixed(math.prod((step.stretch for step in STEPS), start=Fraction(1)))


@dataclass(frozen=True)
class PseudoInverse:
    committee: Committee
    triangles: list[Shared]
    """The upper triangle of Q before each step, and after the last."""

    @classmethod
    async def of(cls, run: Run, committee: Committee, k: Shared) -> Self | None:
        """For ‖K‖₂ ≤ 1. It is None if the rounds run out."""
        order = k.shape[0]
        triangles = await committee.truncate(k.upper_product(k.T), fraction=FINE)
        for step in STEPS:
            if run.out_of_rounds:
                return None
            q = _matrix(triangles[-1], order)
            stretched = q.upper_product(_factor(committee, q, step)) * step.stretch
            triangles += await committee.truncate(stretched, fraction=FINE)
        return cls(committee, triangles)

    async def in_range(self, block: Shared) -> Shared:
        """The columns' parts in the range of K."""
        projected = _matrix(self.triangles[-1], block.shape[0]) @ block
        return (await self.committee.truncate(projected.within(SLACK * block.bound), fraction=FINE))[0]

    async def times(self, block: Shared) -> Shared:
        """For columns in the range of K. Any other part would grow in each step, and its rounding would stay."""
        committee = self.committee
        (block,) = await committee.truncate(block * _ALL_STRETCHES, fraction=COARSE)
        for step, triangle in zip(STEPS, self.triangles, strict=False):
            product = _factor(committee, _matrix(triangle, block.shape[0]), step) @ block
            bound = SLACK * block.bound * (2 if step.lifts else 1)
            (block,) = await committee.truncate(product.within(bound), fraction=COARSE)
        return block


def _matrix(triangle: Shared, order: int) -> Shared:
    """Whatever K is, the eigenvalues of Q are from 0 to the latest stretch, which is below 2."""
    return triangle.mirrored().within(2 * math.sqrt(order))


def _factor(committee: Committee, q: Shared, step: Step) -> Shared:
    return committee.public(2 * np.eye(q.shape[0])) - q if step.lifts else q
