"""Secret units, all powers of two, for each signal, each owner's states and time.

No verdict depends on them, as they make a similarity. They only decide whether the numbers fit the arithmetic.
The method is Osborne's balancing in the maximum norm, on the pieces' exponents, with all vertices moving at once.
"""

from typing import NamedTuple

import numpy as np

from sylvnet.nodes.methods.sealed.inputs import EXPONENTS
from sylvnet.nodes.methods.sealed.secret.committee import Committee
from sylvnet.nodes.methods.sealed.secret.shared import Shared, concatenate
from sylvnet.nodes.methods.sealed.secret.whole_numbers import exceeds, maxima
from sylvnet.nodes.methods.sealed.subsystems.layout import Layout

# In 16 sweeps no unit moves by more than 2¹¹ in all, which keeps every exponent here below 2¹⁵.
_STEPS = 2.0 ** np.arange(8)
_OF_ZERO = int(EXPONENTS[0])


class Exponents(NamedTuple):
    """In the new units, with the states' rows over 2^`rate` and each signal's equation over a power of its own."""

    pieces: Shared
    """None is above 0."""
    diagonal: Shared
    """Of the I in I − D. None is above 0."""
    rate: Shared


async def balanced(committee: Committee, layout: Layout, exponents: Shared, least_rate: int, sweeps: int) -> Exponents:
    heads, tails, owners, signals = layout.heads, layout.tails, len(layout.owners), layout.signals
    in_states, of_states, vertices = heads < owners, tails < owners, owners + signals
    units, divisors = committee.public(np.zeros(vertices)), committee.public(np.zeros(vertices))
    if signals:
        own_rate = await _largest(committee, exponents[in_states & of_states], least_rate)
        units = await _swept(committee, layout, exponents, own_rate, sweeps)
        exponents = exponents + units[tails] - units[heads]
        in_d = ~in_states & ~of_states
        with_diagonal = concatenate([exponents[in_d], committee.public(np.zeros(signals))])
        divisors = await maxima(committee, with_diagonal, np.r_[heads[in_d], owners:vertices], vertices)
        exponents = exponents - divisors[heads]
        # Each owner's largest row of C comes to 1, and its B takes the rest.
        in_c = ~in_states & of_states
        excess = await maxima(committee, exponents[in_c], tails[in_c], owners, _OF_ZERO)
        excess = concatenate([excess, committee.public(np.zeros(signals))])
        exponents = exponents - excess[tails] + excess[heads]
    rate = await _largest(committee, exponents[in_states], least_rate)
    return Exponents(exponents - rate * committee.public(in_states), -divisors[owners:], rate)


async def _largest(committee: Committee, x: Shared, *least: int) -> Shared:
    x = concatenate([x, committee.public(least)])
    return await maxima(committee, x, np.zeros(x.shape, np.intp), 1)


async def _swept(committee: Committee, layout: Layout, exponents: Shared, own_rate: Shared, sweeps: int) -> Shared:
    """Each vertex moves towards equal largest edges in and out. An edge into states counts relative to the rate."""
    links, owners = layout.heads != layout.tails, len(layout.owners)
    exponents, heads, tails = exponents[links], layout.heads[links], layout.tails[links]
    vertices = owners + layout.signals
    in_states, is_owner = committee.public(heads < owners), committee.public(np.arange(vertices) < owners)
    units = step = committee.public(np.zeros(vertices))

    async def largest_edges(rate: Shared, count: int) -> tuple[Shared, Shared]:
        """Into each of the first vertices, and out of it."""
        edges, ends = exponents + units[tails] - units[heads], np.r_[heads, tails]
        both_ends, groups = concatenate([edges, edges - rate * in_states]), np.r_[heads, count + tails]
        largest = await maxima(committee, both_ends[ends < count], groups[ends < count], 2 * count, _OF_ZERO)
        return largest[:count], largest[count:]

    async def next_rate(incoming: Shared, outgoing: Shared) -> Shared:
        """It is the coupling's where the owners are mere integrators."""
        return await _largest(committee, concatenate([own_rate, (incoming + outgoing)[:owners]]))

    rate = await next_rate(*await largest_edges(own_rate, owners))
    for _ in range(sweeps):
        incoming, outgoing = await largest_edges(rate, vertices)
        step, rate = await committee.together(
            _part_of(committee, incoming - rate * is_owner - outgoing + step), next_rate(incoming, outgoing)
        )
        units = units + step
    return units


async def _part_of(committee: Committee, x: Shared) -> Shared:
    """A quarter to a half of each number, within the largest step."""
    reached = await exceeds(committee, concatenate([x, -x]), 2 * _STEPS - 1)
    steps = (reached * committee.public(np.diff(_STEPS, prepend=0)[None])).sum()
    return steps[: x.shape[0]] - steps[x.shape[0] :]
