"""Commands that prepare members' folders."""

import shlex
import shutil
from pathlib import Path
from typing import Annotated

import typer

from sylvnet.cli.flags import LayoutFlags, MassMatrix, MethodFlags, Observability, VerdictFlags, with_flag_groups
from sylvnet.cli.inputs import read_problem, show_notes
from sylvnet.cli.members import Folder, Hosts
from sylvnet.cli.owner_data import own_shard, store_shard
from sylvnet.cli.signals import run_interruptibly
from sylvnet.cli.sources import read_origin
from sylvnet.joining import words
from sylvnet.joining.files import read_own_model
from sylvnet.nodes.daemon.footprint import require_room
from sylvnet.nodes.daemon.identity import NodeFolder
from sylvnet.nodes.daemon.loading import load_problem
from sylvnet.nodes.daemon.model_marks import run_limit_in
from sylvnet.nodes.daemon.own_verdict import own_verdict
from sylvnet.nodes.daemon.peer_check import REACHED, probe_peers
from sylvnet.nodes.daemon.shard_file import built_from, shard_digest
from sylvnet.runtime.key_file import keys_in
from sylvnet.schemas.base import some_of
from sylvnet.schemas.errors import ClusterError, InputError
from sylvnet.schemas.job import Job
from sylvnet.schemas.kinds import KINDS, Kind
from sylvnet.schemas.plan import Plan
from sylvnet.schemas.secrecy import secrecy
from sylvnet.schemas.shard import SHARD_FILE
from sylvnet.schemas.subsystem_plan import SubsystemPlan
from sylvnet.schemas.terms import spoken_fingerprint
from sylvnet.sharding.study import require_all


@with_flag_groups
def split(
    matrices: Annotated[
        list[str],
        typer.Argument(metavar="A B C", help="As the job's own command takes them: A B C, A C, A F, A, or subsystems."),
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder.")],
    layout: LayoutFlags,
    settings: MethodFlags,
    question: VerdictFlags,
    job: Annotated[Kind, typer.Option(help="What the cluster will compute.")] = "solve",
    e: MassMatrix = None,
    observability: Observability = False,
    checkpoint_interval: Annotated[
        float, typer.Option(metavar="SECONDS", help="The least time between checkpoints.")
    ] = Job.model_fields["checkpoint_interval"].default,
    max_runs: Annotated[
        int, typer.Option(metavar="N", help="Under --method sealed: the most runs on one model, restarts included.")
    ] = Job.model_fields["max_runs"].default,
) -> None:
    """Cut a problem into one folder for each node and one for the coordinator.

    Each folder is all that its host needs. The addresses are free loopback ports: edit cluster.toml
    for other hosts, or use the docker-compose.yml beside the folders.

    \b
    Example:
      sylvnet split "[-2 1; 1 -3]" --job stability --out cluster
    """
    from sylvnet.local.services import usual_output
    from sylvnet.local.split import split_problem

    if observability and "F" not in KINDS[job].matrices:
        raise InputError("--observability is for --job gramian. Remove it.")
    problem = read_problem(
        job,
        matrices,
        e,
        settings.options(layout),
        observability=observability,
        **question.settings(),
        checkpoint_interval=checkpoint_interval,
        max_runs=max_runs,
        is_deployed=True,
    )
    require_all(problem.refused)
    cluster = split_problem(problem, out)
    for name in cluster.plan.names if settings.flow else ():
        shutil.copy(str(settings.flow).rpartition(":")[0], out / name / "flow.py")
    show_notes([*problem.notes, *_unconnected(cluster.plan)])
    print(f"Wrote {len(cluster.nodes)} node folders, the coordinator's and docker-compose.yml. Start, in any order:")
    saved = ["--out", name] if (name := usual_output(cluster.job)) else []
    print(" ", shlex.join(["sylvnet", "coordinator", str(out / "coordinator"), *saved]))
    print(" ", shlex.join(["sylvnet", "node", str(out / "node-0")]), "   # and each other node")


def _unconnected(plan: Plan) -> list[str]:
    return plan.notes if isinstance(plan, SubsystemPlan) else []


def keygen(folder: Folder) -> None:
    """Make this member's key pair, and print the public key for cluster.toml.

    An existing key is kept, and its public key is printed again.

    \b
    Example:
      sylvnet keygen north
    """
    print(keys_in(folder).public)


def shard(
    folder: Folder,
    a: Annotated[str | None, typer.Option("--a", metavar="MATRIX", help="This node's rows of A, or all of A.")] = None,
    b: Annotated[str | None, typer.Option("--b", metavar="MATRIX", help="Its columns of B, or all of B.")] = None,
    c: Annotated[str | None, typer.Option("--c", metavar="MATRIX", help="Its columns or rows of C.")] = None,
    e: Annotated[str | None, typer.Option("--e", metavar="MATRIX", help="Its rows of E.")] = None,
    f: Annotated[str | None, typer.Option("--f", metavar="MATRIX", help="Its rows of F.")] = None,
    model: Annotated[
        str | None, typer.Option(metavar="FILE", help="Its subsystem, or one file with its rows of A, E and F.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--replace", help="Replace an existing shard.")] = False,
) -> None:
    """Build this node's shard from its owner's own part of the data.

    The folder holds the node's key and cluster.toml, which says what the node must supply.

    \b
    Example:
      sylvnet shard north --a my-rows.csv
      sylvnet shard north --model my-area.mat
      sylvnet shard north --model "my-area/{case}.mat"
    """
    own = NodeFolder.open(folder)
    plan = own.cluster.plan
    given = {name: value for name, value in zip("ABCEF", (a, b, c, e, f), strict=True) if value is not None}
    if not plan.parts(own.node):
        raise InputError(f"{own.name} holds no data in this job, so it needs no shard. Just start it.")
    if (folder / SHARD_FILE).exists() and not overwrite:
        raise InputError(f"{folder / SHARD_FILE} exists, and is kept. Pass --replace to build it anew.")
    origin = read_origin(folder, plan, [model, *given.values()], is_joined=False)
    store_shard(folder, own.cluster, own.node, own_shard(plan, own.node, model, given, read_own_model(folder)), origin)


def check(
    folder: Folder,
    wait: Annotated[
        float,
        typer.Option(metavar="SECONDS", min=0, max=3600, help="How long to try the peers; 0 skips them."),
    ] = 3.0,
    hosts: Hosts = None,
) -> None:
    """Validate a node's folder, and say which peers it can reach.

    Exits with 2 if the folder is unusable, and with 4 if a peer cannot be reached.

    \b
    Example:
      sylvnet check north
    """
    own = NodeFolder.open(folder, hosts)
    cluster, plan = own.cluster, own.cluster.plan
    require_room(plan, range(own.node, own.node + 1))
    held, problem = load_problem(own)
    show_notes(_unconnected(plan))
    print(f"{own.name}: the cluster file, key and shard are valid.")
    job = f"{plan.job.kind} by {plan.job.first_method} on {plan.size} nodes"
    print(f"  job: {job}, fingerprint {spoken_fingerprint(cluster)}")
    print(f"  {secrecy(plan)}")
    if limit := run_limit_in(folder, plan, own.node, shard_digest(held)):
        print(f"  {limit.summary()}")
    print("  members:", *words.member_lines(cluster), sep="\n    ")
    print(f"  holds: {plan.holdings(own.node)}")
    if files := built_from(folder):
        print(f"  built from: {some_of(map(str, files), 3)}")
    if finding := own_verdict(problem, held):
        print(f"  {finding}")
    for ends in cluster.served(own.node):
        print(f"  listens for {plan.names[sum(ends) - own.node]} on {cluster.listening_address(*ends)}")
    if cluster.dials_out(own.node):
        print("  listens on nothing, and only dials out")
    peers = run_interruptibly(probe_peers(own, wait)) if wait else []
    for name, address, state in peers:
        print(f"  {name} at {address}: {state}")
    raise typer.Exit(0 if all(state == REACHED for *_, state in peers) else ClusterError.exit_code)
