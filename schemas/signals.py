"""The named inputs and outputs of subsystems, and how equal names join them."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from sylvnet.schemas.base import Indices
from sylvnet.schemas.errors import InputError

DERIVATIVE = "d/dt "  # before a signal's name, for the further signal that an improper subsystem needs


class Ports(NamedTuple):
    """One subsystem's signal names, in the order of the columns of its B and of the rows of its C."""

    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()


class Wiring(NamedTuple):
    """A signal is an output that some input names. Signals are numbered node after node."""

    signals: tuple[str, ...]
    blocks: tuple[Indices, ...]
    """For each node, the numbers of the signals that it puts out."""
    used_outputs: tuple[Indices, ...]
    """For each node, which of its outputs those are."""
    sources: tuple[Indices, ...]
    """For each node, the signal at each of its inputs, or −1 where the input is zero."""

    @classmethod
    def of(cls, ports: Sequence[Ports], names: Sequence[str]) -> Self:
        source: dict[str, str] = {}
        for name, own in zip(names, ports, strict=True):
            for output in own.outputs:
                if output in source:
                    where = f"in {name}" if source[output] == name else f"by {source[output]} and by {name}"
                    raise InputError(f"The output {output!r} is named twice, {where}. Give each output its own name.")
                source[output] = name
        wanted = {signal for own in ports for signal in own.inputs}
        signals = tuple(output for output in source if output in wanted)
        number = {signal: place for place, signal in enumerate(signals)}
        return cls(
            signals,
            tuple(_indices([number[output] for output in own.outputs if output in wanted]) for own in ports),
            tuple(_indices([k for k, output in enumerate(own.outputs) if output in wanted]) for own in ports),
            tuple(_indices([number.get(signal, -1) for signal in own.inputs]) for own in ports),
        )


def _indices(numbers: list[int]) -> Indices:
    return np.array(numbers, np.intp)
