"""The zmq back end: one daemon process for each node, and the coordinator in this process."""

import asyncio
import os
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from sylvnet.coordinator.collection import Collection
from sylvnet.coordinator.service import Coordinator
from sylvnet.local.folders import COORDINATOR, write_folders
from sylvnet.local.launcher import flow_file, launch
from sylvnet.nodes.daemon.threads import THREAD_SETTINGS, fair_threads
from sylvnet.options import Progress, progress_of
from sylvnet.runtime.key_file import load_keys
from sylvnet.schemas.status import Snapshot
from sylvnet.sharding.problem import Problem


async def run_on_processes(problem: Problem, progress: Callable[[Progress], None], *, wants_x: bool) -> Collection:
    plan = problem.plan
    flow = f"{flow_file(problem.flow)}:{problem.flow.__name__}" if problem.flow else ""
    with tempfile.TemporaryDirectory(prefix="sylvnet-", ignore_cleanup_errors=True) as name, ExitStack() as lifetime:
        root = Path(name)
        # The parent imports while the folders are written.
        with launch(root, plan.names, plan.job.first_method, flow, _thread_settings(plan.size)) as parent:
            cluster = write_folders(problem, root, collect=wants_x, lifetime=lifetime)
            with Coordinator(cluster, load_keys(root / COORDINATOR), wants_x=wants_x) as coordinator:
                loop = asyncio.get_running_loop()

                def on_bad_news() -> None:
                    loop.remove_reader(parent.reports)
                    coordinator.fail(parent.first_failure())

                def watch(snapshot: Snapshot) -> None:
                    for report in snapshot.nodes[:1]:
                        progress(progress_of(report, len(plan.job.cases)))

                loop.add_reader(parent.reports, on_bad_news)
                try:
                    parent.start_members()
                    return replace(await coordinator.collect(watch), name="")  # nobody chose it
                finally:
                    loop.remove_reader(parent.reports)


def _thread_settings(nodes: int) -> dict[str, str]:
    threads, settings = fair_threads(nodes), {}
    for setting in THREAD_SETTINGS:
        asked = os.environ.get(setting, "")
        settings[setting] = str(min(threads, int(asked) or threads) if asked.isdecimal() else threads)
    return settings
