"""What an owner can do alone to make its subsystem easy, without changing any eigenvalue of the whole."""

import numpy as np

from sylvnet.nodes.algebra.equation import Equation
from sylvnet.nodes.algebra.share import Subsystem
from sylvnet.nodes.algebra.structure import driven_by, parts_of
from sylvnet.schemas.base import Array, Indices

_MOST_SWEEPS = 400
_BALANCED = 0.2  # bits
_DAMPING = 0.7  # all states move at once


def simplified(own: Subsystem, inputs: Indices, outputs: Indices, equation: Equation) -> Subsystem:
    """For a dense subsystem with no E, of which only these ports are on a loop."""
    b, c = np.zeros_like(own.b), np.zeros_like(own.c)
    b[:, inputs], c[outputs] = own.b[:, inputs], own.c[outputs]
    return _balanced(_decoupled(own._replace(b=b, c=c)), equation) if len(own.a) else own


def _decoupled(own: Subsystem) -> Subsystem:
    """A part on no path from the inputs to the outputs is on no loop but its own."""
    on_a_path = driven_by(own.a, own.b.any(axis=1)) & driven_by(own.a.T, own.c.any(axis=0))
    parts = np.where(on_a_path, -1, parts_of(own.a))
    return own._replace(a=own.a * (parts[:, None] == parts), b=own.b * on_a_path[:, None], c=own.c * on_a_path)


def _balanced(own: Subsystem, equation: Equation) -> Subsystem:
    bits = _balancing_bits(*map(_logarithms, (equation.with_rates(own.a), own.b, own.c)))
    with np.errstate(all="ignore"):
        scaled, back = _in_units(own, bits), _in_units(_in_units(own, bits), -bits)
    return scaled if all(map(np.array_equal, own, back)) else own  # at the ends of float64, it is not exact


def _in_units(own: Subsystem, bits: Indices) -> Subsystem:
    return own._replace(
        a=np.ldexp(own.a, bits - bits[:, None]), b=np.ldexp(own.b, -bits[:, None]), c=np.ldexp(own.c, bits)
    )


def _logarithms(matrix: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.asarray(np.log2(np.abs(matrix)))


def _balancing_bits(a: Array, b: Array, c: Array) -> Indices:
    """Osborne's iteration in the maximum norm. Signals have unknown units, so each port counts as a typical rate."""
    rates, links = np.diag(a), np.where(np.eye(len(a)), -np.inf, a)
    bits = np.zeros(len(a))
    for _ in range(_MOST_SWEEPS):
        scaled = links + bits - bits[:, None]
        inward, outward = scaled.max(axis=1), scaled.max(axis=0)
        # A change of units moves a state's largest links in and out in opposite ways, and leaves their mean.
        speeds = np.maximum((inward + outward) / 2, rates)
        typical = np.median(speeds[np.isfinite(speeds)]) if np.isfinite(speeds).any() else max(inward.max(), 0)
        inward = np.maximum(inward, typical + _reach(b - bits[:, None]))
        outward = np.maximum(outward, typical + _reach(c.T + bits[:, None]))
        movable = np.isfinite(inward) & np.isfinite(outward)
        step = np.subtract(inward, outward, np.zeros(len(a)), where=movable) / 2
        if np.abs(step).max() < _BALANCED:
            break
        bits += _DAMPING * step
    return np.asarray(np.round(bits - bits.mean()), np.intp)


def _reach(ports: Array) -> Array:
    """For each state, its largest entry beside the largest of the same port."""
    largest = ports.max(axis=0)
    used = np.isfinite(largest)
    return np.asarray((ports[:, used] - largest[used]).max(axis=1, initial=-np.inf))
