"""Carries and ors in binary, by one-time tables.

After Ishai, Kushilevitz, Meldgaard, Orlandi and Paskin-Cherniavsky, "On the power of correlated randomness in secure
computation". `Trio.split` leaves a byte as u and v. The dealer deals the function's table for its v, and the other
two each look up u in their part of it. What they find are terms of the result, and the dealer's term is zero.
"""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from sylvnet.nodes.methods.sealed.secret.chinese_remainders import DIGIT_BITS, low_digits
from sylvnet.nodes.methods.sealed.secret.padded.spaces import Bytes, Numbers, Octets, Values
from sylvnet.nodes.methods.sealed.secret.padded.trio import CENTRE, DEALER, PARTNER, Parts, Step, Trio

_KILLS, _PASSES, _MAKES = range(3)  # what a run of digits does with a carry. The high bit is the carry itself
_STATE_BITS = 2
_STATES_A_BYTE = 8 // _STATE_BITS
Function = Callable[[Values, Values], Values]


async def bits_at(
    trio: Trio, term: Callable[[slice], Values], count: int, space: Numbers, places: Sequence[int]
) -> Octets:
    """Terms of these bits of each number, from terms of its coordinates. A row for each number."""
    depth, at = max(places) // DIGIT_BITS + 1, np.array(places)
    below = (2 ** (at[:, None] - DIGIT_BITS * np.arange(depth)).clip(0, DIGIT_BITS) - 1).astype(np.uint8)
    table = _table(_of_digits, DIGIT_BITS)
    own, states = np.zeros((count, len(at)), np.uint8), np.zeros((count, len(at), depth), np.uint8)

    def tables_for(summand: Values) -> Octets:
        return np.asarray(table[low_digits(summand, depth)[:, None] & below].reshape(summand.shape[1], -1))

    def take(run: slice, summand: Values, parts: Parts) -> None:
        digits = low_digits(summand, depth)
        if trio.role != PARTNER:
            own[run] = digits[:, at // DIGIT_BITS] >> at % DIGIT_BITS & 1
        if trio.role != DEALER:  # from the wanted place up, u has ones and v has zeros, which pass the carry on
            states[run] = _found(parts, digits[:, None] | 2**DIGIT_BITS - 1 - below)

    await trio.split(count, space, Bytes(len(at) * depth * table.shape[1]), Step(term, tables_for, take))
    carries = await _folded(trio, states.reshape(-1, depth), _STATE_BITS, _of_states, _PASSES)
    return np.asarray(own ^ carries.reshape(own.shape) >> 1, np.uint8)


async def any_of(trio: Trio, bits: Octets) -> Octets:
    """Terms of one bit for each row."""
    return await _folded(trio, bits, 1, _of_bits, 0)


async def _folded(trio: Trio, terms: Octets, bits: int, function: Function, neutral: int) -> Octets:
    """Each row's values of `bits` bits become one, by a function that takes a byte of them at a time."""
    while (length := terms.shape[1]) > 1:
        group = min(length, 8 // bits)
        filling = np.full((len(terms), -length % group), neutral * (trio.role == CENTRE), np.uint8)
        grouped = np.hstack([terms & 2**bits - 1, filling]).reshape(-1, group)
        packed = (grouped @ 2 ** (bits * np.arange(group)[:, None])).astype(np.uint8)
        terms = (await _looked_up(trio, packed, function, group * bits)).reshape(len(terms), -1)
    return terms[:, 0]


async def _looked_up(trio: Trio, terms: Octets, function: Function, bits: int) -> Octets:
    table, result, mask = _table(function, bits), np.zeros_like(terms), 2**bits - 1

    def take(run: slice, summand: Values, parts: Parts) -> None:
        if trio.role != DEALER:
            result[run] = _found(parts, summand & mask)

    await trio.split(
        len(terms), Bytes(1), Bytes(table.shape[1]), Step(terms.__getitem__, lambda v: table[v[:, 0] & mask], take)
    )
    return result


def _found(parts: Parts, u: Octets) -> Octets:
    """This member's terms, from its part of one table for each u."""
    (part,) = parts.values()
    tables, index = part.reshape(u.size, -1), u.ravel()
    entries = tables[np.arange(u.size), index // _STATES_A_BYTE] >> index % _STATES_A_BYTE * _STATE_BITS
    return np.asarray(entries.reshape(u.shape) & 2**_STATE_BITS - 1, np.uint8)


@cache
def _table(function: Function, bits: int) -> Octets:
    """A row for each v, which holds the result for each u in two bits."""
    values = np.arange(2**bits)
    results = function(values, values[:, None]).reshape(len(values), -1, _STATES_A_BYTE)
    return np.asarray((results << _STATE_BITS * np.arange(_STATES_A_BYTE)).sum(axis=2), np.uint8)


def _of_digits(u: Values, v: Values) -> Values:
    return np.asarray(np.sign(u + v - (2**DIGIT_BITS - 1)) + _PASSES)


def _of_states(u: Values, v: Values) -> Values:
    """The highest state that does not pass the carry on decides. A table for fewer than four has no higher ones."""
    states, result = u ^ v, np.array(_PASSES)
    for place in range(0, int(states.max()).bit_length(), _STATE_BITS):
        state = states >> place & 2**_STATE_BITS - 1
        result = np.where(state == _PASSES, result, state)
    return result


def _of_bits(u: Values, v: Values) -> Values:
    return np.asarray(u != v, int)
