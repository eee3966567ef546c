"""What all copies of a cluster file must agree on, how two copies differ, and the fingerprint of one."""

import hashlib
import json
from collections.abc import Mapping
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field

from sylvnet.schemas.base import Model, some_of
from sylvnet.schemas.cluster import Cluster
from sylvnet.schemas.indices import format_indices

MOST_DIFFERENCES, _LONGEST_TEXT = 6, 160
Terms = Mapping[str, object]
_Words = Annotated[
    str,
    Field(max_length=_LONGEST_TEXT),
    AfterValidator(lambda text: "".join(letter if letter.isprintable() else "?" for letter in text)),
]


class Difference(Model):
    """Another member may have written it, and it goes into this one's log."""

    term: _Words
    one: _Words
    other: _Words


def shared_terms(cluster: Cluster) -> dict[str, object]:
    """Addresses are not among them, as they differ behind NAT."""
    plan, job = cluster.plan, cluster.job
    settings = job.model_dump(exclude=job.own_settings) | {"m": None if job.m == job.n else job.m}
    terms: dict[str, object] = {"name": cluster.name, "node names": plan.names}
    terms |= {f"job.{key}": value for key, value in settings.items()}
    terms["edges"] = tuple(
        f"{plan.names[one]} to {plan.names[other]}" + f" with weight {weight!r}" * (weight != 1)
        for (one, other), weight in sorted(plan.edges.items())
    )
    terms["the nodes that only dial out"] = tuple(member.name for member in cluster.nodes if not member.address)
    terms["the coordinator's public key"] = cluster.coordinator.public_key
    for noun, blocks in {"block": plan.columns, "rows": plan.rows if job.question.has_b else ()}.items():
        are_in_order = not blocks or np.array_equal(whole := np.concatenate(blocks), np.arange(len(whole)))
        for name, block in zip(plan.names, blocks, strict=False):
            terms[f"the {noun} of {name}"] = len(block) if are_in_order else format_indices(block)
    for member, ports in zip(cluster.nodes, cluster.ports or [None] * plan.size, strict=True):
        terms[f"the public key of {member.name}"] = member.public_key
        terms[f"the inputs of {member.name}"], terms[f"the outputs of {member.name}"] = ports or (None, None)
    return terms


def all_terms(cluster: Cluster) -> dict[str, object]:
    own = cluster.job.model_dump(include=cluster.job.own_settings)
    return (
        shared_terms(cluster)
        | {f"job.{key}": value for key, value in own.items()}
        | {"the coordinator's address": cluster.coordinator.address}
        | {f"the address of {member.name}": member.address for member in cluster.nodes}
    )


def differences(one: Terms, other: Terms) -> list[Difference]:
    """What only one of them has belongs to a node, or a setting, that another term already tells of."""
    return [
        Difference(term=_cut(term), one=_cut(_text(value, other[term])), other=_cut(_text(other[term], value)))
        for term, value in one.items()
        if term in other and value != other[term]
    ]


def as_text(value: object) -> str:
    """A setting's value, much as the cluster file has it."""
    return json.dumps(value, ensure_ascii=False)


def _text(value: object, beside: object) -> str:
    if not isinstance(value, tuple):
        return "none" if value is None else as_text(value)
    if not (isinstance(beside, tuple) and {*value} & {*beside}) or max(len(value), len(beside)) <= 4:
        return some_of(map(repr, value), 4) or "none"
    more, less = (
        [repr(item) for item in one if item not in other] for one, other in ((value, beside), (beside, value))
    )
    return f"with {some_of(more, 4)}" if more else f"without {some_of(less, 4)}" if less else "in its own order"


def _cut(text: str) -> str:
    return text if len(text) <= _LONGEST_TEXT else text[: _LONGEST_TEXT - 1] + "…"


def listing(found: tuple[Difference, ...]) -> str:
    """Where `one` is an owner's copy, and `other` the coordinator's."""
    return "; ".join(f"{own.term} ({own.one}, where the coordinator has {own.other})" for own in found)


def spoken_fingerprint(cluster: Cluster) -> str:
    """Its 80 bits can be read out by telephone. A slow hash keeps an author from finding two files that share them."""
    # Without the defaults, so that a release that adds a setting keeps the fingerprint.
    defaults = {f"job.{key}": field.default for key, field in type(cluster.job).model_fields.items()}
    terms = {term: value for term, value in shared_terms(cluster).items() if value != defaults.get(term, ...)}
    text = json.dumps(terms, sort_keys=True).encode()
    return hashlib.scrypt(text, salt=b"sylvnet cluster file", n=1 << 14, r=8, p=1, dklen=10).hex("-", 2)
