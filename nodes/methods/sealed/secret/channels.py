"""Private channels between nodes that need not be neighbours. Nodes on the way see only ciphertext."""

import hashlib
from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any, Self

import numpy as np
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from numpy.typing import NDArray

from sylvnet.nodes.network.collectives import Network
from sylvnet.schemas.base import Array
from sylvnet.schemas.errors import ClusterError
from sylvnet.schemas.keys import Keyring

_TAG_BYTES = 16
_SEGMENT_BYTES = 1 << 26  # AES-GCM takes under 2 GiB a call. Each segment has its own nonce and tag
_WORD = 8  # frames carry whole float64 numbers


class Channels:
    def __init__(self, net: Network, keys: Mapping[tuple[int, int], AESGCM], public_seed: bytes) -> None:
        self._net, self._keys, self.public_seed = net, keys, public_seed
        self.node, self.everyone = net.node, range(net.size)
        self._sent = Counter[tuple[int, int]]()

    @classmethod
    async def agree(cls, net: Network, keyring: Keyring, peers: Collection[int], context: bytes) -> Self:
        """One key for each direction, from all four exchanges of a pair's pinned and one-off keys, as in Noise KK.

        The pinned keys keep a node on the way from posing as an end. The one-off keys make the channel new each
        time, also after a restart or a restored backup.
        """
        pinned, one_off = X25519PrivateKey.from_private_bytes(keyring.secret), X25519PrivateKey.generate()
        offer = np.frombuffer(one_off.public_key().public_bytes_raw())
        offers = [part.tobytes() for part in await net.gather(offer, (len(offer),) * net.size)]
        keys = {}
        for peer in set(peers) - {net.node}:
            theirs = [X25519PublicKey.from_public_bytes(raw) for raw in (keyring.public[peer], offers[peer])]
            static, mixed, other_mixed, fresh = (own.exchange(key) for own in (pinned, one_off) for key in theirs)
            for ends, middle in (((net.node, peer), mixed + other_mixed), ((peer, net.node), other_mixed + mixed)):
                label = b"sylvnet sealed" + context + b"".join(keyring.public[end] + offers[end] for end in ends)
                keys[ends] = AESGCM(HKDF(SHA256(), 32, None, label).derive(static + middle + fresh))
        return cls(net, keys, hashlib.sha256(b"".join(offers)).digest())

    async def swap(
        self, sizes: Mapping[tuple[int, int], int], outgoing: Mapping[int, NDArray[Any]]
    ) -> dict[int, bytes]:
        """Send arrays to some nodes, and return what others sent here. All know the bytes that each pair sends."""
        net = self._net
        words = np.zeros((net.size, net.size), np.intp)
        for (source, target), size in sizes.items():
            words[source, target] = -(-_sealed_bytes(size) // _WORD) if source != target else 0
        parcels = {target: self._seal(target, array) for target, array in outgoing.items() if target != net.node}
        arrived = await net.route(net.plan_route(words), parcels)
        heard = {
            source: self._unseal(source, arrived[source].view(np.uint8)[: _sealed_bytes(sizes[source, net.node])])
            for source in np.flatnonzero(words[:, net.node]).tolist()
        }
        return heard | ({net.node: outgoing[net.node].tobytes()} if net.node in outgoing else {})

    def _seal(self, target: int, array: NDArray[Any]) -> Array:
        ends, plain = (self._net.node, target), np.ascontiguousarray(array).reshape(-1).view(np.uint8).data
        segments = (plain[start : start + _SEGMENT_BYTES] for start in _starts(len(plain)))
        sealed = [self._keys[ends].encrypt(self._nonce(ends), part, None) for part in segments]
        return np.frombuffer(b"".join([*sealed, bytes(-len(plain) % _WORD)] if len(plain) % _WORD else sealed))

    def _unseal(self, source: int, parcel: NDArray[np.uint8]) -> bytes:
        ends, sealed, length = (source, self._net.node), parcel.data, _SEGMENT_BYTES + _TAG_BYTES
        segments = (sealed[start : start + length] for start in range(0, len(sealed), length))
        try:
            return b"".join([self._keys[ends].decrypt(self._nonce(ends), part, None) for part in segments])
        except InvalidTag:
            raise ClusterError(
                f"A sealed message from node {source} (counting from 0) is not authentic. Compare the public keys in "
                "all copies of cluster.toml. If they agree, a node on the way has changed it."
            ) from None

    def _nonce(self, ends: tuple[int, int]) -> bytes:
        self._sent[ends] += 1
        return self._sent[ends].to_bytes(12)


def _sealed_bytes(size: int) -> int:
    return size + _TAG_BYTES * len(_starts(size))


def _starts(size: int) -> range:
    """Of a message's segments. An empty one has one too."""
    return range(0, max(size, 1), _SEGMENT_BYTES)
