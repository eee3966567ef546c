"""Run async work so that SIGTERM and Ctrl-C let it clean up."""

import asyncio
import logging
import signal
from collections.abc import Coroutine
from typing import Any, TypeVar

T = TypeVar("T")


def run_interruptibly(work: Coroutine[Any, Any, T]) -> T:
    """Exits with 128 plus the signal's number, as shells expect, so that a stop never reads as success."""
    received: list[signal.Signals] = []

    async def guarded() -> T:
        task = asyncio.ensure_future(work)

        def stop(number: signal.Signals) -> None:
            received.append(number)
            task.cancel()

        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stop, number)
        return await task

    try:
        return asyncio.run(guarded())
    except asyncio.CancelledError:
        logging.getLogger("sylvnet").warning("Stopped by %s.", received[0].name)
        raise SystemExit(128 + received[0]) from None
