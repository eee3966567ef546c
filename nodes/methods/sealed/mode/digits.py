"""Four decimal digits of secret numbers. Their unit, a secret power of two, does not show."""

import math
from fractions import Fraction
from functools import cache
from typing import NamedTuple, Self

import numpy as np

from sylvnet.nodes.methods.sealed.mode.vectors import FINE
from sylvnet.nodes.methods.sealed.secret.committee import Committee
from sylvnet.nodes.methods.sealed.secret.comparison import is_negative
from sylvnet.nodes.methods.sealed.secret.shared import Shared, concatenate
from sylvnet.nodes.methods.sealed.secret.whole_numbers import one_hot
from sylvnet.schemas.base import Array
from sylvnet.schemas.secrecy import DIGIT_BITS, EXPONENT_BITS, FIGURE_BITS

_RATES = np.arange(-2048, 2048)
_OF_TABLES, _OF_DIGITS = 48, 16  # fractional bits
_LARGEST_MARGIN = 2.0**8  # in the unit. No A is scaled up so far beyond its margin
_DECADES = np.arange(12, -25, -1)
_ROUNDS_UP = 0.99995  # from here on, four digits round to the next decade
_ZERO_EXPONENT = 2 ** (EXPONENT_BITS - 1)


class Unit(NamedTuple):
    """It is `mantissa` times 10^`exponent`."""

    mantissa: Shared
    exponent: Shared
    margin: Shared
    """The job's, in this unit."""
    hides_the_margin: Shared
    """A bit that is set if that is too large to hold."""

    @classmethod
    def one(cls, committee: Committee) -> Self:
        zero = committee.public([0])
        return cls(committee.public([1]), zero, zero, zero)

    @classmethod
    async def two_to_the(cls, committee: Committee, rate: Shared, margin: float) -> Self:
        choice = await one_hot(committee, rate - int(_RATES[0]), len(_RATES))

        def chosen(table: Array, fraction: int) -> Shared:
            return (choice * committee.public(table, fraction)).sum().reshape(1).within(float(np.abs(table).max()))

        mantissas, exponents = _in_decimal()
        margins = np.ldexp(margin, -_RATES).clip(max=_LARGEST_MARGIN)
        too_large = chosen(1.0 * (margins == _LARGEST_MARGIN), 0)
        return cls(chosen(mantissas, _OF_TABLES), chosen(exponents, 0), chosen(margins, FINE), too_large)


@cache
def _in_decimal() -> tuple[Array, Array]:
    """From whole numbers, as every host must get the same bits."""
    exponents = [rate * 30103 // 100_000 for rate in _RATES.tolist()]
    mantissas = [float(Fraction(2) ** int(rate) / Fraction(10) ** e) for rate, e in zip(_RATES, exponents, strict=True)]
    return np.array(mantissas), np.array(exponents, float)


async def opened_figures(
    committee: Committee, sizes: Shared, signs: Shared, unit: Unit, everyone: range
) -> list[float]:
    """Each of `sizes` in that unit, rounded to four digits, and negative where its bit in `signs` is set."""
    count = sizes.shape[0]
    scaled = await committee.rounded(sizes * unit.mantissa, FINE)
    ends = np.array([_ROUNDS_UP * float(f"1e{decade}") for decade in _DECADES])
    (below,) = await is_negative(committee, scaled[:, None] - committee.public(ends[None], FINE))
    choice = (concatenate([committee.public(np.ones((1, count))), below.T[:-1]]).T - below).within(math.sqrt(count))
    tens = np.array([float(f"1e{3 - decade}") for decade in _DECADES])
    digits = (scaled * (choice * committee.public(tens[None], _OF_TABLES + 8)).sum()).within(1e4 * count)
    exponents = (choice * (unit.exponent[None] + committee.public(_DECADES[None] + _ZERO_EXPONENT))).sum()
    digits, exponents = await committee.together(committee.rounded(digits, _OF_DIGITS), committee.reshare(exponents))
    packed = (digits + 0.5 + (exponents + signs * 2**EXPONENT_BITS) * 2**DIGIT_BITS).within(2.0**FIGURE_BITS * count)
    opened = await committee.whole_parts(packed, FIGURE_BITS, dict.fromkeys(everyone, np.arange(count)))
    return [_figure(int(number)) for number in opened]


def _figure(packed: int) -> float:
    """It is finite whatever the bits."""
    rest, digits = divmod(packed, 2**DIGIT_BITS)
    sign, exponent = divmod(rest, 2**EXPONENT_BITS)
    return math.copysign(min(float(f"{digits}e{exponent - _ZERO_EXPONENT - 3}"), 1e308), 0.5 - sign)
