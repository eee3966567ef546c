"""Examples 1 to 5 of Deng, Hong, Anderson and Shi: every figure, and each claim beside its measurement."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple, Unpack, cast

import numpy as np
from matplotlib.figure import Figure

from sylvnet.analysis.compact import CompactForm
from sylvnet.analysis.rates import rates
from sylvnet.analysis.spectrum import spectrum_of
from sylvnet.analysis.trajectory import Trajectory, trajectory
from sylvnet.api import check_stability, lyapunov, solve
from sylvnet.examples import EXAMPLE_1, EXAMPLE_2_SPARSE_A, EXAMPLE_2_SPARSE_B, EXAMPLE_4_A, EXAMPLE_4_P
from sylvnet.files.write import writing
from sylvnet.options import Layout, Options
from sylvnet.schemas.base import Array
from sylvnet.sharding.problem import Problem
from sylvnet.views.plots import draw_graph, new_axes

_GAINS = np.logspace(-1, 3, 17)


class Claim(NamedTuple):
    example: int
    claim: str
    measured: str
    holds: bool


class _Case:
    def __init__(self, matrices: tuple[Array, Array, Array], **layout: Unpack[Layout]) -> None:
        a, b, c = matrices
        options = cast(Options, {"method": "flow", **layout})
        self.form = CompactForm(Problem.build("solve", {"A": a, "B": b, "C": c}, options))
        kronecker = np.kron(a, np.eye(len(b))) + np.kron(np.eye(len(a)), b.T)
        self.solution = np.linalg.solve(kronecker, c.ravel()).reshape(c.shape)

    def rate(self, gain: float = 1.0) -> float:
        return spectrum_of(self.form.operator(gain)).rate

    def run(self, duration: float, gain: float = 1.0) -> Trajectory:
        return trajectory(self.form, gain, self.solution, duration)


def reproduce(folder: Path) -> Iterator[Claim]:
    """Write the figures, numbered as in the paper, and yield the claims as they are checked."""
    for example in (_example_1, _example_2, _example_3, _example_4, _example_5):
        yield from example(folder)


def _example_1(folder: Path) -> Iterator[Claim]:
    case = _Case(EXAMPLE_1)
    _graph(folder / "01-five-nodes.png", "Five nodes on a ring (the paper's own graph is not given)", case)
    runs = {gain: case.run(12_000, gain) for gain in (1, 10, 100)}
    _errors(folder / "02-example-1-errors.png", "Example 1", {f"K = {gain}": run for gain, run in runs.items()})
    for gain, run in runs.items():
        rate = case.rate(gain)
        measured = f"decay {run.decay:.4e}, r({gain}) = {rate:.4e}"
        yield Claim(1, f"the error falls exponentially at r({gain})", measured, abs(run.decay / rate - 1) < 0.02)
    result = solve(*EXAMPLE_1, method="flow", backend="memory")
    error = _distance(result.x, case.solution)
    yield Claim(1, "five running nodes reach X*", f"error {error:.1e} after {result.rounds:,} rounds", error < 1e-8)
    found = rates(*EXAMPLE_1[:2], gain=_GAINS.tolist(), compare=False)
    _rates(folder / "03-example-1-rates.png", "Example 1: r(K)", found.rates, found.limit, "$r_0$")
    yield Claim(1, "r(K) rises with K", f"{found.rates[0]:.3e} to {found.rates[-1]:.3e}", _rises(found.rates))
    measured = f"r(1000) = {found.rates[-1]:.4e}, r0 = {found.limit:.4e}"
    yield Claim(1, "r(K) tends to r0 from below", measured, 0.99 * found.limit < found.rates[-1] <= found.limit)
    lower, upper = found.limit_bounds or (np.nan, np.nan)
    yield Claim(1, "r0 is within the remark's bounds", f"{lower:.2e} to {upper:.2e}", lower <= found.limit <= upper)


def _example_2(folder: Path) -> Iterator[Claim]:
    sparse_a, sparse_b = _Case(EXAMPLE_2_SPARSE_A).run(8000), _Case(EXAMPLE_2_SPARSE_B).run(8000)
    by_rows = _Case(EXAMPLE_2_SPARSE_A, partition="rows").run(8000)
    curves = {"sparse A, dense B": sparse_a, "dense A, sparse B": sparse_b}
    _errors(folder / "04-example-2-data.png", "Example 2: the column partition", curves)
    yield _faster(2, "by columns, a sparse B beats a sparse A", sparse_b, sparse_a)
    _errors(
        folder / "05-example-2-partitions.png",
        "Example 2: sparse A",
        {"B-C columns": sparse_a, "A-C rows": by_rows},
    )
    yield _faster(2, "with a sparse A, rows beat columns", by_rows, sparse_a)


def _example_3(folder: Path) -> Iterator[Claim]:
    for number, graph in ((6, "ring"), (7, "complete")):
        few = _Case(EXAMPLE_1, graph=graph).run(15_000)
        many = _Case(EXAMPLE_1, graph=graph, partition="entries").run(15_000)
        _errors(
            folder / f"0{number}-example-3-{graph}.png",
            f"Example 3: {graph} graphs",
            {"5 nodes": few, "25 nodes": many},
        )
        yield _faster(3, f"5 nodes beat 25 on {graph} graphs", few, many)


def _example_4(folder: Path) -> Iterator[Claim]:
    a, c = EXAMPLE_4_A, -np.eye(6)
    layout: Layout = {"partition": "full", "blocks": [2, 2, 2], "graph": "path"}
    case = _Case((a, a.T, c), **layout)
    _graph(folder / "08-three-nodes.png", "Example 4: three subsystems", case)
    run = case.run(6000)
    _errors(
        folder / "09-example-4-errors.png",
        "Example 4: the augmented flow",
        {"K = 1": run._replace(errors=run.errors / 3)},
    )
    error = _distance(lyapunov(a, c, method="flow", backend="memory", **layout).x, EXAMPLE_4_P)
    yield Claim(
        4,
        "three running nodes reach the printed P*",
        f"within {error:.1e} (P*(5,4) read as 0.1067)",
        error < 1e-4,
    )
    verdict = check_stability(a, method="flow", backend="memory", **layout).verdict
    yield Claim(4, "each node concludes that A is stable", f"verdict: {verdict}", verdict == "stable")


def _example_5(folder: Path) -> Iterator[Claim]:
    clusters = _Case(EXAMPLE_1, partition="clusters", graph="complete", inner_graph="complete")
    columns, entries = (_Case(EXAMPLE_1, partition=name, graph="complete") for name in ("columns", "entries"))
    fast, slow, slowest = (case.run(3000, 100) for case in (clusters, columns, entries))
    curves = {"5 clusters of 5 nodes": fast, "5 nodes, columns": slow, "25 nodes, entries": slowest}
    _errors(folder / "10-example-5-errors.png", "Example 5: complete graphs, K = 100", curves)
    claim = _faster(5, "clusters beat columns in flow time", fast, slow)
    ratio = (slow.decay * columns.form.step(100)) / (fast.decay * clusters.form.step(100))
    yield claim._replace(measured=f"{claim.measured}; in rounds they take {ratio:.2f} times as many")
    yield _faster(5, "clusters beat the 25-node partition", fast, slowest)
    found = [clusters.rate(gain) for gain in _GAINS]
    limit = spectrum_of(clusters.form.at_infinite_gain()).rate
    _rates(folder / "11-example-5-rates.png", "Example 5: r*(K)", found, limit, "limit")
    yield Claim(5, "r*(K) rises with K", f"{found[0]:.3e} to {found[-1]:.3e}", _rises(found))


def _faster(example: int, claim: str, fast: Trajectory, slow: Trajectory) -> Claim:
    return Claim(example, claim, f"decay {fast.decay:.2e} against {slow.decay:.2e}", fast.decay > slow.decay)


def _rises(values: list[float]) -> bool:
    return bool((np.diff(values) > 0).all())


def _distance(found: Array | None, expected: Array) -> float:
    return np.inf if found is None else float(np.abs(found - expected).max())


def _errors(path: Path, title: str, curves: Mapping[str, Trajectory]) -> None:
    figure, axes = new_axes(title, "flow time t", r"squared error $e(t)$")
    for label, run in curves.items():
        axes.semilogy(run.times, run.errors, label=label)
    axes.legend()
    _save(figure, path)


def _rates(path: Path, title: str, found: list[float], limit: float, limit_label: str) -> None:
    figure, axes = new_axes(title, "gain K", "rate")
    axes.semilogx(_GAINS, found, marker="o", markersize=4)
    axes.axhline(limit, color="0.4", linestyle="--", label=f"{limit_label} = {limit:.4e}")
    axes.set_ylim(0, 1.1 * limit)
    axes.legend(loc="lower right")
    _save(figure, path)


def _graph(path: Path, title: str, case: _Case) -> None:
    figure, axes = new_axes(title)
    draw_graph(axes, case.form.plan)
    _save(figure, path)


def _save(figure: Figure, path: Path) -> None:
    with writing(path) as file:
        figure.savefig(file, format="png", dpi=110)
