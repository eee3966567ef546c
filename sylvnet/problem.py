"""A whole problem in one user's hands, and how it is cut into shards."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from numbers import Integral
from typing import Any, Self

import numpy as np

from sylvnet.blocks import Blocks, banded_blocks, coupled_blocks, even_blocks, given_blocks
from sylvnet.graphs import build_double_layer, build_graph, graph_size, node_names
from sylvnet.matrices import as_matrix, is_sparse, shape_of
from sylvnet.nodes.flows.base import Flow
from sylvnet.nodes.footprint import available_bytes
from sylvnet.nodes.problem import Shard, dense
from sylvnet.options import Options
from sylvnet.schemas.base import Array, Matrix
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.job import BLOCK_PARTITIONS, Job, Kind
from sylvnet.schemas.plan import MAX_NODES, Part, Plan, required_nodes

_DEFAULT_NODES = 4
_ONE_NODE_A_COLUMN = 5  # up to the size of the paper's examples


@dataclass(frozen=True)
class Problem:
    plan: Plan
    matrices: Mapping[str, Matrix]
    initial: Array | None = None
    flow: type[Flow] | None = None
    notes: list[str] = field(default_factory=list)

    @classmethod
    def build(
        cls,
        kind: Kind,
        given: Mapping[str, Any],
        options: Options,
        labels: Mapping[str, str] | None = None,
        **job: Any,
    ) -> Self:
        """`labels` name the matrices in messages; `job` holds the job's settings that are not options."""
        known = Options.__optional_keys__
        for name in options.keys() - known:
            guess = get_close_matches(name, known, 1)
            raise TypeError(
                f"unexpected keyword argument {name!r}" + (f"; did you mean {guess[0]!r}?" if guess else "")
            )
        matrices = _consistent(kind, given, {name: name for name in "ABCF"} | dict(labels or {}))
        settings = _job_settings(kind, matrices, options) | job
        notes: list[str] = []
        plan = _lay_out(settings, matrices, options, notes)
        initial = None if options.get("initial") is None else _initial_states(options["initial"], plan)
        return cls(plan, matrices, initial, options.get("flow"), notes)

    def shard(self, node: int) -> Shard:
        shard = {name: cut(self.matrices[name], part) for name, part in self.plan.parts(node).items()}
        if self.initial is not None:
            shard["X0"] = self.initial[node * len(self.initial) // self.plan.size]
        return shard


def cut(matrix: Matrix, part: Part) -> Matrix:
    if part.paired:
        return dense(matrix)[part.rows, part.columns][None]
    matrix = matrix if part.rows is None else matrix[part.rows]
    matrix = matrix if part.columns is None else matrix[:, part.columns]
    # One memory order, so that both back ends round alike.
    return matrix.tocsr() if is_sparse(matrix) else np.ascontiguousarray(matrix)


def _consistent(kind: Kind, given: Mapping[str, Any], label: Mapping[str, str]) -> dict[str, Matrix]:
    matrices = {name: as_matrix(value, label[name]) for name, value in given.items()}
    for name in "AB":
        if name in matrices and matrices[name].shape[0] != matrices[name].shape[1]:
            raise InputError(f"{label[name]} is {shape_of(matrices[name])}, but must be square. Check its shape.")
    a = matrices["A"]
    n, m = a.shape[0], matrices.setdefault("B", a.T).shape[0]
    if "C" in matrices:
        c = matrices["C"]
        if c.shape == (m, n) and 1 in c.shape:
            matrices["C"] = c.T
        elif c.shape != (n, m):
            other = f" and {label['B']} is {m}×{m}" if kind == "solve" else ""
            raise InputError(
                f"The shapes do not match: {label['A']} is {n}×{n}{other}, so {label['C']} must be {n}×{m}, "
                f"but it is {shape_of(c)}." + (" Transpose it." if c.shape == (m, n) else " Check the inputs.")
            )
    if "F" in matrices:
        f = matrices["F"]
        if f.shape == (1, n):
            matrices["F"] = f.T
        elif f.shape[0] != n:
            raise InputError(
                f"The shapes do not match: {label['A']} has {n} states, and {label['F']} has {f.shape[0]}. Give an "
                f"input matrix with {n} rows, or with --observability an output matrix with {n} columns."
            )
    return matrices


def _job_settings(kind: Kind, matrices: Mapping[str, Matrix], options: Options) -> dict[str, Any]:
    settings: dict[str, Any] = {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in options.items()
        if name in Job.model_fields and value is not None
    }
    settings |= {"kind": kind, "n": matrices["A"].shape[0]}
    settings.setdefault("partition", "columns" if kind == "solve" else "full")
    if kind == "solve":
        settings["m"] = matrices["B"].shape[0]
    if kind == "gramian":
        settings["inputs"] = matrices["F"].shape[1]
    if flow := settings.get("flow"):
        if not (isinstance(flow, type) and issubclass(flow, Flow)):
            raise InputError("flow must be a subclass of one of the classes in sylvnet.flows.")
        settings["flow"] = flow.__name__
    if options.get("initial") is not None:
        if "seed" in settings:
            raise InputError("--initial and --seed both set the initial states. Remove one.")
        if settings.get("method") in ("gmres", "lowrank"):
            raise InputError("Initial states belong to the flows. Use --method cg or flow with --initial.")
        if Job.checked(settings).first_method in ("gmres", "lowrank"):
            settings["method"] = "cg"
    return settings


def _lay_out(settings: dict[str, Any], matrices: Mapping[str, Matrix], options: Options, notes: list[str]) -> Plan:
    job = Job.checked(settings)
    nodes, graph, inner = options.get("nodes"), options.get("graph"), options.get("inner_graph")
    if nodes is not None and (not isinstance(nodes, Integral) or not 1 <= int(nodes) <= MAX_NODES):
        raise InputError(f"--nodes is {nodes}. Use a whole number from 1 to {MAX_NODES}.")
    if inner is not None and job.partition != "clusters":
        raise InputError("--inner-graph is for --partition clusters. Remove it.")
    if job.partition in BLOCK_PARTITIONS:
        rows, columns = _blocks(job, matrices, options)
    else:
        count = required_nodes(job) or 0
        if count > MAX_NODES or nodes not in (None, count) or options.get("blocks") is not None:
            raise InputError(
                f"The {job.partition} partition of this problem has exactly {count:,} nodes, and a job takes up "
                f"to {MAX_NODES}. Leave out --nodes and --blocks, or use --partition columns or full."
            )
        rows = columns = (np.arange(0),) * count
    if len(rows) > MAX_NODES:
        raise InputError(f"There are {len(rows)} blocks, and a job takes up to {MAX_NODES} nodes. Merge some.")
    if job.partition == "clusters":
        edges = build_double_layer(graph, inner, job.shape[1], notes)
    else:
        edges = build_graph(graph, len(rows), notes)
    if "memory" not in settings:  # all nodes may share this machine
        job = job.model_copy(update={"memory": float(min(job.memory, available_bytes() // 2**21 // len(rows) or 1))})
    return Plan(job, node_names(len(rows)), rows, columns, edges)


def _blocks(job: Job, matrices: Mapping[str, Matrix], options: Options) -> tuple[Blocks, Blocks]:
    """Each node's rows of A and columns of B."""
    # The matrix that the partition always cuts comes first.
    first, second = (matrices[name] for name in ("AB" if job.transposed or job.kind != "solve" else "BA"))
    count, nodes = first.shape[0], options.get("nodes")
    noun = "state" if job.kind != "solve" else "row" if job.transposed else "column"

    def chosen(matrix: Matrix, nodes: int) -> Blocks:
        if job.may_use_gmres:
            return coupled_blocks(matrix, nodes)
        return banded_blocks(matrix, nodes) if job.first_method == "lowrank" else even_blocks(matrix.shape[0], nodes)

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
    if job.kind == "solve" and job.partition.startswith("full") and (given is None or second.shape != first.shape):
        others = chosen(second, len(blocks))
    return (blocks, others) if job.transposed else (others, blocks)


def _initial_states(initial: Any, plan: Plan) -> Array:
    n, m = plan.job.shape
    holders = m if plan.job.partition == "clusters" else plan.size
    if isinstance(initial, list | tuple | np.ndarray) and len(initial) and np.ndim(initial[0]) == 2:
        initial = [row for matrix in initial for row in matrix]
    states = dense(as_matrix(initial, "The initial state"))
    if states.shape not in ((n, m), (holders * n, m)):
        raise InputError(
            f"The initial states are {shape_of(states)}. Give one {n}×{m} matrix, or {holders} of them, "
            "stacked one below the other."
        )
    return states.reshape(-1, n, m)
