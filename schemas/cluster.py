"""The public cluster file: members, addresses, keys, blocks, edges and the job."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import AfterValidator, Field, field_validator

from sylvnet.schemas.base import Indices, Model
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.indices import parse_indices
from sylvnet.schemas.job import MAX_DIMENSION, Job
from sylvnet.schemas.keys import is_key
from sylvnet.schemas.methods import BLOCK_PARTITIONS
from sylvnet.schemas.names import Name
from sylvnet.schemas.plan import Plan, undirected
from sylvnet.schemas.signals import Ports
from sylvnet.schemas.subsystem_plan import SubsystemPlan

CLUSTER_VERSION = 1


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> "Address":
        found = re.fullmatch(r"(?:tcp://)?(?:\[([0-9a-fA-F:.]+)\]|(\*|\w[-.\w]*)):(\d{1,5})", text, re.ASCII)
        if not found or not 0 < int(found[3]) < 65536:
            raise InputError(f"{text!r} is not an address. Write HOST:PORT, or [IPV6]:PORT")
        return cls(found[1] or found[2], int(found[3]))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def _valid_address(text: str) -> str:
    if Address.parse(text.strip()).host == "*":
        raise ValueError("others cannot reach *. Name the host here, and pass * to --bind")
    return text.strip()


def _valid_key(text: str) -> str:
    if not is_key(text.strip()):
        raise ValueError("this is not a public key. Paste the 40 characters that `sylvnet keygen` prints")
    return text.strip()


def _valid_block(block: object) -> object:
    if isinstance(block, str):
        parse_indices(block)
    elif block is not None and (type(block) is not int or not 0 <= block <= MAX_DIMENSION):
        raise ValueError('write a block as a size, such as 13, or as quoted ranges, such as "0-12,20"')
    return block


Block = Annotated[Any, AfterValidator(_valid_block)]


AddressText = Annotated[str, AfterValidator(_valid_address)]
PublicKey = Annotated[str, AfterValidator(_valid_key)]


class Endpoint(Model):
    address: AddressText
    public_key: PublicKey


class Member(Model):
    """Without an address, it only dials out.

    `rows` gives the rows of A where they differ from `block`, under full and full-rows.

    If any member lists `inputs` or `outputs`, all hold subsystems, and `block` counts a subsystem's states.
    """

    address: AddressText | None = None
    public_key: PublicKey
    name: Name
    block: Block = None
    rows: Block = None
    inputs: list[Name] | None = None
    outputs: list[Name] | None = None


class Cluster(Model):
    version: int = CLUSTER_VERSION
    name: Name
    edges: list[tuple[str, str, float]] = Field(default_factory=list)
    job: Job
    coordinator: Endpoint
    nodes: list[Member] = Field(min_length=1)

    @field_validator("edges", mode="before")
    @classmethod
    def _weights_default_to_one(cls, edges: object) -> object:
        if not isinstance(edges, list):
            return edges
        return [[*edge, 1.0] if isinstance(edge, list | tuple) and len(edge) == 2 else edge for edge in edges]

    @cached_property
    def plan(self) -> Plan:
        names = tuple(member.name for member in self.nodes)
        keys = [self.coordinator.public_key, *(member.public_key for member in self.nodes)]
        for noun, values in (("name", names), ("public key", keys)):
            value, count = Counter(values).most_common(1)[0]
            if count > 1:
                raise InputError(f"Two members have the {noun} {value!r}. Each needs its own.")
        for edge in self.edges:
            for end in edge[:2]:
                if end not in names:
                    raise InputError(f"An edge names the unknown node {end!r}. Use one of {', '.join(names)}.")
        edges = undirected(((names.index(a), names.index(b), weight) for a, b, weight in self.edges), names)
        for one, other in edges:
            if self.dials_out(one) and self.dials_out(other):
                raise InputError(
                    f"An edge joins {names[one]} and {names[other]}, and neither has an address. Give one of them an "
                    "address, or join both to a member that has one."
                )
        if ports := self.ports:
            return SubsystemPlan(self.job, names, *self._blocks(), edges, ports)
        return Plan(self.job, names, *self._blocks(), edges)

    @property
    def ports(self) -> tuple[Ports, ...]:
        if all(member.inputs is None and member.outputs is None for member in self.nodes):
            return ()
        return tuple(Ports(tuple(member.inputs or ()), tuple(member.outputs or ())) for member in self.nodes)

    def _blocks(self) -> tuple[tuple[Indices, ...], tuple[Indices, ...]]:
        job = self.job
        for member in self.nodes:
            if (member.block is None) == (job.partition in BLOCK_PARTITIONS):
                verb = "needs a" if member.block is None else "takes no"
                raise InputError(f"Under the {job.partition} partition {member.name} {verb} `block`.")
            if member.rows is not None and not (job.question.has_b and job.partition.startswith("full")):
                raise InputError(f"`rows` is for solve jobs under full and full-rows. Remove it from {member.name}.")
        columns, rows = [m.block for m in self.nodes], [m.block if m.rows is None else m.rows for m in self.nodes]
        if job.partition != "rows":
            self._check_sizes(columns, job.shape[1], "column", "m" if job.m else "n")
        if job.partition != "columns":
            self._check_sizes(rows, job.n, "row", "n")
        return _expand(rows), _expand(columns)

    def _check_sizes(self, blocks: Sequence[int | str | None], count: int, noun: str, setting: str) -> None:
        """A wrong size shifts every later block, so nothing tells whose it is."""
        sizes = [block for block in blocks if isinstance(block, int)]
        if len(sizes) == len(blocks):
            found, fits = f"The block sizes add up to {sum(sizes)}", sum(sizes) == count
        else:
            ends = [b[-1] for b, given in zip(_expand(blocks), blocks, strict=True) if isinstance(given, int) and given]
            found, fits = "The blocks run past the end", max(ends, default=0) < count
        if not fits:
            listed = ", ".join(f"{member.name} {block!r}" for member, block in zip(self.nodes, blocks, strict=True))
            noun = self.job.question.noun(noun)
            raise InputError(
                f"{found}, but the job has {setting} = {count} {noun}s. Have each owner check its own, and "
                f"check {setting}. The blocks are: {listed}."
            )

    def dials_out(self, node: int) -> bool:
        return self.nodes[node].address is None

    def served(self, node: int) -> list[tuple[int, int]]:
        """The sender and receiver on each port of a node: first to each neighbour, then from each that dials out."""
        peers = [] if self.dials_out(node) else self.plan.weights[node]
        return [(node, peer) for peer in peers] + [(peer, node) for peer in peers if self.dials_out(peer)]

    def listener(self, sender: int, receiver: int) -> int:
        return receiver if self.dials_out(sender) else sender

    def listening_address(self, sender: int, receiver: int, base: Address | None = None) -> Address:
        """Of one direction of an edge. The ports count up from the listener's address, or from `base`."""
        node = self.listener(sender, receiver)
        host, port = base or Address.parse(str(self.nodes[node].address))
        return Address(host, port + self.served(node).index((sender, receiver)))

    def listening_ports(self, node: int) -> range:
        first = Address.parse(address).port if (address := self.nodes[node].address) else 0
        return range(first, first + len(self.served(node)))

    def with_hosts(self, pattern: str | None) -> "Cluster":
        """The same cluster with each host replaced by `pattern`, in which {name} is the member's name."""
        if not pattern:
            return self
        fields = self.model_dump(exclude_none=True)
        for member in (fields["coordinator"], *fields["nodes"]):
            if "address" in member:
                host = pattern.replace("{name}", member.get("name", "coordinator"))
                member["address"] = str(Address(host, Address.parse(member["address"]).port))
        return Cluster.checked(fields, "--hosts")


def _expand(blocks: Sequence[int | str | None]) -> tuple[Indices, ...]:
    """A size stands for that many indices after the previous block."""
    expanded, start = [], 0
    for block in blocks:
        indices = parse_indices(block) if isinstance(block, str) else np.arange(start, start + (block or 0))
        start = int(indices[-1]) + 1 if len(indices) else start
        expanded.append(indices)
    return tuple(expanded)
