"""Stability certificates by `gmres`."""

import math

from sylvnet.nodes.algebra.share import LocalProblem
from sylvnet.nodes.algebra.tiled_operator import TiledOperator
from sylvnet.nodes.methods.answer import Answer
from sylvnet.nodes.methods.certificate import BOUND, Certifier
from sylvnet.nodes.methods.gmres.growth import GrowingInverse
from sylvnet.nodes.methods.gmres.krylov import Effort, Goal, Inverse, gmres
from sylvnet.nodes.methods.run import Run


class GmresProver:
    """A `certificate.Prover`. One preconditioner serves every boundary."""

    def __init__(self, run: Run, problem: LocalProblem, operator: TiledOperator, most_steps: float) -> None:
        self._run, self._problem, self._operator, self._most_steps = run, problem, operator, most_steps
        self._inverse = GrowingInverse(run, problem, operator)

    async def prove(self, shift: float) -> Answer:
        operator = self._operator.shifted(shift)

        async def attempt(inverse: Inverse, effort: Effort) -> Answer:
            certifier = Certifier(self._run, self._problem, operator)
            goal = Goal(certifier.rhs, math.sqrt(self._problem.shape[0]), 0.98 * BOUND, certifier.check)
            x = await gmres(self._run, operator, inverse, goal, effort)
            return await certifier.examine(x, "gmres")

        return await self._inverse.solve(operator, attempt, self._most_steps)

    def remedy(self) -> str:
        return self._inverse.remedy() or "Rounding hides the side on which some mode lies"
