"""`sylvnet split`: the members' folders and a compose file, written whole or not at all."""

import secrets
import shutil
from pathlib import Path

from sylvnet.local.folders import write_folders
from sylvnet.local.services import cluster_compose
from sylvnet.runtime.storage import make_folder, sync_tree
from sylvnet.schemas.cluster import Cluster
from sylvnet.schemas.errors import InputError
from sylvnet.sharding.problem import Problem


def split_problem(problem: Problem, out: Path) -> Cluster:
    draft = out.absolute().parent / f".sylvnet-{secrets.token_hex(4)}.part"
    try:
        if out.exists() and (not out.is_dir() or any(out.iterdir())):
            raise InputError(f"{out} exists and is not an empty folder. Its contents are kept: name a new one.")
        make_folder(draft)
        cluster = write_folders(problem, draft, collect=True)
        (draft / "docker-compose.yml").write_text(cluster_compose(cluster), encoding="utf-8")
        make_folder(out)
        for path in draft.iterdir():
            shutil.move(path, out)
        sync_tree(out)  # after the moves, which are copies where `out` is a mount
    except OSError as error:
        raise InputError(f"Cannot write {out}: {error.strerror}. Name a writable place with room.") from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    return cluster
