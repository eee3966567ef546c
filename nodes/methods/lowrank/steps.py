"""The choice between polynomial steps and shifted solves."""

import math
from dataclasses import replace
from typing import Self

from sylvnet.nodes.algebra.block_row import BlockRow
from sylvnet.nodes.algebra.solves.interface import Interface
from sylvnet.nodes.methods.answer import Answer
from sylvnet.nodes.methods.lowrank.adi import Adi
from sylvnet.nodes.methods.lowrank.arnoldi import Arnoldi
from sylvnet.nodes.methods.lowrank.costs import Costs
from sylvnet.nodes.methods.lowrank.factor_check import FactorCheck
from sylvnet.nodes.methods.own_units import LARGEST_EVENED
from sylvnet.nodes.methods.run import Run
from sylvnet.schemas.base import Array

_WORTH_WIDENING, _CHEAP_SPACE = 128, 2000  # states
_MANY_VECTORS = 400
_VECTORS_FOR_A_FINDING = 40


class Steps:
    """Polynomial steps come first, as they share less and can show that A is unstable or marginal."""

    def __init__(self, run: Run, pattern: BlockRow, costs: Costs | None, root: str, unit: float) -> None:
        self._run, self._pattern, self._costs, self._root, self._unit = run, pattern, costs, root, unit
        self._interface: Interface | None = None
        self._has_tried = False

    @classmethod
    async def prepare(cls, run: Run, factors: FactorCheck, root: str, unit: float) -> Self:
        rows, mass, costs = factors.rows, factors.mass, None
        pattern = (
            rows.with_parts(abs(rows.inner) + abs(mass.inner), abs(rows.outer) + abs(mass.outer)) if mass else rows
        )
        if run.job.share_interfaces and run.job.n > LARGEST_EVENED:  # below that, the whole space is affordable
            costs = await Costs.estimate(run, pattern, factors.f.shape[1])
        return cls(run, pattern, costs, root, unit)

    async def solve(self, factors: FactorCheck, scale: Array, tol: float) -> Answer:
        """Judged in the units that `factors` has. `scale` balances them."""
        run, costs = self._run, self._costs
        if costs is None:
            arnoldi = Arnoldi(run, factors, scale, tol, self._unit, self._mention_shifts, widen_from=self._widen_from())
            self._has_tried = True
            return await run.stage(arnoldi.solve)
        first = Answer()
        if self._interface is None:
            first = await run.stage(Arnoldi(run, factors, scale, tol, self._unit, costs.favour_shifts).solve)
            if first.method and (first.succeeded or first.is_finding or run.out_of_rounds):
                return first
            self._interface = await Interface.of(self._pattern)
            self._announce(self._interface.size)
        weights = 1 / await factors.row_units(scale)
        shifted = await run.stage(Adi(run, factors, self._interface, costs, weights, tol).solve)
        if shifted.status == "diverged":
            unstable = replace(factors, f=shifted.x)
            probe = Arnoldi(run, unstable, scale, tol, self._unit, lambda done, _: done > _VECTORS_FOR_A_FINDING)
            if (found := await run.stage(probe.solve)).status == "unstable":
                return found
        elif shifted.succeeded or shifted.is_finding or run.out_of_rounds:
            return shifted
        self._costs, self._has_tried = None, True
        last = first if first.method else await self.solve(factors, scale, tol)
        is_better = last.succeeded or last.is_finding or not 0 <= shifted.residual < last.residual
        return last if is_better else shifted

    def _widen_from(self) -> float:
        n = self._run.job.n
        if self._has_tried and _WORTH_WIDENING < n <= _CHEAP_SPACE:
            return 0
        # A plain Krylov basis keeps fast modes apart from slow ones, so the first attempt on a small model has one.
        return n / 4 if n > LARGEST_EVENED else math.inf

    def _mention_shifts(self, done: int, needed: float) -> bool:
        job = self._run.job
        if done > _MANY_VECTORS and job.n > LARGEST_EVENED and not job.share_interfaces:
            self._run.note(
                "The model is stiff. --share-interfaces allows shifted solves, which can be far quicker, but show one "
                "node the Schur complements where the blocks meet."
            )
        return False

    def _announce(self, size: int) -> None:
        if size:
            self._run.note(
                f"Shifted solves are quicker here, so {self._root} gets the Schur complements on the {size:,} "
                "variables where the blocks meet. --no-share-interfaces rules that out."
            )
