"""A mode that fails the job's question, as all members learn it."""

import cmath
import math
from collections.abc import Mapping
from typing import Self

from pydantic import Field

from sylvnet.schemas.base import Model, some_of
from sylvnet.schemas.job import Job
from sylvnet.schemas.time_units import SECONDS

MOST_MODES = 10
States = dict[str, float]
"""Those of one owner's states that take part in a mode, largest first, each with its fraction of that owner's part."""


class Mode(Model):
    """A real eigenvalue, or the upper one of a pair."""

    real: float
    imag: float = Field(ge=0)
    frequency_hz: float | None
    """None where the model does not say how long its step or its unit of time is."""
    damping_ratio: float
    participation: dict[str, float]
    """Each owner's share, in the order of the nodes."""

    @classmethod
    def of(cls, job: Job, value: complex, shares: Mapping[str, float]) -> Self:
        value = complex(value.real + 0.0, abs(value.imag))
        rate, seconds = _rate(job, value), _seconds(job)
        return cls(
            real=value.real,
            imag=value.imag,
            frequency_hz=min(rate.imag / math.tau / seconds, 1e300) if seconds else None,
            damping_ratio=0.0 - math.cos(math.atan2(rate.imag, rate.real)) if rate.real else 0.0,
            participation=dict(shares),
        )


def _seconds(job: Job) -> float:
    """Of a unit of time, or a step. Zero where the model does not say."""
    return SECONDS.get(job.time_unit or "seconds", 0) * ((job.sampling_time or 0) if job.discrete else 1)


def _rate(job: Job, value: complex) -> complex:
    """For each unit of time, or each step."""
    return cmath.log(value) if job.discrete else value


def excess(job: Job, real: float, imag: float) -> float:
    """How far an eigenvalue lies beyond the boundary of the question."""
    if job.discrete:
        return math.hypot(real, imag) - (1 - job.margin)
    return real * math.sqrt(1 - job.damping**2) + abs(imag) * job.damping + job.margin


def growth(job: Job, mode: Mode) -> float:
    """How far a mode lies beyond the boundary of stability itself."""
    return math.hypot(mode.real, mode.imag) - 1 if job.discrete else mode.real


def eigenvalue_text(job: Job, mode: Mode) -> str:
    """In discrete time it is in polar form, with three digits of the angle and of the distance from the unit circle."""
    if not job.discrete:
        return f"{mode.real:.4g}" + f" ± {mode.imag:.4g}j" * bool(mode.imag)
    modulus = math.hypot(mode.real, mode.imag)
    digits = 3 + min(max(math.ceil(-math.log10(abs(modulus - 1) or 1)), 0), 12)
    if not mode.imag:
        return f"{mode.real:.{digits}g}"
    return f"{modulus:.{digits}g} exp(±{math.atan2(mode.imag, mode.real):.3g}j)"


def cycles(job: Job, mode: Mode) -> float:
    """The frequency, in `frequency_unit`."""
    if mode.frequency_hz is not None:
        return mode.frequency_hz
    return _rate(job, complex(mode.real, mode.imag)).imag / math.tau


def frequency_unit(job: Job) -> str:
    if _seconds(job):
        return "Hz"
    return "cycles a " + ("step" if job.discrete else str(job.time_unit).removesuffix("s"))


def frequency_text(job: Job, mode: Mode) -> str:
    return f"{_three_digits(cycles(job, mode))} {frequency_unit(job)}"


def _three_digits(number: float) -> str:
    return f"{float(f'{number:.3g}'):g}"


def shares_text(shares: Mapping[str, float], most: int = 6) -> str:
    """The largest first, without those that round to zero."""
    ranked = sorted(shares.items(), key=lambda pair: -pair[1])
    return some_of((f"{name} {share:.2f}" for name, share in ranked if round(share, 2)), most)


def describe(job: Job, mode: Mode) -> str:
    eigenvalue = f"λ = {eigenvalue_text(job, mode)}"
    if not _rate(job, complex(mode.real, mode.imag)).imag:
        return f"does not oscillate ({eigenvalue})"
    return f"oscillates at {frequency_text(job, mode)}, with a damping ratio of {mode.damping_ratio:.3g} ({eigenvalue})"
