"""The two jobs that a reduction gives the nodes."""

import asyncio
import math
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import NamedTuple

import numpy as np

from sylvnet.hankel import hankel_values
from sylvnet.local.backends import run_problem
from sylvnet.options import Options, Progress
from sylvnet.reduction.balancing import Balancing
from sylvnet.reduction.realisation import Realisation
from sylvnet.results import NoAnswerError, Result
from sylvnet.schemas.base import Array, Indices, counted
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.reports import Status
from sylvnet.sharding.blocks import given_blocks
from sylvnet.sharding.graphs import graph_size
from sylvnet.sharding.problem import Problem

_MOST_STATES_SIDE_BY_SIDE = 2000  # each job judges its memory alone, and below this both fit anywhere
_Gramian = tuple[Result, Array]


class Gramians(NamedTuple):
    results: tuple[Result, Result]
    balancing: Balancing
    notes: list[str]


async def gramians_of(model: Realisation, variables: int, source: str, options: Options) -> Gramians:
    """`options` are meant for the user's model, which has this many variables. Raises NoAnswerError."""
    notes: list[str] = []
    if len(model.states) < variables:
        options = _for_fewer_states(options, model.states, variables, notes)
    (reached, reach), (seen, sight) = await _both(model, source, options)
    residual = math.sqrt(math.prod(map(_residual, (reached, seen))))
    notes += [*reached.notes, *seen.notes, hankel_values(reached, seen, model.e).doubt]
    balancing = await asyncio.to_thread(Balancing, model, reach, sight, residual)
    return Gramians((reached, seen), balancing, notes)


def failure(result: Result, status: Status, message: str, notes: tuple[str, ...]) -> NoAnswerError:
    """With the figures of this run, and these notes before its own."""
    collection = result._collection
    outcome = collection.outcome.model_copy(update={"status": status, "message": message})
    failed = Result._of(replace(collection, outcome=outcome, array=None))
    return NoAnswerError(replace(failed, notes=notes + result.notes))


async def _both(model: Realisation, source: str, options: Options) -> tuple[_Gramian, _Gramian]:
    """Processes start and wait side by side. `progress` hears of the second job only once the first has ended."""
    solve = partial(_gramian, model, source)
    if options.get("backend", "zmq") != "zmq" or len(model.b) > _MOST_STATES_SIDE_BY_SIDE:
        return await solve(options, observability=False), await solve(options, observability=True)
    tell = options.get("progress") or (lambda _: None)
    held: list[Progress] | None = []

    def in_its_turn(progress: Progress) -> None:
        if held is None:
            tell(progress)
        else:
            held[:] = [progress]

    second = asyncio.create_task(solve(options | {"progress": in_its_turn}, observability=True))
    try:
        first = await solve(options, observability=False)
        latest, held = held, None
        for progress in latest or ():
            tell(progress)
        return first, await second
    finally:
        second.cancel()
        await asyncio.gather(second, return_exceptions=True)


async def _gramian(model: Realisation, source: str, options: Options, *, observability: bool) -> _Gramian:
    given = {"A": model.a, "F": model.c if observability else model.b} | ({} if model.e is None else {"E": model.e})
    sources = {name: f"{name} in {source}" for name in "AE"}
    result = await run_problem(Problem.build("gramian", given, options, sources, observability=observability), options)
    if not result.ok or result.z is None:
        raise NoAnswerError(result)
    return result, result.z


def _residual(result: Result) -> float:
    """A sealed run only says that it is within the tolerance."""
    return result._collection.plan.job.tol if result.residual is None else result.residual


def _for_fewer_states(options: Options, states: Indices, variables: int, notes: list[str]) -> Options:
    """Each state that is left stays in its block."""
    if options.get("initial") is not None:
        raise InputError("--initial is for the whole model, and the Gramians are those of a part. Use --seed.")
    if (given := options.get("blocks")) is not None:
        blocks = given_blocks(given, variables, "state")
        if not np.array_equal(np.unique(np.concatenate(blocks)), np.arange(variables)):
            raise InputError(f"--blocks must cover the variables 0 to {variables - 1}, and no others. Correct it.")
        left = [np.flatnonzero(np.isin(states, block)) for block in blocks]
        options, fits = options | {"blocks": left}, all(map(len, left))
    else:
        nodes = options.get("nodes") or graph_size(options.get("graph"))
        fits = not (isinstance(nodes, Integral) and len(states) < int(nodes) <= variables)
    if fits:
        return options
    notes.append(
        f"With {counted(len(states), 'state')} left to reduce, some node would hold none. So the default layout is "
        "used."
    )
    return options | {"nodes": None, "blocks": None, "graph": None}
