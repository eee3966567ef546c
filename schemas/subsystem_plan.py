"""The plan of a job whose nodes hold subsystems with named signals, and not rows of A."""

import json
from dataclasses import dataclass
from functools import cached_property

from sylvnet.schemas.base import counted
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.open_inputs import check_open_inputs, open_inputs, open_notes
from sylvnet.schemas.plan import Part, Plan
from sylvnet.schemas.signals import Ports, Wiring

_MOST_SEALED_SIGNALS = 1024


@dataclass(frozen=True, eq=False)
class SubsystemPlan(Plan):
    """A block numbers a subsystem's variables, and is empty for a static gain."""

    ports: tuple[Ports, ...]

    def _check_holdings(self) -> None:
        job = self.job
        if not job.question.gives_verdict or job.partition != "full" or job.descriptor:
            raise InputError(
                "Subsystems with inputs and outputs are for a stability job under the full partition, and bring "
                "their own E. Remove the other kind, partition or `descriptor`."
            )
        if len(self.wiring.signals) > _MOST_SEALED_SIGNALS and job.is_sealed:
            raise InputError(f"A sealed job joins {_MOST_SEALED_SIGNALS:,} signals at most. Merge some subsystems.")
        check_open_inputs(self.ports, self.names, job.external)

    @cached_property
    def wiring(self) -> Wiring:
        return Wiring.of(self.ports, self.names)

    @cached_property
    def connections(self) -> dict[tuple[int, int], list[str]]:
        """The signals from one node to another, or to itself."""
        source = {output: node for node, own in enumerate(self.ports) for output in own.outputs}
        found: dict[tuple[int, int], list[str]] = {}
        for node, own in enumerate(self.ports):
            for signal in filter(source.__contains__, dict.fromkeys(own.inputs)):
                found.setdefault((source[signal], node), []).append(signal)
        return dict(sorted(found.items()))

    @property
    def order(self) -> int:
        return self.job.n + sum(len(own.inputs) + len(own.outputs) for own in self.ports)

    @property
    def port_pairs(self) -> int:
        """The entries of all subsystems' D, each with one more row and column."""
        return sum((len(own.inputs) + 1) * (len(own.outputs) + 1) for own in self.ports)

    @property
    def is_implicit(self) -> bool:
        return True

    @property
    def open_inputs(self) -> tuple[str, ...]:
        return tuple(open_inputs(self.ports))

    @property
    def notes(self) -> list[str]:
        return open_notes(self.ports, self.names, self.job.external)

    def _further_terms(self) -> bytes:
        return json.dumps(self.ports).encode()

    def parts(self, node: int) -> dict[str, Part]:
        k, p, q = self._sizes(node)
        shapes = {"A": (k, k), "B": (k, p), "C": (q, k), "D": (q, p), "E": (k, k)}
        return {name: Part(shape) for name, shape in shapes.items()} if k or p or q else {}

    def holdings(self, node: int) -> str:
        sizes = map(counted, self._sizes(node), ("state", "input", "output"))
        return "a subsystem with {}, {} and {}".format(*sizes) if self.parts(node) else "no data"

    def _sizes(self, node: int) -> tuple[int, int, int]:
        return len(self.blocks[node]), len(self.ports[node].inputs), len(self.ports[node].outputs)
