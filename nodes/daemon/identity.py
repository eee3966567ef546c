"""An owner's folder: the cluster file, one key and one shard."""

import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from sylvnet.runtime.cluster_file import CLUSTER_FILE, load_cluster
from sylvnet.runtime.key_file import KEY_FILE, load_keys
from sylvnet.schemas.cluster import Cluster
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.keys import KeyPair


@dataclass(frozen=True)
class NodeFolder:
    path: Path
    cluster: Cluster
    keys: KeyPair
    node: int

    @classmethod
    def open(cls, path: Path, hosts: str | None = None) -> Self:
        """The folder's key says which node of the cluster it is."""
        cluster = load_cluster(path).with_hosts(hosts)
        keys = load_keys(path)
        for node, member in enumerate(cluster.nodes):
            if member.public_key == keys.public:
                return cls(path, cluster, keys, node)
        if keys.public == cluster.coordinator.public_key:
            raise InputError(f"{path} is the coordinator's folder. Run `sylvnet coordinator {shlex.quote(str(path))}`.")
        raise InputError(
            f"No node in {path / CLUSTER_FILE} has the key in {path / KEY_FILE}. "
            f'Give this node the line public_key = "{keys.public}" in every copy of the cluster file.'
        )

    @property
    def name(self) -> str:
        return self.cluster.nodes[self.node].name
