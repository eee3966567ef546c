"""Certified counts of the modes beyond a boundary, on the whole A or else on its parts."""

import math
from collections.abc import Awaitable, Callable

import numpy as np

from sylvnet.nodes.algebra.balancing import balancing_units, gain_units
from sylvnet.nodes.algebra.block_row import BlockRow
from sylvnet.nodes.algebra.share import LocalProblem
from sylvnet.nodes.algebra.tiled_operator import TiledOperator
from sylvnet.nodes.flows.flow import Flow
from sylvnet.nodes.methods.answer import Answer
from sylvnet.nodes.methods.certificate import Prover
from sylvnet.nodes.methods.gmres.prover import GmresProver
from sylvnet.nodes.methods.own_units import EVEN
from sylvnet.nodes.methods.run import Run
from sylvnet.nodes.methods.stepping.prover import FlowProver
from sylvnet.schemas.base import Array, Indices

_STEPS_ON_A_CASCADE = 30  # as a whole. Its parts are far easier
_WEIGHT_OF_DOUBT = 2.0**20  # in balancing. It then stays below the default band


class Parts:
    """Those of the user's A that no loop joins. They are found on first use, as that shows where it has entries."""

    def __init__(self, run: Run, problem: LocalProblem) -> None:
        self._run, self._problem = run, problem
        self._labels: Indices | None = None

    async def labels(self) -> Indices:
        from sylvnet.nodes.algebra.structure import shared_parts  # it needs scipy

        if self._labels is None:
            self._labels = await shared_parts(self._run.net, self._problem)
        return self._labels

    async def alone(self, problem: LocalProblem) -> LocalProblem:
        """For the user's A, or for the rotated one, which has each state twice."""
        from sylvnet.nodes.algebra.structure import without_couplings

        return without_couplings(problem, np.resize(await self.labels(), problem.shape[0]))


class ModeCounter:
    """Counts the modes beyond boundaries. `rate` is the typical one of A, if that is known."""

    def __init__(
        self, run: Run, problem: LocalProblem, parts: Parts, flow_type: type[Flow], unit: float, rate: float = 0.0
    ) -> None:
        self.run, self.unit, self.equation = run, unit, problem.equation
        self.margin, self.order = run.job.margin / unit, problem.shape[0]
        self._problem, self._parts, self._flow_type = problem, parts, flow_type
        self._prover: Prover | None = None
        self._plain: TiledOperator | None = None
        self._is_split = self._weighs_doubt = False
        self._rate = rate
        self._proofs: dict[float, Answer] = {}

    @property
    def remedy(self) -> str:
        return self._prover.remedy() if self._prover else "Try fewer, larger blocks"

    async def at(self, shift: float) -> Answer:
        """The count for the boundary of stability moved inward by this much."""
        while shift not in self._proofs:
            answer = await (await self._ready()).prove(shift)
            if answer.is_verdict and answer.shift != shift:
                # This error makes the job start afresh.
                raise ValueError("A checkpoint of an earlier release has tried other boundaries.")
            if answer.is_verdict or self.run.out_of_rounds or not await self._try_another_way():
                self._proofs[shift] = answer
        return self._proofs[shift]

    def count_at(self, shift: float) -> int:
        """That of the certificate which has this shift."""
        return self._proofs[shift].unstable_modes

    async def typical_rate(self) -> float:
        """The geometric mean of the balanced parts' rows. States on no loop count only if there are no others."""
        if not self._rate:
            problem, labels = await self._parts.alone(self._problem), await self._parts.labels()
            balanced = await (await self._operator_of(problem)).balanced()
            rows = balanced.right.with_rates(balanced.equation)
            norms = np.linalg.norm(np.hstack([rows.inner, rows.outer]), axis=1)
            is_looped = np.bincount(labels)[labels] > 1
            counts = (norms > 0) & (is_looped | ~is_looped.any())[problem.plan.owned[problem.node] % len(labels)]
            logarithms, count = await self.run.net.sum([np.log(norms[counts]).sum(), np.count_nonzero(counts)])
            self._rate = balanced.equation.usable_rate(math.exp(logarithms / count) if count else 1.0)
        return self._rate

    async def _operator_of(self, problem: LocalProblem) -> TiledOperator:
        return (await TiledOperator.lyapunov(self.run.net, problem)).shifted(self.margin)

    async def _ready(self) -> Prover:
        if self._prover is None:
            self._plain = await self._operator_of(self._problem)
            self._prover = await self._prover_on(self._plain)
        return self._prover

    async def _try_another_way(self) -> bool:
        return await self._follow_gains() or await self._split() or await self._weigh_doubt()

    async def _follow_gains(self) -> bool:
        """Change to units that grow along chains with gain, if there are any, and if that was not done before."""
        plain, self._plain = self._plain, None
        if plain is None or (chained := await plain.balanced(gain_units)).row_units.max() * EVEN <= 1:
            return False
        self._prover = await self._prover_on(chained)
        return True

    async def _split(self) -> bool:
        """Change to A's parts, if it has several. The whole comes first, as its certificate says more."""
        if self._is_split or not (labels := await self._parts.labels()).any():
            return False
        self._problem, self._prover, self._is_split = await self._parts.alone(self._problem), None, True
        self.run.note(
            f"A falls into {labels.max() + 1:,} parts that no loop joins, and has just their eigenvalues. So the "
            "nodes go on without the couplings between them, and a certificate may hold for the parts alone."
        )
        return True

    async def _weigh_doubt(self) -> bool:
        """Change to units that count what elimination leaves in doubt. Others magnify it where terms have cancelled."""
        problem = self._problem
        if problem.doubt is None or self._weighs_doubt:
            return False
        self._weighs_doubt = True
        rows = problem.without_overlap(problem.b.T + np.copysign(problem.doubt * _WEIGHT_OF_DOUBT, problem.b.T))
        sizes = (await BlockRow.connect(self.run.net, rows, problem.plan.owned)).with_rates(problem.equation)
        self._prover = await self._prover_on(
            await self._operator_of(problem), lambda _: balancing_units(sizes, hurried=True)
        )
        return True

    async def _prover_on(
        self, operator: TiledOperator, units: Callable[[BlockRow], Awaitable[Array]] | None = None
    ) -> Prover:
        balanced = await operator.balanced(units)
        if self.run.job.may_use_gmres:
            is_cascade = self._problem.pattern and self._problem.pattern.is_cascade
            can_split = is_cascade and not self._is_split and (await self._parts.labels()).any()
            return GmresProver(self.run, self._problem, balanced, _STEPS_ON_A_CASCADE if can_split else math.inf)
        return FlowProver(self.run, self._problem, balanced, self._flow_type)
