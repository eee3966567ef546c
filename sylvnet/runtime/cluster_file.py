"""Reading a member's copy of the cluster file."""

import re
import tomllib
from pathlib import Path
from typing import Any

from sylvnet.runtime.text import read_text
from sylvnet.schemas.base import require_version
from sylvnet.schemas.cluster import CLUSTER_VERSION, Cluster
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.look_alikes import require_unlike

CLUSTER_FILE = "cluster.toml"


def load_cluster(folder: Path) -> Cluster:
    remedy = "Adopt a cluster file with `sylvnet join`, put one there, or name a folder that `sylvnet split` made."
    return read_cluster(folder / CLUSTER_FILE, remedy)


def read_cluster(path: Path, remedy: str = "Check the path.") -> Cluster:
    if "public_key" in (fields := read_toml(path, CLUSTER_VERSION, remedy)) and "job" not in fields:
        raise InputError(f"{path} is a card, and not a cluster file. `sylvnet cluster` makes one from the cards.")
    cluster = Cluster.checked(fields, str(path))
    try:
        check_ports(cluster)
        require_unlike(cluster.plan.names)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return cluster


def check_ports(cluster: Cluster) -> None:
    for node, name in enumerate(cluster.plan.names):
        if (ports := cluster.listening_ports(node)).stop > 65536:
            raise InputError(f"{name} needs {len(ports)} ports from its address. Lower it.")


def read_toml(path: Path, version: int, remedy: str) -> dict[str, Any]:
    fields = read_any_toml(path, remedy)
    require_known_version(fields, version, path)
    return fields


def require_known_version(fields: dict[str, Any], newest: int, path: Path) -> None:
    if fields.get("version") not in range(1, newest):
        require_version(fields.get("version"), newest, path)


def read_any_toml(path: Path, remedy: str) -> dict[str, Any]:
    text = read_text(path, 256 << 20, remedy, fallback="utf-8")  # a guessed code page could change a name
    try:
        return tomllib.loads(text.replace("\u00a0", " "))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        curly = re.search("[“”‘’]", text)
        remedy = 'Replace curly quotes with straight ones (").' if curly else "Correct that line."
        remedy = "Save it as UTF-8." if "\ufffd" in text else remedy
        raise InputError(f"{path} is not valid TOML: {error}. {remedy}") from None
