"""Commands that run one member of a cluster, or ask how it is doing."""

import json
import logging
import os
import sys
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from textwrap import indent
from typing import Annotated, Literal

import typer

from sylvnet.cli.flags import FlowFile, Json, OutputFlags, input_files, with_flag_groups
from sylvnet.cli.output import (
    check_outputs,
    minding_earlier,
    out_suffixes,
    prints_x,
    save,
    save_part,
    saves_x,
    show,
)
from sylvnet.cli.signals import run_interruptibly
from sylvnet.coordinator.collection import Collection
from sylvnet.coordinator.service import Coordinator
from sylvnet.files.write import MATRIX_SUFFIXES, PAGE_SUFFIXES, check_output
from sylvnet.files.write_table import TABLE_SUFFIXES
from sylvnet.joining.files import read_own_model
from sylvnet.nodes.daemon.custom_flow import load_flow
from sylvnet.nodes.daemon.identity import NodeFolder
from sylvnet.nodes.daemon.lifecycle import run_node
from sylvnet.nodes.daemon.shard_file import built_from
from sylvnet.nodes.daemon.staleness import why_old
from sylvnet.nodes.jobs.conclusion import NodeResult
from sylvnet.options import progress_of
from sylvnet.results import Result
from sylvnet.runtime.cluster_file import CLUSTER_FILE, load_cluster
from sylvnet.runtime.key_file import KEY_FILE, load_keys
from sylvnet.runtime.state_folder import inspect, last_outcome, occupy, publish
from sylvnet.schemas.base import counted, some_of
from sylvnet.schemas.errors import ClusterError, InputError, SylvnetError
from sylvnet.schemas.reports import FOR_PEOPLE, Final, exit_code
from sylvnet.schemas.shard import SHARD_FILE
from sylvnet.schemas.status import Snapshot
from sylvnet.views import findings
from sylvnet.views.progress import live_progress

log = logging.getLogger("sylvnet")

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="This member's folder.")]
Bind = Annotated[
    str | None,
    typer.Option(metavar="HOST[:PORT]", help="Where to listen, if not at the address that cluster.toml advertises."),
]
Hosts = Annotated[
    str | None,
    typer.Option(
        metavar="PATTERN",
        envvar="SYLVNET_HOSTS",
        help="Use this host for every member; {name} is the member's name.",
    ),
]
OwnOut = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Save this node's result as .npy, .npz, .mat, .mtx, .csv or .xlsx.")
]
LogFormat = Annotated[Literal["text", "json"], typer.Option(help="The form of the log on standard error.")]
ExitZero = Annotated[
    bool,
    typer.Option("--exit-zero", help="Exit with 0 for every outcome of the job, for supervisors that restart."),
]


def node(
    folder: Folder,
    bind: Bind = None,
    hosts: Hosts = None,
    flow: FlowFile = None,
    log_format: LogFormat = "text",
    exit_zero: ExitZero = False,
    as_json: Json = False,
    out: OwnOut = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write this owner's page on the run.")
    ] = None,
) -> None:
    """Run one node until its job ends. Started again, it resumes from its checkpoints.

    --out saves what this node has of the answer: a verdict's certificate for `sylvnet verify`, or its part of
    X or Z. In .npz and .mat, a certificate comes with its margin, and a part with its rows or columns.
    A study, or a job with `explain`, also has a table of its cases or modes, with this owner's own states.

    \b
    Example:
      sylvnet node cluster/node-0
    """
    _start_log(log_format, folder.name)
    if out:
        check_output(out, _own_files(folder), dict.fromkeys(MATRIX_SUFFIXES + TABLE_SUFFIXES))
    if report:
        check_output(report, _own_files(folder), PAGE_SUFFIXES)
    unsaved: list[InputError] = []
    views: list[Collection] = []

    def export(result: NodeResult) -> None:
        views.append(view := _own_view(own, result))
        try:
            if out:
                save_part(out, result, view)
            if report:
                Result._of(view).write_report(report)
        except InputError as error:
            unsaved.append(error)  # the other members still need this one

    with minding_earlier(out, report) as warn:
        own = NodeFolder.open(folder, hosts)
        _start_log(log_format, own.name)
        if out:
            check_output(out, (), out_suffixes(own.cluster.job))
        flow_type = load_flow(flow) if flow else None
        outcome = run_interruptibly(run_node(own, bind=bind, flow_type=flow_type, on_result=export), warn)
        if unsaved:
            raise unsaved[0]
    print(json.dumps(findings.as_json(views[0])) if as_json else findings.as_text(views[0]))
    raise typer.Exit(0 if exit_zero else exit_code(outcome.status))


def _own_view(own: NodeFolder, result: NodeResult) -> Collection:
    """The run as this one node knows it."""
    outcome, is_whole = result.outcome, result.layout == "whole" and result.x.shape != (0, 0)
    final = Final(node=own.node, outcome=outcome, history=result.history, events=result.events, states=result.states)
    return Collection(own.cluster.plan, outcome, (final,), result.x if is_whole else None, False, own.cluster.name)


@with_flag_groups
def coordinator(
    folder: Folder,
    output: OutputFlags,
    bind: Bind = None,
    hosts: Hosts = None,
    log_format: LogFormat = "text",
    exit_zero: ExitZero = False,
) -> None:
    """Hand out the topology, and collect the nodes' reports and, if the job allows it, X.

    \b
    Example:
      sylvnet coordinator cluster/coordinator --out X.npy
    """
    _start_log(log_format, "coordinator")
    cluster, keys = load_cluster(folder).with_hosts(hosts), load_keys(folder)
    job = cluster.job
    check_outputs(output, job, _own_files(folder))
    wants_x = saves_x(output, job) or (job.collect and bool(output.report or prints_x(output, job)))

    async def serve() -> Result:
        with occupy(folder) as state, Coordinator(cluster, keys, wants_x=wants_x, bind=bind) as service:
            log.info("Waiting for %d nodes at %s.", len(cluster.nodes), cluster.coordinator.address)
            context = {"job": cluster.plan.fingerprint.hex(), "earlier": last_outcome(state)}
            with live_progress() as progress:

                def watch(snapshot: Snapshot) -> None:
                    publish(state, snapshot.model_copy(update=context))
                    for report in snapshot.nodes[:1]:
                        progress(progress_of(report, len(job.cases)))

                watch(service.snapshot())
                collection = await service.collect(watch)
            result = Result._of(collection)
            save(result, output)
            ending = {"outcome": collection.outcome, "run": collection.run}
            publish(state, service.snapshot().model_copy(update=context | ending))
            await service.release(collection.run)
            return result

    with minding_earlier(output.out, output.report) as warn:
        result = run_interruptibly(serve(), warn)
    show(result, output, job)
    raise typer.Exit(0 if exit_zero else exit_code(result.status))


def _own_files(folder: Path) -> list[Path]:
    """With the owner's models."""
    own = read_own_model(folder)
    models = [*built_from(folder), *input_files(own.model if own else None)]
    return list(filter(os.path.exists, [*(folder / name for name in (CLUSTER_FILE, KEY_FILE, SHARD_FILE)), *models]))


def status(folder: Folder, as_json: Json = False) -> None:
    """Show each node's round and residual, and whom it waits for.

    The coordinator's folder shows all nodes, and a node's folder shows that node. Exits with 4 if the
    member stopped before the job ended, or has only an old result: one from before its last start, or for
    another job or shard than the folder holds now.

    \b
    Example:
      sylvnet status cluster/coordinator
    """
    snapshot, is_running = inspect(folder)
    names = snapshot.names
    nodes = [
        report.model_dump(exclude={"type", "version"})
        | {"name": names[report.node], "waiting_for": [names[peer] for peer in report.waiting_for]}
        for report in snapshot.nodes
    ]
    reason, runs = why_old(folder, snapshot), snapshot.sealed_runs
    outcome, old = (None, snapshot.outcome or snapshot.earlier) if reason else (snapshot.outcome, None)
    absent = [names[node] for node in snapshot.absent if is_running]
    if as_json:
        fields = {
            "version": 1,
            "running": is_running,
            "nodes": nodes,
            "waiting_for": absent,
            "outcome": outcome and outcome.model_dump(mode="json", exclude=FOR_PEOPLE),
            "run": snapshot.run or None,
            "old_outcome": old and old.model_dump(mode="json", exclude=FOR_PEOPLE),
            "old_because": reason or None,
            "sealed_runs": runs and runs.model_dump(),
        }
        print(json.dumps(fields))
    else:
        stopped = "no current result" if snapshot.outcome else "stopped before the job ended"
        print(outcome.summary() if outcome else "running" if is_running else stopped)
        if absent:
            print(f"waiting for {some_of(absent)}")
        if old:
            print(f"An old result does not count, as {reason}:", indent(old.summary(), "  old | "), sep="\n")
        if runs:
            print(f"sealed runs: {runs.used:,} of at most {runs.most:,} on the model of the last start")
        if is_running and (decided := max((report.finished_cases for report in snapshot.nodes), default=0)):
            print(f"{counted(decided, 'case')} finished")
        width = max(map(len, (*names, "node")))
        print(f"{'node':<{width}}  {'phase':<11} {'round':>10} {'residual':>9}  waiting for")
        for row in nodes:
            residual = "-" if row["residual"] is None else f"{row['residual']:.1e}"
            refused = f"  (refused: {row['refused']})" if row["refused"] else ""
            waiting = ", ".join(row["waiting_for"]) or "-"
            print(f"{row['name']:<{width}}  {row['phase']:<11} {row['round']:>10,} {residual:>9}  {waiting}{refused}")
    raise typer.Exit(0 if is_running or outcome else ClusterError.exit_code)


def report_error(error: SylvnetError) -> None:
    """Into the log where there is one, so that a JSON log stays JSON."""
    if log.handlers:
        log.error("%s", error)
    else:
        print(f"error: {error}", file=sys.stderr)


class _Log(logging.Handler):
    def __init__(self, form: str, member: str) -> None:
        super().__init__()
        self._form, self._member = form, member

    def emit(self, record: logging.LogRecord) -> None:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        fields = {
            "time": time,
            "level": record.levelname.lower(),
            "member": self._member,
            "message": record.getMessage(),
        }
        line = json.dumps(fields) if self._form == "json" else "{time} {member} {level}: {message}".format(**fields)
        with suppress(OSError):  # a log on a full disk must not end the job
            print(line, file=sys.stderr)


def _start_log(form: str, member: str) -> None:
    log.handlers[:] = [_Log(form, member)]
    log.setLevel(logging.INFO)
