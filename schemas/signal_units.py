"""The units of signals: which of them differ only in an SI prefix, and the unit in which each signal travels."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from sylvnet.schemas.base import some_of
from sylvnet.schemas.errors import InputError

_PREFIXES = {"": 0, "T": 12, "G": 9, "M": 6, "k": 3, "h": 2, "c": -2, "m": -3, "u": -6, "μ": -6, "n": -9, "p": -12}
_SYMBOLS = "A|V|W|VA|var|Ω|S|F|H|Wb|T|C|J|Wh|Hz|N|Nm|Pa|bar|K|g|m|L|s|rad|mol"
_SPELT_OUT = {"A": "amp(?:ere)?s?", "V": "volts?", "W": "watts?", "var": "vars?", "Ω": "ohms?", "Hz": "hertz"}
_SPELT_OUT |= {"s": "sec(?:ond)?s?", "rad": "radians?"}
_PREFIXED = re.compile(rf"([{''.join(_PREFIXES)}]?)({_SYMBOLS}|(?i:{'|'.join(_SPELT_OUT.values())}))(?:\^?([-+]?\d))?")
_PER_UNIT = re.compile(r"p\.? ?u\.?|per[- ]unit", re.IGNORECASE)


class PortUnit(NamedTuple):
    """What one model says of one of its ports. The unit is empty if it says nothing."""

    signal: str
    unit: str
    owner: str


def factor_between(given: str, wanted: str) -> float | None:
    """What turns a number in the given unit into one in the wanted unit, or None if more than a prefix differs."""
    (base, power), (other_base, other_power) = _without_prefixes(given), _without_prefixes(wanted)
    return 10.0 ** (power - other_power) if base == other_base else None


def _without_prefixes(unit: str) -> tuple[object, int]:
    """The unit's symbols with their exponents, and the power of ten in its prefixes. Any other unit stays as it is."""
    text = unicodedata.normalize("NFKC", unit).replace("\u2212", "-").strip().removeprefix("[").removesuffix("]")
    above, *below = (part.strip() for part in text.split("/"))
    factors = [(factor, 1) for factor in re.split(r"\s*[*·⋅]\s*|\s+", above) if factor != "1"]
    symbols, power = [], 0
    for factor, sign in factors + [(factor, -1) for factor in below]:
        if not (found := _PREFIXED.fullmatch(factor)):
            return "pu" if _PER_UNIT.fullmatch(text) else text, 0
        spelt = (symbol for symbol, words in _SPELT_OUT.items() if re.fullmatch(words, found[2], re.IGNORECASE))
        exponent = sign * int(found[3] or 1)
        symbols.append((next(spelt, found[2]), exponent))
        power += _PREFIXES[found[1]] * exponent
    return sorted(symbols), power


def agreed_units(owners: Sequence[tuple[list[PortUnit], list[PortUnit]]]) -> tuple[dict[str, str], list[str]]:
    """The unit of each joined signal that has one, and notes. It is the output's, and an input converts from it.

    Each owner lists its inputs, and then its outputs.
    """
    ends = defaultdict[str, list[PortUnit]](list)
    sources = {port.signal: port for _, outputs in owners for port in outputs if port.signal}
    for port in (port for inputs, _ in owners for port in inputs if port.signal in sources):
        ends[port.signal].append(port)
    units = {}
    for signal, takers in ends.items():
        if not (stated := [port for port in (sources[signal], *takers) if port.unit]):
            continue
        first = stated[0]
        for port in stated:
            factor = factor_between(first.unit, port.unit)
            if factor is None or (factor != 1 and not sources[signal].unit):
                raise InputError(_mismatch(first, port, sources[signal]))
        units[signal] = first.unit
    return units, unstated_notes([port for signal in ends for port in (sources[signal], *ends[signal])], units)


def unstated_notes(ports: Sequence[PortUnit], units: Mapping[str, str]) -> list[str]:
    """A note for each owner who gives no unit for a signal that travels in one."""
    unstated = defaultdict[str, list[str]](list)
    for port in ports:
        if not port.unit and port.signal in units:
            unstated[port.owner].append(f"{port.signal!r} in {units[port.signal]}")
    return [
        f"{owner} states no unit where another model does, so it is taken to count {some_of(signals)}. Check that."
        for owner, signals in unstated.items()
    ]


def _mismatch(one: PortUnit, other: PortUnit, source: PortUnit) -> str:
    found = f"{one.owner} has {one.signal!r} in {one.unit!r}, and {other.owner} has it in {other.unit!r}."
    if not source.unit:
        return f"{found} Give {source.owner}, which puts it out, an OutputUnit for it."
    return (
        f"{found} sylvnet converts only between SI prefixes, such as kA and A. Scale one of the models, or correct its "
        "InputUnit or OutputUnit."
    )


def factor_to(units: Mapping[str, str], port: PortUnit) -> float:
    """What turns the model's number for this port into the one that travels."""
    if not (port.unit and port.signal in units):
        return 1.0
    if (factor := factor_between(port.unit, units[port.signal])) is None:
        travelling = PortUnit(port.signal, units[port.signal], "the cluster file")
        raise InputError(_mismatch(travelling, port, travelling))
    return factor
