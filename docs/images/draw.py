"""Draws study.png and modes.png for docs/study.md, from the wind farm of `sylvnet demo`."""

import io
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import sylvnet
from sylvnet.examples import compensated_line, wind_farm

PERCENTS = range(10, 70, 10)
OWNERS = {"node-0": "wind farm", "node-1": "line"}
TITLES = "growth of the worst mode (1/s)", "its frequency (Hz)", "the owners' shares in it"


def study_figure(study: sylvnet.Result) -> Figure:
    """The product's own plots, with labels for this system."""
    figure = study.plot()
    figure.suptitle("")
    figure.set_size_inches(9, 2.7)
    for axes, title in zip(figure.axes, TITLES, strict=True):
        axes.set(xlabel="compensation (%)", ylabel=title, xticks=PERCENTS)
        for text in axes.get_legend().get_texts():
            text.set_text(OWNERS.get(text.get_text(), text.get_text()))
    return figure


def pooled_modes(percent: int) -> np.ndarray:
    farm, line = wind_farm(), compensated_line(percent / 100)
    modes = np.linalg.eigvals(np.block([[farm.A, farm.B @ line.C], [line.B @ farm.C, line.A]]))
    return modes[modes.imag > 0]


def modes_figure(study: sylvnet.Result) -> Figure:
    figure = Figure(figsize=(6.5, 3.2), layout="constrained")
    axes = figure.subplots()
    for percent, shade in zip(PERCENTS, np.linspace(0.75, 0, len(PERCENTS)), strict=True):
        modes = pooled_modes(percent)
        axes.plot(modes.real, modes.imag / (2 * np.pi), ".", color=(shade, shade, 0.9), label=f"{percent}%")
    found = np.array([(case.mode.real, case.mode.frequency_hz) for case in study.cases if case.mode])
    axes.plot(*found.T, "o", color="#b03020", fillstyle="none", markersize=9, label="disclosed")
    axes.axvspan(0, 12, color="#f8dcd8", linewidth=0, zorder=0)
    axes.set(xlabel="real part (1/s)", ylabel="frequency (Hz)", xlim=(-30, 12), ylim=(0, 100))
    figure.legend(loc="outside right center", frameon=False)
    return figure


def save(figure: Figure, name: str) -> None:
    """With a palette, to keep the file small."""
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", dpi=100)
    image = Image.open(drawn).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
    image.save(Path(__file__).with_name(name), optimize=True)


if __name__ == "__main__":
    lines = {str(percent): compensated_line(percent / 100) for percent in PERCENTS}
    result = sylvnet.check_stability([wind_farm(), lines], method="sealed", explain=True)
    save(study_figure(result), "study.png")
    save(modes_figure(result), "modes.png")
