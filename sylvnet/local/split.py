"""`sylvnet split`: the members' folders and a compose file, written whole or not at all."""

import secrets
import shutil
from pathlib import Path
from typing import Any

import yaml

from sylvnet.local.folders import write_folders
from sylvnet.runtime.storage import make_folder, sync_tree
from sylvnet.schemas.cluster import Cluster
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.job import Job
from sylvnet.sharding.problem import Problem

# Only a folder's owner can read its key and shard. That is root in the container under rootless Docker, and
# another user under rootful Docker, so a container starts as root and becomes whoever owns its mount.
_AS_OWNER = (
    '[ -O /data ] || exec setpriv --reuid "$$(stat -c %u /data)" --regid "$$(stat -c %g /data)" --clear-groups '
    'sylvnet "$$@"; exec sylvnet "$$@"'
)


def split_problem(problem: Problem, out: Path) -> Cluster:
    draft = out.absolute().parent / f".sylvnet-{secrets.token_hex(4)}.part"
    try:
        if out.exists() and (not out.is_dir() or any(out.iterdir())):
            raise InputError(f"{out} exists and is not an empty folder. Its contents are kept: name a new one.")
        make_folder(draft)
        cluster = write_folders(problem, draft, collect=True)
        (draft / "docker-compose.yml").write_text(compose_text(cluster), encoding="utf-8")
        make_folder(out)
        for path in draft.iterdir():
            shutil.move(path, out)
        sync_tree(out)  # after the moves, which are copies where `out` is a mount
    except OSError as error:
        raise InputError(f"Cannot write {out}: {error.strerror}. Name a writable place with room.") from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    return cluster


def usual_output(job: Job) -> str:
    """The file that the coordinator saves, if there is anything to save."""
    return "X.npz" if job.has_x else "cases.csv" if job.cases else "modes.csv" if job.explain else ""


def compose_text(cluster: Cluster) -> str:
    def service(name: str, *command: str) -> dict[str, Any]:
        entrypoint = ["sh", "-c", _AS_OWNER, "sylvnet"]
        return {
            "image": "${SYLVNET_IMAGE:-sylvnet}",
            "entrypoint": entrypoint,
            "command": [*command, "--exit-zero"],
            "environment": {"SYLVNET_HOSTS": "{name}"},
            "volumes": [f"./{name}:/data"],
            "user": "0:0",
            "cap_drop": ["ALL"],
            "cap_add": ["SETGID", "SETUID"],
            "security_opt": ["no-new-privileges:true"],
            "restart": "on-failure:5",
            "healthcheck": {
                "test": ["CMD", *entrypoint, "status", "/data"],
                "interval": "10s",
                "start_period": "10s",
            },
        }

    flow = ["--flow", f"/data/flow.py:{cluster.job.flow}"] if cluster.job.flow else []
    out = ["--out", f"/data/{name}"] if (name := usual_output(cluster.job)) else []
    services = {"coordinator": service("coordinator", "coordinator", "/data", *out)}
    services |= {name: service(name, "node", "/data", *flow) for name in cluster.plan.names}
    header = "# Build the image first, in a checkout of sylvnet: docker build -t sylvnet .\n"
    return header + yaml.safe_dump({"services": services}, sort_keys=False, default_flow_style=None, width=200)
