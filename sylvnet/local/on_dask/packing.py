"""A shard as bytes, with no pickle and no file on the client."""

import io

import numpy as np

from sylvnet.nodes.algebra.share import Shard
from sylvnet.schemas.base import Matrix


def pack(shard: Shard) -> dict[str, bytes]:
    return {name: _to_bytes(matrix) for name, matrix in shard.items()}


def unpack(packed: dict[str, bytes]) -> Shard:
    return {name: _from_bytes(content) for name, content in packed.items()}


def _to_bytes(matrix: Matrix) -> bytes:
    file = io.BytesIO()
    if isinstance(matrix, np.ndarray):
        np.save(file, matrix, allow_pickle=False)
    else:
        from scipy.sparse import save_npz

        save_npz(file, matrix, compressed=False)
    return file.getvalue()


def _from_bytes(content: bytes) -> Matrix:
    matrix: Matrix
    if content.startswith(np.lib.format.MAGIC_PREFIX):
        matrix = np.load(io.BytesIO(content), allow_pickle=False)
    else:
        from scipy.sparse import csr_array, load_npz

        matrix = csr_array(load_npz(io.BytesIO(content)))
    return matrix
