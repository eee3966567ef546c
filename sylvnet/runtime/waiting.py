"""Saying in the log for whom a member waits, without filling it."""

import logging
import time

log = logging.getLogger("sylvnet")
_SETTLED, _AGAIN = 1.5, 600.0  # seconds


class Reminder:
    def __init__(self) -> None:
        self._whom, self._due = "", 0.0

    def waiting_for(self, whom: str) -> None:
        """Call this all the time. What has held for a moment is logged, and then now and again."""
        now = time.monotonic()
        if whom != self._whom:
            self._whom, self._due = whom, now + _SETTLED
        elif whom and now >= self._due:
            self._due = now + _AGAIN
            log.info("Waiting for %s.", whom)
