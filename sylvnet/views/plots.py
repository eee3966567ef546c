"""Pictures of a run. They use no pyplot state, so they work with no screen and in any thread."""

import io
import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.ticker import MaxNLocator

from sylvnet.coordinator.collection import Collection
from sylvnet.schemas.base import Array
from sylvnet.schemas.plan import Plan

_MOST_PIXELS = 600
_MOST_LABELS = 50
_MOST_LEVEL_NAMES = 12
_LONGEST_NAME = 20
BLUE = "#2563a8"


class NotebookFigure(Figure):
    """Shows itself in Jupyter even where pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def new_axes(title: str = "", xlabel: str = "", ylabel: str = "") -> tuple[Figure, Axes]:
    figure = NotebookFigure((5.6, 3.8), layout="constrained")
    axes = figure.subplots()
    axes.set(title=title, xlabel=xlabel, ylabel=ylabel)
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def draw_convergence(axes: Axes, collection: Collection) -> None:
    rounds, *curves = np.array(collection.finals[0].history).reshape(-1, 3).T
    for label, values in zip(("residual", "disagreement"), curves, strict=True):
        if (shown := values > 0).any():
            axes.semilogy(rounds[shown], values[shown], label=label, marker="." if len(rounds) < 60 else None)
    if not axes.lines:
        sealed = collection.plan.job.is_sealed
        say(axes, "A sealed run shows no residual." if sealed else "The residual was zero from the start.")
        return
    axes.set(xlabel="round", ylabel="relative size")
    axes.grid(alpha=0.3)
    axes.legend()


def draw_solution(axes: Axes, collection: Collection) -> None:
    array = collection.array
    if array is None:
        say(axes, "There is no X to show.")
        return
    n, m = len(array), len(array) if collection.is_factor else array.shape[1]
    row_stride, column_stride = (-(-size // _MOST_PIXELS) for size in (n, m))
    sample = array[::row_stride]
    sample = sample @ sample.T if collection.is_factor else sample[:, ::column_stride]
    sizes = np.abs(sample[sample != 0])
    largest = float(sizes.max()) if sizes.size else 1.0
    # Stiff models span many decades, which a linear scale would show as one dot.
    typical = max(float(np.median(sizes)), 1e-12 * largest) if sizes.size else 1.0
    image = axes.imshow(
        sample, cmap="RdBu_r", aspect="auto", extent=(-0.5, m - 0.5, n - 0.5, -0.5), interpolation="nearest"
    )
    if largest > 100 * typical:
        image.set_norm(SymLogNorm(10 ** np.ceil(np.log10(typical)), vmin=-largest, vmax=largest))
    else:
        image.set_clim(-largest, largest)
    axes.set(xlabel="column" + (f" (one in {column_stride} shown)" if column_stride > 1 else ""), ylabel="row")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    axes.figure.colorbar(image, ax=axes)


def draw_traffic(axes: Axes, collection: Collection) -> None:
    names, finals = node_labels(collection.plan), collection.finals
    draw_bars(axes, [names[final.node] for final in finals], [final.outcome.bytes_sent / 1e6 for final in finals])
    axes.set_xlabel("MB sent")


def draw_bars(axes: Axes, names: Sequence[str], sizes: Sequence[float]) -> None:
    axes.barh(range(len(names)), sizes, color=BLUE)
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.xaxis.set_major_locator(MaxNLocator(5))
    named = range(0, len(names), -(-len(names) // _MOST_LABELS))
    axes.set_yticks(named, [names[place] for place in named], parse_math=False, fontsize=min(10, 210 / len(named)))


def node_labels(plan: Plan) -> list[str]:
    return labels(plan.names, "node")


def labels(names: Sequence[str], noun: str) -> list[str]:
    """Their numbers stand in for what is too long, or for letters that the font lacks."""
    letters = get_font(findfont(FontProperties())).get_charmap()

    def label(place: int, name: str) -> str:
        if any(ord(letter) not in letters for letter in name):
            return f"{noun} {place}"
        return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 5]}… ({place})"

    return [label(place, name) for place, name in enumerate(names)]


def draw_graph(axes: Axes, plan: Plan) -> None:
    places = _places(plan)
    axes.add_collection(
        LineCollection([places[list(edge)] for edge in plan.edges], colors="0.6", linewidths=1, zorder=1)
    )
    draw_nodes(axes, plan, range(plan.size), places)


def draw_nodes(axes: Axes, plan: Plan, nodes: Sequence[int], places: Array) -> float:
    """Returns their radius in points."""
    is_named = len(nodes) <= _MOST_LABELS and plan.job.partition != "clusters"  # whose rings leave no room for names
    is_crowded = is_named and len(nodes) > _MOST_LEVEL_NAMES
    area = 30 if is_crowded else min(600, 5000 / len(nodes))
    axes.scatter(places[:, 0], places[:, 1], s=area, color=BLUE, zorder=2)
    for node, (x, y) in zip(nodes, places, strict=True) if len(nodes) <= _MOST_LABELS and not is_crowded else ():
        axes.text(x, y, str(node), color="white", ha="center", va="center", fontsize=11 if len(nodes) < 15 else 7)
    if is_named:
        names = node_labels(plan)
        _name_ring(axes, places, [names[node] for node in nodes], gap=math.sqrt(area) / 2 + 4)
    reach = 1.55 if is_named and not is_crowded else 1.25
    axes.set(aspect="equal", xlim=(-reach, reach), ylim=(-reach, reach))
    axes.set_axis_off()
    return math.sqrt(area) / 2


def _name_ring(axes: Axes, places: Array, names: list[str], gap: float) -> None:
    """Each name outside its node; on a crowded ring they point outwards like spokes."""
    crowded = len(names) > _MOST_LEVEL_NAMES
    for label, (x, y) in zip(names, places, strict=True):
        angle = math.atan2(y, x) if x or y else math.pi / 2
        across, up = math.cos(angle), math.sin(angle)
        upright = abs(across) < 0.1 and not crowded
        axes.annotate(
            label,
            (x, y),
            (gap * across, gap * up),
            textcoords="offset points",
            ha="center" if upright else "left" if across >= 0 else "right",
            va=("bottom" if up > 0 else "top") if upright else "center",
            rotation=math.degrees(angle) + 180 * (across < 0) if crowded else 0,
            rotation_mode="anchor",
            fontsize=7 if crowded else min(10, 160 / max(map(len, names))),
            parse_math=False,
        )


def circle(count: int) -> Array:
    angles = 2 * np.pi * np.arange(count) / count
    return np.column_stack([np.sin(angles), np.cos(angles)]) if count > 1 else np.zeros((1, 2))


def _places(plan: Plan) -> Array:
    if plan.job.partition != "clusters":
        return circle(plan.size)
    ring = circle(plan.job.shape[1])
    return (0.8 * ring[:, None] + min(0.35, 1.4 / len(ring)) * ring).reshape(-1, 2)


def say(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, ha="center", transform=axes.transAxes)
    axes.set_axis_off()
