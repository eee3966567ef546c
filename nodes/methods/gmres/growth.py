"""A preconditioner whose coarse space grows while progress is slow, up to the share that the owners allow.

Each size gets a stage of its own, and growth happens between stages. So a resumed run repeats it, and with it the
count and the note of what was shared.
"""

import math
from bisect import bisect
from collections.abc import Awaitable, Callable
from functools import partial

import numpy as np

from sylvnet.nodes.algebra.block_row import BlockRow
from sylvnet.nodes.algebra.share import LocalProblem
from sylvnet.nodes.algebra.tiled_operator import TiledOperator
from sylvnet.nodes.methods.answer import Answer
from sylvnet.nodes.methods.gmres.coarse_inverse import CoarseInverse
from sylvnet.nodes.methods.gmres.coarse_space import CoarseSpace, Offer, importance
from sylvnet.nodes.methods.gmres.krylov import Effort, Inverse, TooSlowError
from sylvnet.nodes.methods.gmres.preconditioner import Preconditioner
from sylvnet.nodes.methods.run import Run
from sylvnet.schemas.base import Array, Indices

_SHARES = (0.3, 0.6, 1.0)
# With no modes, with the first share, which may need some steps to get off a plateau, and with the second.
_TRIALS = (Effort(trial_steps=3, horizon=20), Effort(trial_steps=8, horizon=30), Effort(trial_steps=3, horizon=20))
_REFINEMENT = Effort(most_steps=40, window=4)  # all modes make a direct solve, so a stall is final
_GRADED = 1e-14
_MOST_OF_MEMORY = 0.75
_COPIES = 5  # of the coarse matrices and of their part of X, at the root
_NOTE = "To converge, the owners share"

Attempt = Callable[[Inverse, Effort], Awaitable[Answer]]


class GrowingInverse:
    """One factorisation serves every shift of the operator."""

    def __init__(self, run: Run, problem: LocalProblem, operator: TiledOperator) -> None:
        self._run, self._operator, self._root = run, operator, problem.plan.names[run.net.topology.root]
        self._doubling = 2 if run.job.damping and problem.shape[0] > run.job.n else 1
        self._sides = {"columns": (operator.right, np.array(operator.widths))}
        if operator.left is not operator.right and operator.left.net is run.net:
            self._sides["rows"] = operator.left, np.array(operator.heights)
        self._uncoupled: Preconditioner | None = None
        self._spaces: tuple[CoarseSpace, CoarseSpace] | None = None
        self._share = 0.0
        allowed = sorted({min(share, run.job.share_modes) for share in _SHARES})
        self._shares = [share for share in allowed if self._megabytes(share) <= _MOST_OF_MEMORY * run.room]
        self._lacks_memory = self._shares != allowed

    @property
    def is_complete(self) -> bool:
        return self._share == 1

    def remedy(self) -> str:
        """What would let the coarse space grow further, if anything."""
        job = self._run.job
        if self.is_complete:
            return ""
        if self._lacks_memory and job.share_modes:
            needed = math.ceil(self._megabytes(job.share_modes) / _MOST_OF_MEMORY)
            return f"The modes that --share-modes allows need {needed:,} MB. Raise --memory, or use --method sealed"
        return (
            f"The blocks may cut through strong coupling, and --share-modes is {job.share_modes:g}. Raise it, which "
            "shows one node more of the models, or use --method sealed, which shows none"
        )

    async def uncoupled(self) -> Preconditioner:
        self._uncoupled = self._uncoupled or await Preconditioner.build(self._run, self._operator)
        return self._uncoupled

    async def solve(self, operator: TiledOperator, attempt: Attempt, most_steps: float = math.inf) -> Answer:
        """The first answer that settles the matter, or else that of the largest space, after up to `most_steps`."""
        run = self._run
        # What an earlier solve of this run has shared costs nothing more to use.
        share = max((share for share in self._shares if share <= run.share_reached), default=0.0)
        while True:
            if share > self._share:
                await self._grow(share)
            larger = [other for other in self._shares if self._total(other) > self._total(share)]
            effort = _TRIALS[bisect(_SHARES, share)] if larger else Effort(most_steps)
            effort = (_REFINEMENT if self.is_complete else effort)._replace(reserved=self._megabytes(share))
            if self._spaces:
                inverse: Inverse = CoarseInverse(run, operator, *self._spaces)
            else:
                inverse = (await self.uncoupled()).for_operator(operator)
            answer = await run.stage(partial(_or_nothing, attempt, inverse, effort))
            if answer.succeeded or answer.is_verdict or (answer.method and run.out_of_rounds):
                return answer
            if not larger:
                break
            share = larger[0]
        if not self._spaces or (self.is_complete and not await self._is_graded()):
            return answer
        # Some of the modes can make a worse preconditioner than none, and they take memory from the basis.
        if self.is_complete:
            effort = Effort(reserved=effort.reserved)
        else:
            self._spaces, self._share, effort = None, 0.0, Effort(most_steps)
        last = await run.stage(partial(attempt, (await self.uncoupled()).for_operator(operator), effort))
        return last if last.succeeded or last.is_verdict or last.residual < answer.residual else answer

    async def _is_graded(self) -> bool:
        """Whether some states are so slow that they drown in a solve of the whole, though not in their own blocks."""
        sides = self._operator.left, self._operator.right
        rates = np.concatenate([np.abs(rows.inner.diagonal()) for rows in sides])
        sizes = np.concatenate([np.abs(np.hstack([rows.inner, rows.outer])).max(axis=1, initial=0.0) for rows in sides])
        ends = [sizes.max(initial=0.0), *(-part[part > 0].min(initial=1e300) for part in (rates, sizes))]
        largest, slowest, smallest = np.abs(await self._run.net.max(ends))
        # A tiny diagonal entry alone may be a blurred zero. Balanced rows span the square root of the rates' range.
        return bool(slowest < _GRADED * largest and smallest < math.sqrt(_GRADED) * largest)

    def _allowance(self, share: float, sizes: Indices) -> Indices:
        return np.floor(share * (sizes // self._doubling) + 1e-9).astype(np.intp) * self._doubling

    def _total(self, share: float) -> int:
        return sum(int(self._allowance(share, sizes).sum()) for _, sizes in self._sides.values())

    def _megabytes(self, share: float) -> float:
        n, m = sum(self._operator.heights), sum(self._operator.widths)
        rows = share * n if self._operator.left.net is self._run.net or share == 1 else 0
        return 8 * _COPIES * (rows * (rows + m) + share * m * (share * m + n)) / 2**20

    async def _grow(self, share: float) -> None:
        run, operator, net = self._run, self._operator, self._run.net
        offers = [await self._offer(share, name) for name in self._sides]
        counts = np.array([self._allowance(share, sizes) for _, sizes in self._sides.values()])
        if share < 1:  # an owner offers one less where a conjugate pair would be cut
            own = np.array([len(offer.block) for offer in offers], float)
            counts = np.array(await net.gather(own, (len(own),) * net.size)).T.astype(np.intp)
        self._announce(-(-int(counts.sum()) // self._doubling))
        self._spaces, self._share, run.share_reached = None, share, max(share, run.share_reached)
        is_spread = operator.left.net is net
        spaces = [
            await CoarseSpace.collect(run, rows, offer, sizes, shared, with_spectrum=is_spread)
            for (rows, sizes), offer, shared in zip(self._sides.values(), offers, counts, strict=True)
        ]
        if not is_spread:
            modes = (await self.uncoupled()).left if share < 1 else None
            spaces.append(await CoarseSpace.of_known(run, operator.left.inner, modes))
        self._spaces = spaces[-1], spaces[0]

    async def _offer(self, share: float, side: str) -> Offer:
        run, (rows, sizes) = self._run, self._sides[side]
        if share == 1:
            return await run.host.compute(partial(Offer.of_all, rows.inner))
        uncoupled = await self.uncoupled()
        modes = uncoupled.right if side == "columns" else uncoupled.left
        scores = await self._scores(side, rows, uncoupled)
        most = int(self._allowance(share, sizes)[run.net.node])
        return await run.host.compute(partial(Offer.of_leading, rows.inner, modes, scores, most))

    async def _scores(self, side: str, rows: BlockRow, uncoupled: Preconditioner) -> Array:
        """Modes are ranked once a run and then known by their eigenvalues, so that other units show no other modes."""
        run, modes = self._run, uncoupled.right if side == "columns" else uncoupled.left
        # A damping ratio is judged on a turned matrix, which keeps only their moduli.
        marks = np.abs(modes.values) if run.job.damping else modes.values.real + 1j * np.abs(modes.values.imag)
        if side not in run.mode_scores:
            run.mode_scores[side] = marks, await importance(rows, modes, self._operator.equation)
        known, scores = run.mode_scores[side]
        distances = np.abs(marks[:, None] - known)
        nearest = distances.min(axis=1, keepdims=True, initial=np.inf) + 1e-9 * bool(run.job.damping) * np.abs(known)
        return np.asarray(np.where(distances <= nearest, scores, 0).max(axis=1, initial=0.0))

    def _announce(self, count: int) -> None:
        run = self._run
        if count <= run.shared_modes or run.net.size == 1:
            return
        total = self._total(1) // self._doubling
        extent = "That is the whole model up to each owner's change of basis. " * (count == total)
        run.shared_modes, run.notes = count, [note for note in run.notes if not note.startswith(_NOTE)]
        run.note(
            f"{_NOTE} {count:,} of their {total:,} modes with {self._root}, which sees how they are coupled. "
            f"{extent}--share-modes limits this."
        )


async def _or_nothing(attempt: Attempt, inverse: Inverse, effort: Effort) -> Answer:
    try:
        return await attempt(inverse, effort)
    except TooSlowError:
        return Answer()
