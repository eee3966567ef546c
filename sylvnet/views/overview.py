"""The figure of `Result.plot`."""

from matplotlib.figure import Figure

from sylvnet.coordinator.collection import Collection
from sylvnet.views.mode_plots import mode_pictures
from sylvnet.views.plots import NotebookFigure, draw_convergence, draw_solution


def overview(collection: Collection) -> Figure:
    figure = NotebookFigure((10, 3.8), layout="constrained")
    figure.suptitle(f"{collection.outcome.heading} by {collection.outcome.method}")
    if pictures := mode_pictures(collection):
        figure.set_figwidth(5 * len(pictures))
        for axes, draw in zip(figure.subplots(1, len(pictures), squeeze=False)[0], pictures.values(), strict=True):
            draw(axes)
    else:
        left, right = figure.subplots(1, 2)
        draw_convergence(left, collection)
        draw_solution(right, collection)
    return figure
