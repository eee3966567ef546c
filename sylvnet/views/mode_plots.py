"""Pictures of the worst mode, and of a study's cases."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from sylvnet.coordinator.collection import Collection
from sylvnet.schemas.base import Array
from sylvnet.schemas.case_order import as_numbers
from sylvnet.schemas.job import Job
from sylvnet.schemas.modes import Mode, cycles, frequency_unit
from sylvnet.schemas.plan import Plan
from sylvnet.schemas.reports import Case, as_read
from sylvnet.views.plots import BLUE, draw_bars, labels, node_labels

_SHADES = {
    "stable": "#cfe9da",
    "marginal": "#d6e4f5",
    "unstable": "#f8dcd8",
    "misses the damping target": "#e9dcf2",
    "misses the margin": "#e9dcf2",
    "inconclusive": "#fbebc3",
    "refused": "#d9d9d9",
}
_MOST_TICKS, _MOST_OWNERS = 16, 8


def mode_pictures(collection: Collection) -> dict[str, Callable[[Axes], None]]:
    """By their titles."""
    plan, outcome = collection.plan, collection.outcome
    if not outcome.cases:
        mode = outcome.mode
        return {"The owners' shares in the worst mode": partial(_draw_shares, plan=plan, mode=mode)} if mode else {}
    cases = _Cases(outcome.cases)
    if not outcome.mode:
        return {"The verdict over the cases": cases.draw_verdicts}
    return {
        "The worst mode over the cases": partial(cases.draw_growth, job=plan.job),
        "Its frequency": partial(cases.draw_frequency, job=plan.job),
        "The owners' shares in it": partial(cases.draw_shares, plan=plan),
    }


def _draw_shares(axes: Axes, plan: Plan, mode: Mode) -> None:
    names = node_labels(plan)
    draw_bars(axes, [names[node] for node in plan.owners], list(mode.participation.values()))
    axes.set(xlabel="share", xlim=(0, 1))


class _Cases:
    """They stand at their names where all of those are numbers, and otherwise side by side."""

    def __init__(self, cases: Sequence[Case]) -> None:
        self._cases = as_read(cases)
        numbers = as_numbers([case.name for case in cases]) if len(cases) > 1 else None
        self._are_numbers = bool(numbers)
        self._places: Array = np.sort(numbers) if numbers else np.arange(len(cases), dtype=float)
        halves = np.diff(self._places) / 2 if len(cases) > 1 else np.array([0.5])
        self._edges = np.r_[self._places[0] - halves[0], self._places + np.r_[halves, halves[-1]][: len(cases)]]

    def draw_verdicts(self, axes: Axes) -> None:
        self._shade(axes)
        axes.set_yticks([])

    def draw_growth(self, axes: Axes, job: Job) -> None:
        if job.damping:
            self._draw_curve(axes, "damping ratio", lambda mode: mode.damping_ratio, job.damping)
        elif job.discrete:
            self._draw_curve(axes, "modulus", lambda mode: math.hypot(mode.real, mode.imag), 1 - job.margin)
        else:
            self._draw_curve(axes, "real part", lambda mode: mode.real, -job.margin)

    def draw_frequency(self, axes: Axes, job: Job) -> None:
        self._draw_curve(axes, frequency_unit(job), partial(cycles, job))

    def draw_shares(self, axes: Axes, plan: Plan) -> None:
        names, owners = node_labels(plan), plan.owners
        shares = np.array(
            [[*case.mode.participation.values()] if case.mode else [0] * len(owners) for case in self._cases]
        )
        named = np.sort(np.argsort(-shares.max(axis=0), kind="stable")[:_MOST_OWNERS])
        layers = [(names[owners[place]], shares[:, place], f"C{colour}") for colour, place in enumerate(named)]
        if len(named) < len(owners):
            layers.append(("others", np.delete(shares, named, axis=1).sum(axis=1), "0.8"))
        below = np.zeros(len(shares))
        for _, own, colour in layers:
            axes.stairs(below + own, self._edges, baseline=below, fill=True, color=colour)
            below = below + own
        axes.set(ylabel="share", ylim=(0, 1))
        self._finish(axes, {name: colour for name, _, colour in layers})

    def _draw_curve(self, axes: Axes, name: str, value: Callable[[Mode], float], boundary: float | None = None) -> None:
        values = [value(case.mode) if case.mode else math.nan for case in self._cases]
        axes.plot(self._places, values, color=BLUE, marker=".", linestyle="-" if self._are_numbers else "none")
        if boundary is not None:
            axes.axhline(boundary, color="0.3", linewidth=0.8, linestyle="--")
        axes.set_ylabel(name)
        self._shade(axes)

    def _shade(self, axes: Axes) -> None:
        statuses = [case.heading for case in self._cases]
        starts = [place for place, status in enumerate(statuses) if not place or status != statuses[place - 1]]
        for start, end in zip(starts, [*starts[1:], len(statuses)], strict=True):
            axes.axvspan(self._edges[start], self._edges[end], color=_SHADES[statuses[start]], linewidth=0, zorder=0)
        self._finish(axes, {status: shade for status, shade in _SHADES.items() if status in statuses})

    def _finish(self, axes: Axes, colours: dict[str, str]) -> None:
        axes.set(xlabel="case", xlim=(self._edges[0], self._edges[-1]))
        if not self._are_numbers:
            step, names = -(-len(self._cases) // _MOST_TICKS), labels([case.name for case in self._cases], "case")
            axes.set_xticks(self._places[::step], names[::step], parse_math=False, rotation=40, ha="right", fontsize=8)
        patches = [Patch(color=colour) for colour in colours.values()]
        legend = axes.legend(patches, colours, loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False)
        for text in legend.get_texts():
            text.set(parse_math=False, fontsize=9)
