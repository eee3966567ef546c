"""CURVE key pairs and their files."""

import shlex
import tomllib
from collections.abc import Iterable
from pathlib import Path

import zmq
from zmq.utils import z85

from sylvnet.runtime.storage import atomic_write, make_folder
from sylvnet.runtime.text import read_text
from sylvnet.schemas.base import require_version
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.keys import KeyPair, Keyring, is_key

KEY_VERSION = 1
KEY_FILE = "secret.key"


def create_keys(folder: Path, *, durable: bool = True) -> KeyPair:
    path = folder / KEY_FILE
    if path.exists():
        raise InputError(f"{path} exists already, and is kept. Move it away if you want a new key.")
    public, secret = (key.decode() for key in zmq.curve_keypair())
    with atomic_write(path, private=True, durable=durable) as file:
        file.write(f'# Never share this file.\nversion = {KEY_VERSION}\nsecret_key = "{secret}"\n'.encode())
    return KeyPair(public, secret)


def load_keys(folder: Path) -> KeyPair:
    path = folder / KEY_FILE
    text = read_text(path, 1 << 20, f"Make a key with `sylvnet keygen {shlex.quote(str(folder))}`.")
    if path.stat().st_mode & 0o077:
        raise InputError(f"Other users can read the secret key {path}. Run `chmod 600 {shlex.quote(str(path))}`.")
    try:
        fields = tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        fields = {}
    if "version" in fields:
        require_version(fields["version"], KEY_VERSION, path)
    if not is_key(fields.get("secret_key")):
        raise InputError(f"{path} holds no valid secret key. Restore it, or make a new one with keygen.")
    return KeyPair(zmq.curve_public(fields["secret_key"].encode()).decode(), fields["secret_key"])


def keys_in(folder: Path) -> KeyPair:
    """Those that it has, or new ones."""
    try:
        make_folder(folder, 0o700)
        return load_keys(folder) if (folder / KEY_FILE).exists() else create_keys(folder)
    except OSError as error:
        raise InputError(f"Cannot write a key to {folder}: {error.strerror}. Name a writable folder.") from None


def keyring_of(own: KeyPair, public_keys: Iterable[str]) -> Keyring:
    return Keyring(z85.decode(own.secret.encode()), tuple(z85.decode(key.encode()) for key in public_keys))


def new_keyrings(count: int) -> list[Keyring]:
    """For nodes that have no folders."""
    pairs = [KeyPair(*(key.decode() for key in zmq.curve_keypair())) for _ in range(count)]
    everyone = keyring_of(pairs[0], (pair.public for pair in pairs)).public
    return [keyring_of(pair, ())._replace(public=everyone) for pair in pairs]
