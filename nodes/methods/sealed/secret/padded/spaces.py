"""The two kinds of values that travel under pads. Each is a finite group, so a uniform pad hides a value wholly.

The entries of an array lie along its last axis for residues, and along its first for bytes.
"""

import functools
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sylvnet.nodes.methods.sealed.secret.randomness import Stream
from sylvnet.nodes.methods.sealed.secret.residues import reduce

Values = NDArray[Any]
Octets = NDArray[np.uint8]


class Space(ABC):
    @property
    @abstractmethod
    def entry_bytes(self) -> int: ...

    @abstractmethod
    def pad(self, stream: Stream, count: int) -> Values:
        """Exactly uniform."""

    @abstractmethod
    def plus(self, one: Values, other: Values) -> Values:
        """In the one form that the sum has, so that it shows nothing of its terms."""

    @abstractmethod
    def minus(self, one: Values, *others: Values) -> Values: ...

    @abstractmethod
    def write(self, values: Values, raw: Octets) -> None: ...

    @abstractmethod
    def read(self, raw: Octets) -> Values:
        """Any bytes give values that the arithmetic holds exactly, so no sender can make a pad get lost in rounding."""


@dataclass(frozen=True)
class Numbers(Space):
    """Residues for `width` primes. Operands need not be reduced, if they are below 2⁴⁹."""

    width: int

    @property
    def entry_bytes(self) -> int:
        return 3 * self.width

    def pad(self, stream: Stream, count: int) -> Values:
        return stream.residues(count, width=self.width)

    def plus(self, one: Values, other: Values) -> Values:
        return reduce(_floats(one, other, np.add))

    def minus(self, one: Values, *others: Values) -> Values:
        return reduce(_floats(one, sum(others[1:], others[0]), np.subtract))

    def write(self, values: Values, raw: Octets) -> None:
        whole, (low, high) = values.astype(np.int32), self._planes(raw)
        low[:] = whole
        whole >>= 16
        high[:] = whole

    def read(self, raw: Octets) -> Values:
        low, high = self._planes(raw)
        whole = high.astype(np.int32)
        whole <<= 16
        whole |= low
        return whole

    def _planes(self, raw: Octets) -> tuple[Values, Values]:
        """Two bytes of each residue, and then the third of each, which is quicker than three bytes side by side."""
        cut, shape = len(raw) // 3 * 2, (self.width, len(raw) // self.entry_bytes)
        return raw[:cut].view("<u2").reshape(shape), raw[cut:].view(np.int8).reshape(shape)


def _floats(one: Values, other: Values, operation: np.ufunc) -> Values:
    """Operands of unlike types would be converted piece by piece, which is slower."""
    if one.dtype == other.dtype == np.int32:
        return np.asarray(operation(one, other), float)
    result = other.astype(float)
    return np.asarray(operation(one, result, out=result))


@dataclass(frozen=True)
class Bytes(Space):
    """Rows of `length` bytes, under exclusive or."""

    length: int

    @property
    def entry_bytes(self) -> int:
        return self.length

    def pad(self, stream: Stream, count: int) -> Values:
        return stream.octets(count, self.length)

    def plus(self, one: Values, other: Values) -> Values:
        return np.asarray(one ^ other)

    def minus(self, one: Values, *others: Values) -> Values:
        return functools.reduce(self.plus, others, one)

    def write(self, values: Values, raw: Octets) -> None:
        raw[:] = values.ravel()

    def read(self, raw: Octets) -> Values:
        return raw.reshape(-1, self.length)
