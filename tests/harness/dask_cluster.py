"""A real `dask scheduler` and `dask worker` processes, bound to given hosts only."""

import os
import signal
import subprocess
import sys
from contextlib import suppress

import psutil

from support import wait_until
from sylvnet.local.ports import free_ranges


class DaskCluster:
    """Each `prefix` is a command, such as `ip netns exec NAME`, that a process is started through."""

    def __init__(self, root, host="127.0.0.1", prefix=()):
        self.root, self.workers, self._processes = root, [], []
        (port,) = free_ranges([1])
        self.address = f"tcp://{host}:{port}"
        self.scheduler = self._start("scheduler", ["scheduler", "--port", str(port)], host, prefix, {})

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._processes:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)  # a worker, with its nanny
            process.wait()

    def add_worker(self, *flags, host="127.0.0.1", prefix=(), nanny=False, environment=None):
        name = f"worker-{len(self.workers)}"
        command = ["worker", self.address, "--nthreads", "1", "--local-directory", str(self.root / name), *flags]
        self.workers.append(self._start(name, command + ["--no-nanny"] * (not nanny), host, prefix, environment or {}))
        return self.workers[-1]

    def wait_for_workers(self):
        logs = [self.root / f"worker-{k}.log" for k in range(len(self.workers))]
        wait_until(lambda: all("Registered to" in log.read_text() for log in logs), 90)

    def address_of(self, worker):
        log = (self.root / f"worker-{self.workers.index(worker)}.log").read_text()
        return log.partition("Start worker at:")[2].split()[0]

    def members(self):
        """The processes of sylvnet that have a folder here: parents, nodes and the coordinator."""
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                line = " ".join(process.cmdline())
                found += [process] * ("sylvnet.local.parent" in line and str(self.root) in line)
        return found

    def is_clean(self):
        return not self.members() and not any(
            name.startswith("sylvnet-") for _, folders, _ in os.walk(self.root) for name in folders
        )

    def _start(self, name, command, host, prefix, environment):
        quiet = ["--host", host] * ("--listen-address" not in command) + [
            "--no-dashboard",
            "--dashboard-address",
            f"{host}:0",
        ]
        with (self.root / f"{name}.log").open("w") as log:
            process = psutil.Popen(
                [*prefix, sys.executable, "-P", "-m", "dask", *command, *quiet],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=os.environ | {"DASK_TEMPORARY_DIRECTORY": str(self.root)} | environment,
                start_new_session=True,
            )
        self._processes.append(process)
        return process
