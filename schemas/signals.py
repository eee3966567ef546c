"""The named inputs and outputs of subsystems, and how equal names join them."""

from collections.abc import Sequence
from difflib import get_close_matches
from typing import NamedTuple, Self

import numpy as np

from sylvnet.schemas.base import Indices
from sylvnet.schemas.errors import InputError

_MOST_NOTES = 12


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


def unconnected_notes(ports: Sequence[Ports], names: Sequence[str]) -> list[str]:
    outputs = dict.fromkeys(output for own in ports for output in own.outputs)
    spellings = {output.casefold(): output for output in outputs}
    loose = [
        (name, signal)
        for name, own in zip(names, ports, strict=True)
        for signal in dict.fromkeys(own.inputs)
        if signal not in outputs
    ]
    wanted = {signal for own in ports for signal in own.inputs}
    unused = [spelling for spelling, output in spellings.items() if output not in wanted]
    notes = []
    for name, signal in loose[:_MOST_NOTES]:
        # A misspelt input usually leaves its output unused.
        near = get_close_matches(signal.casefold(), unused, 1) or get_close_matches(signal.casefold(), spellings, 1)
        hint = f" Did you mean {spellings[near[0]]!r}?" if near else ""
        notes.append(f"No output is named {signal!r}, so that input of {name} is zero.{hint}")
    if len(loose) > _MOST_NOTES:
        notes.append(f"{len(loose) - _MOST_NOTES:,} more inputs have no output of their name, and are zero.")
    return notes
