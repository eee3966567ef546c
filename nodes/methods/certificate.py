"""The stability certificate.

If X is symmetric and ‖AX + XAᵀ + I‖₂ < 1, then AX + XAᵀ is negative definite. By the inertia theorem A
then has no imaginary eigenvalue, and as many unstable ones as X has negative ones. The same holds for
‖X − AXAᵀ − I‖₂ < 1 and the unit circle.
"""

import math
from contextlib import suppress
from functools import partial
from typing import NamedTuple, Protocol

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


class Check(NamedTuple):
    """A recomputed residual."""

    residual: Array
    norm: float
    shortfall: float
    """The factor by which it must still shrink; infinite if that is hopeless."""


class Certifier:
    def __init__(self, run: Run, problem: LocalProblem, operator: TiledOperator) -> None:
        self._run, self._problem, self._operator = run, problem, operator
        self._n = problem.shape[0]
        identity = np.eye(operator.shape[0], self._n, operator.diagonal.start)
        self.rhs = operator.equation.definite_sign * operator.to_stored(identity)
        self._latest: tuple[Array, Check] | None = None
        self._columns: Array = identity
        self._size = math.inf

    async def check(self, x: Array) -> Check:
        """Of the symmetric part of X, which is all that the operator sees."""
        operator = self._operator
        if self._latest is None or self._latest[0] is not x:
            image, noise, self._columns = await operator.net.together(
                operator.apply(x), operator.rounding(x), operator.to_columns(x)
            )
            norm, noise_norm, self._size = await operator.norms(residual := self.rhs - image, noise, x)
            rounding = (self._n + ROUNDINGS_IN_A) * (EPS + noise_norm)
            if operator.widened:
                rounding += await operator.norm(await operator.doubt(x))
            self._latest = x, Check(residual, norm, norm / (BOUND - rounding) if rounding < BOUND else math.inf)
        return self._latest[1]

    async def examine(self, x: Array, method: str) -> Answer:
        """The verdict on the operator's shifted boundary that this X proves, from a recomputed residual."""
        operator, net = self._operator, self._run.net
        _, norm, shortfall = await self.check(x)
        answer = Answer("inconclusive", residual=norm / math.sqrt(self._n), method=method, shift=operator.shift)
        if shortfall > 1:
            return answer
        columns = operator.in_user_order(self._columns * operator.scale)  # exactly symmetric
        whole = await gather_columns(net, self._problem, columns)
        negative = await self._run.host.compute(partial(count_negative, whole))
        rows = np.linalg.norm(np.hstack([operator.right.inner, operator.right.outer]), axis=1)
        most, least, fastest = await net.max([negative, -negative, rows.max(initial=0)]) * [1, -1, 1]
        if most == least >= 0:
            answer.status = "unstable" if negative else "stable"
            answer.unstable_modes, answer.x = negative, whole
            answer.clearance = (1 - norm) / (2 * self._size)
            answer.fastest_rate = max(float(fastest), operator.equation.least_term)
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
    with suppress(np.linalg.LinAlgError):
        if (np.diag(scaled) > 0).all():  # the trace then bounds what rounding does to Cholesky's far quicker test
            np.linalg.cholesky(scaled - 16 * len(scaled) * EPS * np.trace(scaled) * np.eye(len(scaled)))
            return 0
    values = np.linalg.eigvalsh(scaled)
    if np.abs(values).min() <= 8 * len(values) * EPS * np.abs(values).max():
        return -1
    return int(np.sum(values < 0))
