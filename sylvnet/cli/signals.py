"""Run async work so that SIGTERM and Ctrl-C let it clean up."""

import asyncio
import logging
import os
import signal
import socket
import threading
from collections.abc import Callable, Coroutine, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, TypeVar

T = TypeVar("T")
_STOPS = (signal.SIGINT, signal.SIGTERM)
_GRACE = 2.0  # seconds


def run_interruptibly(work: Coroutine[Any, Any, T], last_words: Callable[[], None] | None = None) -> T:
    """Exits with 128 plus the signal's number, as shells expect, so that a stop never reads as success.

    A daemon gives `last_words`. If a computation keeps it from cleaning up in time, those are called and the
    process ends on the spot, which its files are written to survive.
    """
    received: list[signal.Signals] = []
    ended = threading.Event()

    def announce() -> int:
        logging.getLogger("sylvnet").warning("Stopped by %s.", received[0].name)
        return 128 + received[0]

    def stop(number: signal.Signals) -> None:
        received.append(number)
        with suppress(RuntimeError):  # the work may just have ended
            loop.call_soon_threadsafe(task.cancel)
        if last_words and not ended.wait(_GRACE):
            try:
                announce()
                last_words()
            finally:
                os._exit(128 + received[0])

    try:
        with ExitStack() as listening, asyncio.Runner() as runner:  # closing the runner waits for its threads
            loop = runner.get_loop()
            task = loop.create_task(work)
            listening.enter_context(_heard_by_a_thread(stop))
            listening.callback(ended.set)
            return loop.run_until_complete(task)
    except asyncio.CancelledError:
        raise SystemExit(announce()) from None


@contextmanager
def _heard_by_a_thread(stop: Callable[[signal.Signals], None]) -> Iterator[None]:
    """Python's own handlers wait for the main thread, which may be deep in a matrix product."""
    ear, mouth = socket.socketpair()
    mouth.setblocking(False)

    def listen() -> None:
        with ear:
            while heard := ear.recv(1):
                if heard[0] in _STOPS:
                    stop(signal.Signals(heard[0]))

    threading.Thread(target=listen, daemon=True).start()
    with mouth, ExitStack() as restoring:
        restoring.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(mouth.fileno()))
        for number in _STOPS:
            restoring.callback(signal.signal, number, signal.signal(number, lambda *_: None))
        yield
