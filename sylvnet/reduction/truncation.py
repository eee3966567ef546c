"""The steps of a reduction: which part of the model the nodes get, and where that is cut."""

import asyncio
import re
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from sylvnet.files.common_time import common_time
from sylvnet.files.system import System
from sylvnet.nodes.algebra.rounding import EPS
from sylvnet.nodes.algebra.share import dense
from sylvnet.nodes.daemon.footprint import require_memory
from sylvnet.options import Options
from sylvnet.reduction.algebraic import count_states, refuse_improper, without_e
from sylvnet.reduction.cuts import SingularPerturbation, Truncation
from sylvnet.reduction.delay_lines import refuse_long_delays
from sylvnet.reduction.gramians import failure, gramians_of
from sylvnet.reduction.modes import NARROW_BAND, WIDE_BAND, Choice, Modes
from sylvnet.reduction.realisation import MOST_DENSE_STATES, Realisation
from sylvnet.reduction.request import Request
from sylvnet.reduction.result import Reduction, rounded_up
from sylvnet.reduction.separation import separate
from sylvnet.results import NoAnswerError, Result
from sylvnet.schemas.base import Array, counted
from sylvnet.schemas.errors import InputError
from sylvnet.sharding.problem import check_keywords
from sylvnet.sharding.subsystems import without_block_paths

_MORE = "A lower --tol may resolve more."
_COPIES = 16  # of a dense A, while its modes are parted
_REMEDY_FOR_A_GRAMIAN = re.compile(r" (Use `sylvnet lyapunov`|Remove free integrators)[^.]*\.")


async def reduce_system(system: System, request: Request, options: Options) -> Reduction:
    """Raises NoAnswerError if there are no Gramians, or if they cannot vouch for the error that is asked."""
    request.check(system)
    check_keywords(options)
    (system,) = without_block_paths([system])
    return await _Reducer(system, request, options).reduce()


class _Parts(NamedTuple):
    """The nodes get `rest`. The user's model is the sum of that and any `kept`, to within `rounding`."""

    rest: Realisation
    notes: tuple[str, ...] = ()
    kept: Realisation | None = None
    marginal: int = 0
    rounding: float = 0.0
    has_sharp_modes: bool = False


class _Reducer:
    def __init__(self, system: System, request: Request, options: Options) -> None:
        self._system, self._request, self._source = system, request, system.model.source
        self._time = common_time([system], options.get("discrete"))
        self._options = options | {"discrete": self._time.discrete}
        self._is_sealed = options.get("method") == "sealed"
        b, c, d = map(dense, (system.b, system.c, system.d))
        self._model = Realisation(system.model.a, b, c, d, system.model.e, self._time.discrete, np.arange(len(b)))
        self._states = count_states(self._model)
        self._too_large = ""
        if self._states > MOST_DENSE_STATES:
            self._too_large = (
                f"{self._source} has {self._states:,} states, and --keep-unstable looks for modes in up to "
                f"{MOST_DENSE_STATES:,}."
            )

    async def reduce(self) -> Reduction:
        refuse_long_delays(self._model, self._source)
        refuse_improper(self._model, self._source)
        notes: tuple[str, ...] = ()
        if self._request.keep_unstable:
            self._refuse_sealed("--keep-unstable")
            if not self._too_large:
                return await self._keeping_modes()
            notes = (f"{self._too_large} So none is kept: a mode that the Gramians do not show is left out.",)
        if self._states == len(self._model.b):
            try:
                return await self._reduce_rest(_Parts(self._model, notes))
            except InputError as refusal:
                # Columns of E that depend on each other show only in a factorisation, which the nodes make anyway.
                if "E is singular" not in str(refusal):
                    raise
        self._refuse_sealed("Eliminating the algebraic variables")
        return await self._reduce_rest(await self._explicit())

    def _refuse_sealed(self, step: str) -> None:
        if self._is_sealed:
            raise InputError(
                f"{step} mixes the model's rows before the nodes get them, so --method sealed could not "
                "keep one node's rows from another. This process holds the whole model anyway: use another method."
            )

    async def _explicit(self) -> _Parts:
        model = await asyncio.to_thread(without_e, self._model, self._source)
        algebraic = len(self._model.b) - len(model.b)
        note = (
            f"This process, not the nodes, eliminated {counted(algebraic, 'algebraic variable')}, which leaves "
            f"{counted(len(model.b), 'state')}. D includes what they feed through."
        )
        return _Parts(model, (note,) if algebraic else ())

    async def _keeping_modes(self) -> Reduction:
        require_memory(8 * _COPIES * self._states**2, f"Finding the modes of {self._source}", "Use a larger machine.")
        whole = await self._explicit()
        if not len(whole.rest.b):
            return await self._reduce_rest(whole)
        modes = await asyncio.to_thread(Modes, whole.rest.a, self._time.discrete)
        narrow = await asyncio.to_thread(modes.choose, NARROW_BAND)
        first: Reduction | NoAnswerError
        try:
            first = await self._keeping(whole, modes, narrow)
            if self._request.order is None and not first._is_whole():
                return first
            if self._request.order is not None and 2 * first._allowance <= first.error_bound:
                return first
        except NoAnswerError as refusal:
            first = refusal
        wide = await asyncio.to_thread(modes.choose, WIDE_BAND)
        if wide.is_kept.sum() > narrow.is_kept.sum():
            with suppress(NoAnswerError, InputError):
                second = await self._keeping(whole, modes, wide)
                if isinstance(first, NoAnswerError) or self._cost(second) < self._cost(first):
                    return second
        if isinstance(first, NoAnswerError):
            raise first
        return first

    def _cost(self, reduction: Reduction) -> float:
        """What the request leaves open, and wants low."""
        return reduction.order if self._request.order is None else reduction.error_bound

    async def _keeping(self, whole: _Parts, modes: Modes, choice: Choice) -> Reduction:
        count, marginal, order = int(choice.is_kept.sum()), int(choice.is_marginal.sum()), self._request.order
        found = f"This process, not the nodes, {'eliminated E and ' * (self._model.e is not None)}computed the modes"
        if not count:
            model = whole.rest if whole.notes else self._model  # which may be sparse
            return await self._reduce_rest(_Parts(model, (*whole.notes, f"{found}. None is unstable or marginal.")))
        kinds = f"{count - marginal:,} unstable and {counted(marginal, 'marginal mode')}"
        if order is not None and order < count:
            raise InputError(
                f"{self._source} has {kinds}, which count in the order, and --order is {order}. Give --order {count} "
                "or more, or give --error."
            )
        try:
            kept, rest, rounding = await asyncio.to_thread(separate, self._model, whole.rest, modes, choice)
        except np.linalg.LinAlgError:
            raise InputError(
                f"{self._source} has {kinds}, which rounding cannot tell from the stable ones. Give the model in other "
                "states, with its integrators as states of their own."
            ) from None
        note = f"{found}, and set apart {kinds}."
        if marginal:
            width = np.abs(modes.decays[choice.is_marginal]).max()
            note += f" The marginal ones lie {f'within {width:.1e} of' if width else 'on'} the boundary of stability."
        note += " The Hankel values are those of the stable rest." * bool(len(rest.b))
        parts = _Parts(rest, (*whole.notes, note), kept, marginal, rounding, bool(choice.is_sharp.any()))
        return await self._reduce_rest(parts)

    async def _reduce_rest(self, parts: _Parts) -> Reduction:
        rest, (order, error, _, match_dc) = parts.rest, self._request
        kept = len(parts.kept.b) if parts.kept else 0
        if not len(rest.b):
            remark = f"The order is {kept} and not {order}, as the model has no more states." * (
                order not in (None, kept)
            )
            return self._result(parts, (rest.a, rest.b, rest.c, rest.d.copy()), [remark])
        try:
            results, balancing, notes = await gramians_of(rest, len(self._model.b), self._source, self._options)
        except NoAnswerError as refusal:
            raise self._explained(refusal.result, parts) from None
        cuts = await asyncio.to_thread(
            SingularPerturbation if match_dc else Truncation, rest, balancing, parts.rounding
        )
        least = 0 if kept else 1
        if order is not None:
            cut = cuts.nearest(int(order) - kept, least)
            notes += [cuts.note, _why_another_order(cuts, int(order) - kept, cut, len(rest.b), kept)]
        elif (found := cuts.lowest(error or 0.0, least)) is not None:
            cut = found
            notes.append(cuts.note)
        else:
            best = cuts.nearest(cuts.resolved, least)
            lowest = f"The lowest bound is {rounded_up(cuts.bound(best))}, at order {kept + best}."
            if self._may_stay_whole(cuts):
                notes.append(f"No cut is sure to be within {error:g}, so the result is the model itself. {lowest}")
                return self._whole(parts, notes, cuts, results)
            message = (
                f"an error of {error:g} is beyond what the Gramians resolve. {lowest} Ask for that or more. {_MORE}"
            )
            raise failure(results[1], "not_converged", message, parts.notes)
        return self._result(parts, cuts.reduced(cut), notes, cuts, results)

    def _may_stay_whole(self, cuts: Truncation) -> bool:
        """A result is dense and has no E. An error below the last bit of the gain is beyond any model in float64."""
        is_a_result = self._model.e is None and self._states <= MOST_DENSE_STATES
        return is_a_result and (self._request.error or 0) >= EPS * cuts.values[0]

    def _whole(self, parts: _Parts, notes: list[str], cuts: Truncation, gramians: tuple[Result, ...]) -> Reduction:
        a, b, c, d = (np.array(dense(matrix)) for matrix in self._model[:4])
        cut = self._result(parts, cuts.reduced(0), notes, cuts, gramians)
        return replace(cut, A=a, B=b, C=c, D=d, error_bound=0.0, _allowance=0.0, _has_sharp_modes=False)

    def _explained(self, result: Result, parts: _Parts) -> NoAnswerError:
        """What went wrong with a Gramian, and the remedy for a reduction."""
        message = _REMEDY_FOR_A_GRAMIAN.sub("", result.message)
        remedy = "--keep-unstable keeps the unstable and marginal modes, and reduces the rest."
        if self._too_large:
            remedy = f"{self._too_large} Take any unstable or marginal modes out first."
        elif self._request.keep_unstable:
            remedy = "That is for the modes that --keep-unstable found to be stable." * bool(parts.kept)
        elif self._is_sealed:
            remedy = f"With another --method, {remedy}"
        elif result.status == "not_converged":
            remedy = f"If the model is not stable, {remedy}"
        return failure(result, result.status, f"{message} {remedy}".strip(), parts.notes)

    def _result(
        self,
        parts: _Parts,
        small: tuple[Array, Array, Array, Array],
        notes: list[str],
        cuts: Truncation | None = None,
        gramians: tuple[Result, ...] = (),
    ) -> Reduction:
        system, kept, (a, b, c, d) = self._system, parts.kept, small
        bound = cuts.bound(len(a)) if cuts else 0.0
        if system.model.pade:
            notes = [*notes, "The result and its bound are for the Padé approximation, and not for the exact delays."]
        if kept:
            a, b, c = block_diag(kept.a, a), np.vstack([kept.b, b]), np.hstack([kept.c, c])
        return Reduction(
            a,
            b,
            c,
            d,
            (system.model.dt if system.model.dt > 0 else True) if self._time.discrete else 0.0,
            cuts.values if cuts else np.empty(0),
            bound,
            list(system.inputs) if system.inputs else None,
            list(system.outputs) if system.outputs else None,
            tuple(dict.fromkeys(filter(None, [*system.model.notes, *self._time.notes, *parts.notes, *notes]))),
            time_unit=self._time.unit or "seconds",
            input_units=list(system.model.input_units) or None,
            output_units=list(system.model.output_units) or None,
            unstable_modes=len(kept.b) - parts.marginal if kept else 0,
            marginal_modes=parts.marginal,
            _states=len(parts.rest.b) + (len(kept.b) if kept else 0),
            _matches_dc=self._request.match_dc,
            _has_sharp_modes=parts.has_sharp_modes,
            _pade=system.model.pade,
            _allowance=cuts.allowance if cuts else 0.0,
            _resolved=cuts.resolved if cuts else 0,
            _gramians=gramians,
        )


def _why_another_order(cuts: Truncation, asked: int, cut: int, states: int, kept: int) -> str:
    """The first three counts leave out the `kept` modes."""
    if cut == asked:
        return ""
    if asked > states == cut:
        cause = "the model has no more states."
    elif asked > cuts.resolved:
        cause = f"the Gramians resolve only {cuts.resolved} Hankel values. {_MORE}"
    else:
        cause = "that cut falls between Hankel values too near each other to give a stable model."
    return f"The order is {kept + cut} and not {kept + asked}, as {cause}"
