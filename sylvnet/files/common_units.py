"""Subsystems that are to be joined, with both ends of each signal in one unit."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sylvnet.files.matrices import is_sparse
from sylvnet.files.system import System
from sylvnet.schemas.base import Array, Matrix, some_of
from sylvnet.schemas.signal_units import PortUnit, agreed_units, factor_to


class CommonUnits(NamedTuple):
    systems: list[System]
    units: dict[str, str]
    """By signal."""
    notes: list[str]


def common_units(systems: Sequence[System]) -> CommonUnits:
    units, notes = agreed_units(list(map(port_units, systems)))
    return CommonUnits([in_units(system, units) for system in systems], units, notes)


def port_units(system: System) -> tuple[list[PortUnit], list[PortUnit]]:
    """What the model says of each input, and of each output."""
    model, (outputs, inputs) = system.model, system.d.shape

    def ports(names: Sequence[str] | None, units: Sequence[str], count: int) -> list[PortUnit]:
        pairs = zip(names or [""] * count, units or [""] * count, strict=True)
        return [PortUnit(name, unit, model.source) for name, unit in pairs]

    return ports(system.inputs, model.input_units, inputs), ports(system.outputs, model.output_units, outputs)


def in_units(system: System, units: Mapping[str, str]) -> System:
    """With B, C and D scaled to these units of its signals, and a note."""
    inputs, outputs = port_units(system)
    changed = [port for port in (*inputs, *outputs) if factor_to(units, port) != 1]
    if not changed:
        return system
    taken, given = (np.array([factor_to(units, port) for port in ports]) for ports in (inputs, outputs))
    listing = some_of(f"{port.signal!r} from {port.unit} to {units[port.signal]}" for port in changed)
    input_units, output_units = (tuple(units.get(port.signal, port.unit) for port in own) for own in (inputs, outputs))
    model = system.model._replace(
        input_units=input_units,
        output_units=output_units,
        notes=(*system.model.notes, f"The signals of {system.model.source} are converted: {listing}."),
    )
    b, c, d = _times(system.b, 1 / taken), _times(system.c, given[:, None]), _times(system.d, given[:, None] / taken)
    return system._replace(model=model, b=b, c=c, d=d)


def _times(matrix: Matrix, factors: Array) -> Matrix:
    return matrix.multiply(factors).tocsr() if is_sparse(matrix) else matrix * factors
