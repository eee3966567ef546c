"""The units of time that MATLAB's models may have."""

from typing import Literal

TimeUnit = Literal[
    "nanoseconds", "microseconds", "milliseconds", "seconds", "minutes", "hours", "days", "weeks", "months", "years"
]
_DAY = 86_400.0
SECONDS: dict[TimeUnit, float] = {
    "nanoseconds": 1e-9,
    "microseconds": 1e-6,
    "milliseconds": 1e-3,
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": _DAY,
    "weeks": 7 * _DAY,
}
"""Months and years have no one length, so models in them are never converted."""
