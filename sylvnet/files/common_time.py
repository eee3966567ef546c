"""The one time domain, sampling time and unit of time of subsystems that are to be joined."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from sylvnet.files.model import require_time_domain, time_domain
from sylvnet.files.system import System
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.time_units import SECONDS, TimeUnit


class CommonTime(NamedTuple):
    systems: list[System]
    """In that unit."""
    discrete: bool
    sampling_time: float | None
    unit: TimeUnit | None
    """None where all models count in seconds."""
    notes: list[str]


def common_time(systems: Sequence[System], discrete: bool | None) -> CommonTime:
    """A static gain fits any time. Models in different units are converted to seconds."""
    units = {system.model.time_unit or "seconds" for system in systems if has_time(system)}
    unit = "seconds" if len(units) > 1 else next(iter(units - {"seconds"}), None)
    systems = [in_time_unit(system, unit or "seconds", discrete) for system in systems]
    models = [system.model for system in systems if has_time(system)]
    sampled = [model for model in models if model.dt]
    for model in models if sampled else ():
        if model.is_continuous or not (model.dt or discrete):
            cause = "is continuous-time" if model.is_continuous else "has no sampling time"
            raise InputError(
                f"{sampled[0].source} is discrete-time ({sampled[0].dt_name}={sampled[0].dt:g}), and {model.source} "
                f"{cause}. Give all subsystems one time domain and one sampling time."
            )
    stated = [model for model in sampled if model.dt > 0]
    for model in stated:
        if not is_same_time(model.dt, stated[0].dt):
            raise InputError(
                f"{stated[0].source} has the sampling time {stated[0].dt:.12g}, and {model.source} has "
                f"{model.dt:.12g}. Sample all subsystems alike."
            )
    discrete, notes = time_domain(models, discrete)
    for model in models:
        require_time_domain(model, discrete)
    return CommonTime(systems, discrete, stated[0].dt if stated else None, unit, notes)


def has_time(system: System) -> bool:
    return bool(system.order or system.model.dt)


def is_same_time(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=1e-9)


def in_time_unit(system: System, unit: TimeUnit, discrete: bool | None) -> System:
    """A model that names no unit counts in seconds, as in MATLAB."""
    model, own = system.model, system.model.time_unit or "seconds"
    if own == unit or not has_time(system):
        return system
    if not {own, unit} <= SECONDS.keys():
        raise InputError(f"{model.source} counts time in {own}, and is needed in {unit}. Convert it by chgTimeUnit.")
    ratio = SECONDS[own] / SECONDS[unit]
    note = f"{model.source} is converted from {own} to {unit}."
    model = model._replace(time_unit=unit, notes=(*model.notes, note))
    if model.dt or discrete:
        return system._replace(model=model._replace(dt=model.dt * ratio if model.dt > 0 else model.dt))
    return system._replace(model=model._replace(a=model.a / ratio), b=system.b / ratio)
