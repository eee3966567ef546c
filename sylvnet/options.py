"""The keywords that every solver takes. They mirror the command line's flags."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypedDict

from sylvnet.schemas.methods import Method, Partition

if TYPE_CHECKING:
    from sylvnet.nodes.flows.flow import Flow
    from sylvnet.schemas import reports

Backend = Literal["zmq", "memory", "dask"]


class Progress(NamedTuple):
    """The latest figures of a running job. Before the first check there is no residual."""

    round: int
    residual: float | None
    disagreement: float | None


class StudyProgress(Progress):
    """The same three figures, and how many of a study's cases are finished."""

    finished: int
    cases: int


def progress_of(report: "reports.Progress", cases: int) -> Progress:
    figures = report.round, report.residual, report.disagreement
    if not cases:
        return Progress(*figures)
    progress = StudyProgress(*figures)
    progress.finished, progress.cases = report.finished_cases, cases
    return progress


class Layout(TypedDict, total=False):
    """Who holds what, and who talks to whom."""

    partition: Partition | None
    nodes: int | None
    blocks: Any
    """Block sizes, or one list of indices for each node."""
    graph: Any
    """ring, path, star, complete, grid, an edge-list file, (i, j[, weight]) tuples or a networkx graph."""
    inner_graph: Any
    """Under `clusters`: the graph inside each cluster, or a dict of them by cluster number."""
    symmetric: bool
    symmetry_gain: float


class Options(Layout, total=False):
    discrete: bool | None
    """Discrete time: X − A X B = C. By default, a model with a sampling time implies it."""
    method: Method
    tol: float
    share_modes: float | None
    """Under `gmres`: the most of each node's modes whose coupling one node may see. By default, all."""
    share_interfaces: bool | None
    """Under `lowrank`: whether one node may see the Schur complement on the blocks' interface. By default, it may."""
    collusion: int
    """Under `sealed`: how many members may pool what they see, and still learn nothing."""
    max_rounds: int
    gain: float
    step: float | None
    least_squares: bool
    asynchronous: bool
    initial: Any
    """One X for all nodes, or one for each node (for each cluster under `clusters`)."""
    seed: int | None
    flow: "type[Flow] | None"
    memory: float | None
    """The most megabytes of Krylov basis on one node."""
    timeout: float
    backend: Backend
    scheduler: Any
    """Under `dask`: the scheduler's address, or a Client. By default, the current Client."""
    progress: Callable[[Progress], None] | None
