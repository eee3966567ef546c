"""A verdict's doubling, which stops as soon as a test may hold or the numbers leave their range."""

import math
from dataclasses import dataclass
from typing import Self

from sylvnet.nodes.methods.run import Run
from sylvnet.nodes.methods.sealed.band import Band
from sylvnet.nodes.methods.sealed.chains import Candidate
from sylvnet.nodes.methods.sealed.growth import Witness, Witnesses
from sylvnet.nodes.methods.sealed.proofs import AT_REST, CONTRACTING, LARGEST_ERROR, SETTLED, SLACK, Rounding
from sylvnet.nodes.methods.sealed.secret.comparison import is_negative
from sylvnet.nodes.methods.sealed.secret.shared import Shared
from sylvnet.nodes.methods.sealed.sums import State, first_sum
from sylvnet.nodes.methods.sealed.time_domains import Continuous, Operator

_UNEVENTFUL = 3  # doublings. With ‖A‖ ≤ 1, M stays within √n + 2e⁴ before the last of them
_OF_FIGURES, _OF_CHANGES = 16, 128  # fractional bits


@dataclass(frozen=True)
class Evidence:
    """Where the doubling stopped."""

    operator: Operator
    band: Band | None
    state: State
    witnesses: list[Witness]
    candidate: Candidate | None
    energy: Shared
    """‖M‖²."""
    tau: Shared
    settled: Shared
    """This and the rest are secret bits: why it stopped, and whether τ is too large to bound M's rounding."""
    large: Shared
    grows: list[Shared]
    """By each witness."""
    at_rest: Shared
    unbounded: Shared

    @property
    def rounding(self) -> Rounding:
        return _rounding(self.operator, self.state)

    @classmethod
    async def gather(
        cls, run: Run, operator: Operator, band: Band | None = None, most: int = 0, weight: Shared | None = None
    ) -> Self:
        """With a band, only modes beyond it count as growing, and the doubling also stops when M is at rest.

        `weight` is that of a `Deflation` that is to follow.
        """
        committee, attempt = operator.committee, operator.attempt
        m = await operator.step(operator.a)
        state, powers = State(0, m, m, first_sum(operator)), Witnesses(operator)
        candidate = (
            Candidate(operator, band, min(most, operator.order), weight) if band and not attempt.is_quick else None
        )
        untested = _UNEVENTFUL if attempt.is_quick and isinstance(operator, Continuous) else 0
        while True:
            if state.doublings >= untested:
                witnesses = powers.at(state.m)
                energy, tau, stops = await _tests(operator, band, state, witnesses)
                if candidate and state.doublings:
                    await candidate.consider(state, energy, tau, _rounding(operator, state))
                is_last = state.doublings == attempt.most_doublings or run.out_of_rounds
                if is_last or await committee.any_negative(-operator.out_of_range, *_all(stops)):
                    break
            before = state.m.within(attempt.largest_m)
            await powers.advance(before)
            state = State(state.doublings + 1, before, *await state.sum.doubled(before))
            run.iterations += 1
        await committee.fall_in()
        stops["unbounded"] = [_largest_tau(operator, state) - tau]
        found = iter(await is_negative(committee, *_all(stops)))
        bits = {name: [next(found) for _ in group] for name, group in stops.items()}
        grows = [above + below for above, below in zip(bits["above"], bits["below"], strict=True)]
        (settled, large), (at_rest,) = bits["ends"], bits["rest"] or [committee.public(0)]
        return cls(
            operator, band, state, witnesses, candidate, energy, tau, settled, large, grows, at_rest, *bits["unbounded"]
        )


def calm_trace(operator: Operator, band: Band | None, steps: int) -> Shared | float:
    """The largest |trace Pᴺ| without a growing mode."""
    return operator.order * (1 + operator.distortion(steps)) * (band.growth(steps) if band else 1)


def _rounding(operator: Operator, state: State) -> Rounding:
    return Rounding(operator.rounding, operator.order, state.doublings)


def _largest_tau(operator: Operator, state: State) -> float:
    rounding = _rounding(operator, state)
    return min(rounding.largest_tau, LARGEST_ERROR / rounding.of_the_power if operator.attempt.is_quick else math.inf)


def _all(groups: dict[str, list[Shared]]) -> list[Shared]:
    return [value for group in groups.values() for value in group]


async def _tests(
    operator: Operator, band: Band | None, state: State, witnesses: list[Witness]
) -> tuple[Shared, Shared, dict[str, list[Shared]]]:
    """‖M‖², τ, and numbers of which a negative one ends the doubling."""
    committee, attempt, rounding = operator.committee, operator.attempt, _rounding(operator, state)
    (energy, *traces), (tau, rest) = await committee.together(
        committee.truncate(state.m.squared_norm(), *(witness.trace for witness in witnesses), fraction=_OF_FIGURES),
        committee.together(committee.rounded(state.sum.tau(), _OF_FIGURES), _test_of_rest(operator, band, state)),
    )

    def level(witness: Witness) -> Shared:
        """The most that its trace can be, as computed, without a growing mode."""
        error = tau * rounding.of_the_trace
        if witness.is_square:  # 2‖M‖e + e², where 2‖M‖ ≤ ‖M‖² / E + E and e ≤ E
            error = tau * rounding.of_the_power * (energy * (1 / LARGEST_ERROR) + 2 * LARGEST_ERROR + SLACK)
        return error + calm_trace(operator, band, witness.steps(state.steps)) + SLACK

    levels = list(zip(map(level, witnesses), traces, strict=True))
    stops = {
        "ends": [energy - (CONTRACTING if attempt.is_quick else SETTLED) ** 2, operator.room(energy, tau)],
        "above": [most - trace for most, trace in levels],
        "below": [most + trace for most, trace in levels],
        "rest": rest,
        "unbounded": [_largest_tau(operator, state) - tau] * attempt.is_quick,  # none of its tests could then hold
    }
    return energy, tau, stops


async def _test_of_rest(operator: Operator, band: Band | None, state: State) -> list[Shared]:
    """A number that is negative if ‖M² − M‖ < 0.45 η for the M before this one, where there is such a test."""
    if not (band and state.doublings):
        return []
    change = await operator.committee.rounded(state.change.squared_norm(), _OF_CHANGES)
    return [change * math.ceil(1 / AT_REST**2) - band.closeness(state.steps / 2, 2)]
