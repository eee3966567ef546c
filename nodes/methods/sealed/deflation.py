"""The operator for a margin, with the marginal modes moved well inside it. docs/internals/proofs.md has the proof.

W, the M that has counted the marginal modes, is near 1 on those and near 0 on all others.
"""

import copy
from fractions import Fraction
from typing import NamedTuple, Self

from sylvnet.nodes.methods.sealed.evidence import Evidence
from sylvnet.nodes.methods.sealed.mode.digits import Unit
from sylvnet.nodes.methods.sealed.operators import OfStateMatrix
from sylvnet.nodes.methods.sealed.proofs import ERROR_OF_W, power_of_two_above
from sylvnet.nodes.methods.sealed.secret.comparison import clip, is_negative, unless
from sylvnet.nodes.methods.sealed.secret.shared import Shared, fixed
from sylvnet.nodes.methods.sealed.time_domains import Continuous, Operator
from sylvnet.nodes.methods.sealed.verdict import is_at_rest

_LARGEST = 2.0**16  # norm of W, and in discrete time of A
_HALVINGS = 12  # they make room for the margin, in continuous time
_OF_TAU = 16  # fractional bits


class Deflation(NamedTuple):
    operator: OfStateMatrix
    """Of A itself, in the thorough attempt."""
    margin: float
    weight: Shared
    """The factor on an error in W. In continuous time it is 2α, in the operator's unit."""
    out_of_range: Shared

    @classmethod
    async def of(cls, operator: Operator, margin: float) -> Self:
        assert isinstance(operator, OfStateMatrix)
        committee = operator.committee
        if isinstance(operator, Continuous):
            unit = await Unit.two_to_the(committee, operator.rate, margin)
            return cls(operator, margin, await committee.rounded(2 * unit.margin, 96), unit.hides_the_margin)
        large, a = await clip(committee, operator.a, _LARGEST)
        square = await committee.rounded(a.squared_norm().reshape(1), _OF_TAU)
        return cls(operator, margin, await committee.rounded((square + 1) * fixed(2 * Fraction(margin)), 96), large)

    async def applied(self, evidence: Evidence) -> Operator:
        """For evidence that has proved `marginal`, and was gathered with this weight."""
        assert evidence.candidate
        committee, result = self.operator.committee, copy.copy(self.operator)
        (w, tau), at_rest = evidence.candidate.power, await is_at_rest(evidence)
        w = await committee.reshare(w + at_rest[None] * (evidence.state.m - w))
        tau = await committee.rounded(tau + at_rest * (evidence.tau.reshape(1) - tau), _OF_TAU)
        large, w = await clip(committee, w, _LARGEST)
        (inexact,) = await is_negative(committee, ERROR_OF_W / evidence.rounding.of_the_power - tau * self.weight)
        if isinstance(result, Continuous):
            too_large, a = await self._shifted(w)
            result.slow_down(_HALVINGS)
            result.rounding = power_of_two_above(2 * result.rounding + 4 * ERROR_OF_W / 2**_HALVINGS)
        else:
            too_large, a = await self._shrunk(w)
            result.rounding = power_of_two_above(4 * _LARGEST * result.rounding + 2 * ERROR_OF_W)
        result.a = result.bt = a
        result.unturned = await self._without_w()
        result.also_out_of_range(self.out_of_range, large, inexact, too_large)
        return result

    async def _without_w(self) -> Shared:
        """The same matrix for W = 0. A mode's figures come from it, as W moves slow modes a little too."""
        operator, committee = self.operator, self.operator.committee
        if isinstance(operator, Continuous):
            (shift,) = await committee.truncate((1 - operator.padding) * self.weight.times_two_to(-1))
            return (await committee.truncate(operator.a.plus_on_the_diagonal(shift).times_two_to(-_HALVINGS)))[0]
        return (await committee.truncate(operator.a * fixed(1 / (1 - Fraction(self.margin)), 128)))[0]

    async def _shifted(self, w: Shared) -> tuple[Shared, Shared]:
        """A + α (I − 2W), in a shorter unit of time. Padding has no part in the margin."""
        operator, committee = self.operator, self.operator.committee
        mix = (w * -2).plus_on_the_diagonal(1 - operator.padding)
        (change,) = await committee.truncate(mix * self.weight.times_two_to(-1)[None])
        large, change = await clip(committee, change, 2.0 ** (_HALVINGS - 3))
        (a,) = await committee.truncate((operator.a + change).times_two_to(-_HALVINGS))
        return large, await unless(committee, large, a, operator.attempt.norm)

    async def _shrunk(self, w: Shared) -> tuple[Shared, Shared]:
        """A (I − 2αW) / r, which keeps the angle of a marginal mode."""
        operator, committee, margin = self.operator, self.operator.committee, Fraction(self.margin)
        (moved,) = await committee.truncate(operator.a @ w)
        (moved,) = await committee.truncate(moved * fixed(2 * margin, 128))
        (a,) = await committee.truncate((operator.a - moved) * fixed(1 / (1 - margin), 128))
        return await clip(committee, a, operator.attempt.largest_m / 2)
