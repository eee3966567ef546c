"""Units for the rows and columns of an X that is formed entry by entry."""

import numpy as np

from sylvnet.nodes.algebra.balancing import gain_units
from sylvnet.nodes.algebra.share import LocalProblem
from sylvnet.nodes.algebra.tiled_operator import TiledOperator
from sylvnet.nodes.methods.own_units import EVEN, power_of_two
from sylvnet.nodes.methods.run import Run
from sylvnet.schemas.base import Array


class DenseMethod:
    """Units are those of all rows of X and then of all columns, and every node knows them."""

    slack = 1 / EVEN

    def __init__(self, run: Run, problem: LocalProblem, *, whole: bool) -> None:
        self._run, self._problem = run, problem
        self._n, m = problem.shape
        self.plain: Array = np.ones(self._n + m)
        self._held = np.arange(m) if whole else problem.plan.owned[problem.node]
        self.has_small_states = False
        self._alike = not run.job.question.has_b or run.job.symmetric  # rows and columns are the same states

    def in_units(self, units: Array) -> LocalProblem:
        return self._problem.in_units(units[: self._n], units[self._n :])

    def is_uneven(self, units: Array) -> bool:
        return any(part.min() < EVEN * part.max() for part in np.split(units, [self._n]))

    def _scale(self, units: Array) -> Array:
        return np.outer(units[: self._n], units[self._n :][self._held])

    async def _units_of(self, operator: TiledOperator) -> Array:
        rows, columns = await operator.units()
        return np.concatenate([columns if self._alike else rows, columns])

    async def _gain_units(self) -> Array | None:
        operator = await (await TiledOperator.general(self._run.net, self._problem)).balanced(gain_units)
        return (
            await self._units_of(await operator.balanced()) if self.is_uneven(await self._units_of(operator)) else None
        )

    async def lift(self, x: Array, units: Array, floor: float) -> tuple[Array, Array] | None:
        n, held = self._n, self._held
        sizes = np.abs(x) / self._scale(units)
        peaks: Array = np.zeros((3, max(self._problem.shape)))
        peaks[0, :n], peaks[1, held] = sizes.max(axis=1, initial=0.0), sizes.max(axis=0)
        if self._alike:
            peaks[2, held] = sizes[held, np.arange(len(held))]
        peaks = await self._run.net.max(peaks)
        if not peaks.any():
            return None
        peaks = peaks / peaks.max()
        if self._alike:
            rows = columns = np.maximum(peaks[2], peaks[:2].max(axis=0) ** 2)
        else:
            rows, columns = peaks[0, :n], peaks[1, : len(units) - n]
        if min(rows.min(), columns.min()) >= EVEN:
            return None
        self.has_small_states = True
        cleaned = x * np.outer(rows >= floor, columns[held] >= floor)
        if self._alike:
            return units * np.tile(power_of_two(np.sqrt(rows.clip(floor))), 2), cleaned
        rows = power_of_two(rows.clip(floor))
        columns = np.zeros(len(columns))
        columns[held] = (sizes / rows[:, None]).max(axis=0)
        columns = await self._run.net.max(columns)
        return units * np.concatenate([rows, power_of_two((columns / columns.max()).clip(floor))]), cleaned
