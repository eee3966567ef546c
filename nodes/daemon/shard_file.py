"""A node's shard file."""

import hashlib
import io
import logging
import shlex
from contextlib import suppress
from pathlib import Path

import numpy as np

from sylvnet.nodes.algebra.share import STATE_NAMES, Shard, of_all_cases, of_case
from sylvnet.nodes.daemon.origin import check_origin, files_of
from sylvnet.runtime.cluster_file import CLUSTER_FILE
from sylvnet.runtime.storage import Arrays, dump_archive, read_archive, write_archive
from sylvnet.schemas.base import Matrix, some_of
from sylvnet.schemas.card import CARD_FILE
from sylvnet.schemas.cluster import Cluster
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.plan import Plan
from sylvnet.schemas.shard import SHARD_FILE, SHARD_VERSION, Origin, ShardManifest

log = logging.getLogger("sylvnet")
_SPARSE_FIELDS = ("data", "indices", "indptr")


def save_shard(
    folder: Path, cluster: Cluster, node: int, shard: Shard, origin: Origin | None = None, *, durable: bool = True
) -> None:
    manifest = ShardManifest.expected(cluster.name, cluster.plan, node, origin)
    write_archive(folder / SHARD_FILE, manifest, _flatten(shard), durable=durable)


def shard_bytes(cluster: Cluster, node: int, shard: Shard) -> memoryview:
    """The content of its file."""
    dump_archive(file := io.BytesIO(), ShardManifest.expected(cluster.name, cluster.plan, node), _flatten(shard))
    return file.getbuffer()


def load_shard(folder: Path, cluster: Cluster, node: int, *, warns: bool = False) -> Shard:
    if not cluster.plan.parts(node):
        return {}
    path = folder / SHARD_FILE
    command = ("join", folder, folder / CLUSTER_FILE) if (folder / CARD_FILE).exists() else ("shard", folder)
    remedy = f"Copy this node's own shard there, or build it with `sylvnet {shlex.join(map(str, command))}`."
    try:
        fields, arrays = read_archive(path, SHARD_VERSION)
    except OSError as error:
        raise InputError(f"Cannot read the shard {path}: {error.strerror}. {remedy}") from None
    except InputError as error:
        raise InputError(f"{error} {remedy}") from None
    found, expected = (
        ShardManifest.checked(fields, str(path)),
        ShardManifest.expected(cluster.name, cluster.plan, node),
    )
    if (found.cluster, found.node) != (expected.cluster, expected.node):
        raise InputError(
            f"{path} is a foreign shard: it belongs to {found.node} of cluster {found.cluster}, and this is "
            f"{expected.node} of {expected.cluster}. {remedy}"
        )
    if found.holds != expected.holds:
        raise InputError(
            f"{path} was built for other blocks, signals or units than cluster.toml gives {expected.node}. {remedy}"
        )
    if found.cases != expected.cases:
        differing = some_of(map(repr, sorted({*found.cases} ^ {*expected.cases})))
        raise InputError(
            f"{path} was built for other cases than cluster.toml lists. They differ in {differing}. {remedy}"
        )
    if found.origin:
        check_origin(folder, found.origin, warns=warns)
    if warns and found.origin and found.is_subsystem and found.version < SHARD_VERSION:
        log.warning(
            "%s is from a release that read no units, and could move the poles of a transfer matrix. If your model "
            "has either, make its card and its shard anew.",
            path,
        )
    try:
        if not any("/" in name for name in arrays):
            return _one_model(arrays, cluster.plan, node)
        held = (dict(of_case(arrays, place)) for place in range(max(len(found.cases), 1)))
        return of_all_cases([_one_model(own, cluster.plan, node) for own in held])
    except (KeyError, ValueError) as error:
        raise InputError(f"The shard {path} does not fit the job: {error}. {remedy}") from None


def _one_model(arrays: Arrays, plan: Plan, node: int) -> Shard:
    shapes = {name: part.shape for name, part in plan.parts(node).items()}
    if "X0" in arrays:
        shapes["X0"] = plan.job.shape
    shard = {name: _matrix(arrays, name, shape) for name, shape in shapes.items()}
    if (names := arrays.get(STATE_NAMES)) is not None:
        if names.shape != plan.blocks[node].shape or names.dtype.kind != "U":
            raise ValueError("the names of its states are not one text for each")
        shard[STATE_NAMES] = names
    return shard


def shard_digest(shard: Shard) -> str:
    digest = hashlib.sha256()
    for name, array in sorted(_flatten(shard).items()):
        digest.update(name.encode())
        digest.update(np.ascontiguousarray(array).reshape(-1).data)
    return digest.hexdigest()[:32]


def _flatten(shard: Shard) -> Arrays:
    arrays: Arrays = {}
    for name, matrix in shard.items():
        if isinstance(matrix, np.ndarray):
            arrays[name] = matrix
        else:
            arrays |= {f"{name}.{field}": getattr(matrix, field) for field in _SPARSE_FIELDS}
    return arrays


def _matrix(arrays: Arrays, name: str, shape: tuple[int, int]) -> Matrix:
    matrix: Matrix
    if f"{name}.data" in arrays:
        from scipy.sparse import csr_array

        data, indices, pointers = (arrays[f"{name}.{field}"] for field in _SPARSE_FIELDS)
        matrix = csr_array((data, indices, pointers), shape=shape)
        matrix.check_format(full_check=True)
    else:
        matrix = data = arrays[name]
    if matrix.shape != shape or data.dtype.kind != "f":
        raise ValueError(f"{name} is {matrix.shape} of {data.dtype}, not {shape} of float64")
    if not np.isfinite(data).all():
        raise ValueError(f"{name} holds NaN or Inf")
    return matrix.astype(float, copy=False)


def stored_shard(folder: Path) -> tuple[ShardManifest, Arrays] | None:
    """The shard in this folder, whatever job it is for. None if there is none that can be read."""
    with suppress(OSError, InputError):
        if (folder / SHARD_FILE).exists():
            fields, arrays = read_archive(folder / SHARD_FILE, SHARD_VERSION)
            return ShardManifest.checked(fields), arrays
    return None


def stored_manifest(folder: Path) -> ShardManifest | None:
    stored = stored_shard(folder)
    return stored[0] if stored else None


def built_from(folder: Path) -> list[Path]:
    """The files that the shard in this folder names, as far as it can be read."""
    manifest = stored_manifest(folder)
    return files_of(manifest.origin, folder) if manifest and manifest.origin else []
