"""Run a job on a Dask cluster, and start it again on the workers that remain when one is lost."""

import logging
from collections.abc import Callable
from typing import Any

from sylvnet.coordinator.collection import Collection
from sylvnet.local.launcher import flow_file
from sylvnet.local.on_dask.attempt import Attempt
from sylvnet.local.on_dask.connection import WorkerLostError, connect
from sylvnet.local.on_dask.placement import place
from sylvnet.options import Progress
from sylvnet.schemas.base import some_of
from sylvnet.schemas.errors import ClusterError, InputError
from sylvnet.sharding.problem import Problem

log = logging.getLogger("sylvnet")
_MOST_RESTARTS = 3


async def run_on_dask(
    problem: Problem, scheduler: Any, progress: Callable[[Progress], None], *, wants_x: bool
) -> tuple[Collection, tuple[str, ...]]:
    """The result, and a note for each restart."""
    plan = problem.plan
    flow = (problem.flow.__name__, flow_file(problem.flow).read_bytes()) if problem.flow else None
    losses: dict[str, str] = {}

    def failure(message: str) -> ClusterError:
        return ClusterError(" ".join([*(f"{loss}." for loss in losses.values()), message]))

    async with connect(scheduler, plan.job.timeout) as connection:
        while len(losses) <= _MOST_RESTARTS:
            workers = await connection.wait_for_workers(plan.size, losses)
            paused = await connection.paused()
            if paused and not workers:
                raise failure(
                    f"The Dask workers {some_of(paused)} are paused for lack of memory, and no other is free. Release "
                    "their data, or raise their --memory-limit."
                )
            if not workers:
                raise failure(
                    f"No worker joined the Dask scheduler at {connection.address} within the timeout of "
                    f"{plan.job.timeout:g} s. Start workers, or raise --timeout."
                )
            places = place(plan.size, workers)
            try:
                collection = await Attempt(connection, problem, places, flow).run(progress, wants_x=wants_x)
            except WorkerLostError as error:
                names = ", ".join(plan.names[node] for node in places[error.worker][:8])
                losses[error.worker] = f"The Dask worker {error.worker} {error.fate} with {names}"
                log.warning("%s.", losses[error.worker])
            except InputError as error:
                raise (failure(str(error)) if losses else error) from None  # it fitted before the loss
            else:
                idle = [f"The Dask workers {some_of(paused)} were paused, and got no node."] * bool(paused)
                return collection, (*(f"{loss}, so the job started again." for loss in losses.values()), *idle)
    raise failure("Look for the cause in the workers' logs, and run the job again.")
