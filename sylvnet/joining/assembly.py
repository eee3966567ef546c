"""From the members' cards and a question to a cluster file."""

import hashlib
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

from sylvnet.files.cases import side_by_side
from sylvnet.files.common_time import is_same_time
from sylvnet.joining.cards import COMMAS
from sylvnet.runtime.cluster_file import check_ports
from sylvnet.schemas.base import counted
from sylvnet.schemas.card import Card
from sylvnet.schemas.cluster import Address, Cluster
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.job import Job
from sylvnet.schemas.look_alikes import require_unlike, require_visible
from sylvnet.schemas.signal_units import agreed_units
from sylvnet.schemas.signals import DERIVATIVE

_MOST_FULLY_JOINED = 8  # nodes. Beyond that, a port for every pair costs more than a second hop
_HELPER = "`sylvnet card helper --address HOST:PORT`"


def assemble(cards: Sequence[Card], question: Mapping[str, Any], name: str | None = None) -> Cluster:
    """`question` has settings of the job. The same cards and question always give the same file."""
    coordinator, nodes = _roles(cards)
    owners = [card for card in nodes if card.states is not None]
    pade = _pade(owners, question.get("pade"))
    if not (n := sum(card.block(pade) for card in owners)):
        raise InputError("No card has a model with states, so there is nothing to judge. Add the owners' cards.")
    job = Job.checked(
        {"kind": "stability", "n": n, "wait_for_all": True, "time_unit": "seconds", **question, "pade": pade}
        | _time(owners, question.get("discrete", False))
        | {"cases": _cases(owners, question.get("cases") or ()), "external": question.get("external") or ()}
        | {"units": units_of(cards)[0] or None}
    )
    _require_helpers(job, nodes)
    keys = "".join(sorted(card.public_key for card in cards)).encode()
    members = [
        card.model_dump(include={"name", "address", "public_key"}) | _ports(card, owners) | {"block": card.block(pade)}
        for card in nodes
    ]
    cluster = Cluster.checked(
        {
            "name": name or f"cluster-{hashlib.sha256(keys).hexdigest()[:8]}",
            "edges": _edges(nodes, 2 * job.collusion + 1),
            "job": job,
            "coordinator": coordinator.model_dump(include={"address", "public_key"}),
            "nodes": members,
        }
    )
    check_ports(cluster)
    _require_distinct_ports(cluster)
    return cluster


def units_of(cards: Sequence[Card]) -> tuple[dict[str, str], list[str]]:
    """The unit in which each signal travels, and notes."""
    return agreed_units([card.port_units() for card in cards])


def _roles(cards: Sequence[Card]) -> tuple[Card, list[Card]]:
    for noun, values in (("name", [card.name for card in cards]), ("key", [card.public_key for card in cards])):
        value, count = Counter(values).most_common(1)[0]
        if count > 1:
            raise InputError(
                f"Two cards have the {noun} {value!r}. Give each card once, and have each member make its own, in a "
                "folder with a name of its own."
            )
    require_visible((card.name for card in cards), "A card")
    require_unlike(card.name for card in cards)
    coordinators = [card for card in cards if card.coordinator]
    if not coordinators:
        raise InputError(
            "No card is the coordinator's. Any member that the others can reach may run it: make its card with "
            "`sylvnet card coordinator --coordinator --address HOST:PORT`."
        )
    if len(coordinators) > 1:
        raise InputError(f"Both {coordinators[0].name} and {coordinators[1].name} are coordinators. Leave one out.")
    return coordinators[0], [card for card in cards if not card.coordinator]


def _pade(owners: Sequence[Card], asked: int | None) -> int | None:
    delayed = [card.name for card in owners if card.delays]
    if delayed and not asked:
        raise InputError(
            f"The model of {delayed[0]} has a time delay, which can change its stability. Pass --pade N to judge the "
            "system with a Padé approximant of order N in the place of each delay."
        )
    return asked if delayed else None


def _ports(card: Card, owners: Sequence[Card]) -> dict[str, list[str]]:
    """With each derivative that a card needs of a fed input."""
    fed, needed = {name for own in owners for name in own.outputs}, {name for own in owners for name in own.derivatives}
    inputs = [DERIVATIVE + name for name in card.derivatives if name in fed]
    outputs = [DERIVATIVE + name for name in card.outputs if name in needed]
    return {
        "inputs": [*card.inputs, *(name for name in inputs if name not in card.inputs)],
        "outputs": [*card.outputs, *(name for name in outputs if name not in fed)],
    }


def _time(owners: Sequence[Card], is_asked: bool) -> dict[str, Any]:
    """A static gain fits any time."""
    sampled, timed = [card for card in owners if card.discrete], [card for card in owners if card.sampling_time]
    if sampled and not is_asked and (others := [card for card in owners if card.states and not card.discrete]):
        raise InputError(
            f"The model of {sampled[0].name} is discrete-time, and that of {others[0].name} is not marked so. Give "
            "all one time domain. Pass --discrete only if that owner says that its model fits discrete time."
        )
    for card in timed:
        if not is_same_time(card.sampling_time or 0, timed[0].sampling_time or 0):
            raise InputError(
                f"{timed[0].name} has the sampling time {timed[0].sampling_time:.12g}, and {card.name} has "
                f"{card.sampling_time:.12g}. Sample all subsystems alike."
            )
    return {"discrete": is_asked or bool(sampled), "sampling_time": timed[0].sampling_time if timed else None}


def _cases(owners: Sequence[Card], asked: Sequence[str]) -> list[str]:
    held = [dict.fromkeys(card.cases) or None for card in owners]
    if asked and not any(held):
        raise InputError("No card has cases. The owner whose model changes makes its card with {case} in --model.")
    try:
        return list(side_by_side([None] * len(owners), held, [f"The card of {card.name}" for card in owners], asked))
    except InputError as error:
        raise InputError(f"{error} --cases names those to run.{COMMAS * bool(asked)}") from None


def _require_helpers(job: Job, nodes: Sequence[Card]) -> None:
    if job.is_sealed and (lacking := 2 * job.collusion + 1 - len(nodes)) > 0:
        raise InputError(
            f"A sealed job needs {2 * job.collusion + 1} nodes, and these cards make {len(nodes)}. Add "
            f"{counted(lacking, 'helper')}: a further party, which holds no model and is in league with no owner. It "
            f"makes its card with {_HELPER}."
        )
    if len(nodes) > 1 and not any(card.address for card in nodes):
        raise InputError(
            "All nodes only dial out, so none can reach another, and the coordinator relays nothing. Have one of them "
            f"make its card anew with --address, or add a helper that all can reach: {_HELPER}."
        )


def _edges(nodes: Sequence[Card], most_hubs: int) -> list[tuple[str, str]]:
    reachable = [card for card in nodes if card.address]
    hubs = reachable if len(nodes) <= _MOST_FULLY_JOINED else reachable[:most_hubs]
    return [(one.name, other.name) for one, other in combinations(nodes, 2) if one in hubs or other in hubs]


def _require_distinct_ports(cluster: Cluster) -> None:
    taken = {Address.parse(cluster.coordinator.address): "the coordinator"}
    for node, member in enumerate(cluster.nodes):
        for ends in cluster.served(node):
            if (holder := taken.setdefault(address := cluster.listening_address(*ends), member.name)) != member.name:
                raise InputError(
                    f"Both {holder} and {member.name} would listen on {address}, as a node takes up to two ports for "
                    "each neighbour. Have one of them make its card anew with a port further away."
                )
