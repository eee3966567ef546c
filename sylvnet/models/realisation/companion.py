"""Entries of one column or row over a common denominator, with the coefficients themselves in the matrices.

Feedback only changes those coefficients, so a loop around this form is as well conditioned as its own roots.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce

import numpy as np
from flint import fmpq_poly

from sylvnet.models.realisation.entry import Entry, Place, to_float
from sylvnet.models.realisation.precision import Precise
from sylvnet.models.realisation.response import Matrices, in_parallel


def companion_forms(
    entries: Mapping[Place, Entry], shape: tuple[int, int], order: int, discrete: bool
) -> Iterator[Matrices]:
    """Column by column, and row by row, wherever that takes just `order` states."""
    absent = Entry(fmpq_poly([]), fmpq_poly([1]))
    rows = [[entries.get((output, input_), absent) for input_ in range(shape[1])] for output in range(shape[0])]
    for lines, by_rows in ((list(zip(*rows, strict=True)), False), (rows, True)):
        if sum(_common_denominator(line).degree() for line in lines) != order:
            continue
        for origin in (1, 0) if discrete else (0,):
            inputs = np.eye(len(lines))[:, None]
            columns = (of_column(line, origin) for line in lines)
            a, b, c, d = in_parallel(
                [Matrices(a, b @ u, c, d @ u) for (a, b, c, d), u in zip(columns, inputs, strict=True)]
            )
            yield Matrices(a.T, c.T, b.T, d.T) if by_rows else Matrices(a, b, c, d)


def of_column(entries: Sequence[Entry], origin: int) -> Matrices:
    """The polynomials are expanded around `origin`. Around 1, they keep the poles of a fast-sampled plant apart."""
    common, variable = _common_denominator(entries), fmpq_poly([origin, 1])
    order = common.degree()

    def coefficients(polynomial: Precise) -> list[float]:
        moved = polynomial(variable)
        return [to_float(moved[power]) for power in reversed(range(order))]

    direct = [entry.numerator[entry.order] for entry in entries]
    rests = [
        entry.numerator * (common // entry.denominator) - common * own
        for entry, own in zip(entries, direct, strict=True)
    ]
    a = np.eye(order, k=-1)
    a[:1] = coefficients(-common)
    c = np.array(list(map(coefficients, rests)))
    return Matrices(a + origin * np.eye(order), np.eye(order, 1), c, np.array([list(map(to_float, direct))]).T)


def _common_denominator(entries: Sequence[Entry]) -> Precise:
    return reduce(lambda one, other: one * (other // one.gcd(other)), (entry.denominator for entry in entries))
