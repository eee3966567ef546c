"""The page about a reduction."""

from functools import partial
from html import escape
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from sylvnet.reduction.result import Reduction, rounded_up
from sylvnet.schemas.reports import format_bytes
from sylvnet.views.page import figure_list, picture, table, time_now, write_page
from sylvnet.views.plots import draw_graph

_FEWEST_SHOWN = 30


def write_report(path: Path, reduction: Reduction, source: str) -> None:
    bound = rounded_up(reduction.error_bound)
    figures = {
        "States": f"{reduction._states:,}",
        "Order": f"{reduction.order:,}",
        "Unstable modes kept": f"{reduction.unstable_modes:,}",
        "Marginal modes kept": f"{reduction.marginal_modes:,}",
        "Inputs": reduction.D.shape[1],
        "Outputs": reduction.D.shape[0],
        "Error bound": bound,
        "Of which from the Gramians": f"{reduction._allowance:.1e}",
        "Resolved values": f"{reduction._resolved:,}",
    }
    runs = (
        (
            name,
            result.status.replace("_", " "),
            result.method,
            "none" if result.residual is None else f"{result.residual:.1e}",
            format_bytes(result.bytes_sent),
            f"{result.seconds:,.2f} s",
        )
        for name, result in zip(("Controllability", "Observability"), reduction._gramians, strict=False)
    )
    method = "Balanced singular perturbation" if reduction._matches_dc else "Balanced truncation"
    details = "<p>There is no stable mode to cut, so no Gramian was needed.</p>"
    if reduction._gramians:
        plan = reduction._gramians[0]._collection.plan
        details = f"""<p>The bound is twice the sum of the Hankel values that were cut, plus an allowance for the
Gramians' errors.</p>
<main>{picture("Hankel singular values", partial(_draw_values, reduction=reduction))}
{picture("The graph", partial(draw_graph, plan=plan))}</main>
<h2>The Gramians</h2>{table(("Gramian", "Status", "Method", "Residual", "Sent", "Time"), runs)}"""
    body = f"""<header class="exit0"><h1>Reduced to order {reduction.order:,}</h1>
<p>The reduced model is stable{" but for the modes that were kept" * bool(reduction._kept())}.
Its error is at most {bound} {reduction._where_bounded()}.</p>
{"".join(f"<p>Note: {escape(note)}</p>" for note in reduction.notes)}</header>
<p>{method} of <b>{escape(source)}</b>, in {"discrete" if reduction.dt else "continuous"} time.
Report written on {time_now()}.</p>
{figure_list(figures)}
{details}
"""
    write_page(path, f"sylvnet: Reduced to order {reduction.order:,}", body)


def _draw_values(axes: Axes, reduction: Reduction) -> None:
    values, order, resolved = reduction.hankel_singular_values, reduction.order, reduction._resolved + reduction._kept()
    bounds = 2 * (np.cumsum(values[::-1])[::-1] - values) + reduction._allowance
    places = np.arange(1, len(values) + 1) + reduction._kept()
    shown = (values > 0) & (places <= max(_FEWEST_SHOWN, 4 * order))
    if not shown.any():
        axes.text(0.5, 0.5, "All Hankel values are zero.", ha="center", transform=axes.transAxes)
        axes.set_axis_off()
        return
    for label, colour, part in (
        ("kept", "C0", places <= order),
        ("cut", "0.35", (places > order) & (places <= resolved)),
        ("not resolved", "0.75", places > resolved),
    ):
        if (part := part & shown).any():
            axes.semilogy(places[part], values[part], ".", color=colour, label=label)
    within = shown & (places <= resolved)
    axes.semilogy(places[within], bounds[within], color="C1", label="error bound at that order")
    axes.semilogy(order, reduction.error_bound, "o", color="C1")
    axes.axvline(order + 0.5, color="0.35", linestyle="--", linewidth=1, label=f"the cut, after {order}")
    axes.set(xlabel="order", ylabel="gain")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.3)
    axes.legend(fontsize=9)
