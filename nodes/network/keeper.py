"""Keeps a node's sockets served while a method computes.

The event loop's thread holds one lock, and lets go of it only while it runs a method's own code, which touches no
socket. If that keeps the loop from ticking, a second thread takes the lock and ticks in its place. It cannot
while a call holds Python's own lock, as scipy's `schur` does.
"""

import asyncio
import threading
import time
import types
from collections.abc import Awaitable, Callable, Collection, Coroutine, Generator, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

from sylvnet.nodes.network.links import Links
from sylvnet.nodes.network.presence import TICK
from sylvnet.schemas.base import Array

T = TypeVar("T")
_OVERDUE = 1.25 * TICK


class Keeper:
    """Create it on the event loop's thread."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._lock.acquire()
        self._loop_ticked = time.monotonic()

    def covering(self, work: Coroutine[Any, Any, T]) -> Awaitable[T]:
        """Run work that reaches the sockets through `guarded` links only."""
        return _stepped(work, self._lock.release, self._lock.acquire)

    def guarded(self, links: Links) -> Links:
        return _GuardedLinks(links, self._lock.acquire, self._lock.release)

    @contextmanager
    def ticking(self, tick: Callable[[], None]) -> Iterator[None]:
        """Call `tick` regularly, from whichever thread is free."""
        loop, stopped = asyncio.get_running_loop(), threading.Event()
        loop.set_debug(False)  # that mode refuses calls from other threads, which the lock makes safe here

        async def from_the_loop() -> None:
            while True:
                await asyncio.sleep(TICK)
                self._loop_ticked = time.monotonic()
                tick()

        def in_its_place() -> None:
            while not stopped.wait(TICK):
                if time.monotonic() - self._loop_ticked > _OVERDUE and self._lock.acquire(timeout=TICK):
                    try:
                        if time.monotonic() - self._loop_ticked > _OVERDUE:
                            tick()
                    finally:
                        self._lock.release()

        task = loop.create_task(from_the_loop())
        threading.Thread(target=in_its_place, daemon=True).start()
        try:
            yield
        finally:
            stopped.set()  # the lock stays held, so the thread ends without another tick
            task.cancel()


class _GuardedLinks(Links):
    def __init__(self, links: Links, acquire: Callable[[], object], release: Callable[[], object]) -> None:
        self._links, self._acquire, self._release = links, acquire, release

    async def exchange(
        self, round_number: int, outgoing: Mapping[int, Array], expected: Mapping[int, int]
    ) -> dict[int, Array]:
        return await _stepped(self._links.exchange(round_number, outgoing, expected), self._acquire, self._release)

    async def gossip(self, message: Array) -> list[tuple[int, Array]]:
        return await _stepped(self._links.gossip(message), self._acquire, self._release)

    def expect(self, nodes: Collection[int], since: object) -> None:
        self._acquire()
        try:
            self._links.expect(nodes, since)
        finally:
            self._release()


@types.coroutine
def _stepped(
    work: Coroutine[Any, Any, T], before: Callable[[], object], after: Callable[[], object]
) -> Generator[Any, Any, T]:
    """Await `work`, with these calls around each stretch that it runs without yielding to the event loop."""
    resume: Callable[[Any], Any] = work.send
    value = None
    while True:
        before()
        try:
            awaited = resume(value)
        except StopIteration as end:
            result: T = end.value
            return result
        finally:
            after()
        try:
            resume, value = work.send, (yield awaited)
        except BaseException as error:
            resume, value = work.throw, error
