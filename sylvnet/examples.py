"""The examples of Deng, Hong, Anderson and Shi, "Network Flows that Solve Sylvester Matrix Equations",
a generated power grid, and a generated wind farm on a compensated line."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from sylvnet.schemas.base import Array


def _matrix(rows: str) -> Array:
    return np.array([row.split() for row in rows.split(";")], dtype=float)


EXAMPLE_1 = (
    _matrix("7 1 1 1 5; 7 2 8 3 0; 1 4 8 7 7; 7 8 4 6 7; 5 8 6 8 5"),
    _matrix("6 6 7 4 4; 6 0 6 3 4; 3 2 3 6 5; 5 0 8 6 6; 1 1 0 1 6"),
    _matrix("2 4 6 8 7; 5 8 2 4 2; 5 3 4 1 7; 1 5 6 1 2; 1 2 7 2 7"),
)
EXAMPLE_2_SPARSE_A = (
    _matrix("0 0 0 5 0; 0 2 0 0 2; 1 3 0 0 0; 0 0 4 0 0; 0 0 0 0 0"),
    _matrix("7 4 4 7 10; 3 8 6 7 3; 10 8 7 2 6; 0 2 8 1 2; 4 5 3 5 8"),
    _matrix("8 1 6 8 3; 8 5 5 3 7; 4 8 0 5 7; 6 9 3 2 7; 1 1 2 6 5"),
)
EXAMPLE_2_SPARSE_B = (
    _matrix("1 5 10 1 9; 2 10 0 4 2; 9 1 8 3 3; 2 4 8 8 1; 8 1 9 4 1"),
    _matrix("0 0 8 6 0; 2 0 0 0 0; 0 1 0 0 0; 0 0 0 0 0; 0 0 0 0 3"),
    _matrix("9 6 2 0 3; 6 4 1 9 9; 5 5 2 9 4; 1 4 2 5 1; 9 1 4 5 8"),
)
EXAMPLE_4_A = _matrix("-5 0 4 1 0 0; 0 -5 0 4 0 0; 1 0 -6 1 2 0; 0 1 1 -3 2 4; 0 0 2 0 -4 0; 0 0 1 -1 0 -4")
# The paper prints 0.1069 in row 5, column 4; the matrix is symmetric, and 0.1067 is right.
# Its 0.1660 beside that is 0.16594, so the printed values are good to one unit in their last place.
EXAMPLE_4_P = _matrix(
    "0.2278 0.1343 0.1176 0.1690 0.0744 -0.0009; 0.1343 0.3170 0.0990 0.2713 0.0694 -0.0068;"
    "0.1176 0.0990 0.1529 0.1360 0.0819 0.0040; 0.1690 0.2713 0.1360 0.4106 0.1067 0.0278;"
    "0.0744 0.0694 0.0819 0.1067 0.1660 -0.0021; -0.0009 -0.0068 0.0040 0.0278 -0.0021 0.1190"
)


def multi_area_grid(areas: int = 3, machines: int = 4, first_tie: float = 1.5) -> tuple[Array, list[int]]:
    """A and the areas' sizes, for a chain of areas whose machines have an angle, a speed and a governor.

    `first_tie` is the synchronising coefficient of the line between the first two areas. It turns
    negative when that line is loaded past its limit.
    """
    count = areas * machines
    random = np.random.default_rng(0)
    lines = np.kron(np.eye(areas), np.triu(random.uniform(4, 8, (machines, machines)), 1))
    for area in range(1, areas):
        lines[area * machines - 1, area * machines] = first_tie if area == 1 else 1.5
    lines += lines.T
    stiffness = np.diag(lines.sum(axis=1) + 0.3) - lines  # each machine is also tied to a strong outer grid
    inertia = random.uniform(6, 12, count)
    a = np.zeros((3 * count, 3 * count))
    a[0::3, 1::3] = 2 * np.pi * 50 * np.eye(count)
    a[1::3, 0::3] = -stiffness / inertia[:, None]
    a[1::3, 1::3] = np.diag(-random.uniform(4, 8, count) / inertia)
    a[1::3, 2::3] = np.diag(1 / inertia)
    a[2::3, 1::3] = -20 / 0.5 * np.eye(count)
    a[2::3, 2::3] = -np.eye(count) / 0.5
    return a, [3 * machines] * areas


def grid_areas(first_tie: float) -> list[SimpleNamespace]:
    """That grid as its owners hold it. An area's ports are the angles at the two ends of its tie lines."""
    a, sizes = multi_area_grid(first_tie=first_tie)
    area_of = np.repeat(np.arange(len(sizes)), sizes)
    ties = a * (area_of[:, None] != area_of)
    areas = []
    for own in area_of == np.arange(len(sizes))[:, None]:
        inputs, outputs = np.flatnonzero(ties[own].any(axis=0)), np.flatnonzero(own & ties.any(axis=0))
        names = ([f"angle {state // 3}" for state in states] for states in (inputs, outputs))
        matrices = a[own][:, own], a[own][:, inputs], np.eye(len(a))[outputs][:, own]
        areas.append(
            SimpleNamespace(**dict(zip(("A", "B", "C", "InputName", "OutputName"), (*matrices, *names), strict=True)))
        )
    return areas


# In per unit, and in a frame that turns at 50 Hz.
_BASE_SPEED = 2 * np.pi * 50


def wind_farm() -> SimpleNamespace:
    """A doubly fed induction generator at 80% of synchronous speed. Its current control acts as a rotor resistance."""
    to_currents = np.linalg.inv([[5.57, 5.4], [5.4, 5.53]])
    a = -np.diag([0.008, 0.03]) @ to_currents - 1j * np.diag([1, 1 - 0.8])
    return _on_two_axes(a, [1, 0], to_currents[0], "v", "i", ["stator_flux", "rotor_flux"])


def compensated_line(compensation: float) -> SimpleNamespace:
    """A line from a loaded bus to a strong grid. A series capacitor cancels that share of its reactance."""
    resistance, reactance, shunt, load = 0.04, 0.6, 0.05, 0.1
    rows = [-load / shunt, 1 / shunt, 0], np.array([-1, -resistance, -1]) / reactance, [0, compensation * reactance, 0]
    states = ["bus_voltage", "line_current", "capacitor_voltage"]
    return _on_two_axes(np.array(rows) - 1j * np.eye(3), [-1 / shunt, 0, 0], [1, 0, 0], "i", "v", states)


def _on_two_axes(a: Any, b: Any, c: Any, takes: str, gives: str, states: list[str]) -> SimpleNamespace:
    """From a model of complex phasors, whose time is in radians."""

    def real(matrix: Any) -> Array:
        return np.kron(np.real(matrix), np.eye(2)) + np.kron(np.imag(matrix), [[0, -1], [1, 0]])

    inputs, outputs, names = ([f"{name}_{axis}" for name in own for axis in "dq"] for own in ([takes], [gives], states))
    matrices = {"A": _BASE_SPEED * real(a), "B": _BASE_SPEED * real(np.c_[b]), "C": real([c])}
    return SimpleNamespace(**matrices, InputName=inputs, OutputName=outputs, StateName=names)
