"""An open verdict: in the model's own states, and where rounding blurs those, in the basis of its modes."""

import math
from contextlib import aclosing
from dataclasses import replace

import numpy as np

from sylvnet.nodes.algebra.rotation import rotated
from sylvnet.nodes.algebra.share import LocalProblem
from sylvnet.nodes.flows.flow import Flow
from sylvnet.nodes.jobs.mode_counter import ModeCounter, Parts
from sylvnet.nodes.jobs.questions import Finding, Question
from sylvnet.nodes.jobs.verdict_words import explain
from sylvnet.nodes.methods.answer import Answer
from sylvnet.nodes.methods.modal_basis import ModalBasis
from sylvnet.nodes.methods.modes.boundary import Boundary
from sylvnet.nodes.methods.modes.search import offending_modes
from sylvnet.nodes.methods.run import Run
from sylvnet.schemas.job import Job


async def check_stability(run: Run, problem: LocalProblem, flow_type: type[Flow], unit: float) -> Answer:
    """`problem` holds A divided by `unit`. The answer's shift and band are in the user's units."""
    job, parts = run.job, Parts(run, problem)

    def counters(problem: LocalProblem, rate: float = 0.0) -> tuple[ModeCounter, ModeCounter]:
        counter = ModeCounter(run, problem, parts, flow_type, unit, rate)
        return counter, ModeCounter(run, rotated(problem), parts, flow_type, unit, rate) if job.damping else counter

    counter, judge = counters(problem)
    question, basis = Question(counter, judge), None
    found = await question.answer()
    may_gain = question.is_blurred and not found.is_final and not run.out_of_rounds
    if may_gain and job.question.gives_verdict and ModalBasis.is_allowed(run, problem):
        in_the_states, rate = (counter, judge), await counter.typical_rate()
        async with aclosing(ModalBasis.in_turn(run, await parts.alone(problem), await parts.labels())) as bases:
            async for modal in bases:
                if basis is None:  # with the modes' growth, the certificates at hand may do
                    found = await Question(*in_the_states, modal.growth).answer()
                question = Question(*counters(modal.problem, rate), modal.growth)
                if _says_more(second := await question.answer(), found):
                    found, judge, basis = second, question.judge, modal
                if found.is_final or not question.is_blurred or run.out_of_rounds:
                    break
    answer, own = found
    if job.explain and answer.status == "unstable":
        guide = basis.in_the_states(answer.x) if basis else answer.x
        boundary = _boundary(job, found, judge.count_at(answer.shift))
        # Equal stages of a cascade have a defective mode, and their parts alone a repeated one.
        run.explanation = (await offending_modes(run, await parts.alone(problem), guide, boundary)).times(unit)
    answer, own = _in_units(answer, unit), own and _in_units(own, unit)
    return replace(
        answer,
        message=explain(run, problem.equation, answer, own, counter.remedy),
        own_verdict=own.status if own else "",
        shift=job.margin if answer.status == "marginal" else answer.shift,
        x=np.vstack([answer.x, basis.vectors]) if basis and answer.is_verdict else answer.x,
    )


def _says_more(second: Finding, first: Finding) -> bool:
    def vagueness(answer: Answer) -> tuple[bool, bool, float]:
        count = answer.marginal_modes if answer.marginal_modes > 0 else math.inf
        return not answer.is_verdict, answer.band_kind not in ("", "chain"), count

    if second.answer.status == "marginal" and second.answer.shift:
        return False  # a stored certificate has no place for a basis beside a band around the margin
    if first.is_final or second.is_final:
        return not first.is_final
    return vagueness(second.answer) < vagueness(first.answer)


def _boundary(job: Job, found: Finding, count: int) -> Boundary:
    boundary, own = Boundary(job.discrete, job.damping, found.answer.shift, count), found.own
    if own and own.status == "unstable":
        return boundary._replace(growth=-own.shift)
    if job.margin and own and own.status == "marginal" and own.marginal_modes <= job.allow_marginal:
        return boundary._replace(allowed_band=own.band)
    return boundary


def _in_units(answer: Answer, unit: float) -> Answer:
    return replace(answer, shift=answer.shift * unit, band=answer.band * unit)
