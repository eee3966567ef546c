"""Whether a cluster file gives a member the place that its card asked for."""

from pathlib import Path

from sylvnet.files.cases import other_spelling
from sylvnet.schemas.base import some_of
from sylvnet.schemas.card import Card, OwnModel
from sylvnet.schemas.cluster import Cluster
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.signals import DERIVATIVE
from sylvnet.schemas.subsystem_plan import SubsystemPlan

_REMEDY = "Send your present card to whoever runs `sylvnet cluster`, and join with the new file."


def place_of(key: str, cluster: Cluster, folder: Path, file: Path) -> int | None:
    """The number of the node with this key, or None for the coordinator."""
    if key == cluster.coordinator.public_key:
        return None
    for node, member in enumerate(cluster.nodes):
        if member.public_key == key:
            return node
    raise InputError(f"No member of {file} has the key of {folder}. {_REMEDY}")


def check_place(card: Card, own: OwnModel | None, cluster: Cluster, node: int | None, file: Path) -> None:
    if cause := _misfit(card, cluster, node):
        raise InputError(f"{file} does not fit the card of {card.name}: {cause}. {_REMEDY}")
    sources = {output: member.name for member in cluster.nodes for output in member.outputs or ()}
    for name in own.external if own else ():
        if name in sources:
            raise InputError(
                f"{card.name} holds its input {name!r} at zero, and in {file} {sources[name]} has an output of that "
                f"name. To join them, make the card without it in --external. If they differ, rename the input."
            )
    for name in own.withheld if own else ():
        if name in cluster.plan.open_inputs:
            raise InputError(
                f"{card.name} withholds its output {name!r}, and {file} has an unfed input of that name. To join "
                "them, make the card without it in --withhold. If they differ, rename the output."
            )


def _misfit(card: Card, cluster: Cluster, node: int | None) -> str:
    if node is None or card.coordinator:
        return "" if node is None and card.coordinator else "only one of the two makes it the coordinator"
    member, plan = cluster.nodes[node], cluster.plan
    if member.name != card.name:
        return f"it calls this member {member.name}"
    if bool(member.address) != bool(card.address):
        return "only one of the two has an address for it"
    if card.states is None:
        return "it expects a model from this helper" * bool(plan.parts(node))
    if not isinstance(plan, SubsystemPlan):
        return "it joins no subsystems"
    sides = ("inputs", card.inputs, card.derivatives), ("outputs", card.outputs, card.outputs)
    for listed, (noun, own, derivable) in zip(plan.ports[node], sides, strict=True):
        if differing := sorted(({*listed} ^ {*own}) - ({DERIVATIVE + name for name in derivable} - {*own})):
            return f"they differ in the {noun} {some_of(map(repr, differing))}"
    if unitless := [name for name in card.input_units | card.output_units if _lacks_a_unit(name, plan)]:
        return f"it gives no unit for {some_of(map(repr, unitless))}"
    if card.cases and not cluster.job.cases:
        return "it lists none of the card's cases"
    if card.cases and (unoffered := sorted({*cluster.job.cases} - {*card.cases})):
        cause = f"it lists cases that are not on the card: {some_of(map(repr, unoffered))}"
        return "; ".join(filter(None, [cause, other_spelling(unoffered, card.cases)]))
    if card.delays and not cluster.job.pade:
        return "it sets no order for the approximants of the card's delays"
    allowed, needed = len(plan.blocks[node]), card.block(cluster.job.pade)
    return f"it allows for {allowed} states, and not {needed}" * (allowed < needed)


def _lacks_a_unit(signal: str, plan: SubsystemPlan) -> bool:
    return signal in plan.wiring.signals and signal not in (plan.job.units or {})
