"""Which band around a boundary holds its marginal modes, and no others that the certificates can tell from them."""

import math
from dataclasses import replace

import numpy as np

from sylvnet.nodes.jobs.mode_counter import ModeCounter
from sylvnet.nodes.methods.answer import Answer
from sylvnet.schemas.base import Array

# Fractions of a typical rate of A, unround so that they do not land on an eigenvalue.
_DEFAULT, _NARROWER = 7.3e-7, (7.3e-9, 7.3e-11, 7.3e-13)
_WIDER = (2.3e-5, 2.3e-4, 1.3e-3, 3.7e-3, 9.7e-3)  # for chains of integrators, which rounding blurs
_WIDEST = 4.3e-2  # only to find growing modes
_GAP = 100  # other modes must decay this many times as fast as a band allows


class Bands:
    """Bands around the boundary with this `shift`. `growth` is that of `ModalBasis`, if the owners have shown A."""

    def __init__(self, counter: ModeCounter, shift: float, growth: Array | None = None) -> None:
        self.counter, self._shift, self._growth, self._run = counter, shift, growth, counter.run
        self.is_blurred = False
        """Whether rounding has kept the nodes from a band that they wanted."""

    async def beyond(self, outward: float) -> Answer:
        """The count for the boundary moved outward by this much."""
        return await self.counter.at(self._shift - outward)

    async def width(self, fraction: float = _DEFAULT) -> float:
        """The job's own band stands in for the default one."""
        unit = self.counter.unit
        if (given := self._run.job.band) and fraction == _DEFAULT:
            return given / unit
        # Two digits in the user's units, so that a message can name it exactly.
        return float(f"{fraction * await self.counter.typical_rate() * unit:.2g}") / unit

    async def allowing(self, most: int) -> Answer:
        """The verdict where up to `most` modes may be marginal."""
        if most:
            answer = await self.nearest(most)
            if answer.status == "unstable" or (answer.is_verdict and answer.marginal_modes <= most):
                return answer
        found = await self.on_the_boundary()
        if found.status == "unstable" and await self._may_be_marginal(found):
            nearby = await self.nearest(math.inf)
            if nearby.status == "marginal":
                return replace(nearby, status="inconclusive", unstable_modes=found.unstable_modes)
        return found

    async def on_the_boundary(self) -> Answer:
        """Marginal modes, and those that mirror each other in the boundary, make its equation singular.

        The edges of a band around it can still give a verdict, or else say how many modes lie between them.
        """
        found = await self.beyond(0.0)
        # A flow would take for ever on the nearly singular equations of a narrow band.
        if found.is_verdict or self._run.out_of_rounds or not self._run.job.may_use_gmres:
            return found
        nearby = await self.nearest(0)
        if nearby.status == "marginal":
            return replace(nearby, status="inconclusive")
        return nearby if nearby.is_verdict or nearby.marginal_modes > 0 else found

    async def nearest(self, most: float) -> Answer:
        """By the job's own band, or else the default one, and by others where that holds too much or proves nothing."""
        job = self._run.job
        found = await self._in_band(await self.width())
        if not job.may_use_gmres or (found.status == "marginal" and job.band):
            return found
        return await (self._narrowed(found, most) if found.status == "marginal" else self._widened(found))

    async def _may_be_marginal(self, unstable: Answer) -> bool:
        """Whether all growth may be so slow that --allow-marginal would pass it."""
        job = self._run.job
        if self._shift or not (job.may_use_gmres and job.question.gives_verdict):
            return False
        # Most growth is seen to be faster without a further solve.
        if unstable.clearance > (await self.width() if job.band else _NARROWER[0] * unstable.fastest_rate):
            return False
        return (await self.beyond(await self.width(_DEFAULT if job.band else _NARROWER[0]))).status == "stable"

    async def _in_band(self, band: float) -> Answer:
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
        return replace(outer, status="marginal", x=x, shift=self._shift, marginal_modes=between, band=band)

    async def _narrowed(self, found: Answer, most: float) -> Answer:
        """In a stiff model, the default band can hold slow dynamics whole."""
        for fraction in _NARROWER:
            band = await self.width(fraction)
            outer = await self.beyond(band)
            if outer.status == "stable" and found.marginal_modes <= most and await self._stands_apart(found):
                return found
            closer = await self._in_band(band)
            if not closer.is_verdict:
                self.is_blurred = True
                if await self._is_off_centre(found):
                    return replace(found, status="inconclusive", band_kind="off centre")
                break
            if closer.status != "marginal":
                return closer
            if closer.marginal_modes < found.marginal_modes or not await self._stands_apart(found):
                found = closer
            if await self._stands_apart(found):
                break
        return found if await self._stands_apart(found) else replace(found, status="inconclusive", band_kind="crowded")

    async def _widened(self, found: Answer) -> Answer:
        for fraction in (*_WIDER, _WIDEST):
            if self._run.out_of_rounds or (found.is_verdict and found.modes_exact) or found.marginal_modes > 0:
                break
            self.is_blurred = True
            answer = await self._in_band(await self.width(fraction))
            if answer.status == "marginal":
                if found.is_verdict or self._run.job.band or fraction == _WIDEST:
                    return found
                return await self._as_a_chain(answer)
            if answer.is_verdict and answer.unstable_modes >= found.unstable_modes:
                found = answer
        return found

    async def _as_a_chain(self, wide: Answer) -> Answer:
        if await self._is_off_centre(wide):
            return replace(wide, status="inconclusive", band_kind="off centre")
        if not await self._stands_apart(wide):
            return replace(wide, status="inconclusive", band_kind="crowded")
        if self._growth is None:
            return replace(wide, status="inconclusive", band_kind="unchecked")
        return replace(wide, band_kind="chain")

    async def _is_off_centre(self, marginal: Answer) -> bool:
        """Rounding scatters the modes of a chain, but leaves their mean on the boundary. Slow dynamics lie off it."""
        if self._growth is None:
            return False
        centre = math.log1p(-self._shift) if self._run.job.discrete else -self._shift
        return bool(abs(self._growth[: marginal.marginal_modes].mean() - centre) > await self.width(_NARROWER[0]))

    async def _stands_apart(self, marginal: Answer) -> bool:
        """Whether the band is narrow beside all other modes."""
        gap, holds_all = _GAP * marginal.band, marginal.marginal_modes == self.counter.order
        if holds_all or (self._run.job.discrete and gap + self._shift >= 1):
            return holds_all
        return (await self.beyond(-gap)).unstable_modes == marginal.marginal_modes
