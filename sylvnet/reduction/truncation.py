"""Two Gramians from the nodes, and the choice of where to cut."""

import math
from dataclasses import replace
from numbers import Integral, Real
from typing import TYPE_CHECKING

from sylvnet.files.common_time import common_time
from sylvnet.files.model import pencil
from sylvnet.files.system import System
from sylvnet.hankel import hankel_values
from sylvnet.local.backends import run_problem
from sylvnet.nodes.algebra.share import dense
from sylvnet.options import Options
from sylvnet.reduction.result import Reduction, rounded_up
from sylvnet.results import NoAnswerError, Result
from sylvnet.schemas.base import Array
from sylvnet.schemas.errors import InputError
from sylvnet.sharding.problem import Problem
from sylvnet.sharding.subsystems import without_block_paths

if TYPE_CHECKING:
    from sylvnet.reduction.balancing import Balancing

_MORE = "A lower --tol may resolve more."


async def reduce_system(system: System, order: int | None, error: float | None, options: Options) -> Reduction:
    """Raises NoAnswerError if there are no Gramians, or if they cannot vouch for `error`."""
    from sylvnet.reduction.balancing import Balancing, Realisation

    _check_request(system, order, error)
    (system,) = without_block_paths([system])
    model = system.model
    _, discrete, _, unit, implied = common_time([system], options.get("discrete"))
    options = options | {"discrete": discrete}
    reached, reach = await _gramian(system, options, observability=False)
    seen, sight = await _gramian(system, options, observability=True)
    residual = math.sqrt(math.prod(map(_residual, (reached, seen))))
    balancing = Balancing(
        Realisation(model.a, dense(system.b), dense(system.c), model.e, discrete), reach, sight, residual
    )
    remarks = [hankel_values(reached, seen, model.e).doubt]
    if order is not None:
        kept = _nearest_cut(balancing, int(order))
        remarks.append(_why_another_order(balancing, int(order), kept, system.order))
    elif (found := _lowest_cut(balancing, error or 0.0)) is not None:
        kept = found
    else:
        best = _nearest_cut(balancing, balancing.resolved)
        message = (
            f"an error of {error:g} is beyond what the Gramians resolve. The lowest bound is "
            f"{rounded_up(balancing.bound(best))}, at order {best}. Ask for that or more. {_MORE}"
        )
        raise NoAnswerError(_failed(seen, message))
    return Reduction(
        *balancing.truncated(kept),
        dense(system.d).copy(),
        (model.dt if model.dt > 0 else True) if discrete else 0.0,
        balancing.values,
        balancing.bound(kept),
        list(system.inputs) if system.inputs else None,
        list(system.outputs) if system.outputs else None,
        tuple(dict.fromkeys(filter(None, [*model.notes, *implied, *reached.notes, *seen.notes, *remarks]))),
        time_unit=unit or "seconds",
        _allowance=balancing.allowance,
        _resolved=balancing.resolved,
        _gramians=(reached, seen),
    )


def _check_request(system: System, order: object, error: object) -> None:
    if (order is None) == (error is None):
        raise InputError("Give either --order, the number of states to keep, or --error, the largest error to allow.")
    if order is not None and not (isinstance(order, Integral) and int(order) >= 1):
        raise InputError(f"--order is {order}. Give a whole number from 1 up.")
    if error is not None and not (isinstance(error, Real) and 0 < float(error) < math.inf):
        raise InputError(f"--error is {error}. Give a positive number.")
    for letter, size in (("A", system.order), ("B", system.b.shape[1]), ("C", system.c.shape[0])):
        if not size:
            raise InputError(f"{system.model.source} has no {letter}. Give a model with states, inputs and outputs.")


async def _gramian(system: System, options: Options, *, observability: bool) -> tuple[Result, Array]:
    model = system.model
    given = pencil(model, bool(options["discrete"])) | {"F": system.c if observability else system.b}
    sources = {name: f"{name} in {model.source}" for name in "AE"}
    result = await run_problem(Problem.build("gramian", given, options, sources, observability=observability), options)
    if not result.ok or result.z is None:
        raise NoAnswerError(result)
    return result, result.z


def _residual(result: Result) -> float:
    """A sealed run only says that it is within the tolerance."""
    return result._collection.plan.job.tol if result.residual is None else result.residual


def _nearest_cut(balancing: "Balancing", order: int) -> int:
    """The highest order up to this one, or else the lowest above it. With none, only D is left."""
    top = balancing.resolved
    orders = (*range(min(order, top), 0, -1), *range(order + 1, top + 1))
    return next(filter(balancing.can_cut, orders), 0)


def _lowest_cut(balancing: "Balancing", error: float) -> int | None:
    orders = (order for order in range(1, balancing.resolved + 1) if balancing.bound(order) <= error)
    return next(filter(balancing.can_cut, orders), 0 if balancing.bound(0) <= error else None)


def _why_another_order(balancing: "Balancing", asked: int, kept: int, states: int) -> str:
    if kept == asked:
        return ""
    if asked > states == kept:
        cause = "the model has no more states."
    elif asked > balancing.resolved:
        cause = f"the Gramians resolve only {balancing.resolved} Hankel values. {_MORE}"
    else:
        cause = "that cut falls between Hankel values too near each other to give a stable model."
    return f"The order is {kept} and not {asked}, as {cause}"


def _failed(result: Result, message: str) -> Result:
    collection = result._collection
    outcome = collection.outcome.model_copy(update={"status": "not_converged", "message": message})
    return replace(Result._of(replace(collection, outcome=outcome, array=None)), notes=result.notes)
