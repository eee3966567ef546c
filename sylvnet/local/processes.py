"""The zmq back end: one daemon process for each node, and the coordinator in this process."""

import asyncio
import inspect
import json
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from sylvnet.coordinator.collection import Collection
from sylvnet.coordinator.service import Coordinator
from sylvnet.local.folders import write_folders
from sylvnet.nodes.daemon.threads import THREAD_SETTINGS, fair_threads
from sylvnet.options import Progress
from sylvnet.runtime.key_file import load_keys
from sylvnet.schemas.errors import ClusterError, InputError
from sylvnet.schemas.status import Snapshot
from sylvnet.sharding.problem import Problem

_INSIDE_NODE = "SYLVNET_INSIDE_NODE"


async def run_on_processes(problem: Problem, progress: Callable[[Progress], None], *, wants_x: bool) -> Collection:
    if os.environ.get(_INSIDE_NODE):
        raise InputError(
            "The file that defines your flow starts a job when it is imported. Put that call under "
            '`if __name__ == "__main__":`, or move the flow to a file of its own.'
        )
    with tempfile.TemporaryDirectory(prefix="sylvnet-", ignore_cleanup_errors=True) as name, ExitStack() as lifetime:
        root = Path(name)
        with _parent(root, problem) as parent:  # it imports while the folders are written
            assert parent.stdin is not None
            assert parent.stdout is not None
            cluster = write_folders(problem, root, collect=wants_x, lifetime=lifetime)
            with Coordinator(cluster, load_keys(root / "coordinator"), wants_x=wants_x) as coordinator:
                loop, output = asyncio.get_running_loop(), parent.stdout.fileno()

                def on_bad_news() -> None:
                    loop.remove_reader(output)
                    line = os.read(output, 1 << 16).partition(b"\n")[0]
                    code, message = json.loads(line) if line else (4, "The nodes' parent process was killed.")
                    coordinator.fail((InputError if code == InputError.exit_code else ClusterError)(message))

                def watch(snapshot: Snapshot) -> None:
                    for report in snapshot.nodes[:1]:
                        progress(Progress(report.round, report.residual, report.disagreement))

                loop.add_reader(output, on_bad_news)
                try:
                    with suppress(BrokenPipeError):
                        parent.stdin.write(b"\n")
                    return replace(await coordinator.collect(watch), name="")  # nobody chose it
                finally:
                    loop.remove_reader(output)


@contextmanager
def _parent(root: Path, problem: Problem) -> Iterator[subprocess.Popen[bytes]]:
    threads = fair_threads(problem.plan.size)
    environment = os.environ | {
        _INSIDE_NODE: "1",
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
    }
    for setting in THREAD_SETTINGS:
        asked = os.environ.get(setting, "")
        environment[setting] = str(min(threads, int(asked) or threads) if asked.isdecimal() else threads)
    arguments = [str(root), str(problem.plan.size), problem.plan.job.first_method, _flow_reference(problem)]
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", "sylvnet.local.parent", *arguments],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=environment,
        start_new_session=True,  # Ctrl-C is for this process, which then ends the others in order
    )
    with process:
        try:
            yield process
        finally:
            assert process.stdin is not None
            process.stdin.close()
            try:
                process.wait(10)
            except subprocess.TimeoutExpired:
                os.killpg(process.pid, signal.SIGKILL)


def _flow_reference(problem: Problem) -> str:
    if problem.flow is None:
        return ""
    with suppress(TypeError, OSError):
        file = Path(inspect.getfile(problem.flow))
        if file.is_file() and problem.flow.__qualname__ == problem.flow.__name__:
            return f"{file.resolve()}:{problem.flow.__name__}"
    raise InputError(
        f"The node processes cannot import {problem.flow.__name__}. Define it at the top level of a .py "
        'file, or use backend="memory".'
    )
