"""Which owner's signals feed which. It is public, as the cluster file lists all ports."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from sylvnet.schemas.base import Array, counted
from sylvnet.schemas.subsystem_plan import SubsystemPlan
from sylvnet.views.plots import circle, draw_nodes, labels

_BEND = 0.3  # parts the two directions of a pair
_MOST_LABELLED, _MOST_NAMES = 8, 3  # arrows, and signals on one


def draw_wiring(axes: Axes, plan: SubsystemPlan) -> None:
    owners, arrows = plan.owners, plan.connections
    ring = circle(len(owners))[:, ::-1] * (-1, 1) if len(owners) == 2 else circle(len(owners))
    places, radius = dict(zip(owners, ring, strict=True)), draw_nodes(axes, plan, owners, ring)
    for (source, target), signals in arrows.items():
        middle = _draw_arrow(axes, places[source], places[target], radius)
        if len(arrows) <= _MOST_LABELLED:
            text = (
                "\n".join(labels(signals, "signal")) if len(signals) <= _MOST_NAMES else counted(len(signals), "signal")
            )
            box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
            axes.text(middle[0], middle[1], text, ha="center", va="center", fontsize=8, bbox=box, parse_math=False)


def _draw_arrow(axes: Axes, start: Array, end: Array, radius: float) -> Array:
    """Returns its middle."""
    bend, gap = _BEND, radius + 2
    if np.array_equal(start, end):  # a loop, on the side that faces the centre
        inward = -start / math.hypot(*start) if start.any() else np.array([0.0, -1.0])
        side = 0.12 * np.array([-inward[1], inward[0]])
        start, end, bend, gap = start + 0.2 * inward + side, start + 0.2 * inward - side, -2.0, 0
    style = {"connectionstyle": f"arc3,rad={bend}", "arrowstyle": "-|>", "color": "0.4"}
    ends = (start[0], start[1]), (end[0], end[1])
    axes.add_patch(FancyArrowPatch(*ends, mutation_scale=min(radius + 4, 14), shrinkA=gap, shrinkB=gap, **style))  # type: ignore[arg-type]
    across, up = end - start
    return np.asarray((start + end + bend * np.array([up, -across])) / 2)
