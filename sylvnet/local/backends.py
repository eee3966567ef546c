"""Run a problem on the back end that the user chose."""

from sylvnet.local.in_process import run_in_memory
from sylvnet.local.processes import run_on_processes
from sylvnet.nodes.daemon.footprint import require_memory, require_room
from sylvnet.options import Options, Progress
from sylvnet.results import Result
from sylvnet.schemas.errors import InputError
from sylvnet.sharding.problem import Problem

_PROCESS_BYTES = 25 << 20


async def run_problem(problem: Problem, options: Options, *, wants_x: bool = True) -> Result:
    backend, size = options.get("backend", "zmq"), problem.plan.size
    if backend not in ("zmq", "memory"):
        raise InputError(f"There is no back end called {backend!r}. Use zmq or memory.")
    require_room(problem.plan, range(size))
    progress = options.get("progress") or (lambda _: None)
    if backend == "memory":
        collection = await run_in_memory(problem, progress)
    else:
        require_memory(size * _PROCESS_BYTES, f"Running {size} processes", "Use --backend memory.")
        collection = await run_on_processes(problem, progress, wants_x=wants_x)
    outcome = collection.outcome
    progress(Progress(outcome.rounds, outcome.residual, outcome.disagreement))
    return Result._of(collection, tuple(problem.notes))
