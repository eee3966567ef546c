"""The page about a run."""

from collections.abc import Callable
from functools import partial
from html import escape
from pathlib import Path

from matplotlib.axes import Axes

from sylvnet.coordinator.collection import Collection
from sylvnet.nodes.algebra.equation import equation_of
from sylvnet.schemas.plan import Plan
from sylvnet.schemas.reports import exit_code, format_bytes
from sylvnet.schemas.subsystem_plan import SubsystemPlan
from sylvnet.views.findings import readable_rows, undecided
from sylvnet.views.mode_plots import mode_pictures
from sylvnet.views.page import figure_list, picture, table, time_now, write_page
from sylvnet.views.plots import draw_convergence, draw_graph, draw_solution, draw_traffic
from sylvnet.views.wiring import draw_wiring

_CERTIFICATE = """<p>A verdict needs no small residual. Any symmetric X for which {}
is a certificate, so the search stops as soon as it has one.{}</p>"""
_SEALED = """<p>This run was sealed. The nodes computed and checked the answer on secret shares, so no size or residual
of any model is known to this page.</p>"""


def write_report(path: Path, collection: Collection) -> None:
    """The collection has every node's report, or one owner's own."""
    plan, job, outcome = collection.plan, collection.plan.job, collection.outcome
    sent = {final.node: f"{final.outcome.bytes_sent:,}" for final in collection.finals}
    holdings = (
        (node, title, plan.holdings(node), ", ".join(map(str, plan.weights[node])) or "none", sent.get(node, ""))
        for node, title in enumerate(collection.titles.values())
    )
    events = sorted(
        (event.round, plan.names[final.node], event.text) for final in collection.finals for event in final.events
    )
    headline = outcome.heading.replace("_", " ").capitalize()
    cluster = f"Cluster <b>{escape(collection.name)}</b>. " if collection.name else ""
    author = f" by <b>{escape(plan.names[collection.finals[0].node])}</b>" * (len(sent) < plan.size)
    body = f"""<header class="exit{exit_code(outcome.status)}"><h1>{headline}</h1>
<p>{escape(outcome.message[:1].upper() + outcome.message[1:])}</p>
{f"<p>{escape(outcome.reuse())}</p>" if outcome.reused_from else ""}
{"".join(f"<p>Note: {escape(note)}</p>" for note in outcome.notes)}</header>
<p>{cluster}Report written{author} on {time_now()}.</p>
<p>{job.question.title.format_map(_words(plan))}, {_size(collection)}under the {job.partition} partition.</p>
{figure_list(_figures(collection))}
{_SEALED if job.is_sealed else _on_the_certificate(collection) if outcome.verdict and job.has_x else ""}
<main>{"".join(picture(title, draw) for title, draw in _pictures(collection).items())}</main>
{_findings(collection)}{_signals(plan) if isinstance(plan, SubsystemPlan) else ""}
<h2>Who holds what</h2>{table(("Node", "Name", "Holds", "Neighbours", "Bytes sent"), holdings)}
<h2>Fault events</h2>{table(("Round", "Seen by", "Event"), events) if events else "<p>None.</p>"}
"""
    write_page(path, f"{collection.name or 'sylvnet'}: {headline}", body)


def _figures(collection: Collection) -> dict[str, object]:
    outcome, is_sealed = collection.outcome, collection.plan.job.is_sealed
    figures: dict[str, object] = {
        "Method": outcome.method,
        "Nodes": outcome.nodes,
        "Doublings" if is_sealed else "Iterations": f"{outcome.iterations:,}",
        "Rounds": f"{outcome.rounds:,}",
    }
    if not (outcome.verdict or is_sealed):  # a certificate holds at a large residual, which would only puzzle
        figures["Residual"] = "none" if outcome.residual is None else f"{outcome.residual:.1e}"
        figures["Disagreement"] = f"{outcome.disagreement:.1e}"
    figures |= {"Sent": format_bytes(outcome.bytes_sent), "Time": f"{outcome.seconds:,.2f} s"}
    return figures | ({"Shared modes": f"{outcome.shared_modes:,}"} if outcome.shared_modes else {})


def _pictures(collection: Collection) -> dict[str, Callable[[Axes], None]]:
    plan, is_verdict, pictures = collection.plan, collection.outcome.verdict, mode_pictures(collection)
    is_whole = len(collection.finals) == plan.size
    if isinstance(plan, SubsystemPlan):
        pictures["The signal wiring"] = partial(draw_wiring, plan=plan)
    if not (plan.job.is_sealed or plan.job.cases):  # those keep no history
        title = "The search for a certificate" if is_verdict else "Convergence"
        pictures[title] = partial(draw_convergence, collection=collection)
    if plan.job.has_x and (is_whole or collection.array is not None):
        title = "The certificate X" if is_verdict else "The solution X"
        pictures[title] = partial(draw_solution, collection=collection)
    pictures["The graph"] = partial(draw_graph, plan=plan)
    return pictures | ({"Traffic": partial(draw_traffic, collection=collection)} if is_whole else {})


def _on_the_certificate(collection: Collection) -> str:
    plan, outcome = collection.plan, collection.outcome
    more = f" Here {equation_of(plan.job).describe_shift(outcome.shift)}." if outcome.shift else ""
    if outcome.status == "marginal":
        more += " A marginal verdict has one for each edge of its band, shown one below the other."
    if collection.array is not None and len(collection.array) > collection.array.shape[1]:
        more += " Any further matrix is for a margin, a damping ratio, or the basis in which the others hold."
    more += " A damping ratio is certified on A turned by its angle." * bool(plan.job.damping)
    if plan.is_implicit:
        more += " A stands for the state matrix that is left once E, algebraic variables and signals are eliminated."
    return _CERTIFICATE.format(_words(plan)["definite"], more)


def _findings(collection: Collection) -> str:
    sections = ""
    if rows := readable_rows(collection):
        title = "The cases" if collection.outcome.cases else "The offending modes"
        sections += f"<h2>{title}</h2>{table([cell.capitalize() for cell in rows[0]], rows[1:])}"
    if reasons := undecided(collection):
        sections += f"<h2>Cases without a verdict</h2>{table(('Status', 'Cases', 'Why'), reasons)}"
    if states := collection.states():
        where = f" of case {escape(collection.worst_case)}" * bool(collection.worst_case)
        parts = (
            (collection.titles[owner], name, f"{part:.2f}")
            for owner, own in states.items()
            for name, part in own.items()
        )
        heading = "Owner", "State", "Fraction of the owner's part"
        sections += f"<h2>The states in the worst mode{where}</h2>{table(heading, parts)}"
    return sections


def _signals(plan: SubsystemPlan) -> str:
    names = plan.names
    rows = [(names[source], names[target], ", ".join(own)) for (source, target), own in plan.connections.items()]
    for name, ports in zip(names, plan.ports, strict=True):
        if unfed := [signal for signal in ports.inputs if signal in plan.open_inputs]:
            rows.append(("nothing: held at zero", name, ", ".join(unfed)))
    return f"<h2>The signals</h2>{table(('From', 'To', 'Signals'), rows)}" if rows else ""


def _words(plan: Plan) -> dict[str, str]:
    job = plan.job
    words = equation_of(job).words._asdict()
    if isinstance(plan, SubsystemPlan):
        return words | {
            "system": f"subsystems in {'discrete' if job.discrete else 'continuous'} time, joined by signals"
        }
    if job.descriptor:
        left = "E X Eᵀ − A X Aᵀ" if job.discrete else "A X Eᵀ + E X Aᵀ"
        return words | {"lyapunov": left, "system": f"E {words['system']}"}
    return words


def _size(collection: Collection) -> str:
    """A certificate leaves out the algebraic variables, and only the certificate tells how many those are."""
    plan, array = collection.plan, collection.array
    n, m = plan.job.shape
    if plan.job.cases:
        return f"with up to {n:,} variables, "
    if not (plan.is_implicit and plan.job.question.gives_verdict):
        return f"with X of size {n:,}×{m:,}, "
    return (
        f"with {n:,} variables" + ("" if array is None else " and X of size {0:,}×{0:,}".format(array.shape[1])) + ", "
    )
