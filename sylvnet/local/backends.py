"""Run a problem on the back end that the user chose."""

from dataclasses import replace
from itertools import starmap
from typing import get_args

from sylvnet.local.in_process import run_in_memory
from sylvnet.local.launcher import refuse_inside_node
from sylvnet.local.processes import run_on_processes
from sylvnet.nodes.daemon.footprint import require_memory, require_room
from sylvnet.nodes.jobs.study_words import refused_case, with_cases
from sylvnet.options import Backend, Options, progress_of
from sylvnet.results import Result
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.reports import VERDICTS, Progress
from sylvnet.sharding.problem import Problem

_PROCESS_BYTES = 25 << 20


async def run_problem(problem: Problem, options: Options, *, wants_x: bool = True) -> Result:
    backend, size = options.get("backend", "zmq"), problem.plan.size
    if backend not in get_args(Backend):
        raise InputError(f"There is no back end called {backend!r}. Use zmq, memory or dask.")
    if backend != "dask":
        if options.get("scheduler") is not None:
            raise InputError(f"The {backend} back end takes no scheduler. Add --backend dask, or leave it out.")
        require_room(problem.sized_plan, range(size))
    if backend != "memory":
        refuse_inside_node()
    restarts: tuple[str, ...] = ()
    progress = options.get("progress") or (lambda _: None)
    if backend == "memory":
        collection = await run_in_memory(problem, progress)
    elif backend == "dask":
        from sylvnet.local.on_dask.restarts import run_on_dask

        collection, restarts = await run_on_dask(problem, options.get("scheduler"), progress, wants_x=wants_x)
    else:
        require_memory(size * _PROCESS_BYTES, f"Running {size} processes", "Use --backend memory.")
        collection = await run_on_processes(problem, progress, wants_x=wants_x)
    outcome = collection.outcome
    if problem.refused:
        outcome = with_cases(outcome, problem.plan.job, list(starmap(refused_case, problem.refused.items())))
    if outcome.status in VERDICTS:
        outcome = outcome.model_copy(update={"message": outcome.message + problem.caveat})
    collection = replace(collection, outcome=outcome, labels=problem.labels)
    figures = outcome.model_dump(include={"residual", "disagreement"})
    last = Progress(node=0, round=outcome.rounds, finished_cases=len(outcome.cases), **figures)
    progress(progress_of(last, len(outcome.cases)))
    return Result._of(collection, (*problem.notes, *restarts))
