"""What each partition would cost on one problem."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, get_args

from sylvnet.analysis.compact import CompactForm, state_size
from sylvnet.analysis.spectrum import DENSE_LIMIT, spectrum_of
from sylvnet.nodes.network.collectives import rounds_of_a_sum
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.frames import HEADER_BYTES
from sylvnet.schemas.methods import BLOCK_PARTITIONS, Partition
from sylvnet.sharding.graphs import NAMED_GRAPHS
from sylvnet.sharding.problem import Problem

_GAINS = (0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0)
_MOST_STATES = 20_000
_MOST_NODE_STEPS = 30_000


@dataclass(frozen=True)
class Candidate:
    """A partition at the gain that takes the fewest rounds. Figures that would take long are None."""

    partition: str
    nodes: int
    data_per_node: int
    state_per_node: int
    bytes_per_round: int
    gain: float | None = None
    rate: float | None = None
    flow_rounds: int | None = None
    cg_rounds: int | None = None

    HEADING: ClassVar[str] = (
        "  partition  nodes    data   state  bytes/round    gain       rate  flow rounds  cg rounds"
    )

    def __str__(self) -> str:
        sizes = f"{self.nodes:>5} {self.data_per_node:>7,} {self.state_per_node:>7,} {self.bytes_per_round:>12,}"
        speed = "  too large or slow to predict"
        if self.flow_rounds:
            speed = f"{self.gain:>7g} {self.rate:>10.3e} {self.flow_rounds:>12.3g} {self.cg_rounds:>10,}"
        return f"  {self.partition:<10} {sizes} {speed}"


def compare_partitions(build: Callable[[dict[str, Any]], Problem], layout: Mapping[str, Any]) -> list[Candidate]:
    """`build` makes the problem for a layout. Partitions that do not apply, or are too large, are left out."""
    candidates = []
    for partition in get_args(Partition):
        for changes in _layouts(partition, layout):
            try:
                problem = build(changes)
            except InputError:
                continue
            candidates.append(_size_up(problem))
            break
    return candidates


def _layouts(partition: str, layout: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The user's layout where it carries over to this partition, else as much of it as does."""
    own = {**layout, "partition": partition}
    if partition != "clusters":
        own["inner_graph"] = None
    if partition not in BLOCK_PARTITIONS:
        own |= {"nodes": None, "blocks": None}
    graph = layout.get("graph")
    named = graph if isinstance(graph, str) and graph in NAMED_GRAPHS else None
    return [own, own | {"nodes": None, "blocks": None, "graph": named}]


def _size_up(problem: Problem) -> Candidate:
    plan = problem.plan
    state = state_size(plan)
    data = max(sum(math.prod(part.shape) for part in plan.parts(node).values()) for node in range(plan.size))
    shared = state // 2 if plan.job.partition == "clusters" else state
    sizes = (plan.job.partition, plan.size, data, state, 2 * len(plan.edges) * (HEADER_BYTES + 8 * shared))
    if plan.size * state > _MOST_STATES:
        return Candidate(*sizes)
    form, best = CompactForm(problem), Candidate(*sizes)
    for gain in _GAINS if form.size <= DENSE_LIMIT else (1.0,):
        try:
            spectrum = spectrum_of(form.operator(gain), _MOST_NODE_STEPS // max(plan.size, 10))
        except InputError:
            break
        rounds = math.ceil(math.log(1e8) / (form.step(gain) * spectrum.rate)) if spectrum.rate else None
        if not rounds or (best.flow_rounds and rounds > best.flow_rounds):
            break  # the count falls with the gain and then rises
        cg_rounds = spectrum.cg_iterations * (1 + rounds_of_a_sum(plan.weights))
        best = Candidate(*sizes, gain, spectrum.rate, rounds, cg_rounds)
    return best
