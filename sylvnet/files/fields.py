"""The names by which MATLAB, Octave, Dymola and the Python libraries describe a model beside its matrices."""

import re
from enum import Flag, auto


class Role(Flag):
    OTHER = auto()
    MASS = auto()
    SAMPLING = auto()
    DELAY = auto()
    TIME_UNIT = auto()
    INPUTS = auto()
    OUTPUTS = auto()
    STATES = auto()
    INPUT_UNITS = auto()
    OUTPUT_UNITS = auto()
    TEXT = TIME_UNIT | INPUTS | OUTPUTS | STATES | INPUT_UNITS | OUTPUT_UNITS


# Without letter case, and without underscores where a name is longer than a symbol.
_SPELLINGS = {
    Role.MASS: "e",
    Role.SAMPLING: "ts|dt|tsam|sampl(e|ing)(time|period)",
    Role.DELAY: "(input|output|in|out|io|internal|time|transport|has)?delay(s|matrix)?|deadtimes?",
    Role.TIME_UNIT: "timeunits?",
    Role.INPUTS: "(inputs?|in|u)(name|label)s?",
    Role.OUTPUTS: "(outputs?|out|y)(name|label)s?",
    Role.STATES: "(states?|st)(name|label)s?|xnames?",
    Role.INPUT_UNITS: "(inputs?|in|u)units?",
    Role.OUTPUT_UNITS: "(outputs?|out|y)units?",
}
_ROLES = re.compile("|".join(f"(?P<{role.name}>{spelling})" for role, spelling in _SPELLINGS.items()))
USUAL_NAMES = ["E", "Ts", "dt", "tsam", "sampling_time", "InputDelay", "OutputDelay", "InternalDelay", "TimeUnit"]
USUAL_NAMES += [
    "InputName",
    "input_labels",
    "inname",
    "InputNames",
    "OutputName",
    "output_labels",
    "outname",
    "OutputNames",
    "StateName",
    "state_labels",
    "InputUnit",
    "OutputUnit",
]
NAMES_IF_TEXT = {Role.INPUTS: "inputs", Role.OUTPUTS: "outputs"}
"""As often, these hold numbers."""


def role_of(name: str) -> Role:
    """Of a variable, a struct's field or an element of either."""
    field = name.rpartition(".")[2].partition("{")[0].lower()
    found = _ROLES.fullmatch(field.replace("_", "") if len(field) > 4 else field)
    return Role[found.lastgroup] if found and found.lastgroup else Role.OTHER


def describes_model(name: str) -> bool:
    return role_of(name) is not Role.OTHER
