"""The page about a run."""

from collections.abc import Callable
from functools import partial
from html import escape
from pathlib import Path

from matplotlib.axes import Axes

from sylvnet.coordinator.collection import Collection
from sylvnet.nodes.algebra.equation import equation_of
from sylvnet.schemas.plan import Plan
from sylvnet.schemas.reports import Outcome, exit_code, format_bytes
from sylvnet.schemas.subsystem_plan import SubsystemPlan
from sylvnet.views.page import figure_list, picture, table, time_now, write_page
from sylvnet.views.plots import draw_convergence, draw_graph, draw_solution, draw_traffic

_CERTIFICATE = """<p>A verdict needs no small residual. Any symmetric X for which {}
is a certificate, so the search stops as soon as it has one.{}</p>"""
_SEALED = """<p>This run was sealed. The nodes computed and checked the answer on secret shares, so no size or residual
of any model is known to this page.</p>"""


def write_report(path: Path, collection: Collection, outcome: Outcome) -> None:
    plan, job = collection.plan, collection.plan.job
    figures = {
        "Method": outcome.method,
        "Nodes": outcome.nodes,
        "Iterations": f"{outcome.iterations:,}",
        "Rounds": f"{outcome.rounds:,}",
        "Residual": "none" if outcome.residual is None else f"{outcome.residual:.1e}",
        "Disagreement": f"{outcome.disagreement:.1e}",
        "Sent": format_bytes(outcome.bytes_sent),
        "Time": f"{outcome.seconds:,.2f} s",
    }
    if outcome.verdict:  # a certificate holds at a large residual, which would only puzzle beside its verdict
        del figures["Residual"], figures["Disagreement"]
    if job.is_sealed:
        figures = {
            name.replace("Iterations", "Doublings"): value
            for name, value in figures.items()
            if name not in ("Residual", "Disagreement")
        }
    if outcome.shared_modes:
        figures["Shared modes"] = f"{outcome.shared_modes:,}"
    holdings = (
        (
            node,
            name,
            plan.holdings(node),
            ", ".join(map(str, plan.weights[node])) or "none",
            f"{collection.finals[node].outcome.bytes_sent:,}",
        )
        for node, name in enumerate(plan.names)
    )
    events = sorted(
        (event.round, plan.names[final.node], event.text) for final in collection.finals for event in final.events
    )
    pictures: dict[str, Callable[[Axes], None]] = {
        "The search for a certificate" if outcome.verdict else "Convergence": partial(
            draw_convergence, collection=collection
        ),
        "The certificate X" if outcome.verdict else "The solution X": partial(draw_solution, collection=collection),
        "The graph": lambda axes: draw_graph(axes, plan),
        "Traffic": lambda axes: draw_traffic(axes, collection),
    }
    if job.is_sealed:  # it has no history, and its certificate is never opened
        pictures = dict(list(pictures.items())[1 if job.has_x else 2 :])
    equation = equation_of(job)
    words = _words(plan)
    question = job.question.title.format_map(words)
    headline = outcome.status.replace("_", " ").capitalize()
    cluster = f"Cluster <b>{escape(collection.name)}</b>. " if collection.name else ""
    shifted = f" Here {equation.describe_shift(outcome.shift)}." if outcome.shift else ""
    shifted += " A marginal verdict has one for each edge of its band, shown one below the other." * (
        outcome.status == "marginal"
    )
    shifted += " A damping ratio is certified on A turned by its angle." * bool(job.damping)
    if plan.is_implicit:
        shifted += " A stands for the state matrix that is left once E, algebraic variables and signals are eliminated."
    body = f"""<header class="exit{exit_code(outcome.status)}"><h1>{headline}</h1>
<p>{escape(outcome.message[:1].upper() + outcome.message[1:])}</p>
{f"<p>{escape(outcome.reuse())}</p>" if outcome.reused_from else ""}
{"".join(f"<p>Note: {escape(note)}</p>" for note in outcome.notes)}</header>
<p>{cluster}Report written on {time_now()}.</p>
<p>{question}, {_size(collection)}under the {job.partition} partition.</p>
{figure_list(figures)}
{_SEALED if job.is_sealed else _CERTIFICATE.format(words["definite"], shifted) if outcome.verdict else ""}
<main>{"".join(picture(title, draw) for title, draw in pictures.items())}</main>
<h2>Who holds what</h2>{table(("Node", "Name", "Holds", "Neighbours", "Bytes sent"), holdings)}
<h2>Fault events</h2>{table(("Round", "Seen by", "Event"), events) if events else "<p>None.</p>"}
"""
    write_page(path, f"{collection.name or 'sylvnet'}: {headline}", body)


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
    if not (plan.is_implicit and plan.job.question.gives_verdict):
        return f"with X of size {n:,}×{m:,}, "
    return (
        f"with {n:,} variables" + ("" if array is None else " and X of size {0:,}×{0:,}".format(array.shape[1])) + ", "
    )
