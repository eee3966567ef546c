"""What runs inside a Dask worker: the folders and the parent process of the members placed there.

A site lasts while its lease, a token that the client scattered, is in the worker's memory. The scheduler drops that
when the client goes, however it goes. If the worker goes, the parent process sees its pipe close.
"""

import asyncio
import select
import tempfile
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from sylvnet.local.folders import COORDINATOR, make_members
from sylvnet.local.launcher import launch
from sylvnet.local.on_dask.collector import ARRAY_FILE, NEWS_FILE, News
from sylvnet.local.on_dask.placement import host_of
from sylvnet.local.ports import can_bind
from sylvnet.nodes.daemon.cgroups import MEMORY_SETTING
from sylvnet.nodes.daemon.footprint import available_bytes
from sylvnet.nodes.daemon.threads import THREAD_SETTINGS
from sylvnet.runtime.cluster_file import CLUSTER_FILE
from sylvnet.schemas.errors import ClusterError, SylvnetError
from sylvnet.schemas.shard import SHARD_FILE

GONE = -1
"""In place of an exit code: the worker is closing, and has given up its members."""
_SITES: dict[str, "_Site"] = {}


async def serve(lease: str, step: str, arguments: dict[str, Any], dask_worker: Any) -> tuple[int, Any]:
    """0 and the step's answer, or an exit code and a message. Dask would log an exception with the shard in it."""
    try:
        if step == "survey":
            return 0, _survey(dask_worker)
        site = _Site(lease, dask_worker) if step == "open" else _SITES.get(lease)
        return (0, await asyncio.to_thread(site.take, step, arguments)) if site else (GONE, "")
    except _ClosedError:
        return GONE, ""
    except SylvnetError as error:
        return error.exit_code, str(error)
    except OSError as error:
        return ClusterError.exit_code, f"{error}. Check the room and rights in its --local-directory."
    except MemoryError:
        return ClusterError.exit_code, "It ran out of memory. Use more nodes on more workers."


def _own_host(worker: Any) -> str:
    """Behind NAT, a worker's address is none of its machine's."""
    return host if can_bind(host := host_of(worker.address)) else host_of(worker.listen_address)


def _survey(worker: Any) -> dict[str, Any]:
    memory, host = available_bytes(), _own_host(worker)
    return {
        "threads": worker.state.nthreads,
        "memory": min(memory, worker.memory_manager.memory_limit or memory),
        "host": {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host),
    }


class _ClosedError(Exception):
    pass


class _Site:
    def __init__(self, lease: str, worker: Any) -> None:
        self._lease, self._worker = lease, worker
        self._lifetime, self._lock, self._closed = ExitStack(), threading.Lock(), threading.Event()
        _SITES[lease] = self
        threading.Thread(target=self._follow_lease, name="sylvnet-lease", daemon=True).start()

    def take(self, step: str, arguments: dict[str, Any]) -> Any:
        if step == "close":
            return self._close()
        with self._lock:
            if self._closed.is_set():
                raise _ClosedError
            return getattr(self, step)(**arguments)

    def open(
        self, ports: dict[str, int], method: str, flow: tuple[str, bytes] | None, threads: int, memory: int
    ) -> list[tuple[int, str]]:
        """Each member's first port and public key. Its secret key never leaves this worker."""
        # Dask clears this folder even after a power cut, when the next worker starts.
        folder = tempfile.TemporaryDirectory(
            prefix="sylvnet-", dir=self._worker.local_directory, ignore_cleanup_errors=True
        )
        self._root = Path(self._lifetime.enter_context(folder))
        self._members, reference = list(ports), ""
        if flow:
            (self._root / "flow.py").write_bytes(flow[1])
            reference = f"{self._root / 'flow.py'}:{flow[0]}"
        host = _own_host(self._worker)
        # This overrides the one thread that a nanny sets for tasks, which run many at a time.
        settings = dict.fromkeys(THREAD_SETTINGS, str(threads)) | {MEMORY_SETTING: str(memory)}
        self._parent = self._lifetime.enter_context(launch(self._root, list(ports), method, reference, settings, host))
        return make_members(self._root, ports, self._lifetime, host)

    def describe(self, text: str) -> None:
        for member in self._members:
            (self._root / member / CLUSTER_FILE).write_text(text, encoding="utf-8")

    def store(self, name: str, chunk: bytes) -> None:
        with (self._root / name / SHARD_FILE).open("ab") as file:  # the folder is private
            file.write(chunk)

    def start(self) -> None:
        self._parent.start_members()

    def news(self, seconds: float) -> str:
        """The coordinator's latest, after `seconds` or as soon as the job ends. Raises a member's failure."""
        deadline, text = time.monotonic() + seconds, "{}"
        while time.monotonic() < deadline and not self._closed.is_set():
            with suppress(FileNotFoundError):
                text = (self._root / COORDINATOR / NEWS_FILE).read_text(encoding="utf-8")
                if News.model_validate_json(text).ending:
                    break
            failures = select.poll()  # a busy worker has more descriptors than `select` takes
            failures.register(self._parent.reports, select.POLLIN)
            if failures.poll(20):
                raise self._parent.first_failure()
        return text

    def read(self, offset: int, length: int) -> bytes:
        with (self._root / COORDINATOR / ARRAY_FILE).open("rb") as file:
            file.seek(offset)
            return file.read(length)

    def _follow_lease(self) -> None:
        while not self._closed.wait(0.1):
            if self._lease not in self._worker.data or self._worker.status.name in ("closing", "closed", "failed"):
                self._close()

    def _close(self) -> None:
        self._closed.set()
        with self._lock:
            self._lifetime.close()
            _SITES.pop(self._lease, None)
