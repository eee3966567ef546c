"""Commands that run a whole job on this machine."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any

import typer

from sylvnet.cli.flags import (
    BackendFlags,
    LayoutFlags,
    MassMatrix,
    MatrixA,
    MatrixB,
    MethodFlags,
    Models,
    Observability,
    OutputFlags,
    VerdictFlags,
    input_files,
    matrix_argument,
    with_flag_groups,
)
from sylvnet.cli.inputs import read_dual_problem, read_problem
from sylvnet.cli.output import check_outputs, minding_earlier, prints_x, save, saves_x, show
from sylvnet.cli.signals import run_interruptibly
from sylvnet.files.cases import refuse_as_output
from sylvnet.hankel import hankel_values
from sylvnet.local.backends import run_problem
from sylvnet.results import Result
from sylvnet.schemas.kinds import Kind
from sylvnet.schemas.reports import exit_code
from sylvnet.sharding.problem import Problem
from sylvnet.views.progress import live_progress


@with_flag_groups
def solve(
    a: MatrixA,
    b: MatrixB,
    c: Annotated[str, matrix_argument("C", "n×m.")],
    layout: LayoutFlags,
    settings: MethodFlags,
    output: OutputFlags,
    backend: BackendFlags,
) -> None:
    """Solve the Sylvester equation A X + X B = C, or with --discrete X - A X B = C.

    The sign is that of scipy's solve_sylvester and MATLAB's sylvester. lyap(A, B, C) in MATLAB and
    python-control solves A X + X B + C = 0, so pass -C to match it.

    \b
    Example:
      sylvnet solve "[1 2; 0 3]" "[4 0; 1 5]" "[1 0; 0 1]" --nodes 2 --out X.npy
    """
    _run("solve", [a, b, c], layout, settings, output, backend)


@with_flag_groups
def lyapunov(
    a: MatrixA,
    c: Annotated[str, matrix_argument("C", "n×n.")],
    layout: LayoutFlags,
    settings: MethodFlags,
    output: OutputFlags,
    backend: BackendFlags,
    e: MassMatrix = None,
) -> None:
    """Solve the Lyapunov equation A X + X A' = C, or with --discrete X - A X A' = C.

    The sign and transpose are those of scipy's solve_continuous_lyapunov. lyap(A, Q) in MATLAB and
    python-control solves A X + X A' + Q = 0, so pass C = -Q to match it.
    With an E, the left sides are A X E' + E X A' and E X E' - A X A'.

    \b
    Example:
      sylvnet lyapunov "[-2 1; 0 -3]" "[-1 0; 0 -1]" --partition pairs
    """
    _run("lyapunov", [a, c], layout, settings, output, backend, e)


@with_flag_groups
def gramian(
    a: MatrixA,
    f: Annotated[str, matrix_argument("F", "The input matrix, n×p; with --observability the output matrix, p×n.")],
    layout: LayoutFlags,
    settings: MethodFlags,
    output: OutputFlags,
    backend: BackendFlags,
    e: MassMatrix = None,
    observability: Observability = False,
    hankel: Annotated[
        str | None,
        typer.Option(metavar="MATRIX", help="The other Gramian's F: also print the Hankel singular values."),
    ] = None,
) -> None:
    """Compute the Gramian of a stable system, A X + X A' = -F F', or with --discrete X - A X A' = F F'.

    --out X.npz holds the factor Z, with X = Z Z'. Other formats hold the dense X.

    \b
    Example:
      sylvnet gramian "[-2 1; 0 -3]" "[0; 1]" --hankel "[1 0]" --out X.npz
    """
    _run("gramian", [a, f], layout, settings, output, backend, e, hankel, observability=observability)


@with_flag_groups
def stability(
    models: Models,
    layout: LayoutFlags,
    settings: MethodFlags,
    output: OutputFlags,
    backend: BackendFlags,
    question: VerdictFlags,
    e: MassMatrix = None,
) -> None:
    """Certify whether dx/dt = A x, or with --discrete x[k+1] = A x[k], is stable.

    Each node holds its rows of A. Several files are subsystems (A, B, C, D, perhaps E), one on each node, which
    are joined where an InputName equals an OutputName.

    Exits with 0 for stable or marginal, 5 for unstable and 3 for inconclusive.
    --out saves the certificate for `sylvnet verify`. In a study, or with --explain, a .csv or .xlsx gets the table.

    \b
    Example:
      sylvnet stability "[-2 1; 1 -3]" --blocks 1,1 --out certificate.npz
      sylvnet stability converter.mat "grid/{case}.mat" --method sealed --explain --out cases.xlsx
    """
    _run("stability", models, layout, settings, output, backend, e, **question.settings())


def run_shown(problem: Problem, backend: BackendFlags | None = None, *, wants_x: bool = True) -> Result:
    with live_progress() as progress, problem.naming_holders():
        options = (backend or BackendFlags()).options() | {"progress": progress}
        return run_interruptibly(run_problem(problem, options, wants_x=wants_x))


def _run(
    kind: Kind,
    arguments: Sequence[str],
    layout: LayoutFlags,
    settings: MethodFlags,
    output: OutputFlags,
    backend: BackendFlags,
    e: str | None = None,
    hankel: str | None = None,
    **extra: Any,
) -> None:
    with minding_earlier(output.out, output.report):
        options = settings.options(layout) | backend.options()
        problem = read_problem(kind, arguments, e, options, **extra)
        job = problem.plan.job
        other = hankel and read_dual_problem(arguments, e, hankel, options, extra["observability"])
        sources = (*arguments, e, hankel, layout.blocks, layout.graph, layout.inner_graph, settings.initial)
        check_outputs(output, job, input_files(*sources))
        if output.out:
            refuse_as_output(output.out, [*arguments, e])
        wants_x = bool(saves_x(output, job) or output.report or other or prints_x(output, job))
        result = run_shown(problem, backend, wants_x=wants_x)
        save(result, output)
    values = {}
    if other and result.z is not None:
        found = hankel_values(result, run_shown(other, backend), problem.matrices.get("E"))
        values["hankel_singular_values"] = found.values.tolist()
        result = replace(result, notes=(*result.notes, found.doubt)) if found.doubt else result
    show(result, output, job, **values)
    raise typer.Exit(exit_code(result.status))
