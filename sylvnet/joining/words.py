"""A cluster file in plain words: its wiring, its ports, its question, and who will learn what."""

from sylvnet.nodes.methods.sealed.membership import committee_of
from sylvnet.schemas.base import counted, some_of
from sylvnet.schemas.card import Card, OwnModel
from sylvnet.schemas.case_order import in_reading_order
from sylvnet.schemas.cluster import Address, Cluster
from sylvnet.schemas.job import Job
from sylvnet.schemas.look_alikes import spelled_out
from sylvnet.schemas.secrecy import secrecy
from sylvnet.schemas.subsystem_plan import SubsystemPlan
from sylvnet.schemas.terms import all_terms, as_text, differences

_MOST_NAMES, _MOST_CHANGES, _SHORT_KEY = 12, 30, 10
_IN_SENTENCES = {
    *("kind", "n", "m", "discrete", "sampling_time", "time_unit", "margin", "damping", "allow_marginal", "band"),
    *("pade", "cases", "method", "collusion", "explain", "max_runs"),
}
"""The settings that `question` and `disclosure` always put in words. Any other is listed as it stands in the file."""


def card_lines(card: Card, own: OwnModel | None) -> list[str]:
    address = f"the address {card.address}" if card.address else "no address: it only dials out"
    lines = [f"its name, its key {short_key(card.public_key)}, and {address}"]
    if own is None:
        return [*lines, "that it is the coordinator" if card.coordinator else "that it is a helper, with no model"]
    lines.append(f"at most {counted(card.states or 0, 'state')}")
    if card.delays:
        lines[-1] += f", and {counted(card.delays, 'delay')}"
    for noun, ports in zip(("inputs", "outputs"), card.port_units(), strict=True):
        names = (f"{port.signal} in {port.unit}" if port.unit else port.signal for port in ports)
        lines.append(f"{noun}: {some_of(names, _MOST_NAMES) or 'none'}")
    if card.derivatives:
        lines.append(f"that it needs the derivative of {some_of(card.derivatives, _MOST_NAMES)}")
    if card.discrete:
        lines.append("discrete time")
    if card.sampling_time:
        lines[-1] += f", with the sampling time {card.sampling_time}"
    if card.cases:
        lines.append(_cases(card.cases))
    return lines


def off_the_card(own: OwnModel) -> list[str]:
    return [
        f"{text}: {some_of(names, _MOST_NAMES)}. The others are not told of them."
        for text, names in (
            ("These inputs are held at zero", own.external),
            ("These outputs feed nothing outside the model", own.withheld),
        )
        if names
    ]


def _cases(names: tuple[str, ...]) -> str:
    ordered = in_reading_order(names)
    return (
        f"{counted(len(names), 'case')}: {', '.join(ordered if len(names) <= 6 else [*ordered[:3], '…', ordered[-1]])}"
    )


def short_key(key: str) -> str:
    return f"{key[:_SHORT_KEY]}…"


def member_lines(cluster: Cluster) -> list[str]:
    plan = cluster.plan
    committee = committee_of(plan) if cluster.job.is_sealed else []
    lines = []
    for node, member in enumerate(cluster.nodes):
        role = "an owner" if plan.parts(node) else "a helper"
        if node in committee:
            role += " who holds secret shares"
        lines.append(f"node {node}, key {short_key(member.public_key)} is {role}: {spelled_out(member.name)}")
    return [*lines, f"the coordinator has the key {short_key(cluster.coordinator.public_key)}"]


def question(job: Job) -> list[str]:
    """Every setting of the job is in these sentences or in `disclosure`, unless it has its default."""
    sentences = [_verdict_question(job) if job.question.gives_verdict else _equation(job), _time(job)]
    if job.cases:
        sentences.append(f"It is asked for {_cases(job.cases)}.")
    if job.band:
        sentences.append(f"Modes within a band of {job.band:.12g} count as on the boundary.")
    elif job.allow_marginal:
        sentences.append("Modes within the default band, a millionth of a typical rate, count as on the boundary.")
    if others := job.model_dump(exclude=_IN_SENTENCES, exclude_defaults=True):
        sentences.append(f"Further settings: {'; '.join(f'{key} = {as_text(own)}' for key, own in others.items())}.")
    return sentences


def _equation(job: Job) -> str:
    return f"The job is `{job.kind}`, with an X of {job.shape[0]:,}×{job.shape[1]:,}."


def _verdict_question(job: Job) -> str:
    terms = (
        (job.margin, f"with the margin {job.margin:.12g}"),
        (job.damping, f"with a damping ratio above {job.damping:.12g}"),
        (job.allow_marginal, f"apart from {counted(job.allow_marginal, 'mode')} on the boundary"),
        (job.pade, f"with Padé approximants of order {job.pade} for its delays"),
    )
    asked = ", ".join(["is the joined system stable", *(text for value, text in terms if value)])
    return f"The question: {asked}? It has at most {counted(job.n, 'state')}."


def _time(job: Job) -> str:
    text = f"Time is {'discrete' if job.discrete else 'continuous'}, and counted in {job.time_unit or 'seconds'}."
    return f"{text} The sampling time is {job.sampling_time:.12g}." if job.sampling_time else text


def wiring_lines(cluster: Cluster) -> list[str]:
    plan = cluster.plan
    if not isinstance(plan, SubsystemPlan):
        return [f"{name} holds {plan.holdings(node)}" for node, name in enumerate(plan.names)]
    names, joined = plan.names, plan.connections
    lines = [f"{names[source]} -> {names[target]}: {', '.join(own)}" for (source, target), own in joined.items()]
    for node, (name, ports) in enumerate(zip(names, plan.ports, strict=True)):
        if unfed := [signal for signal in ports.inputs if signal in plan.open_inputs]:
            lines.append(f"nothing -> {name}: {', '.join(unfed)} (held at zero)")
        if unused := [signal for signal in ports.outputs if signal not in plan.wiring.signals]:
            lines.append(f"{name} -> nothing: {', '.join(unused)}")
        if not plan.parts(node):
            lines.append(f"{name} is a helper, and holds no model")
        elif not any(node in ends for ends in joined) and len(plan.owners) > 1:
            lines.append(f"{name} is joined to no other model")
    return lines


def link_line(cluster: Cluster, node: int) -> str:
    member, ports = cluster.nodes[node], cluster.listening_ports(node)
    peers = some_of((cluster.nodes[peer].name for peer in cluster.plan.weights[node]), _MOST_NAMES)
    if not (member.address and ports):
        return f"{member.name} listens on nothing, and dials {peers or 'the coordinator alone'}"
    span = f"port {ports[0]}" if len(ports) == 1 else f"ports {ports[0]} to {ports[-1]}"
    return f"{member.name} must be reachable on TCP {span} of {Address.parse(member.address).host}, for {peers}"


def disclosure(cluster: Cluster) -> list[str]:
    """docs/privacy.md has the whole promise."""
    plan, job = cluster.plan, cluster.job
    each = " of each case" * bool(job.cases)
    outcome = f"the verdict{each}" if job.question.gives_verdict else "whether there is an answer"
    lines = [
        "Everyone, the coordinator too, knows this file: the members, their signals and a bound on their states.",
        f"Everyone learns {outcome}, and who starts late or fails.",
    ]
    if job.is_sealed:
        lines.append(
            "Everyone learns how many steps that took, which shows roughly how far apart the system's rates are."
        )
    lines.append(secrecy(plan))
    lines += ["Each owner alone is told which of its own states take part in the worst mode."] * job.explain
    lines += ["Each owner gets its own part of X."] * (not job.question.gives_verdict)
    lines += ["The coordinator may have X, which says much about the models."] * (job.collect and job.has_x)
    if not job.is_sealed:
        if job.method == "auto":
            lines.append("The method is `auto`, which may go on with another open method.")
        if job.share_matrix:
            lines.append("If rounding blurs the verdict, every node gets the whole state matrix.")
        if plan.is_implicit or job.share_interfaces:
            lines.append("One node gets the interface matrices, which show how each model answers at its borders.")
        return lines + [f"One node may get {job.share_modes:.0%} of each owner's modes."] * bool(job.share_modes)
    committee = some_of((spelled_out(plan.names[node]) for node in sorted(committee_of(plan))), _MOST_NAMES)
    return [
        *lines,
        *["Each case tells the others a little more about your model, even if yours never changes."] * bool(job.cases),
        f"{committee} hold the secret shares. Any {job.collusion + 1} of them together could rebuild every model, "
        "so they must be separate parties.",
        f"A node stops after {counted(job.max_runs, 'run')} on one model, restarts included.",
    ]


def changes(before: Cluster, after: Cluster) -> list[str]:
    found = differences(all_terms(before), all_terms(after))
    lines = [f"{own.term}: was {own.one}, is now {own.other}" for own in found]
    return lines[:_MOST_CHANGES] + [f"and {len(lines) - _MOST_CHANGES:,} more"] * (len(lines) > _MOST_CHANGES)
