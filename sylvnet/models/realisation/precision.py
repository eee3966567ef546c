"""Numbers of many digits, as numpy arrays of FLINT's real and complex intervals."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from flint import arb, ctx, fmpq

Precise = Any
"""One of FLINT's numbers or polynomials, or an array of them."""

_SETTING = threading.RLock()  # FLINT has one precision for the whole process


@contextmanager
def working_with(bits: int) -> Iterator[None]:
    with _SETTING, ctx.workprec(bits), np.errstate(all="ignore"):
        yield


def rational(value: float) -> fmpq:
    return fmpq(*float(value).as_integer_ratio())


def zeros(*shape: int) -> Precise:
    return np.full(shape, arb(0), object)


def identity(order: int) -> Precise:
    return zeros(order, order) + np.eye(order)


def power_of_two(size: arb) -> arb:
    """The power of two just above a positive number. Scaling by it rounds nothing."""
    mantissa, exponent = size.mid().man_exp()
    return arb(2) ** (int(exponent) + int(mantissa).bit_length())


real_parts = np.frompyfunc(lambda value: value.real, 1, 1)
imaginary_parts = np.frompyfunc(lambda value: value.imag, 1, 1)
midpoints = np.frompyfunc(lambda value: value.mid(), 1, 1)
