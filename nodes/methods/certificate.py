"""The stability certificate.

If X is symmetric and ‖AX + XAᵀ + I‖₂ < 1, then AX + XAᵀ is negative definite. By the inertia theorem A
then has no imaginary eigenvalue, and as many unstable ones as X has negative ones. The same holds for
‖X − AXAᵀ − I‖₂ < 1 and the unit circle.
"""

import math
from functools import partial
from typing import Protocol

import numpy as np

from sylvnet.nodes.algebra.rounding import EPS
from sylvnet.nodes.algebra.share import LocalProblem
from sylvnet.nodes.algebra.tiled_operator import TiledOperator, gather_columns
from sylvnet.nodes.methods.answer import Answer
from sylvnet.nodes.methods.run import Run
from sylvnet.schemas.base import Array

BOUND = 0.99
"""The residual's Frobenius norm plus its rounding error must be below this."""
# The certificate also survives this many roundings in each entry of A, so a marginal system whose
# zero eigenvalue was blurred when A was computed gets no verdict.
ROUNDINGS_IN_A = 256


class Prover(Protocol):
    async def prove(self, shift: float) -> Answer:
        """The verdict on the boundary with this shift, or `inconclusive`."""
        ...

    def remedy(self) -> str:
        """What to try where it finds no certificate."""
        ...


class Certifier:
    def __init__(self, run: Run, problem: LocalProblem, operator: TiledOperator) -> None:
        self._run, self._problem, self._operator = run, problem, operator
        self._n = problem.shape[0]
        identity = np.eye(operator.shape[0], self._n, operator.diagonal.start)
        self.rhs = operator.equation.definite_sign * operator.to_stored(identity)

    async def shortfall(self, x: Array, residual: Array) -> float:
        operator = self._operator
        rounding = (self._n + ROUNDINGS_IN_A) * (EPS + await operator.norm(await operator.rounding(x)))
        return await operator.norm(residual) / (BOUND - rounding) if rounding < BOUND else math.inf

    async def examine(self, x: Array, method: str) -> Answer:
        """The verdict on the operator's shifted boundary that this X proves, from a recomputed residual."""
        operator, net = self._operator, self._run.net
        x = operator.to_stored(await operator.to_columns(x))  # exactly symmetric
        residual = self.rhs - await operator.apply(x)
        relative = await operator.norm(residual) / math.sqrt(self._n)
        answer = Answer("inconclusive", residual=relative, method=method, shift=operator.shift)
        if await self.shortfall(x, residual) > 1:
            return answer
        columns = operator.in_user_order(await operator.to_columns(x) * operator.scale)
        whole = await gather_columns(net, self._problem, columns)
        negative = await self._run.host.compute(partial(count_negative, whole))
        most, least = await net.max([negative, -negative]) * [1, -1]
        if most == least >= 0:
            answer.status = "unstable" if negative else "stable"
            answer.unstable_modes, answer.x = negative, whole
        return answer


def count_negative(symmetric: Array) -> int:
    """The number of negative eigenvalues, or −1 if rounding leaves one's sign in doubt."""
    scaled = symmetric.copy()
    for _ in range(8):  # congruences by powers of two keep the inertia exactly
        bits = np.frexp(np.maximum(scaled.max(axis=1), -scaled.min(axis=1)))[1] // 2
        if not bits.any():
            break
        scale = np.ldexp(1.0, -bits)
        scaled *= scale
        scaled *= scale[:, None]
    values = np.linalg.eigvalsh(scaled)
    if np.abs(values).min() <= 8 * len(values) * EPS * np.abs(values).max():
        return -1
    return int(np.sum(values < 0))
