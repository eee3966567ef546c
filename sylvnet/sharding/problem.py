"""A whole problem in one user's hands, and how it is cut into shards."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from typing import Any, NamedTuple, Self

import numpy as np

from sylvnet.files.common_time import common_time
from sylvnet.files.common_units import common_units
from sylvnet.files.labels import COLUMNS, ROWS, Labelled, align
from sylvnet.files.matrices import as_labelled, as_matrix, is_identity, is_sparse, nonzero_columns, shape_of
from sylvnet.files.model import Model
from sylvnet.files.signal_names import Names, names_for
from sylvnet.files.system import System, pade_order
from sylvnet.models.index_two import naming_index_two, of_index_one
from sylvnet.nodes.algebra.share import Shard, dense, of_all_cases
from sylvnet.nodes.flows.flow import Flow
from sylvnet.options import Options
from sylvnet.schemas.base import Array, Matrix
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.job import Job
from sylvnet.schemas.kinds import KINDS, Kind
from sylvnet.schemas.methods import METHODS
from sylvnet.schemas.open_inputs import refuse_external
from sylvnet.schemas.plan import Part, Plan, StatePlan
from sylvnet.sharding.derivatives import joinable
from sylvnet.sharding.layout import lay_out, lay_out_subsystems, pencil_blocks
from sylvnet.sharding.subsystems import (
    Owned,
    stored_names,
    subsystems_of_pencil,
    unnamed_caveat,
    unnamed_notes,
    without_block_paths,
)


@dataclass(frozen=True)
class Problem:
    plan: Plan
    matrices: Mapping[str, Matrix]
    initial: Array | None = None
    flow: type[Flow] | None = None
    notes: list[str] = field(default_factory=list)
    subsystems: tuple[Owned, ...] = ()
    """In place of `matrices`, where the plan has ports."""
    holders: str = ""
    """Which node holds which of the user's subsystems, as a sentence."""
    caveat: str = ""
    """What a verdict must add about inputs that have no name, and so are unknown to the nodes."""
    obstacle: str = ""
    """The likely cause, if the nodes find the subsystems' equations singular."""
    state_names: Names = ()
    """Of a whole model whose stability is asked."""
    labels: tuple[str, ...] = ()
    """What the user calls each node's subsystem."""
    cases: tuple["Problem", ...] = ()
    """In a study, the data of each of the job's cases."""
    refused: Mapping[str, str] = field(default_factory=dict)
    """Why each of a study's other cases is not in the job."""

    @classmethod
    def build(
        cls,
        kind: Kind,
        given: Mapping[str, Any],
        options: Options,
        sources: Mapping[str, str] | None = None,
        *,
        observability: bool = False,
        state_names: Names | None = None,
        **job: Any,
    ) -> Self:
        """`sources` name the matrices in messages; `job` holds the job's settings that are not options.

        With `observability`, F is an output matrix.
        """
        check_keywords(options)
        refuse_external(job.get("external"))
        sources = {name: name for name in "ABCEF"} | dict(sources or {})
        tables = _consistent(given, sources, observability)
        starts = _initial_tables(options.get("initial"), (tables["A"].shape[0], tables.get("B", tables["A"]).shape[0]))
        tables |= starts
        notes = _align_all(tables, sources | dict.fromkeys(starts, "the initial state"))
        for name in tables.keys() & "AE" if observability else ():
            tables[name] = tables[name].transposed()
        matrices = {name: as_matrix(tables[name].values, name) for name in given}  # in one memory order again
        matrices.setdefault("B", matrices["A"].T)
        if "E" in matrices and is_identity(matrices["E"]):
            del matrices["E"]
        settings = job_settings(kind, matrices, options) | job
        if KINDS[kind].gives_verdict and settings.get("method") != "sealed" and not job.get("cases"):
            matrices, more = of_index_one(matrices)
            notes += more
        names = names_for(state_names or tables["A"].rows, range(settings["n"])) if KINDS[kind].gives_verdict else ()
        if "E" in matrices:
            if not len(nonzero_columns(matrices["E"])):
                raise InputError(f"{sources['E']} is zero, so the model has no state. Check it.")
            if settings.get("method") == "sealed" and KINDS[kind].gives_verdict:
                a, blocks = matrices["A"], pencil_blocks(matrices, options)
                owned = subsystems_of_pencil(a, matrices["E"], blocks, sources["E"], names, a)
                with naming_index_two(matrices):
                    return cls.joined(as_held(owned, options), settings, options, notes)
            settings["descriptor"] = True
        plan = lay_out(settings, matrices, options, notes)
        initial = _initial_states([tables[name].values for name in starts], plan) if starts else None
        return cls(plan, matrices, initial, options.get("flow"), notes, state_names=names)

    @classmethod
    def of_subsystems(cls, systems: Sequence[System], options: Options, **job: Any) -> Self:
        """The stability of subsystems that are joined by the names of their signals, one on each node."""
        owned, terms, notes, caveat, obstacle = Subsystems.of(systems, options, job.get("external"))
        problem = cls.joined(owned, job_settings("stability", {}, options) | job | terms, options, notes)
        return replace(problem.with_holders([own.source for own in owned], caveat), obstacle=obstacle)

    @classmethod
    def joined(cls, owned: Sequence[Owned], settings: dict[str, Any], options: Options, notes: list[str]) -> Self:
        plan = lay_out_subsystems(settings, owned, options, notes)
        return cls(plan, {}, None, options.get("flow"), notes, tuple(owned))

    def with_holders(self, labels: Sequence[str], caveat: str) -> Self:
        holders = ", ".join(f"node-{node} holds {label}" for node, label in enumerate(labels)) + "."
        return replace(self, notes=[holders, *self.notes], holders=holders, labels=tuple(labels), caveat=caveat)

    @property
    def sized_plan(self) -> Plan:
        """The plan that says how much memory the nodes need. The open methods first eliminate E and the signals."""
        plan = self.plan
        if plan.job.is_sealed or not plan.is_implicit:
            return plan
        if not self.subsystems:
            return StatePlan.of(plan, nonzero_columns(self.matrices["E"]))
        held = zip(plan.blocks, self.subsystems, strict=True)
        return StatePlan.of(plan, np.concatenate([block[own.states] for block, own in held]))

    def shard(self, node: int) -> Shard:
        if self.cases:
            return of_all_cases([case.shard(node) for case in self.cases])
        if self.subsystems:
            return self.subsystems[node].shard() if self.plan.parts(node) else {}
        shard = {name: cut(self.matrices[name], part) for name, part in self.plan.parts(node).items()}
        if self.state_names and shard:
            block = self.plan.blocks[node].tolist()
            shard |= stored_names([self.state_names[k] for k in block], block)
        if self.initial is not None:
            shard["X0"] = self.initial[node * len(self.initial) // self.plan.size]
        return shard

    @contextmanager
    def naming_holders(self) -> Iterator[None]:
        """The nodes' refusals name nodes, and the user knows files."""
        try:
            yield
        except InputError as error:
            if self.holders and "node-" in str(error):
                raise InputError(f"{error} Here {self.holders} {self.obstacle}".strip()) from None
            raise


class Subsystems(NamedTuple):
    """The user's models, as their nodes are to hold them."""

    owned: list[Owned]
    terms: dict[str, Any]
    """The job's settings that follow from the models."""
    notes: list[str]
    caveat: str
    obstacle: str

    @classmethod
    def of(cls, systems: Sequence[System], options: Options, external: object) -> Self:
        check_subsystem_options(len(systems), options)
        time = common_time(without_block_paths(systems), options.get("discrete"))
        systems, units, unit_notes = common_units(time.systems)
        caveat = unnamed_caveat(systems, external)
        notes = [*(note for system in systems for note in system.model.notes), *time.notes, *unit_notes]
        notes += unnamed_notes(systems)
        terms: dict[str, Any] = {"discrete": time.discrete, "sampling_time": time.sampling_time, "time_unit": time.unit}
        terms |= {"pade": pade_order(systems), "units": units or None}
        owned, more, obstacle = joinable(list(map(Owned.of, systems)), time.discrete, options.get("method") == "sealed")
        return cls(as_held(owned, options), terms, notes + more, caveat, obstacle)


def check_subsystem_options(count: int, options: Options) -> None:
    check_keywords(options)
    if options.get("blocks") is not None or options.get("nodes") not in (None, count):
        raise InputError(f"Each of the {count} subsystems is one node. Leave out --nodes and --blocks.")
    if options.get("initial") is not None:
        raise InputError("--initial is for one whole model. Use --seed with subsystems.")


def as_held(owned: list[Owned], options: Options) -> list[Owned]:
    """A sealed job's cost grows with the cube of the public sizes, so it has no algebraic variable."""
    return [own.without_e() for own in owned] if options.get("method") == "sealed" else owned


def model_terms(model: Model, discrete: bool, explain: bool) -> dict[str, Any]:
    """What `Problem.build` takes from a whole model besides its matrices. Only a frequency needs the sampling time."""
    return {
        "discrete": discrete,
        "time_unit": None if model.time_unit == "seconds" else model.time_unit,
        "sampling_time": model.dt if explain and discrete and model.dt > 0 else None,
        "state_names": model.state_names,
        "pade": model.pade,  # only the delays inside it are approximated
    }


def check_keywords(options: Options) -> None:
    known = Options.__optional_keys__
    for name in options.keys() - known:
        guess = get_close_matches(name, known, 1)
        raise TypeError(f"unexpected keyword argument {name!r}" + (f"; did you mean {guess[0]!r}?" if guess else ""))


def cut(matrix: Matrix, part: Part) -> Matrix:
    if part.paired:
        return dense(matrix)[part.rows, part.columns][None]
    matrix = matrix if part.rows is None else matrix[part.rows]
    matrix = matrix if part.columns is None else matrix[:, part.columns]
    # One memory order, so that both back ends round alike.
    return matrix.tocsr() if is_sparse(matrix) else np.ascontiguousarray(matrix)


def aligned(given: Mapping[str, Any], sources: Mapping[str, str]) -> tuple[dict[str, Matrix], list[str]]:
    """The matrices in the order of A's rows, as a problem would have them, and notes."""
    tables = _consistent(given, sources, False)
    notes = _align_all(tables, sources)
    return {name: table.values for name, table in tables.items()}, notes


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
    if "E" in matrices and matrices["E"].shape != a.shape:
        raise InputError(
            f"The shapes do not match: {source['A']} is {n}×{n}, and {source['E']} is {shape_of(matrices['E'])}. "
            "Give an E of the size of A."
        )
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


def job_settings(kind: Kind, matrices: Mapping[str, Matrix], options: Options) -> dict[str, Any]:
    settings: dict[str, Any] = {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in options.items()
        if name in Job.model_fields and value is not None
    }
    settings |= {"kind": kind, "n": matrices["A"].shape[0] if matrices else None}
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
