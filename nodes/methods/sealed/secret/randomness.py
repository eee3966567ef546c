"""Exactly uniform random numbers from AES-256 in counter mode. Holders of one seed draw the same ones."""

import math
import secrets

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from numpy.typing import NDArray

from sylvnet.nodes.methods.sealed.secret.residues import PRIME_BITS, PRIMES

SEED_BYTES = 32
LIMB_BITS = 16
_PRIMES = np.array(PRIMES, np.uint32)


def fresh_seed() -> bytes:
    return secrets.token_bytes(SEED_BYTES)


class Stream:
    """It only moves forward, and its seed is never stored, so no number is drawn twice."""

    def __init__(self, seed: bytes) -> None:
        self._cipher = Cipher(algorithms.AES256(seed), modes.CTR(bytes(16))).encryptor()

    def _draw(self, count: int) -> bytes:
        return self._cipher.update(bytes(count))

    def limbs(self, *shape: int) -> NDArray[np.int16]:
        """Signed digits. Σ limbₖ·2^(16k) is uniform on a run of whole numbers around zero."""
        return np.frombuffer(self._draw(2 * math.prod(shape)), "<i2").reshape(shape)

    def signs(self, *shape: int) -> NDArray[np.int16]:
        return (self.limbs(*shape) & 2) - 1

    def residues(self, *shape: int) -> NDArray[np.int32]:
        """From 0 to p − 1 for each prime. A draw that is too large is drawn again, as folding it would favour some."""
        count = math.prod(shape)
        values = self._words(len(PRIMES) * count)
        places = np.flatnonzero(values >= _PRIMES.min())
        while len(places := places[values[places] >= _PRIMES[places // max(count, 1)]]):
            values[places] = self._words(len(places))
        return values.view(np.int32).reshape(len(PRIMES), *shape)

    def _words(self, count: int) -> NDArray[np.uint32]:
        words: NDArray[np.uint32] = np.frombuffer(self._draw(4 * count), "<u4") >> (32 - PRIME_BITS)
        return words
