"""One self-contained HTML page about a run. It has no scripts and loads nothing."""

import base64
import io
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from functools import partial
from html import escape
from pathlib import Path

from matplotlib.axes import Axes

from sylvnet.coordinator.collection import Collection
from sylvnet.files.write import writing
from sylvnet.nodes.algebra.equation import equation_of
from sylvnet.schemas.reports import Outcome, exit_code, format_bytes
from sylvnet.views.plots import draw_convergence, draw_graph, draw_solution, draw_traffic, new_axes

_CERTIFICATE = """<p>A verdict needs no small residual. Any symmetric X for which {}
is a certificate, so the search stops as soon as it has one.{}</p>"""
_SEALED = """<p>This run was sealed. The nodes computed and checked the answer on secret shares, so no size or residual
of any model is known to this page.</p>"""
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff;
       max-width: 70rem; margin: 0 auto; padding: 1rem; }
p { overflow-wrap: anywhere }
header { border-left: .4rem solid; padding: .2rem 1rem; background: #f5f7fa; }
.exit0 { border-color: #1a7f4b } .exit3 { border-color: #b7791f } .exit5 { border-color: #c0392b }
h1 { margin: .4rem 0 } h2 { font-size: 1.15rem; margin: 1.4rem 0 .4rem }
dl { display: flex; flex-wrap: wrap; gap: .5rem 2.2rem } dt { color: #586474; font-size: .85rem }
dd { margin: 0; font-size: 1.15rem }
main { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(26rem, 100%), 1fr)); gap: 0 2rem }
img { width: 100% } .scroll { max-height: 26rem; overflow: auto }
table { border-collapse: collapse; width: 100% }
th, td { text-align: left; padding: .25rem .8rem .25rem 0; border-bottom: 1px solid #dde2e9 }
"""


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
    question = job.question.title.format_map(equation.words._asdict())
    headline = outcome.status.replace("_", " ").capitalize()
    cluster = f"Cluster <b>{escape(collection.name)}</b>. " if collection.name else ""
    title = escape(f"{collection.name or 'sylvnet'}: {headline}")
    shifted = f" Here {equation.describe_shift(outcome.shift)}." if outcome.shift else ""
    shifted += " A marginal verdict has one for each edge of its band, shown one below the other." * (
        outcome.status == "marginal"
    )
    shifted += " A damping ratio is certified on A turned by its angle." * bool(job.damping)
    now = datetime.now().astimezone()
    written = f'<time datetime="{now.isoformat(timespec="seconds")}">{now:%Y-%m-%d %H:%M %Z}</time>'
    page = f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="generator" content="sylvnet report, version {outcome.version}">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title><style>{_STYLE}</style></head><body>
<header class="exit{exit_code(outcome.status)}"><h1>{headline}</h1>
<p>{escape(outcome.message[:1].upper() + outcome.message[1:])}</p>
{"".join(f"<p>Note: {escape(note)}</p>" for note in outcome.notes)}</header>
<p>{cluster}Report written on {written}.</p>
<p>{question}, with X of size {job.shape[0]:,}×{job.shape[1]:,}, under the {job.partition} partition.</p>
<dl>{"".join(f"<div><dt>{name}</dt><dd>{escape(str(value))}</dd></div>" for name, value in figures.items())}</dl>
{_SEALED if job.is_sealed else _CERTIFICATE.format(equation.words.definite, shifted) if outcome.verdict else ""}
<main>{"".join(_picture(title, draw) for title, draw in pictures.items())}</main>
<h2>Who holds what</h2>{_table(("Node", "Name", "Holds", "Neighbours", "Bytes sent"), holdings)}
<h2>Fault events</h2>{_table(("Round", "Seen by", "Event"), events) if events else "<p>None.</p>"}
</body></html>
"""
    with writing(path) as file:
        file.write(page.encode())


def _picture(title: str, draw: Callable[[Axes], None]) -> str:
    figure, axes = new_axes()
    draw(axes)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=150, metadata={"Software": None})
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    return f'<section><h2>{title}</h2><img alt="{title}" src="{source}"></section>'


def _table(heading: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    head = "".join(f"<th>{cell}</th>" for cell in heading)
    body = "".join("<tr>" + "".join(f"<td>{escape(str(cell))}</td>" for cell in row) + "</tr>" for row in rows)
    return f'<div class="scroll"><table><tr>{head}</tr>{body}</table></div>'
