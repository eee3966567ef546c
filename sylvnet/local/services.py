"""Compose files and systemd units that run members."""

import getpass
import hashlib
import os
import re
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from sylvnet.runtime.hosts import is_loopback
from sylvnet.schemas.cluster import Address, Cluster
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.job import Job

OWN_HEADING = "# Written by `sylvnet join`.\n"
_BUILD = "# Build the image first, in a checkout of sylvnet: docker build -t sylvnet .\n"
# Only a folder's owner can read its key and shard. That is root in the container under rootless Docker, and
# another user under rootful Docker, so a container starts as root and becomes whoever owns its mount.
_AS_OWNER = (
    '[ -O /data ] || exec setpriv --reuid "$$(stat -c %u /data)" --regid "$$(stat -c %g /data)" --clear-groups '
    'sylvnet "$$@"; exec sylvnet "$$@"'
)
_UNIT = """[Unit]
Description=sylvnet {role}
Wants=network-online.target
After=network-online.target

[Service]
User={user}
ExecStart={command}
Restart=on-failure
RestartSec=2
# 3 and 5 are outcomes, 143 is a clean stop, and bad input (2) does not mend itself.
SuccessExitStatus=3 5 143
RestartPreventExitStatus=2
NoNewPrivileges=yes
ProtectSystem=strict
ReadWritePaths={folder}

[Install]
WantedBy=multi-user.target
"""


def usual_output(job: Job) -> str:
    """The file that the coordinator saves, if there is anything to save."""
    return "X.npz" if job.has_x and job.collect else _table(job)


def _table(job: Job) -> str:
    return "cases.csv" if job.cases else "modes.csv" if job.explain else ""


def _command(job: Job, folder: Path, *, is_node: bool) -> list[str]:
    name = _table(job) if is_node else usual_output(job)
    flow = ["--flow", f"{folder / 'flow.py'}:{job.flow}"] if job.flow and is_node else []
    return ["node" if is_node else "coordinator", str(folder), *flow, *["--out", str(folder / name)] * bool(name)]


def _service(job: Job, *, is_node: bool) -> dict[str, Any]:
    entrypoint = ["sh", "-c", _AS_OWNER, "sylvnet"]
    return {
        "image": "${SYLVNET_IMAGE:-sylvnet}",
        "entrypoint": entrypoint,
        "command": [*map(_unexpanded, _command(job, Path("/data"), is_node=is_node)), "--exit-zero"],
        "user": "0:0",
        "cap_drop": ["ALL"],
        "cap_add": ["SETGID", "SETUID"],
        "security_opt": ["no-new-privileges:true"],
        "restart": "on-failure:5",
        "healthcheck": {"test": ["CMD", *entrypoint, "status", "/data"], "interval": "10s", "start_period": "10s"},
    }


def _compose(services: Mapping[str, Any], label: str, identity: bytes) -> str:
    """Without a project name, all files in folders of one name would replace each other's containers."""
    words = ["sylvnet", *re.findall("[a-z0-9]+", label.lower()[:30]), hashlib.sha256(identity).hexdigest()[:8]]
    content = {"name": "-".join(words), "services": services}
    return _BUILD + yaml.safe_dump(content, sort_keys=False, default_flow_style=None, width=200)


def cluster_compose(cluster: Cluster) -> str:
    """For the folders that `split` writes beside it."""
    return _compose(
        {
            name: _service(cluster.job, is_node=bool(place))
            | {"environment": {"SYLVNET_HOSTS": "{name}"}, "volumes": [f"./{name}:/data"]}
            for place, name in enumerate(("coordinator", *cluster.plan.names))
        },
        "job",
        cluster.coordinator.public_key.encode(),
    )


def own_compose(cluster: Cluster, node: int | None, folder: Path, models: Sequence[Path]) -> str:
    """The model files are mounted where they are, so that the node notices a change."""

    def mount(source: Path, target: Path) -> dict[str, Any]:
        ends = {"source": _unexpanded(str(source)), "target": _unexpanded(str(target))}
        return {"type": "bind"} | ends | {"read_only": source != folder}

    service = _service(cluster.job, is_node=node is not None)
    outside = [path for path in models if not path.is_relative_to("/data")]  # or they would land in the folder
    service["volumes"] = [mount(folder, Path("/data")), *(mount(path, path) for path in outside)]
    first = Address.parse(cluster.coordinator.address).port
    ports = range(first, first + 1) if node is None else cluster.listening_ports(node)
    addresses = filter(None, (cluster.coordinator.address, *(member.address for member in cluster.nodes)))
    if any(is_loopback(Address.parse(address).host) for address in addresses):
        service["network_mode"] = "host"
    elif ports:
        service["ports"] = [f"{port}:{port}" for port in ports]
    role, label = ("coordinator", "coordinator") if node is None else ("node", cluster.nodes[node].name)
    key = (cluster.coordinator if node is None else cluster.nodes[node]).public_key
    return OWN_HEADING + _compose({role: service}, label, key.encode() + os.fsencode(folder))


def own_unit(cluster: Cluster, node: int | None, folder: Path) -> str:
    """It runs the member as this user, from this installation."""
    command = sys.executable, "-P", "-m", "sylvnet", *_command(cluster.job, folder, is_node=node is not None)
    line = " ".join(_unexpanded(_quoted(word)) for word in command)
    role = "coordinator" if node is None else "node"
    user = _on_one_line(getpass.getuser())
    return OWN_HEADING + _UNIT.format(role=role, user=user, command=line, folder=_quoted(str(folder)))


def _unexpanded(word: str) -> str:
    """Both compose and systemd would fill in a variable."""
    return word.replace("$", "$$")


def _quoted(word: str) -> str:
    return '"' + _on_one_line(word.replace("\\", "\\\\").replace('"', '\\"')) + '"'


def _on_one_line(text: str) -> str:
    """The text for a unit, in which systemd fills in no specifier."""
    if not text.isprintable():
        raise InputError(f"A unit cannot name {text!r}, which has a control character. Rename it.")
    return text.replace("%", "%%")
