"""Which certificates make a verdict: on the boundary itself, on both edges of a band around it, or on a sector."""

import math
from dataclasses import replace

import numpy as np

from sylvnet.nodes.algebra.balancing import gain_units
from sylvnet.nodes.algebra.rotation import folded, rotated
from sylvnet.nodes.algebra.share import LocalProblem
from sylvnet.nodes.algebra.tiled_operator import TiledOperator
from sylvnet.nodes.flows.flow import Flow
from sylvnet.nodes.jobs.verdict_words import explain
from sylvnet.nodes.methods.answer import Answer
from sylvnet.nodes.methods.certificate import Prover
from sylvnet.nodes.methods.gmres.prover import GmresProver
from sylvnet.nodes.methods.own_units import EVEN
from sylvnet.nodes.methods.run import Run
from sylvnet.nodes.methods.stepping.prover import FlowProver

# Fractions of a typical rate of A, unround so that they do not land on an eigenvalue. The first is the default.
_BANDS = (7.3e-7, 7.3e-4, 4.3e-2)


async def check_stability(run: Run, problem: LocalProblem, flow_type: type[Flow], unit: float) -> Answer:
    """`problem` holds A divided by `unit`. The answer's shift and band are in the user's units."""
    job = run.job
    counter = ModeCounter(run, problem, flow_type, unit)
    if job.damping:
        answer = await _in_sector(run, counter, ModeCounter(run, rotated(problem), flow_type, unit))
    else:
        answer = await (counter.with_marginal_modes() if job.allow_marginal else counter.on_the_boundary())
    answer = replace(answer, shift=answer.shift * unit, band=answer.band * unit)
    return replace(answer, message=explain(run, problem.equation, answer, counter.remedy))


class ModeCounter:
    """Counts the modes beyond boundaries near the one that the margin names."""

    def __init__(self, run: Run, problem: LocalProblem, flow_type: type[Flow], unit: float) -> None:
        self._run, self._problem, self._flow_type, self._unit = run, problem, flow_type, unit
        self._margin = run.job.margin / unit
        self._prover: Prover | None = None
        self._plain: TiledOperator | None = None
        self._balanced: TiledOperator
        self._rate = 0.0
        self._proofs: dict[float, Answer] = {}

    @property
    def remedy(self) -> str:
        return self._prover.remedy() if self._prover else "Try fewer, larger blocks"

    async def beyond(self, outward: float) -> Answer:
        """The count for the boundary moved outward by this much."""
        if outward not in self._proofs:
            shift = self._margin - outward
            answer = await (await self._ready()).prove(shift)
            if not answer.is_verdict and not self._run.out_of_rounds and await self._follow_gains():
                answer = await (await self._ready()).prove(shift)
            self._proofs[outward] = answer
        return self._proofs[outward]

    async def on_the_boundary(self) -> Answer:
        """Marginal modes, and those that mirror each other in the boundary, make its equation singular.

        The edges of a band around it can still give a verdict, or else say how many modes lie between them.
        """
        first = found = await self.beyond(0.0)
        # A flow would take for ever on the nearly singular equations of a narrow band.
        for fraction in _BANDS if not first.is_verdict and self._run.job.may_use_gmres else ():
            if self._run.out_of_rounds or (found.is_verdict and found.modes_exact) or found.marginal_modes > 0:
                break
            answer = await self.in_band(await self.band(fraction))
            if answer.is_verdict or (answer.marginal_modes > 0 and not found.is_verdict):
                found = answer if answer.unstable_modes >= found.unstable_modes else found
        return replace(found, status="inconclusive") if found.status == "marginal" else found

    async def with_marginal_modes(self) -> Answer:
        answer = await self.in_band(await self.band())
        if answer.is_verdict and answer.marginal_modes <= self._run.job.allow_marginal:
            return answer
        return answer if answer.status == "unstable" else await self.on_the_boundary()

    async def in_band(self, band: float) -> Answer:
        """`marginal` if no mode lies beyond the band, and any number in it. Its X is both certificates, stacked."""
        outer = await self.beyond(band)
        if not outer.is_verdict:
            return outer
        inner = await self.beyond(-band)
        between = inner.unstable_modes - outer.unstable_modes if inner.is_verdict else -1
        if outer.status == "unstable":
            return replace(outer, modes_exact=between == 0, marginal_modes=between, band=band)
        if between <= 0:
            return replace(inner, marginal_modes=between, band=band)
        x = np.vstack([outer.x, inner.x])
        return replace(outer, status="marginal", x=x, shift=self._margin, marginal_modes=between, band=band)

    async def band(self, fraction: float = _BANDS[0]) -> float:
        """The job's own, or else this fraction of the geometric mean of the balanced rows' norms."""
        if self._run.job.band and fraction == _BANDS[0]:
            return self._run.job.band / self._unit
        if not self._rate:
            await self._ready()
            equation, net = self._balanced.equation, self._run.net
            rows = self._balanced.right.with_rates(equation)
            norms = np.linalg.norm(np.hstack([rows.inner, rows.outer]), axis=1)
            logarithms, count = await net.sum([np.log(norms[norms > 0]).sum(), np.count_nonzero(norms)])
            self._rate = equation.usable_rate(math.exp(logarithms / count) if count else 1.0)
        # Two digits in the user's units, so that a message can name it exactly.
        return float(f"{fraction * self._rate * self._unit:.2g}") / self._unit

    async def _ready(self) -> Prover:
        if self._prover is None:
            self._plain = (await TiledOperator.lyapunov(self._run.net, self._problem)).shifted(self._margin)
            self._prover = await self._prover_on(self._plain)
        return self._prover

    async def _follow_gains(self) -> bool:
        """Change to units that grow along chains with gain, if there are any, and if that was not done before."""
        plain, self._plain = self._plain, None
        if plain is None or (chained := await plain.balanced(gain_units)).row_units.max() * EVEN <= 1:
            return False
        self._prover = await self._prover_on(chained)
        return True

    async def _prover_on(self, operator: TiledOperator) -> Prover:
        self._balanced = await operator.balanced()
        if self._run.job.may_use_gmres:
            return GmresProver(self._run, self._problem, self._balanced)
        return FlowProver(self._run, self._problem, self._balanced, self._flow_type)


async def _in_sector(run: Run, own: ModeCounter, turned: ModeCounter) -> Answer:
    """Each eigenvalue λ of A is λe^{iθ} and λe^{−iθ} in the rotated matrix."""
    band = await own.band() if run.job.allow_marginal else 0.0
    answer = await turned.beyond(band)
    if band and answer.status == "stable":
        nearby = await own.in_band(band)
        if nearby.status == "marginal" and nearby.marginal_modes <= run.job.allow_marginal:
            return replace(nearby, x=np.vstack([nearby.x, folded(answer.x)]))
    if answer.status != "unstable":
        answer = await turned.on_the_boundary()
    if not answer.is_verdict:
        nearby = await own.in_band(await own.band())
        return replace(
            answer, marginal_modes=nearby.marginal_modes if nearby.status == "marginal" else -1, band=nearby.band
        )
    answer = replace(answer, x=folded(answer.x), marginal_modes=-1, band=0.0)
    # A mode counts once if it decays, and perhaps twice if it grows.
    if answer.status == "unstable" and (await own.beyond(-answer.shift)).status != "stable":
        return replace(answer, unstable_modes=-(-answer.unstable_modes // 2), modes_exact=False)
    return answer
