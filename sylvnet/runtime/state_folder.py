"""The state folder of a running member: its lock, and the file that `sylvnet status` reads."""

import errno
import fcntl
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sylvnet.runtime.storage import atomic_write, make_folder
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.reports import Outcome
from sylvnet.schemas.status import Snapshot

STATE_FOLDER = "state"
_STATUS_FILE = "status.json"


@contextmanager
def changing(path: Path) -> Iterator[None]:
    """For changes to a state folder that a member cannot do without."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write to {path}: {error.strerror}. Make the state folder and its files writable for this user."
        ) from None


@contextmanager
def occupy(folder: Path) -> Iterator[Path]:
    """Yield the state folder, locked so that a second start cannot spoil it."""
    state = folder / STATE_FOLDER
    with changing(state):
        make_folder(state, 0o700)
    with changing(state / "lock"):
        lock = (state / "lock").open("a")
    with lock:
        for _ in range(10):  # `sylvnet status` holds the lock for an instant too
            with suppress(BlockingIOError):
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            time.sleep(0.05)
        else:
            raise InputError(f"{folder} is in use by a running sylvnet, and so are its ports. Stop that first.")
        with changing(state):
            for draft in state.glob(".*.part"):
                draft.unlink()
            try:
                (state / ".probe.part").touch()
            except OSError as error:
                if error.errno not in (errno.ENOSPC, errno.EDQUOT):  # a job goes on with a full disk
                    raise
            (state / ".probe.part").unlink(missing_ok=True)
        earlier = last_outcome(state)
        with changing(state / _STATUS_FILE):
            (state / _STATUS_FILE).unlink(missing_ok=True)
        if earlier:
            publish(state, Snapshot(names=(), nodes=(), earlier=earlier))
        yield state


def publish(state: Path, snapshot: Snapshot) -> None:
    # A full disk is reported by the checkpoints; status is not worth stopping for.
    with suppress(OSError), atomic_write(state / _STATUS_FILE, private=True, durable=False) as file:
        file.write(snapshot.model_dump_json().encode())


def last_outcome(state: Path) -> Outcome | None:
    with suppress(OSError, ValueError):
        snapshot = Snapshot.model_validate_json((state / _STATUS_FILE).read_bytes())
        return snapshot.outcome or snapshot.earlier
    return None


def inspect(folder: Path) -> tuple[Snapshot, bool]:
    """The last snapshot, and whether its writer still runs."""
    state = folder / STATE_FOLDER
    try:
        snapshot = Snapshot.model_validate_json((state / _STATUS_FILE).read_bytes())
        with (state / "lock").open() as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return snapshot, True
    except (OSError, ValueError):
        raise InputError(f"{folder} has no status. Name the folder of a started node or coordinator.") from None
    return snapshot, False
