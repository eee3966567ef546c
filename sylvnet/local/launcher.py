"""Start the parent of some members' processes, and read what it reports."""

import inspect
import json
import os
import signal
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from sylvnet.nodes.flows.flow import Flow
from sylvnet.schemas.errors import ClusterError, InputError, SylvnetError

_INSIDE_NODE = "SYLVNET_INSIDE_NODE"


class Parent:
    def __init__(self, process: subprocess.Popen[bytes]) -> None:
        assert process.stdin is not None
        assert process.stdout is not None
        self._orders, self.reports = process.stdin, process.stdout.fileno()

    def start_members(self) -> None:
        with suppress(BrokenPipeError):
            self._orders.write(b"\n")

    def first_failure(self) -> SylvnetError:
        """Call this once `reports` is readable."""
        line = os.read(self.reports, 1 << 16).partition(b"\n")[0]
        return error_of(*json.loads(line)) if line else ClusterError("The nodes' parent process was killed.")


def error_of(code: int, message: str) -> SylvnetError:
    return (InputError if code == InputError.exit_code else ClusterError)(message)


@contextmanager
def launch(
    root: Path, members: Sequence[str], method: str, flow: str, settings: Mapping[str, str], bind: str = ""
) -> Iterator[Parent]:
    """`members` names folders in `root`, which need not exist until they start. `settings` adds to the environment."""
    inherited = {_INSIDE_NODE: "1", "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", "sylvnet.local.parent", str(root), method, flow, bind, *members],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={**os.environ, **inherited, **settings},
        start_new_session=True,  # Ctrl-C is for this process, which then ends the others in order
    )
    with process:
        try:
            yield Parent(process)
        finally:
            assert process.stdin is not None
            process.stdin.close()
            try:
                process.wait(10)
            except subprocess.TimeoutExpired:
                os.killpg(process.pid, signal.SIGKILL)


def refuse_inside_node() -> None:
    if os.environ.get(_INSIDE_NODE):
        raise InputError(
            "The file that defines your flow starts a job when it is imported. Put that call under "
            '`if __name__ == "__main__":`, or move the flow to a file of its own.'
        )


def flow_file(flow: type[Flow]) -> Path:
    with suppress(TypeError, OSError):
        file = Path(inspect.getfile(flow))
        if file.is_file() and flow.__qualname__ == flow.__name__:
            return file.resolve()
    raise InputError(
        f"The node processes cannot import {flow.__name__}. Define it at the top level of a .py "
        'file, or use backend="memory".'
    )
