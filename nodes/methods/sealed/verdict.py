"""A verdict from X = Σ Mᵏ Mᵏᵀ. docs/privacy.md proves each test, with its rounding bound."""

import math
from dataclasses import dataclass
from typing import Self

from sylvnet.nodes.algebra.rounding import EPS
from sylvnet.nodes.methods.certificate import ROUNDINGS_IN_A
from sylvnet.nodes.methods.run import Run
from sylvnet.nodes.methods.sealed.band import Band
from sylvnet.nodes.methods.sealed.chains import Candidate
from sylvnet.nodes.methods.sealed.doubling import LARGEST_M, LARGEST_X, MOST_DOUBLINGS, State, double_lyapunov
from sylvnet.nodes.methods.sealed.growth import Witness, Witnesses
from sylvnet.nodes.methods.sealed.secret.committee import Committee
from sylvnet.nodes.methods.sealed.secret.comparison import clip, is_negative, product, unless
from sylvnet.nodes.methods.sealed.secret.shared import FRACTION, Shared
from sylvnet.nodes.methods.sealed.time_domains import Operator

_SLACK = 1 / 64  # for the last bits of what is compared
_SETTLED = 1 / 16  # of ‖M‖², at which the residual is below 0.7
_CERTIFIED = 0.6  # of the residual's square, which leaves 0.2 of the norm for rounding
_LARGEST_WITNESS = LARGEST_M**2


def _drift(operator: Operator, doublings: int) -> float:
    """Times the trace of X, it bounds what rounding has added to the trace of M."""
    return 2.0 ** math.ceil(math.log2(4 * (doublings + 1) * math.sqrt(operator.order) * operator.rounding))


async def _signs(committee: Committee, **groups: list[Shared]) -> dict[str, list[Shared]]:
    """A bit for each number that is negative, in one comparison."""
    bits = iter(await is_negative(committee, *(value for group in groups.values() for value in group)))
    return {name: [next(bits) for _ in group] for name, group in groups.items()}


@dataclass(frozen=True)
class Evidence:
    """Where the doubling stopped. Each test opens one bit, so ask only those whose answer is the outcome."""

    operator: Operator
    band: Band | None
    state: State
    witnesses: list[Witness]
    candidate: Candidate | None
    settled: Shared
    """This and the rest are secret bits: why it stopped, and whether X is too large to bound M's rounding."""
    large: Shared
    grows: list[Shared]
    """By each witness."""
    at_rest: Shared
    unbounded: Shared

    @classmethod
    async def gather(cls, run: Run, operator: Operator, band: Band | None = None, most: int = 0) -> Self:
        """With a band, only modes beyond it count as growing, and the doubling also stops when M is at rest."""
        committee, n = operator.committee, operator.order
        m = await operator.step(operator.a)
        state, powers = State(0, m, m, operator.identity(n)), Witnesses(operator)
        candidate = Candidate(operator, band, min(most, n)) if band else None
        while True:
            doublings, before, m, x = state
            drift, witnesses = _drift(operator, doublings), powers.at(m)
            # Without a growing mode, a trace is at most n and what rounding adds.
            level = x.trace() * drift + n * (band.growth(state.steps) if band else 1) + _SLACK
            energy, fill, level, *traces = await committee.truncate(
                m.squared_norm(), x.trace() * (1 / LARGEST_X), level, *(own.trace for own in witnesses), fraction=16
            )
            bits = await _signs(
                committee,
                ends=[energy - _SETTLED, (1 - _SLACK - fill) * LARGEST_M**2 - energy],
                above=[level - trace for trace in traces],
                below=[level + trace for trace in traces],
                # ‖M² − M‖ < 0.45 η for the M before this one
                rest=[5 * state.change.squared_norm() - band.closeness(state.steps / 2, 2)]
                if band and doublings
                else [],
                chain=candidate.tests(state, energy, drift) if candidate and doublings else [],
            )
            if (for_candidate := bits.pop("chain")) and candidate:
                await candidate.consider(state, for_candidate)
            stops = (bit for group in bits.values() for bit in group)
            if doublings == MOST_DOUBLINGS or run.out_of_rounds or await committee.any(*stops):
                break
            before = m.within(LARGEST_M)
            await powers.advance(before)
            m, x = await double_lyapunov(committee, before, x.within(LARGEST_X), symmetric=True)  # ‖X‖ ≤ trace X
            state = State(doublings + 1, before, m, x)
            run.iterations += 1
        (unbounded,) = await is_negative(committee, 1 / (128 * operator.rounding**2 * state.steps) - x.trace())
        grows = [above + below for above, below in zip(bits["above"], bits["below"], strict=True)]
        (settled, large), (at_rest,) = bits["ends"], bits["rest"] or [committee.public(0)]
        return cls(operator, band, state, witnesses, candidate, settled, large, grows, at_rest, unbounded)

    @property
    def _blur(self) -> float:
        """The relative change in A's entries that a verdict should survive."""
        return 2.0 ** math.ceil(math.log2((self.operator.order + ROUNDINGS_IN_A) * EPS))

    async def proves_unstable(self) -> bool:
        committee, failures = self.operator.committee, []
        for witness, grows in zip(self.witnesses, self.grows, strict=True):
            failures.append(1 - await product(committee, [grows, *await self._is_robust(witness)]))
        return not await committee.any(await product(committee, failures), self.unbounded, self.operator.out_of_range)

    async def _is_robust(self, witness: Witness) -> list[Shared]:
        """Bits that are all set if the last digits of A cannot explain the trace's excess over that of no growth."""
        committee, steps, (power, *others) = self.operator.committee, self.state.steps, witness.factors
        in_range = []
        for other in others:
            large, power = await clip(committee, (await committee.truncate(power @ other))[0], _LARGEST_WITNESS)
            in_range.append(1 - large)
        (rows,) = await committee.truncate(power.row_squares(), fraction=32)
        (exposure,) = await committee.truncate((await self.operator.column_squares() * rows).sum(), fraction=48)
        (trace,) = await committee.truncate(power.trace(), fraction=16)
        level = self.operator.order * (self.band.growth(steps) if self.band else 1)
        doubt = exposure * (4 * self._blur * steps) ** 2
        excesses = trace - level, trace + level
        return in_range + await is_negative(committee, *(doubt - excess * excess for excess in excesses))

    async def marginal_modes(self, most: int) -> Shared | None:
        """Within ½ of their number, if that is proved to be 1 to `most`, with all others on the band's stable side."""
        assert self.band
        assert self.candidate
        operator, committee, state = self.operator, self.operator.committee, self.state
        # Rounding must add less than 0.25 η to M² − M.
        (rounding,) = await committee.truncate(state.x.trace() * (4 * _drift(operator, state.doublings)))
        allowed = self.band.closeness(state.steps / 2) - committee.error * 2.0**-FRACTION
        (is_sharp,) = await is_negative(committee, rounding - allowed)
        is_projector = (await product(committee, [self.at_rest, is_sharp, 1 - self.unbounded])).reshape(1)
        is_chain, earlier = await self.candidate.proof()
        count = await committee.reshare(earlier + is_projector * (state.m.trace().reshape(1) - earlier))
        (count,) = await committee.truncate(count, fraction=16)
        neither = await committee.reshare((1 - is_projector) * (1 - is_chain))
        outside = await is_negative(committee, count - 0.5, min(most, operator.order) + 0.5 - count)
        return None if await committee.any(neither, *outside, self.settled, operator.out_of_range) else count

    async def opened_count(self, count: Shared) -> int:
        committee, found = self.operator.committee, 1
        while await committee.any(*await is_negative(committee, found + 0.5 - count)):
            found += 1
        return found

    async def proves_stable(self) -> bool:
        operator, committee = self.operator, self.operator.committee
        image, exposed = await operator.apply(await unless(committee, self.large, self.state.x, LARGEST_X))
        large_residual, residual = await clip(
            committee, image - operator.sign * operator.identity(operator.order), LARGEST_M
        )
        (coarse,) = await committee.truncate(exposed, fraction=0)
        limit = min(LARGEST_X, 1 / (32 * operator.rounding))
        (large_exposed,) = await is_negative(committee, limit**2 - coarse.squared_norm())
        rows = await committee.reshare(coarse.row_squares())
        rows = (await committee.reshare(rows * (1 - large_exposed).reshape(1))).within(LARGEST_X**2)
        exposure = (await operator.column_squares() * rows).sum()
        # Is the residual too large, or could the last digits of A make it so?
        doubts = await is_negative(committee, _CERTIFIED - residual.squared_norm(), (4 * self._blur) ** -2 - exposure)
        return not await committee.any(large_residual, large_exposed, *doubts, operator.out_of_range)
