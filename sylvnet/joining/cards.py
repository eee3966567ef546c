"""What an owner's model puts on its card, and what stays off it."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from sylvnet.files.cases import cases_of
from sylvnet.files.common_time import in_time_unit, is_same_time
from sylvnet.files.read import locate
from sylvnet.files.system import System, read_system
from sylvnet.schemas.base import counted, some_of
from sylvnet.schemas.card import OwnModel
from sylvnet.schemas.errors import InputError, naming_case
from sylvnet.schemas.signals import Wiring
from sylvnet.sharding.subsystems import Owned, unnamed_caveat, without_block_paths


def own_model(argument: str, external: Collection[str], withheld: Collection[str]) -> OwnModel:
    if not cases_of(argument) and locate(argument)[0] is None:
        read_system(argument)  # which refuses a literal
    fields = {"model": str(Path.cwd() / argument), "external": external, "withheld": withheld}
    return OwnModel.checked(fields)


def shown_system(own: OwnModel, argument: str) -> System:
    """One case of the model, without the ports that stay off the card."""
    (system,) = without_block_paths([read_system(argument)])
    unnamed_caveat([system], own.external)
    inputs, outputs, source = system.inputs or (), system.outputs or (), system.model.source
    for flag, noun, names, given in (
        ("external", "input", inputs, own.external),
        ("withhold", "output", outputs, own.withheld),
    ):
        if unknown := [name for name in given if name not in names]:
            raise InputError(
                f"--{flag} lists {unknown[0]!r}, and {source} has no such {noun}. Name some of "
                f"{some_of(map(repr, names), 12) or 'none'}."
            )
    if looped := [name for name in (*own.external, *own.withheld) if name in inputs and name in outputs]:
        raise InputError(
            f"In {source}, the output {looped[0]!r} feeds the input of that name, and taking it off the card would "
            "open that loop. Leave it on, or close the loop inside the model."
        )
    fed = [k for k, name in enumerate(inputs) if name not in own.external]
    shown = [k for k, name in enumerate(outputs) if name and name not in own.withheld]
    notes = system.model.notes
    if unnamed := system.c.shape[0] - sum(map(bool, outputs)):
        notes += (f"{source} has {counted(unnamed, 'output')} with no name, joined to nothing.",)
    ports = tuple(inputs[k] for k in fed), tuple(outputs[k] for k in shown)
    return System(
        system.model._replace(notes=notes), system.b[:, fed], system.c[shown], system.d[shown][:, fed], *ports
    )


def public_fields(own: OwnModel, bound: int | None) -> tuple[dict[str, Any], list[str]]:
    """Those of the card, and notes on the model."""
    cases = cases_of(own.model) or {}
    first: tuple[str, Owned, float] | None = None
    states, notes = 0, []
    for name, argument in (cases or {"": own.model}).items():
        with naming_case(name):
            system = in_time_unit(shown_system(own, argument), "seconds", None)
            owned, step = Owned.of(system).without_e(), system.model.dt
            if first is None:
                first, notes = (name, owned, step), list(system.model.notes)
                Wiring.of([owned.ports], [owned.source])
            owned.with_ports_of(first[1], f"case {first[0]!r}")
            if not is_same_time(step, first[2]):
                raise InputError(f"{owned.source} has another sampling time than case {first[0]!r}. Give all the same.")
            states = max(states, owned.order)
    assert first is not None
    _, owned, step = first
    if bound is not None and bound < states:
        raise InputError(f"{own.model} has {counted(states, 'state')}, which is above --states {bound}. Raise it.")
    if not (states or any(owned.ports)):
        raise InputError(f"{own.model} has no state and no signal to join. Leave out --model to make a helper's card.")
    time = {"discrete": bool(step), "sampling_time": step if step > 0 else None}
    return {"states": bound or states, "cases": tuple(cases)} | owned.ports._asdict() | time, notes
