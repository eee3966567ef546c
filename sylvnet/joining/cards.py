"""What an owner's model puts on its card, and what stays off it."""

import shlex
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple, Self

from sylvnet.files.cases import cases_of, is_pattern, other_spelling
from sylvnet.files.common_time import in_time_unit, is_same_time
from sylvnet.files.common_units import common_units, port_units
from sylvnet.files.loops import closed, with_only
from sylvnet.files.read import locate
from sylvnet.files.system import System, read_system
from sylvnet.joining.files import is_there, read_card, read_own_model
from sylvnet.runtime.relocation import anchored
from sylvnet.schemas.base import counted, some_of
from sylvnet.schemas.card import CARD_VERSION, Card, OwnModel
from sylvnet.schemas.errors import InputError, naming_case
from sylvnet.schemas.signals import Ports, Wiring
from sylvnet.sharding.derivatives import needs, proper
from sylvnet.sharding.subsystems import Owned, unnamed_caveat, without_block_paths

COMMAS = " A name with a comma needs double quotes, as in '\"a,b\"'."


def own_model(
    folder: Path, argument: str, external: Collection[str], withheld: Collection[str], derivatives: Collection[str]
) -> OwnModel:
    if not cases_of(argument) and locate(argument)[0] is None:
        read_system(argument)  # which refuses a literal
    fields = {
        "model": str(anchored(Path(argument), folder)),
        "folder": str(folder.resolve()),
        "external": external,
        "withheld": withheld,
        "derivatives": derivatives,
    }
    return OwnModel.checked(fields)


def shown_system(own: OwnModel, argument: str, pade: int | None) -> System:
    """One case of the model, without the ports that stay off the card."""
    (system,) = without_block_paths([read_system(argument, pade=pade, hidden=Ports(own.external, own.withheld))])
    unnamed_caveat([system], own.external)
    inputs, outputs, source = system.inputs or (), system.outputs or (), system.model.source
    for flag, noun, names, given in (
        ("external", "input", inputs, own.external),
        ("withhold", "output", outputs, own.withheld),
        ("derivatives", "joined input", [name for name in inputs if name not in own.external], own.derivatives),
    ):
        if unknown := [name for name in given if name not in names]:
            raise InputError(
                f"--{flag} lists {unknown[0]!r}, and {source} has no such {noun}. Name some of "
                f"{some_of(map(repr, names), 12) or 'none'}." + COMMAS
            )
    if looped := [name for name in own.external if name in outputs]:
        raise InputError(
            f"In {source}, the output {looped[0]!r} feeds the input of that name, so that input is not external. To "
            "keep this loop off the card, list it in --withhold."
        )
    if inner := [k for k, name in enumerate(inputs) if name in own.withheld]:
        Wiring.of([Ports((), tuple(name for name in outputs if name in own.withheld))], [source])  # refuses a repeat
        (system,) = common_units([system]).systems
        system = closed(system, inner, [outputs.index(inputs[k]) for k in inner])
    fed = [k for k, name in enumerate(inputs) if name not in (*own.external, *own.withheld)]
    shown = [k for k, name in enumerate(outputs) if name and name not in own.withheld]
    if unnamed := system.c.shape[0] - sum(map(bool, outputs)):
        note = f"{source} has {counted(unnamed, 'output')} with no name, joined to nothing."
        system = system._replace(model=system.model._replace(notes=(*system.model.notes, note)))
    return with_only(system._replace(inputs=inputs, outputs=outputs), fed, shown)


class _Case(NamedTuple):
    """What one case of the model asks of the card."""

    given: Owned
    step: float
    states: int
    delays: int
    derivatives: list[str]
    notes: tuple[str, ...]
    units: list[dict[str, str]]
    """Those of the inputs, and those of the outputs."""

    @classmethod
    def of(cls, own: OwnModel, argument: str) -> Self:
        """The order of the approximants is not yet chosen, and each delay takes one state for each order."""
        system = higher = in_time_unit(shown_system(own, argument, 1), "seconds", None)
        if system.model.pade:
            higher = in_time_unit(shown_system(own, argument, 2), "seconds", None)
        delays = higher.order - system.order
        given, step = Owned.of(system), system.model.dt
        made = proper(given, given.ports.inputs, bool(step)).without_e()
        notes = tuple(note for note in system.model.notes if note in higher.model.notes)  # not those on the order
        units = [{port.signal: port.unit for port in ports if port.unit} for ports in port_units(system)]
        return cls(given, step, made.order - delays, delays, needs(made), notes, units)


def public_fields(own: OwnModel, bound: int | None) -> tuple[dict[str, Any], list[str]]:
    """Those of the card, and notes on the model."""
    names = cases_of(own.model) or {}
    first: tuple[str, _Case] | None = None
    states, delays, derivatives = 0, 0, {*own.derivatives}
    for name, argument in (names or {"": own.model}).items():
        with naming_case(name):
            case = _Case.of(own, argument)
            if first is None:
                first = name, case
                Wiring.of([case.given.ports], [case.given.source])
            case.given.with_ports_of(first[1].given, f"case {first[0]!r}")
            if not is_same_time(case.step, first[1].step):
                raise InputError(
                    f"{case.given.source} has another sampling time than case {first[0]!r}. Give all the same."
                )
            states, delays = max(states, case.states), max(delays, case.delays)
            derivatives.update(case.derivatives)
            for stated, in_the_first in zip(case.units, first[1].units, strict=True):
                if uneven := sorted(stated.keys() ^ in_the_first.keys()):
                    raise InputError(
                        f"Only one of {case.given.source} and case {first[0]!r} states a unit for {uneven[0]!r}, and a "
                        "card speaks for all cases. State it in each."
                    )
    assert first is not None
    ports, step = first[1].given.ports, first[1].step
    if bound is not None and bound < states:
        raise InputError(f"{own.model} has {counted(states, 'state')}, which is above --states {bound}. Raise it.")
    if not (states or any(ports)):
        raise InputError(f"{own.model} has no state and no signal to join. Leave out --model to make a helper's card.")
    fields = {"states": bound or states, "delays": delays, "cases": tuple(names)} | ports._asdict()
    fields |= {"derivatives": tuple(sorted(derivatives)), "discrete": bool(step)}
    if any(units := first[1].units):
        fields |= {"version": CARD_VERSION, "input_units": units[0], "output_units": units[1]}
    return fields | {"sampling_time": step if step > 0 else None}, list(first[1].notes)


def newly_shown(folder: Path, card: Card) -> list[str]:
    """Warnings for a card that is about to replace this folder's, as each is made from its own flags alone."""
    try:
        before, own = read_card(folder), read_own_model(folder)
    except InputError:
        return []
    if own is None:
        return []
    if card.states is None:
        return [f"The earlier card had the model {own.model}, and this one has none. To keep it, pass --model again."]
    names = [name for name in own.external if name in card.inputs] + [
        name for name in own.withheld if name in card.outputs
    ]
    shown = [
        *map(repr, names),
        *[f"a bound of {card.states} states, and not {before.states}"] * (card.states < (before.states or 0)),
    ]
    remedy = "If that is not meant, pass --external, --withhold and --states again before you send it."
    return [f"Unlike the earlier card, this one shows {some_of(shown, 12)}. {remedy}"] * bool(shown)


def require_unchanged(folder: Path, card: Card, own: OwnModel) -> None:
    """Refuse a model that has moved, or for which `card` would now make another card."""
    command = shlex.join(["sylvnet", "card", str(folder), "--model", "FILE"])
    remedy = f"Make the card anew with `{command}`, and send it if it has changed."
    if not (is_pattern(own.model) or is_there(own.model)):
        raise InputError(f"The card's model, {own.model}, is no longer there. {remedy}")
    try:
        fields = public_fields(own, None)[0]
    except InputError as error:
        raise InputError(f"{error} {remedy}") from None
    fields["states"] = max(fields["states"], card.states or 0)
    if card.version < CARD_VERSION:  # it may be from a release that read no units
        fields = {
            name: value for name, value in fields.items() if name not in ("version", "input_units", "output_units")
        }
    fields["delays"] = max(fields["delays"], card.delays)
    if cause := other_spelling({*card.cases} - {*fields["cases"]}, fields["cases"]):
        raise InputError(f"{own.model} spells a case in another way than the card: {cause}. {remedy}")
    if changed := [name.replace("_", " ") for name, value in fields.items() if value != getattr(card, name)]:
        raise InputError(f"{own.model} no longer fits the card, which differs in: {', '.join(changed)}. {remedy}")
