"""The parent of the daemons on one machine or worker. It imports once, loads no data, and forks one child a member.

A line on standard input starts the nodes. The end of standard input, which also comes when the launcher
is killed, ends them and removes their folders. The first failure goes to standard output.
"""

import asyncio
import gc
import importlib
import json
import logging
import os
import resource
import select
import shutil
import signal
import sys
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from sylvnet.local.on_dask.collector import collect_to_files
from sylvnet.nodes.daemon.custom_flow import load_flow
from sylvnet.nodes.daemon.identity import NodeFolder
from sylvnet.nodes.daemon.lifecycle import run_node
from sylvnet.runtime.cluster_file import load_cluster
from sylvnet.schemas.errors import ClusterError, SylvnetError

_LATE_IMPORTS = {"lowrank": ["sylvnet.nodes.methods.lowrank.factor_units"], "sealed": ["sylvnet.nodes.jobs.sealed"]}


def main(root: Path, method: str, flow: str, bind: str, *members: str) -> None:
    reports = os.dup(1)
    os.dup2(2, 1)  # a user's flow may print
    logging.getLogger("sylvnet").addHandler(logging.NullHandler())
    with suppress(ValueError, OSError):  # a complete graph needs many sockets
        resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    for module in ("numpy.ma", "numpy.random", *_LATE_IMPORTS.get(method, ())):
        importlib.import_module(module)  # these load on first use, which would be in every child
    children: dict[int, str] = {}
    try:
        if not os.read(0, 1):
            return
        with suppress(SylvnetError):  # the nodes report it
            if method == "gmres" and load_cluster(root / members[0]).job.share_modes:
                importlib.import_module("sylvnet.nodes.algebra.schur")  # scipy takes as long as many a whole job
        gc.freeze()  # so that the children's collections do not copy the shared pages
        for name in members:
            children[os.fork() or _child(root / name, flow, bind or None, reports)] = name
        while not select.select([0], [], [], 0.05)[0]:
            pid, status = os.waitpid(-1, os.WNOHANG) if children else (0, 0)
            if pid:
                name, code = children.pop(pid), os.waitstatus_to_exitcode(status)
                if code:
                    cause = f"was killed by signal {-code}" if code < 0 else f"exited with code {code}"
                    _tell(
                        reports,
                        ClusterError(f"{name} {cause}. Check for a lack of memory, and run again."),
                    )
    except OSError as error:
        _tell(reports, ClusterError(f"Cannot start {len(members)} processes: {error.strerror}. Use fewer nodes."))
    finally:
        for pid in children:
            os.kill(pid, signal.SIGKILL)
        for pid in children:
            os.waitpid(pid, 0)
        shutil.rmtree(root, ignore_errors=True)


def _child(folder: Path, flow: str, bind: str | None, reports: int) -> NoReturn:
    parent = os.getppid()

    async def serve() -> None:
        daemon = asyncio.create_task(
            collect_to_files(folder, bind)
            if folder.name == "coordinator"
            else run_node(
                NodeFolder.open(folder), bind=bind, flow_type=load_flow(flow) if flow else None, durable=False
            )
        )
        while not (await asyncio.wait([daemon], timeout=0.2))[0]:
            if os.getppid() != parent:
                raise ClusterError(f"The parent process of {folder.name} was killed.")
        daemon.result()

    code = 0
    try:
        asyncio.run(serve())
    except BaseException as error:
        failure = error if isinstance(error, SylvnetError) else ClusterError(f"{folder.name} failed: {error!r}.")
        code = failure.exit_code
        _tell(reports, failure)
    finally:
        os._exit(code)


def _tell(reports: int, error: SylvnetError) -> None:
    with suppress(BrokenPipeError):
        os.write(reports, json.dumps([error.exit_code, str(error)[:600]]).encode() + b"\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:])
    os._exit(0)  # the launcher is waiting, and there is nothing to flush
