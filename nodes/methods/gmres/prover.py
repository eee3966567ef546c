"""Stability certificates by `gmres`."""

from typing import Self

from sylvnet.nodes.algebra.share import LocalProblem
from sylvnet.nodes.algebra.tiled_operator import TiledOperator
from sylvnet.nodes.methods.answer import Answer
from sylvnet.nodes.methods.certificate import BOUND, Certifier
from sylvnet.nodes.methods.gmres.krylov import gmres
from sylvnet.nodes.methods.gmres.preconditioner import Preconditioner
from sylvnet.nodes.methods.run import Run


class GmresProver:
    """A `certificate.Prover`. One preconditioner serves every boundary."""

    def __init__(self, run: Run, problem: LocalProblem, operator: TiledOperator, inverse: Preconditioner) -> None:
        self._run, self._problem, self._operator, self._inverse = run, problem, operator, inverse

    @classmethod
    async def prepare(cls, run: Run, problem: LocalProblem, operator: TiledOperator) -> Self:
        return cls(run, problem, operator, await Preconditioner.build(run, operator))

    async def prove(self, shift: float) -> Answer:
        async def attempt() -> Answer:
            operator = self._operator.shifted(shift)
            certifier = Certifier(self._run, self._problem, operator)
            inverse = self._inverse if shift == self._operator.shift else self._inverse.for_operator(operator)
            x = await gmres(
                self._run, operator, inverse, certifier.rhs, target=0.98 * BOUND, shortfall=certifier.shortfall
            )
            return await certifier.examine(x, "gmres")

        return await self._run.stage(attempt)

    def remedy(self) -> str:
        return "Try fewer, larger blocks"
