"""From a job and the user's options to a plan: who holds what, and who talks to whom.

`settings` are those of the job, and `is_deployed` if its nodes are to go to separate owners.
"""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from sylvnet.nodes.algebra.equation import equation_of
from sylvnet.nodes.daemon.footprint import available_bytes
from sylvnet.options import Options
from sylvnet.schemas.base import Matrix
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.job import Job
from sylvnet.schemas.methods import BLOCK_PARTITIONS
from sylvnet.schemas.open_inputs import check_open_inputs
from sylvnet.schemas.plan import Plan
from sylvnet.schemas.plan_checks import MAX_NODES, required_nodes
from sylvnet.schemas.signals import Ports, Wiring
from sylvnet.schemas.subsystem_plan import SubsystemPlan
from sylvnet.sharding.blocks import Blocks, cascade_blocks, coupled_blocks, even_blocks, given_blocks, separated_blocks
from sylvnet.sharding.graphs import build_double_layer, build_graph, graph_size, node_names
from sylvnet.sharding.subsystems import Owned, uncoupled_blocks

_DEFAULT_NODES = 4
_ONE_NODE_A_COLUMN = 5  # up to the size of the paper's examples


def lay_out(settings: dict[str, Any], matrices: Mapping[str, Matrix], options: Options, notes: list[str]) -> Plan:
    job = _checked_job(settings, options)
    if job.partition in BLOCK_PARTITIONS:
        return _plan(job, settings, *choose_blocks(job, matrices, options), options, notes)
    count = required_nodes(job) or 0
    if count > MAX_NODES or options.get("nodes") not in (None, count) or options.get("blocks") is not None:
        raise InputError(
            f"The {job.partition} partition of this problem has exactly {count:,} nodes, and a job takes up "
            f"to {MAX_NODES}. Leave out --nodes and --blocks, or use --partition columns or full."
        )
    nothing = (np.arange(0),) * count
    return _plan(job, settings, nothing, nothing, options, notes)


def lay_out_subsystems(settings: dict[str, Any], owned: Sequence[Owned], options: Options, notes: list[str]) -> Plan:
    ports = tuple(own.ports for own in owned)
    sources = [own.source for own in owned]
    is_repeated = len(set(sources)) < len(sources)
    holders = [source + f" (node-{node})" * is_repeated for node, source in enumerate(sources)]
    Wiring.of(ports, holders)  # the plan would refuse the same, but name nodes and not files
    if not any(len(own.states) for own in owned):
        raise InputError(f"None of {', '.join(sources)} has a state, so there is no mode to judge. Add the dynamics.")
    ends = np.cumsum([own.order for own in owned])
    job = _checked_job(settings | {"n": int(ends[-1])}, options)
    check_open_inputs(ports, holders, job.external)
    blocks = tuple(np.split(np.arange(ends[-1]), ends[:-1]))
    return _plan(job, settings, blocks, blocks, options, notes, ports)


def pencil_blocks(matrices: Mapping[str, Matrix], options: Options) -> Blocks:
    """For a sealed job, which takes an E only inside subsystems."""
    a = matrices["A"]
    _check_nodes(options)
    job = Job(kind="stability", n=a.shape[0]).model_copy(update={"method": "sealed"})
    blocks = choose_blocks(job, {"B": a.T, **matrices}, options)[0]
    path = {(node - 1, node): 1.0 for node in range(1, len(blocks))}
    Plan(Job(kind="stability", n=job.n), node_names(len(blocks)), blocks, blocks, path)  # checks that they cover
    return blocks


def _check_nodes(options: Options) -> None:
    nodes = options.get("nodes")
    if nodes is not None and (not isinstance(nodes, Integral) or not 1 <= int(nodes) <= MAX_NODES):
        raise InputError(f"--nodes is {nodes}. Use a whole number from 1 to {MAX_NODES}.")


def _checked_job(settings: dict[str, Any], options: Options) -> Job:
    job = Job.checked({name: value for name, value in settings.items() if name != "is_deployed"})
    _check_nodes(options)
    if options.get("inner_graph") is not None and job.partition != "clusters":
        raise InputError("--inner-graph is for --partition clusters. Remove it.")
    # One user's own nodes have nothing to hide from each other, and an E shows its interface anyway.
    is_own = not settings.get("is_deployed")
    defaults = {
        "share_modes": float(job.may_use_gmres and is_own),
        "share_matrix": job.may_use_gmres and is_own and job.question.gives_verdict,
        "share_interfaces": job.first_method == "lowrank" and (is_own or job.descriptor),
    }
    return job.model_copy(update={name: value for name, value in defaults.items() if name not in settings})


def _plan(
    job: Job,
    settings: dict[str, Any],
    rows: Blocks,
    columns: Blocks,
    options: Options,
    notes: list[str],
    ports: tuple[Ports, ...] = (),
) -> Plan:
    if len(rows) > MAX_NODES:
        raise InputError(f"There are {len(rows)} blocks, and a job takes up to {MAX_NODES} nodes. Merge some.")
    if job.partition == "clusters":
        edges = build_double_layer(options.get("graph"), options.get("inner_graph"), job.shape[1], notes)
    else:
        edges = build_graph(options.get("graph"), len(rows), notes)
    for helper in range(len(rows), 2 * job.collusion + 1) if job.is_sealed else ():
        rows, columns, ports = (*rows, np.arange(0)), (*columns, np.arange(0)), ports and (*ports, Ports())
        edges |= {(node, helper): 1.0 for node in range(helper)}
        notes.append(f"node-{helper} holds no data. It completes the committee of {2 * job.collusion + 1}.")
    if "memory" not in settings and not settings.get("is_deployed") and options.get("backend") != "dask":
        # All nodes share this machine.
        job = job.model_copy(update={"memory": float(min(job.memory, available_bytes() // 2**21 // len(rows) or 1))})
    names = node_names(len(rows))
    return SubsystemPlan(job, names, rows, columns, edges, ports) if ports else Plan(job, names, rows, columns, edges)


def choose_blocks(job: Job, matrices: Mapping[str, Matrix], options: Options) -> tuple[Blocks, Blocks]:
    """Each node's rows of A and columns of B."""
    # The matrix that the partition always cuts comes first.
    first, second = (matrices[name] for name in ("AB" if job.transposed or not job.question.has_b else "BA"))
    count, nodes = first.shape[0], options.get("nodes")
    noun = job.question.noun("row" if job.transposed else "column")

    def chosen(matrix: Matrix, nodes: int) -> Blocks:
        if "E" in matrices:
            return (
                uncoupled_blocks(matrix, matrices["E"], nodes)
                if job.is_sealed
                else separated_blocks([matrix, matrices["E"]], nodes)
            )
        if job.is_sealed and job.question.gives_verdict:
            return cascade_blocks(matrix, nodes)
        if job.may_use_gmres:
            return coupled_blocks(equation_of(job).with_rates(matrix), nodes)
        return separated_blocks([matrix], nodes) if job.abilities.keeps_sparse else even_blocks(matrix.shape[0], nodes)

    given = options.get("blocks")
    if given is not None:
        blocks = given_blocks(given, count, noun)
        if nodes not in (None, len(blocks)):
            raise InputError(f"--nodes is {nodes}, but --blocks gives {len(blocks)}. Leave out --nodes.")
    else:
        # A graph that names more nodes than there can be is refused later, for its unknown node.
        listed = min(graph_size(options.get("graph")) or 0, count)
        nodes = nodes or listed or (count if count <= _ONE_NODE_A_COLUMN else _DEFAULT_NODES)
        if nodes > count:
            raise InputError(f"{nodes} nodes are too many for {count} {noun}s. Use at most {count} nodes.")
        blocks = chosen(first, int(nodes))
    others = blocks
    if job.question.has_b and job.partition.startswith("full") and (given is None or second.shape != first.shape):
        others = chosen(second, len(blocks))
    return (blocks, others) if job.transposed else (others, blocks)
