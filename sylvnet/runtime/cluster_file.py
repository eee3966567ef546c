"""Reading a member's copy of the cluster file."""

import re
import tomllib
from pathlib import Path

from sylvnet.runtime.text import read_text
from sylvnet.schemas.base import require_version
from sylvnet.schemas.cluster import CLUSTER_VERSION, Address, Cluster
from sylvnet.schemas.errors import InputError

CLUSTER_FILE = "cluster.toml"


def load_cluster(folder: Path) -> Cluster:
    path = folder / CLUSTER_FILE
    remedy = "Put the cluster file there, or name a folder that `sylvnet split` made."
    text = read_text(path, 256 << 20, remedy, fallback="utf-8")  # a guessed code page could change a name
    try:
        fields = tomllib.loads(text.replace("\u00a0", " "))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        curly = re.search("[“”‘’]", text)
        remedy = 'Replace curly quotes with straight ones (").' if curly else "Correct that line."
        remedy = "Save it as UTF-8." if "\ufffd" in text else remedy
        raise InputError(f"{path} is not valid TOML: {error}. {remedy}") from None
    require_version(fields.get("version"), CLUSTER_VERSION, path)
    cluster = Cluster.checked(fields, str(path))
    try:
        for member, neighbours in zip(cluster.nodes, cluster.plan.weights, strict=True):
            if Address.parse(member.address).port + len(neighbours) > 65536:
                raise InputError(f"{member.name} needs {len(neighbours)} ports from its address. Lower it.")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return cluster
