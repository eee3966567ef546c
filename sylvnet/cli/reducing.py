"""`sylvnet reduce`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from sylvnet.cli.flags import (
    BackendFlags,
    Json,
    LayoutFlags,
    MassMatrix,
    MethodFlags,
    Pade,
    input_files,
    matrix_argument,
    with_flag_groups,
)
from sylvnet.cli.inputs import show_notes
from sylvnet.cli.output import minding_earlier
from sylvnet.cli.signals import run_interruptibly
from sylvnet.files.read import is_square, read_value
from sylvnet.files.system import read_system
from sylvnet.files.write import NAMED_SUFFIXES, PAGE_SUFFIXES, check_output
from sylvnet.reduction.request import Request
from sylvnet.results import NoAnswerError
from sylvnet.views.progress import live_progress


@with_flag_groups
def reduce(
    model: Annotated[str, matrix_argument("MODEL", "A file with A, B, C, and perhaps D, E and Ts; or FILE:STRUCT.")],
    *,
    order: Annotated[int | None, typer.Option(metavar="R", help="The number of states to keep.")] = None,
    error: Annotated[
        float | None, typer.Option(metavar="BOUND", help="Or the largest error to allow, at any frequency.")
    ] = None,
    keep_unstable: Annotated[
        bool, typer.Option("--keep-unstable", help="Keep the unstable and marginal modes, which count in the order.")
    ] = False,
    match_dc: Annotated[
        bool, typer.Option("--match-dc", help="Keep the static gain, by singular perturbation.")
    ] = False,
    pade: Pade = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the reduced model as .mat or .npz.")] = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Plot the Hankel values on a page.")] = None,
    as_json: Json = False,
    e: MassMatrix = None,
    layout: LayoutFlags,
    settings: MethodFlags,
    backend: BackendFlags,
) -> None:
    """Reduce a model by balanced truncation, with a bound on the error.

    Exits with 5 if the model is unstable and --keep-unstable is not given, and with 3 if the Gramians cannot vouch
    for --error.

    \b
    Example:
      sylvnet reduce model.mat --order 10 --out reduced.mat
      sylvnet reduce plant.mat --error 1e-3 --keep-unstable --match-dc --out reduced.mat
    """
    from sylvnet.reduction.truncation import reduce_system  # it needs scipy, which is slow to import

    request = Request(order, error, keep_unstable, match_dc)
    with minding_earlier(out, report):
        inputs = input_files(model, e, layout.blocks, layout.graph, layout.inner_graph, settings.initial)
        for path, suffixes in ((out, NAMED_SUFFIXES), (report, PAGE_SUFFIXES)):
            if path:
                check_output(path, inputs, suffixes)
        system = read_system(model, None if e is None else read_value(e, ["E"], is_square), pade)
        options = settings.options(layout) | backend.options()
        try:
            with live_progress() as progress:
                reduction = run_interruptibly(reduce_system(system, request, options | {"progress": progress}))
        except NoAnswerError as failure:
            show_notes([*system.model.notes, *failure.result.notes])
            if as_json:
                print(json.dumps(failure.result.to_dict()))
            typer.echo(str(failure), err=True)
            raise typer.Exit(failure.exit_code) from None
        if out:
            reduction.save(out)
        if report:
            from sylvnet.reduction.report import write_report

            write_report(report, reduction, model)
    show_notes(reduction.notes)
    if as_json:
        print(json.dumps(reduction.to_dict()))
    else:
        print(reduction._summary(), f"Saved {out}." if out else "Pass --out FILE to save the model.", sep="\n")
