"""Exactly uniform random numbers from AES-256 in counter mode. Holders of one seed draw the same ones."""

import math
import secrets

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from numpy.typing import NDArray

from sylvnet.nodes.methods.sealed.secret.residues import PRIME_BITS, PRIMES
from sylvnet.schemas.base import Array

SEED_BYTES = 32
LIMB_BITS = 16
_ZEROS = memoryview(bytes(1 << 18))
_LN_2 = 0.6931471805599453
_PRIMES = np.array(PRIMES, np.uint32)


def fresh_seed() -> bytes:
    return secrets.token_bytes(SEED_BYTES)


class Stream:
    """It only moves forward, and its seed is never stored, so no number is drawn twice."""

    def __init__(self, seed: bytes, number: int = 0) -> None:
        """Streams of one seed and different numbers are independent."""
        self._cipher = Cipher(algorithms.AES256(seed), modes.CTR(number.to_bytes(8) + bytes(8))).encryptor()

    def _draw(self, count: int) -> bytes:
        return self._cipher.update(_ZEROS[:count] if count <= len(_ZEROS) else bytes(count))

    def octets(self, *shape: int) -> NDArray[np.uint8]:
        return np.frombuffer(self._draw(math.prod(shape)), np.uint8).reshape(shape)

    def gaussians(self, count: int) -> Array:
        """By Marsaglia's polar method. Only operations that IEEE 754 defines are used, so all hosts get equal bits."""
        found = np.empty(0)
        while len(found) < count:
            points = np.frombuffer(self._draw(16 * (2 * count // 3 + 1)), "<i8").reshape(2, -1) / 2.0**63
            squares = points[0] * points[0] + points[1] * points[1]
            inside = (squares > 0) & (squares < 1)
            points, squares = points[:, inside], squares[inside]
            found = np.r_[found, (points * np.sqrt(-2 * _logarithm(squares) / squares)).ravel()]
        return found[:count]

    def limbs(self, *shape: int) -> NDArray[np.int16]:
        """Signed digits. Σ limbₖ·2^(16k) is uniform on a run of whole numbers around zero."""
        return np.frombuffer(self._draw(2 * math.prod(shape)), "<i2").reshape(shape)

    def signs(self, *shape: int) -> NDArray[np.int16]:
        return (self.limbs(*shape) & 2) - 1

    def residues(self, *shape: int, width: int = len(PRIMES)) -> NDArray[np.int32]:
        """From 0 to p − 1 for each prime. A draw that is too large is drawn again, as folding it would favour some."""
        count = math.prod(shape)
        values = self._words(width * count)
        places = np.flatnonzero(values >= _PRIMES[width - 1])
        while len(places := places[values[places] >= _PRIMES[places // max(count, 1)]]):
            values[places] = self._words(len(places))
        return values.view(np.int32).reshape(width, *shape)

    def _words(self, count: int) -> NDArray[np.uint32]:
        words: NDArray[np.uint32] = np.frombuffer(self._draw(4 * count), "<u4") >> (32 - PRIME_BITS)
        return words


def _logarithm(x: Array) -> Array:
    """By the series of 2 artanh. The one of numpy differs between CPUs in its last bit."""
    mantissas, exponents = np.frexp(x)
    ratios = (mantissas - 1) / (mantissas + 1)
    return np.asarray(ratios * np.polyval(2 / np.arange(33, 0, -2), ratios * ratios) + exponents * _LN_2).clip(max=0)
