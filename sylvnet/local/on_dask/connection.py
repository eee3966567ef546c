"""The line to the scheduler, and through it to the workers."""

import asyncio
import logging
import pkgutil
import time
from collections.abc import AsyncIterator, Awaitable, Collection
from contextlib import asynccontextmanager, suppress
from typing import Any, TypeVar

from sylvnet.local.launcher import error_of
from sylvnet.local.on_dask.site import GONE, serve
from sylvnet.schemas.errors import ClusterError, InputError

T = TypeVar("T")
_CONNECT_SECONDS = 10.0
_SETTLE_SECONDS = 2.0
_VERSION = "sylvnet:__version__"
_FOR_TLS = (
    "TLS needs your certificates. Set distributed.comm.tls.ca-file, client.cert and client.key in Dask's "
    "configuration, or in Python pass a Client that has them."
)


class WorkerLostError(Exception):
    def __init__(self, worker: str, fate: str = "was lost") -> None:
        self.worker, self.fate = worker, fate


class Connection:
    def __init__(self, client: Any, address: str, timeout: float) -> None:
        self._client, self.address, self._timeout = client, address, timeout
        self._patience = max(timeout, _CONNECT_SECONDS)

    async def workers(self, *, running: bool = False) -> list[str]:
        """A worker that is short of memory pauses. It keeps its members, but takes no lease."""
        try:
            request = self._client.scheduler.ncores_running() if running else self._client.nthreads()
            return list(await asyncio.wait_for(request, self._patience))
        except Exception:  # a Client that has lost its scheduler fails in many ways
            raise ClusterError(
                f"The Dask scheduler at {self.address} was lost. Start it, and run the job again."
            ) from None

    async def wait_for_workers(self, wanted: int, shunned: Collection[str]) -> list[str]:
        """Empty, if none come within the timeout. Late workers come in a burst, so wait for the end of that."""
        deadline, found = time.monotonic() + self._timeout, None
        while True:
            before, found = found, [worker for worker in await self.workers(running=True) if worker not in shunned]
            if found and (before is None or len(found) >= wanted):
                return found
            if len(found) > len(before or ()):
                deadline = time.monotonic() + _SETTLE_SECONDS
            if time.monotonic() >= deadline:
                return found
            await asyncio.sleep(0.1)

    async def require_version(self, worker: str) -> None:
        own = pkgutil.resolve_name(_VERSION)
        found = await self._run(worker, pkgutil.resolve_name, _VERSION)  # this call needs no sylvnet there
        if found != own:
            has = f"has sylvnet {found}" if isinstance(found, str) else f"cannot import sylvnet ({found})"
            raise InputError(f"The Dask worker {worker} {has}. Install sylvnet {own} on every worker.")

    async def lease(self, worker: str) -> Any:
        """The future of a token in the worker's memory."""
        try:
            return await self._bounded(worker, self._client.scatter(0, workers=[worker], hash=False, direct=False))
        except WorkerLostError:
            if worker in await self.paused():
                raise WorkerLostError(worker, "paused for lack of memory") from None
            raise

    async def paused(self) -> list[str]:
        return sorted({*await self.workers()} - {*await self.workers(running=True)})

    async def ask(self, worker: str, lease: str, step: str, *, is_bulky: bool = False, **arguments: Any) -> Any:
        """Take a step of `site`. Unlike a task's, its arguments and answer are stored nowhere."""
        answer = await self._run(worker, serve, lease, step, arguments, is_bulky=is_bulky)
        if isinstance(answer, Exception):
            raise ClusterError(f"The Dask worker {worker} failed: {answer!r}. Install the same sylvnet there as here.")
        code, value = answer
        if code == GONE:
            raise WorkerLostError(worker)
        if code:
            raise error_of(code, f"On the Dask worker {worker}: {value}")
        return value

    async def _run(self, worker: str, *call: Any, is_bulky: bool = False) -> Any:
        request = self._client.run(*call, workers=[worker], on_error="return")
        answer = (await self._bounded(worker, request, is_bulky=is_bulky))[worker]
        if isinstance(answer, OSError):
            raise WorkerLostError(worker)
        return answer

    async def _bounded(self, worker: str, request: Awaitable[T], *, is_bulky: bool = False) -> T:
        try:
            return await asyncio.wait_for(request, None if is_bulky else self._patience)
        except Exception:
            await self.workers()  # the scheduler may be the one that was lost
            raise WorkerLostError(worker) from None


@asynccontextmanager
async def connect(scheduler: Any, timeout: float) -> AsyncIterator[Connection]:
    """Always with a Client of our own: the user's may belong to another event loop, and outlives the job."""
    try:
        import distributed
    except ImportError:
        raise InputError("The dask back end needs Dask. Run `pip install 'sylvnet[dask]'`.") from None
    dask: Any = distributed  # its Client has no types
    address, security = _locate(dask, scheduler)
    seconds, client = min(timeout, _CONNECT_SECONDS), None
    try:
        try:
            client = dask.Client(
                address, security=security, timeout=seconds, asynchronous=True, set_as_default=False, name="sylvnet"
            )
            await asyncio.wait_for(client, seconds + 1)
        except (OSError, RuntimeError):
            raise ClusterError(
                f"The Dask scheduler at {address} did not answer within {seconds:g} s. Start it, and check its address."
            ) from None
        except (ValueError, TypeError) as error:
            remedy = _FOR_TLS if address.startswith("tls://") else "Write tcp://HOST:PORT, or tls://HOST:PORT."
            raise InputError(f"Cannot use the scheduler {address!r}: {str(error).rstrip('.')}. {remedy}") from None
        yield Connection(client, address, timeout)
    finally:
        if client is not None:
            logging.getLogger("distributed.client").addFilter(_is_no_cancellation)
            with suppress(OSError):
                await asyncio.wait_for(client.close(), _CONNECT_SECONDS)


def _is_no_cancellation(record: logging.LogRecord) -> bool:
    """A Client that is closed while it dials a lost scheduler logs its own cancellation, with a traceback."""
    return not (record.exc_info and record.exc_info[0] is asyncio.CancelledError)


def _locate(dask: Any, scheduler: Any) -> tuple[str, Any]:
    if scheduler is None:
        try:
            scheduler = dask.default_client()
        except ValueError:
            raise InputError(
                "The dask back end needs a scheduler. Pass --scheduler ADDRESS, or in Python open a Client first."
            ) from None
    if isinstance(scheduler, str) and scheduler:
        return scheduler, None
    if not isinstance(scheduler, dask.Client):
        raise InputError(f"The scheduler is {scheduler!r}. Give an address such as tcp://HOST:8786, or a Client.")
    if scheduler.status != "running":
        raise InputError("The Dask Client is not connected. Open a new one, and await it if it is asynchronous.")
    return scheduler.scheduler.address, scheduler.security
