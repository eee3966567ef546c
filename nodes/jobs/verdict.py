"""Which certificates make a verdict: on the boundary itself, on both edges of a band around it, or on a sector."""

from dataclasses import replace

import numpy as np

from sylvnet.nodes.algebra.rotation import folded, rotated
from sylvnet.nodes.algebra.share import LocalProblem
from sylvnet.nodes.flows.flow import Flow
from sylvnet.nodes.jobs.mode_counter import ModeCounter, Parts
from sylvnet.nodes.jobs.verdict_words import explain
from sylvnet.nodes.methods.answer import Answer
from sylvnet.nodes.methods.modes.boundary import Boundary
from sylvnet.nodes.methods.modes.search import offending_modes
from sylvnet.nodes.methods.run import Run

# Fractions of a typical rate of A, unround so that they do not land on an eigenvalue.
_NARROWER, _DEFAULT = 7.3e-9, 7.3e-7
_WIDER = (2.3e-5, 2.3e-4, 1.3e-3, 3.7e-3, 9.7e-3)  # for chains of integrators, which rounding blurs
_WIDEST = 4.3e-2  # only to find growing modes
_GAP = 100  # other modes must decay this many times as fast as a wider band allows


async def check_stability(run: Run, problem: LocalProblem, flow_type: type[Flow], unit: float) -> Answer:
    """`problem` holds A divided by `unit`. The answer's shift and band are in the user's units."""
    job, parts = run.job, Parts(run, problem)
    counter = ModeCounter(run, problem, parts, flow_type, unit)
    judge = ModeCounter(run, rotated(problem), parts, flow_type, unit) if job.damping else counter
    if job.damping:
        answer = await _in_sector(counter, judge)
    else:
        answer = await (_with_marginal_modes(counter) if job.allow_marginal else _on_the_boundary(counter))
    if job.explain and answer.status == "unstable":
        boundary = Boundary(job.discrete, job.damping, answer.shift, judge.count_at(answer.shift))
        # Equal stages of a cascade have a defective mode, and their parts alone a repeated one.
        run.explanation = (await offending_modes(run, await parts.alone(problem), answer.x, boundary)).times(unit)
    is_widened = answer.marginal_modes > 0 and not answer.is_verdict and answer.band > await _band(counter)
    answer = replace(answer, shift=answer.shift * unit, band=answer.band * unit)
    return replace(answer, message=explain(run, problem.equation, answer, counter.remedy, is_widened=is_widened))


async def _on_the_boundary(counter: ModeCounter) -> Answer:
    """Marginal modes, and those that mirror each other in the boundary, make its equation singular.

    The edges of a band around it can still give a verdict, or else say how many modes lie between them.
    """
    found = await counter.beyond(0.0)
    # A flow would take for ever on the nearly singular equations of a narrow band.
    if found.is_verdict or counter.run.out_of_rounds or not counter.run.job.may_use_gmres:
        return found
    nearby = await _near_the_boundary(counter, 0)
    if nearby.status == "marginal":
        return replace(nearby, status="inconclusive")
    return nearby if nearby.is_verdict else found


async def _with_marginal_modes(counter: ModeCounter) -> Answer:
    answer = await _near_the_boundary(counter, most := counter.run.job.allow_marginal)
    if answer.status == "unstable" or (answer.is_verdict and answer.marginal_modes <= most):
        return answer
    return await _on_the_boundary(counter)


async def _near_the_boundary(counter: ModeCounter, most: int) -> Answer:
    """By the job's own band, or else by the default one, and by others where that holds too much or proves nothing."""
    run = counter.run
    found = await counter.in_band(await _band(counter))
    if not run.job.may_use_gmres:
        return found
    if found.status == "marginal" and not run.job.band:
        # In a stiff model, the default band can hold slow dynamics whole.
        narrow = await _band(counter, _NARROWER)
        if (await counter.beyond(narrow)).status == "unstable" or found.marginal_modes > most:
            closer = await counter.in_band(narrow)
            says_more = closer.status == "unstable" or 0 <= closer.marginal_modes < found.marginal_modes
            return closer if says_more else found
    for fraction in (*_WIDER, _WIDEST):
        if run.out_of_rounds or (found.is_verdict and found.modes_exact) or found.marginal_modes > 0:
            break
        answer = await counter.in_band(await _band(counter, fraction))
        if answer.status == "marginal":
            is_narrow = fraction in _WIDER and not run.job.band and await _stands_apart(counter, answer)
            return answer if is_narrow and not found.is_verdict else found
        if answer.is_verdict and answer.unstable_modes >= found.unstable_modes:
            found = answer
    return found


async def _stands_apart(counter: ModeCounter, marginal: Answer) -> bool:
    """Whether the band is narrow beside all other modes."""
    gap = _GAP * marginal.band
    if marginal.marginal_modes == counter.order or (counter.run.job.discrete and gap + counter.margin >= 1):
        return marginal.marginal_modes == counter.order
    return (await counter.beyond(-gap)).unstable_modes == marginal.marginal_modes


async def _band(counter: ModeCounter, fraction: float = _DEFAULT) -> float:
    if (given := counter.run.job.band) and fraction == _DEFAULT:
        return given / counter.unit
    # Two digits in the user's units, so that a message can name it exactly.
    return float(f"{fraction * await counter.typical_rate() * counter.unit:.2g}") / counter.unit


async def _in_sector(own: ModeCounter, turned: ModeCounter) -> Answer:
    """Each eigenvalue λ of A is λe^{iθ} and λe^{−iθ} in the rotated matrix."""
    most = own.run.job.allow_marginal
    nearby = await _near_the_boundary(own, most) if most else None
    band = (nearby.band if nearby.status == "marginal" else await _band(own)) if nearby else 0.0
    answer = await turned.beyond(band)
    if nearby and nearby.status == "marginal" and nearby.marginal_modes <= most and answer.status == "stable":
        return replace(nearby, x=np.vstack([nearby.x, folded(answer.x)]))
    if answer.status != "unstable":
        answer = await _on_the_boundary(turned)
    if not answer.is_verdict:
        nearby = await _near_the_boundary(own, 0)
        helps = nearby.status == "marginal" and nearby.marginal_modes > most
        return replace(answer, marginal_modes=nearby.marginal_modes if helps else -1, band=nearby.band)
    answer = replace(answer, x=folded(answer.x), marginal_modes=-1, band=0.0)
    # A mode counts once if it decays, and perhaps twice if it grows.
    if answer.status == "unstable" and (await own.beyond(-answer.shift)).status != "stable":
        return replace(answer, unstable_modes=-(-answer.unstable_modes // 2), modes_exact=False)
    return answer
