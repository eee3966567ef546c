"""The tests that give a verdict. Each opens one bit, so ask only those whose answer is the outcome.

docs/internals/proofs.md proves them, and `proofs.py` names the quantities.
"""

from sylvnet.nodes.algebra.rounding import EPS
from sylvnet.nodes.methods.certificate import ROUNDINGS_IN_A
from sylvnet.nodes.methods.sealed.doubling import LARGEST_M, LARGEST_X
from sylvnet.nodes.methods.sealed.evidence import Evidence, calm_trace
from sylvnet.nodes.methods.sealed.growth import Witness
from sylvnet.nodes.methods.sealed.proofs import (
    CERTIFIED,
    CONTRACTION_ROOM,
    ERRORS_IN_THE_RESIDUAL,
    RESIDUAL_ROUNDING,
    REST_ROUNDING,
    SLACK,
    power_of_two_above,
)
from sylvnet.nodes.methods.sealed.secret.committee import Committee
from sylvnet.nodes.methods.sealed.secret.comparison import clip, is_negative, product, unless
from sylvnet.nodes.methods.sealed.secret.shared import Shared
from sylvnet.nodes.methods.sealed.sums import SketchedSum, WholeSum
from sylvnet.nodes.methods.sealed.time_domains import Operator

_LARGEST_WITNESS = LARGEST_M**2
_DECAY_IN_THE_BAND = 35  # doublings, for the default band
_CAUTION = 4  # the factor on each first-order estimate of what the last digits of A could undo
_SKETCH_CAUTION = 4  # further bits, where the estimate has ‖Z‖² in the place of ‖X‖


def _blur(operator: Operator) -> float:
    """The relative change in A's entries that a verdict should survive."""
    return _CAUTION * power_of_two_above((operator.order + ROUNDINGS_IN_A) * EPS)


async def proves_unstable(evidence: Evidence) -> bool:
    operator, committee, failures = evidence.operator, evidence.operator.committee, []
    for witness, grows in zip(evidence.witnesses, evidence.grows, strict=True):
        failures.append(1 - await product(committee, [grows, *await _is_robust(evidence, witness)]))
    return not await committee.any(await product(committee, failures), evidence.unbounded, operator.out_of_range)


async def _is_robust(evidence: Evidence, witness: Witness) -> list[Shared]:
    """Bits that are all set if the last digits of A cannot explain the trace's excess over that of no growth."""
    operator, steps, (power, *others) = evidence.operator, witness.steps(evidence.state.steps), witness.factors
    committee, in_range = operator.committee, []
    for other in others:
        large, power = await clip(committee, (await committee.truncate(power @ other))[0], _LARGEST_WITNESS)
        in_range.append(1 - large)
    rows, trace = await committee.together(
        committee.rounded(power.row_squares(), 32),
        committee.rounded(witness.trace if witness.is_square else power.trace(), 16),
    )
    (exposure,) = await committee.truncate((await operator.column_squares() * rows).sum(), fraction=48)
    if witness.is_square:  # a row of M² is at most ‖M‖ times that of M
        exposure = exposure * evidence.energy
    calm = calm_trace(operator, evidence.band, steps)
    doubt = exposure * (_blur(operator) * steps) ** 2
    return in_range + await is_negative(
        committee, *(doubt - excess * excess for excess in (trace - calm, trace + calm))
    )


async def is_at_rest(evidence: Evidence) -> Shared:
    """A secret bit that is set if the exact ‖M² − M‖ is proved to be below η, for the M before the last."""
    assert evidence.band
    committee, state = evidence.operator.committee, evidence.state
    rounding = (evidence.tau + SLACK) * (evidence.rounding.of_the_trace / REST_ROUNDING)
    (is_sharp,) = await is_negative(committee, rounding - evidence.band.closeness(state.steps / 2))
    return (await product(committee, [evidence.at_rest, is_sharp, 1 - evidence.unbounded])).reshape(1)


async def marginal_modes(evidence: Evidence, most: int, *, may_decay: bool = False) -> Shared | None:
    """Within ½ of their number, if that is proved to be 1 to `most`, with all others on the band's stable side.

    Modes that have been seen to decay count only if they `may_decay`, and took as long as modes in the band do.
    """
    assert evidence.band
    operator, committee = evidence.operator, evidence.operator.committee
    is_proved, count = await is_at_rest(evidence), evidence.state.m.trace().reshape(1)
    if evidence.candidate:
        is_chain, earlier = await evidence.candidate.proof()
        count = await committee.reshare(earlier + is_proved * (count - earlier))
        is_proved = 1 - await committee.reshare((1 - is_proved) * (1 - is_chain))
    (count,) = await committee.truncate(count, fraction=16)
    failed = [-(1 - is_proved), -operator.out_of_range]
    if not (may_decay and (evidence.band.is_given or evidence.state.doublings >= _DECAY_IN_THE_BAND)):
        failed.append(-evidence.settled)
    return (
        None if await committee.any_negative(*failed, count - 0.5, min(most, operator.order) + 0.5 - count) else count
    )


async def opened_count(committee: Committee, count: Shared, most: int) -> int:
    """By bisection. It ends within 1 to `most` even if a member has spoilt the count."""
    least = 1
    while least < most:
        middle = (least + most) // 2
        least, most = (middle + 1, most) if await committee.any_negative(middle + 0.5 - count) else (least, middle)
    return least


async def proves_stable(evidence: Evidence) -> bool:
    match evidence.state.sum:
        case WholeSum(x=x):
            tests = await _by_the_residual(evidence, x)
        case sketch:
            assert isinstance(sketch, SketchedSum)
            tests = await _by_contraction(evidence, sketch.slack)
    return not await evidence.operator.committee.any_negative(*tests, -evidence.operator.out_of_range)


async def _by_the_residual(evidence: Evidence, x: Shared) -> list[Shared]:
    """Numbers of which none is negative if X is a Lyapunov matrix, and the last digits of A could not change that."""
    operator, committee = evidence.operator, evidence.operator.committee
    image, exposed = await operator.apply(await unless(committee, evidence.large, x, LARGEST_X))
    large_residual, residual = await clip(
        committee, image - operator.sign * operator.identity(operator.order), LARGEST_M
    )
    (coarse,) = await committee.truncate(exposed, fraction=0)
    limit = min(LARGEST_X, 1 / power_of_two_above(ERRORS_IN_THE_RESIDUAL * operator.rounding / RESIDUAL_ROUNDING))
    (large_exposed,) = await is_negative(committee, limit**2 - coarse.squared_norm())
    rows = await committee.reshare(coarse.row_squares())
    rows = (await committee.reshare(rows * (1 - large_exposed).reshape(1))).within(LARGEST_X**2)
    exposure = (await operator.column_squares() * rows).sum()
    return [-large_residual, -large_exposed, CERTIFIED**2 - residual.squared_norm(), _blur(operator) ** -2 - exposure]


async def _by_contraction(evidence: Evidence, slack: int) -> list[Shared]:
    """The same for ‖Pᴺ‖ < 1. No row of X, or of X Aᵀ in discrete time, has a norm above τ."""
    operator, committee, tau = evidence.operator, evidence.operator.committee, evidence.tau
    size = tau.times_two_to(_SKETCH_CAUTION - slack)
    square, weight = await committee.truncate(size * size, (await operator.column_squares()).sum(), fraction=32)
    rounding = (tau + SLACK) * evidence.rounding.of_the_power
    return [
        evidence.settled - 1,
        -evidence.unbounded,
        CONTRACTION_ROOM - operator.distortion(evidence.state.steps) - rounding,
        _blur(operator) ** -2 - square * weight,
    ]
