"""Commands for someone who has the whole problem."""

import json
from pathlib import Path
from typing import Annotated

import typer

from sylvnet.cli.flags import Json, LayoutFlags, MatrixA, MatrixB, with_flag_groups
from sylvnet.cli.inputs import read_square
from sylvnet.schemas.errors import InputError


@with_flag_groups
def rates(
    a: MatrixA,
    b: MatrixB,
    layout: LayoutFlags,
    gain: Annotated[list[float] | None, typer.Option(help="A gain K; repeat the flag for several. Default: 1.")] = None,
    compare: Annotated[bool, typer.Option(help="Also size up every other partition.")] = True,
    as_json: Json = False,
) -> None:
    """Predict how fast the paper's flows converge on A X + X B = C.

    \b
    Example:
      sylvnet rates "[1 2; 0 3]" "[4 0; 1 5]" --gain 1 --gain 10
    """
    from sylvnet.analysis.rates import rates as compute

    found = compute(read_square("A", a), read_square("B", b), gain=gain or 1.0, compare=compare, **layout.layout())
    print(json.dumps(found.to_dict()) if as_json else found)


def reproduce(folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where the figures go.")]) -> None:
    """Run the paper's five examples, draw its figures and check its claims.

    The paper is Deng, Hong, Anderson and Shi, "Network Flows that Solve Sylvester Matrix Equations".

    \b
    Example:
      sylvnet reproduce figures
    """
    from sylvnet.analysis.reproduce import reproduce as claims

    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot create the folder {folder}: {error.strerror}. Name another.") from None
    all_hold = True
    for example, claim, measured, holds in claims(folder):
        print(f"Example {example}  {'holds' if holds else 'FAILS'}  {claim:<42} {measured}")
        all_hold &= holds
    print(f"The figures are in {folder}.")
    raise typer.Exit(0 if all_hold else 3)
