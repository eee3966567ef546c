"""From models with named ports, or from a pencil, to the subsystems that nodes hold."""

from collections import Counter, defaultdict, deque
from collections.abc import Container, Sequence
from typing import NamedTuple, Self

import numpy as np

from sylvnet.files.matrices import is_identity, is_sparse, nonzero_columns
from sylvnet.files.signal_names import Names, names_for
from sylvnet.files.system import System
from sylvnet.nodes.algebra.share import STATE_NAMES, Subsystem, dense
from sylvnet.schemas.base import Indices, Matrix, counted, some_of
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.indices import format_indices
from sylvnet.schemas.signals import Ports
from sylvnet.sharding.blocks import Blocks, separated_blocks


class Owned(NamedTuple):
    """One node's subsystem. `source` names it in messages."""

    matrices: Subsystem
    ports: Ports
    source: str
    names: Names
    """Of its variables."""
    numbers: Indices | None = None
    """Those of its variables in the user's file, unless they count from 0."""
    derived: Ports = Ports()
    """The ports that are derivatives, and not the user's own."""

    @classmethod
    def of(cls, system: System) -> Self:
        """With its named ports alone, as nothing can be joined to the others."""
        inputs, outputs = ([k for k, name in enumerate(names or ()) if name] for names in system[4:])
        ports = Ports(*(tuple(filter(None, names or ())) for names in system[4:]))
        return cls(_with_ports(system, inputs, outputs), ports, system.model.source, _names_of(system))

    @classmethod
    def listed(cls, system: System, ports: Ports, holder: str) -> Self:
        """With its ports in the order of the cluster file's lists."""
        system = _without_block_path(system, {*ports.inputs, *ports.outputs})
        source = system.model.source
        inputs = _places(system.inputs, system.b.shape[1], ports.inputs, "input", source, holder)
        outputs = _places(system.outputs, system.c.shape[0], ports.outputs, "output", source, holder)
        return cls(_with_ports(system, inputs, outputs), ports, source, _names_of(system))

    @property
    def order(self) -> int:
        return int(self.matrices.a.shape[0])

    @property
    def states(self) -> Indices:
        """The differential variables."""
        return nonzero_columns(self.matrices.e)

    def without_e(self) -> Self:
        from sylvnet.nodes.algebra.own_elimination import UndeterminedError, explicit

        if is_identity(self.matrices.e):
            return self
        try:
            return self._replace(matrices=explicit(self.matrices), names=tuple(self.names[k] for k in self.states))
        except InputError as error:
            if isinstance(error, UndeterminedError) and self.numbers is not None:
                error = UndeterminedError(np.sort(self.numbers[error.variables]))
            raise InputError(f"{self.source}: {error}") from None

    def padded(self, order: int) -> Self:
        """With further algebraic variables that are zero, and so add no mode."""
        from scipy.sparse import block_diag, eye_array

        if not (more := order - self.order):
            return self
        a, b, c, d, e = self.matrices
        a, e = (block_diag([own, corner * eye_array(more)], format="csr") for own, corner in ((a, -1), (e, 0)))
        e.eliminate_zeros()
        matrices = Subsystem(a, np.pad(dense(b), ((0, more), (0, 0))), np.pad(dense(c), ((0, 0), (0, more))), d, e)
        return self._replace(matrices=matrices, names=self.names + ("",) * more)

    def with_ports_of(self, other: "Owned", name: str) -> Self:
        """The same ports in the other's order."""
        for noun, own, theirs in zip(("input", "output"), self.ports, other.ports, strict=True):
            if differing := (Counter(own) - Counter(theirs)) + (Counter(theirs) - Counter(own)):
                raise InputError(
                    f"{self.source} differs from {name} in the {noun}s {some_of(map(repr, differing))}. Give "
                    "every case the same ports, with zeros in B, C and D for those that it does not use."
                )
        return self.in_order(other.ports)

    def in_order(self, ports: Ports) -> Self:
        inputs, outputs = (
            _places(own, len(own), theirs, "", "", "") for own, theirs in zip(self.ports, ports, strict=True)
        )
        a, b, c, d, e = self.matrices
        return self._replace(matrices=Subsystem(a, b[:, inputs], c[outputs], d[outputs][:, inputs], e), ports=ports)

    def shard(self) -> dict[str, Matrix]:
        stored = (m.tocsr() if is_sparse(m) else np.ascontiguousarray(m) for m in self.matrices)
        return dict(zip("ABCDE", stored, strict=True)) | stored_names(self.names, range(self.order))


def stored_names(names: Sequence[str], numbers: Sequence[int]) -> dict[str, Matrix]:
    """A shard leaves out those that its node would give them anyway."""
    return {} if tuple(names) == names_for(None, numbers) else {STATE_NAMES: np.array(names, str)}


def _names_of(system: System) -> Names:
    return names_for(system.model.state_names, range(system.order))


def _with_ports(system: System, inputs: list[int], outputs: list[int]) -> Subsystem:
    a, e = system.model.a, system.model.e
    if e is None and is_sparse(a):
        from scipy.sparse import eye_array

        e = eye_array(system.order, format="csr")
    e = np.eye(system.order) if e is None else e
    return Subsystem(a, system.b[:, inputs], system.c[outputs], system.d[outputs][:, inputs], e)


def _places(
    names: Sequence[str] | None, count: int, listed: Sequence[str], noun: str, source: str, holder: str
) -> list[int]:
    if names is None:
        if listed and count != len(listed):
            raise InputError(
                f"{source} has {count} {noun}s with no names, and cluster.toml lists {len(listed)} for {holder}. "
                f"List them all, or name them in the model."
            )
        return list(range(len(listed)))
    free = defaultdict[str, deque[int]](deque)
    for place, name in enumerate(names):
        free[name] += [place] * bool(name)
    places = [free[name].popleft() if free.get(name) else name for name in listed]
    lacking, unlisted = [name for name in places if isinstance(name, str)], [name for name in free if free[name]]
    causes = [f"{source} lacks {some_of(map(repr, lacking))}"] * bool(lacking)
    causes += [f"cluster.toml lacks {some_of(map(repr, unlisted))}"] * bool(unlisted)
    if causes:
        raise InputError(
            f"The {noun}s of {source} are not those that cluster.toml lists for {holder}: {', and '.join(causes)}. "
            "Make the names equal."
        )
    return [place for place in places if isinstance(place, int)]


def without_block_paths(systems: Sequence[System]) -> list[System]:
    """A port of linmod's keeps its path only where another model uses that, or has an output of the short name."""
    in_full = Counter(name for system in systems for name in {*(system.inputs or ()), *(system.outputs or ())})
    shortened = [_without_block_path(system, ()).outputs or () for system in systems]
    outputs = Counter(name for names in shortened for name in names)
    kept = {name for name, users in in_full.items() if users > 1}
    for system, names in zip(systems, shortened, strict=True):
        kept |= {system.model.block_path + name for name in names if outputs[name] > 1}
    return [_without_block_path(system, kept) for system in systems]


def _without_block_path(system: System, kept: Container[str]) -> System:
    path = system.model.block_path
    inputs, outputs = (
        names and tuple(name if name in kept else name.removeprefix(path) for name in names) for names in system[4:]
    )
    if (inputs, outputs) == system[4:]:
        return system
    note = f"The ports of {system.model.source} are named without Simulink's path, {path}."
    return system._replace(
        model=system.model._replace(notes=(*system.model.notes, note)), inputs=inputs, outputs=outputs
    )


def unnamed_caveat(systems: Sequence[System], external: object) -> str:
    """What follows a verdict. Once --external is given, such inputs are refused."""
    counts = [(system.b.shape[1] - sum(map(bool, system.inputs or ())), system.model.source) for system in systems]
    listing = some_of((f"{counted(count, 'input')} of {source}" for count, source in counts if count), 3)
    if listing and external is not None:
        raise InputError(f"Without a name, {listing} can be neither joined nor listed in --external. Name each input.")
    return f" Open for lack of a name: {listing}." * bool(listing)


def listing_notes(system: System, ports: Ports) -> list[str]:
    """What `Owned.listed` takes on trust."""
    notes, source = [], system.model.source
    for noun, names, count, listed in (
        ("input", system.inputs, system.b.shape[1], ports.inputs),
        ("output", system.outputs, system.c.shape[0], ports.outputs),
    ):
        if names is None and listed:
            order = some_of(map(repr, listed), 20)
            notes.append(f"{source} has no names for its {noun}s, so they are taken in this order: {order}. Check it.")
        elif count > len(listed):
            notes.append(f"{source} has {counted(count - len(listed), noun)} with no name, joined to nothing.")
    return notes


def unnamed_notes(systems: Sequence[System]) -> list[str]:
    return [
        f"{system.model.source} has no names for its {noun}s, so they are joined to nothing."
        for system in systems
        for noun, names, count in (
            ("input", system.inputs, system.b.shape[1]),
            ("output", system.outputs, system.c.shape[0]),
        )
        if count and not names
    ]


def subsystems_of_pencil(
    a: Matrix, e: Matrix, blocks: Blocks, source: str, names: Names, pattern: Matrix
) -> list[Owned]:
    """A block's outputs are its variables that other blocks' rows use in `pattern`. Variable j is the signal x[j]."""
    from scipy.sparse import csr_array, eye_array

    a, e = csr_array(a), csr_array(e)
    owner = np.empty(a.shape[0], np.intp)
    for node, block in enumerate(blocks):
        owner[block] = node
    for row, column in zip(*e.nonzero(), strict=True):
        if owner[row] != owner[column]:
            raise InputError(
                f"{source} couples variables {row} and {column} (counted from 0), which lie in different blocks, and "
                "under --method sealed each node needs an E of its own. Put them in one block, leave out --blocks, "
                "or use another method."
            )
    inputs = [np.setdiff1d(nonzero_columns(pattern[block]), block) for block in blocks]
    used = np.concatenate(inputs)
    owned = []
    for node, (block, taken) in enumerate(zip(blocks, inputs, strict=True)):
        given = np.flatnonzero(np.isin(block, used))
        c, d = eye_array(len(block), format="csr")[given], np.zeros((len(given), len(taken)))
        matrices = Subsystem(a[block][:, block], a[block][:, taken], c, d, e[block][:, block])
        ports = Ports(*(tuple(f"x[{j}]" for j in variables) for variables in (taken, block[given])))
        owned.append(
            Owned(
                matrices,
                ports,
                f"Block {node} (variables {format_indices(block, 6)} of the model)",
                tuple(names[j] for j in block),
                block,
            )
        )
    return owned


def uncoupled_blocks(a: Matrix, e: Matrix, nodes: int) -> Blocks:
    """At most so many blocks that E does not couple, each with the equations that fix its algebraic variables."""
    from scipy.sparse import csr_array, diags_array
    from scipy.sparse.csgraph import connected_components, min_weight_full_bipartite_matching

    n = a.shape[0]
    ties = csr_array(abs(e))
    pivots = csr_array(ties + csr_array(abs(a)) @ diags_array((ties.sum(axis=0) == 0).astype(float)))
    pivots.eliminate_zeros()
    pivots.data = np.ceil(np.log2(pivots.data.max()) - np.log2(pivots.data)) + 1
    try:
        ties = ties + csr_array((np.ones(n), min_weight_full_bipartite_matching(pivots)), (n, n))
    except ValueError:  # singular by its pattern, which the elimination will refuse with the variables
        return (np.arange(n),)
    count, group = connected_components(ties != 0, directed=False)
    members = csr_array((np.ones(n), (group, np.arange(n))))
    parts = separated_blocks([csr_array(members @ csr_array(abs(a)) @ members.T)], min(nodes, count))
    return tuple(np.flatnonzero(np.isin(group, part)) for part in parts)
