"""CURVE keys, as Z85 text."""

import string
from typing import NamedTuple

_Z85 = string.digits + string.ascii_letters + ".-:+=^!/*?&<>()[]{}@%$#"


class KeyPair(NamedTuple):
    public: str
    secret: str

    def __repr__(self) -> str:
        return f"KeyPair(public={self.public!r})"


def is_key(text: object) -> bool:
    if not isinstance(text, str) or not (len(text) == 40 and set(text) <= set(_Z85)):
        return False
    digits = [_Z85.index(letter) for letter in text]
    return all(sum(digits[start + k] * 85 ** (4 - k) for k in range(5)) < 2**32 for start in range(0, 40, 5))


class Keyring(NamedTuple):
    """One node's secret key and every node's public key, as raw bytes."""

    secret: bytes
    public: tuple[bytes, ...]

    def __repr__(self) -> str:
        return f"Keyring(public={self.public!r})"
