"""A whole problem in one user's hands, and how it is cut into shards."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from numbers import Integral
from typing import Any, Self

import numpy as np

from sylvnet.files.labels import COLUMNS, ROWS, Labelled, align
from sylvnet.files.matrices import as_labelled, as_matrix, is_sparse, shape_of
from sylvnet.nodes.algebra.equation import equation_of
from sylvnet.nodes.algebra.share import Shard, dense
from sylvnet.nodes.daemon.footprint import available_bytes
from sylvnet.nodes.flows.flow import Flow
from sylvnet.options import Options
from sylvnet.schemas.base import Array, Matrix
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.job import Job
from sylvnet.schemas.kinds import KINDS, Kind
from sylvnet.schemas.methods import BLOCK_PARTITIONS, METHODS
from sylvnet.schemas.plan import MAX_NODES, Part, Plan, required_nodes
from sylvnet.sharding.blocks import Blocks, banded_blocks, coupled_blocks, even_blocks, given_blocks
from sylvnet.sharding.graphs import build_double_layer, build_graph, graph_size, node_names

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
        sources: Mapping[str, str] | None = None,
        *,
        observability: bool = False,
        **job: Any,
    ) -> Self:
        """`sources` name the matrices in messages; `job` holds the job's settings that are not options.

        With `observability`, F is an output matrix.
        """
        known = Options.__optional_keys__
        for name in options.keys() - known:
            guess = get_close_matches(name, known, 1)
            raise TypeError(
                f"unexpected keyword argument {name!r}" + (f"; did you mean {guess[0]!r}?" if guess else "")
            )
        sources = {name: name for name in "ABCF"} | dict(sources or {})
        tables = _consistent(given, sources, observability)
        starts = _initial_tables(options.get("initial"), (tables["A"].shape[0], tables.get("B", tables["A"]).shape[0]))
        tables |= starts
        notes = _align_all(tables, sources | dict.fromkeys(starts, "the initial state"))
        if observability:
            tables["A"] = tables["A"].transposed()
        matrices = {name: as_matrix(tables[name].values, name) for name in given}  # in one memory order again
        matrices.setdefault("B", matrices["A"].T)
        settings = _job_settings(kind, matrices, options) | job
        plan = _lay_out(settings, matrices, options, notes)
        initial = _initial_states([tables[name].values for name in starts], plan) if starts else None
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


def require_same_states(a: Any, inputs: Any, outputs: Any, sources: tuple[str, str, str] = ("A", "B", "C")) -> None:
    """Hankel values join two problems, so the labels of the input and output matrices must agree as well."""
    names = dict(zip(("A", "F", "outputs"), sources, strict=True))
    tables = _consistent({"A": a, "F": inputs}, names, False)
    tables["outputs"] = _consistent({"A": a, "F": outputs}, names | {"F": sources[2]}, True)["F"]
    align(tables, "A", [("F", ROWS), ("outputs", ROWS)], names)


def _consistent(given: Mapping[str, Any], source: Mapping[str, str], observability: bool) -> dict[str, Labelled]:
    """The matrices with shapes that match. F has one row for each state."""
    matrices = {name: as_labelled(value, source[name]) for name, value in given.items()}
    for name in "AB":
        if name in matrices and matrices[name].shape[0] != matrices[name].shape[1]:
            raise InputError(f"{source[name]} is {shape_of(matrices[name])}, but must be square. Check its shape.")
    a = matrices["A"]
    n, m = a.shape[0], matrices.get("B", a).shape[0]
    if "C" in matrices:
        c = matrices["C"]
        if c.shape == (m, n) and 1 in c.shape:
            matrices["C"] = c.transposed()
        elif c.shape != (n, m):
            other = f" and {source['B']} is {m}×{m}" if "B" in matrices else ""
            raise InputError(
                f"The shapes do not match: {source['A']} is {n}×{n}{other}, so {source['C']} must be {n}×{m}, "
                f"but it is {shape_of(c)}." + (" Transpose it." if c.shape == (m, n) else " Check the inputs.")
            )
    if "F" in matrices:
        f = matrices["F"] = matrices["F"].transposed() if observability else matrices["F"]
        if f.shape == (1, n):
            matrices["F"] = f.transposed()
        elif f.shape[0] != n:
            raise InputError(
                f"The shapes do not match: {source['A']} has {n} states, and {source['F']} has {f.shape[0]}. Give an "
                f"input matrix with {n} rows, or with --observability an output matrix with {n} columns."
            )
    return matrices


def _align_all(tables: dict[str, Labelled], sources: Mapping[str, str]) -> list[str]:
    """X has its rows in the order of A's rows, and its columns in that of B's."""
    others = [name for name in tables if name not in ("A", "B")]
    rows, columns = [(name, ROWS) for name in others], [(name, COLUMNS) for name in others if name != "F"]
    if "B" not in tables:
        return align(tables, "A", rows + columns, sources)
    return align(tables, "A", rows, sources) + align(tables, "B", columns, sources)


def _job_settings(kind: Kind, matrices: Mapping[str, Matrix], options: Options) -> dict[str, Any]:
    settings: dict[str, Any] = {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in options.items()
        if name in Job.model_fields and value is not None
    }
    settings |= {"kind": kind, "n": matrices["A"].shape[0]}
    settings.setdefault("partition", "full" if settings.get("method") == "sealed" else KINDS[kind].partition)
    if KINDS[kind].has_b:
        settings["m"] = matrices["B"].shape[0]
    if "F" in matrices:
        settings["inputs"] = matrices["F"].shape[1]
    if flow := settings.get("flow"):
        if not (isinstance(flow, type) and issubclass(flow, Flow)):
            raise InputError("flow must be a subclass of one of the classes in sylvnet.flows.")
        settings["flow"] = flow.__name__
    if options.get("initial") is not None:
        if "seed" in settings:
            raise InputError("--initial and --seed both set the initial states. Remove one.")
        if (named := METHODS.get(settings.get("method", "auto"))) and not named.is_flow:
            raise InputError("Initial states belong to the flows. Use --method cg or flow with --initial.")
        if not Job.checked(settings).abilities.is_flow:
            settings["method"] = "cg"
    return settings


def _lay_out(settings: dict[str, Any], matrices: Mapping[str, Matrix], options: Options, notes: list[str]) -> Plan:
    job = Job.checked(settings)
    if "share_modes" not in settings and job.may_use_gmres:  # one user has the whole problem
        job = job.model_copy(update={"share_modes": 1.0})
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
    for helper in range(len(rows), 2 * job.collusion + 1) if job.is_sealed else ():
        rows, columns = (*rows, np.arange(0)), (*columns, np.arange(0))
        edges |= {(node, helper): 1.0 for node in range(helper)}
        notes.append(f"node-{helper} holds no data. It completes the committee of {2 * job.collusion + 1}.")
    if "memory" not in settings:  # all nodes may share this machine
        job = job.model_copy(update={"memory": float(min(job.memory, available_bytes() // 2**21 // len(rows) or 1))})
    return Plan(job, node_names(len(rows)), rows, columns, edges)


def _blocks(job: Job, matrices: Mapping[str, Matrix], options: Options) -> tuple[Blocks, Blocks]:
    """Each node's rows of A and columns of B."""
    # The matrix that the partition always cuts comes first.
    first, second = (matrices[name] for name in ("AB" if job.transposed or not job.question.has_b else "BA"))
    count, nodes = first.shape[0], options.get("nodes")
    noun = job.question.noun("row" if job.transposed else "column")

    def chosen(matrix: Matrix, nodes: int) -> Blocks:
        if job.may_use_gmres:
            return coupled_blocks(equation_of(job).with_rates(matrix), nodes)
        return banded_blocks(matrix, nodes) if job.abilities.keeps_sparse else even_blocks(matrix.shape[0], nodes)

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


def _initial_tables(initial: Any, shape: tuple[int, int]) -> dict[str, Labelled]:
    """Each initial X by itself, as each may have its own order of labels."""
    if initial is None:
        return {}
    is_list = isinstance(initial, list | tuple | np.ndarray) and len(initial) and np.ndim(initial[0]) == 2
    n, m = shape
    tables: list[Labelled] = []
    for value in initial if is_list else [initial]:
        stack = as_labelled(value, "The initial state")
        if stack.shape[0] % n or stack.shape[1] != m:
            raise InputError(
                f"The initial states are {shape_of(stack)}. Give one {n}×{m} matrix, or one for each node, stacked "
                "one below the other."
            )
        if stack.rows and n < stack.shape[0] == len(set(stack.rows)):
            stack = replace(stack, rows=None)  # labels that run through the whole stack do not name the states
        tables += [stack.taken(ROWS, range(start, start + n)) for start in range(0, stack.shape[0], n)]
    return {f"X{k}": table for k, table in enumerate(tables)}


def _initial_states(states: list[Matrix], plan: Plan) -> Array:
    n, m = plan.job.shape
    holders = m if plan.job.partition == "clusters" else plan.size
    if len(states) not in (1, holders):
        raise InputError(
            f"The initial states are {len(states) * n}×{m}. Give one {n}×{m} matrix, or {holders} of them, "
            "stacked one below the other."
        )
    return np.array([dense(state) for state in states])
