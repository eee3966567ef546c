"""Which certificates answer the job's question: is A stable, within a margin, or within a sector?"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sylvnet.nodes.algebra.rotation import folded
from sylvnet.nodes.jobs.bands import Bands
from sylvnet.nodes.jobs.mode_counter import ModeCounter
from sylvnet.nodes.methods.answer import Answer
from sylvnet.schemas.base import Array


class Finding(NamedTuple):
    answer: Answer
    """For `marginal`, its shift is the middle of its band."""
    own: Answer | None = None
    """Where A misses a margin or a damping ratio: the verdict on A itself, if that was sought."""

    @property
    def is_final(self) -> bool:
        """Whether a sharper look at the modes could add nothing."""
        return self.answer.status in ("stable", "unstable") and (self.own is None or self.own.is_verdict)


class Question:
    """`judge` counts the modes that fail. Under --damping it has the rotated matrix, and otherwise it is `counter`."""

    def __init__(self, counter: ModeCounter, judge: ModeCounter, growth: Array | None = None) -> None:
        self.judge, self._job = judge, counter.run.job
        self._own = Bands(counter, 0.0, growth)
        self._asked = Bands(judge, judge.margin, growth if judge is counter else None)

    @property
    def is_blurred(self) -> bool:
        return self._own.is_blurred or self._asked.is_blurred

    async def answer(self) -> Finding:
        if self._job.damping:
            return await self._in_sector()
        answer = await self._asked.allowing(self._job.allow_marginal)
        if self._job.margin and answer.status == "unstable":
            return await self._apart_from_marginal_modes(answer)
        return Finding(answer)

    async def _own_verdict(self) -> Answer:
        # Modes in the band are spared the margin, so a narrower one must first have shown which of them decay.
        return await self._own.nearest(0 if self._job.margin else self._job.allow_marginal or math.inf)

    async def _apart_from_marginal_modes(self, missed: Answer) -> Finding:
        """Modes on the boundary of stability miss every margin, so those that are allowed do not count."""
        most = self._job.allow_marginal
        if not (most or self._job.may_use_gmres):
            return Finding(missed)
        own = await self._own_verdict()
        if own.status in ("stable", "unstable") or missed.unstable_modes > most or own.marginal_modes > most:
            return Finding(missed, own)
        if own.status != "marginal":  # all modes that miss the margin may be allowed ones
            return Finding(own)
        counted = await self._asked.beyond(0.0)
        if counted.unstable_modes > own.marginal_modes:
            return Finding(counted, own)
        if counted.is_verdict:  # it counts fewer only if the band is wider than the margin
            return Finding(replace(own, x=np.vstack([own.x, counted.x])))
        return Finding(Answer("inconclusive", method=own.method))

    async def _in_sector(self) -> Finding:
        """Each eigenvalue λ of A is λe^{iθ} and λe^{−iθ} in the rotated matrix."""
        most, turned = self._job.allow_marginal, self._asked
        own = await self._own_verdict() if most else None
        band = (own.band if own.status == "marginal" else await self._own.width()) if own else 0.0
        answer = await turned.beyond(band)
        if own and own.status == "marginal" and own.marginal_modes <= most and answer.status == "stable":
            return Finding(replace(own, x=np.vstack([own.x, folded(answer.x)])))
        if answer.status != "unstable":
            answer = await turned.on_the_boundary()
        if answer.status == "unstable" and self._job.may_use_gmres:
            own = await self._own_verdict()
            if own.status == "marginal" and (await turned.beyond(own.band)).status == "stable":
                return Finding(replace(own, status="inconclusive"))  # only marginal modes miss the sector
        if not answer.is_verdict:
            own = await self._own.nearest(0)
            if own.marginal_modes > most or (own.marginal_modes > 0 and not own.is_verdict):
                return Finding(replace(own, status="inconclusive"))
            return Finding(replace(answer, marginal_modes=-1))
        answer = replace(answer, x=folded(answer.x), marginal_modes=-1, band=0.0)
        if answer.status == "stable":
            return Finding(answer)
        # A mode counts once if it decays, and perhaps twice if it grows.
        plain = own if own and own.status == "stable" else await self._own.beyond(-answer.shift)
        if plain.status != "stable":
            answer = replace(answer, unstable_modes=-(-answer.unstable_modes // 2), modes_exact=False)
        return Finding(answer, own or (None if answer.shift else plain))
