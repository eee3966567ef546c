"""The state folder of a running member: its lock, and the file that `sylvnet status` reads."""

import fcntl
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sylvnet.schemas.base import Model
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.reports import Outcome, Progress
from sylvnet.schemas.storage import atomic_write

STATE_FOLDER = "state"


class Snapshot(Model):
    version: int = 1
    names: tuple[str, ...]
    nodes: tuple[Progress, ...]
    outcome: Outcome | None = None


@contextmanager
def occupy(folder: Path) -> Iterator[Path]:
    """Yield the state folder, locked so that a second start cannot spoil it."""
    state = folder / STATE_FOLDER
    try:
        state.mkdir(mode=0o700, exist_ok=True)
        lock = (state / "lock").open("a")
    except OSError as error:
        raise InputError(f"Cannot write to {state}: {error.strerror}. Make the folder writable.") from None
    with lock:
        for _ in range(10):  # `sylvnet status` holds the lock for an instant too
            with suppress(BlockingIOError):
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            time.sleep(0.05)
        else:
            raise InputError(f"{folder} is in use by a running sylvnet, and so are its ports. Stop that first.")
        for draft in state.glob(".*.part"):
            draft.unlink()
        (state / "status.json").unlink(missing_ok=True)
        yield state


def publish(state: Path, snapshot: Snapshot) -> None:
    # A full disk is reported by the checkpoints; status is not worth stopping for.
    with suppress(OSError), atomic_write(state / "status.json", durable=False) as file:
        file.write(snapshot.model_dump_json().encode())


def inspect(folder: Path) -> tuple[Snapshot, bool]:
    """The last snapshot, and whether its writer still runs."""
    state = folder / STATE_FOLDER
    try:
        snapshot = Snapshot.model_validate_json((state / "status.json").read_bytes())
        with (state / "lock").open() as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return snapshot, True
    except (OSError, ValueError):
        raise InputError(f"{folder} has no status. Name the folder of a started node or coordinator.") from None
    return snapshot, False
