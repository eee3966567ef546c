"""Commands for someone who has the whole problem."""

import json
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from sylvnet.cli.flags import Discrete, Json, LayoutFlags, MatrixA, MatrixB, matrix_argument, with_flag_groups
from sylvnet.cli.inputs import read_square, show_notes, source_of
from sylvnet.files.matrices import as_matrix, shape_of
from sylvnet.files.model import read_model, state_matrix, time_domain
from sylvnet.files.read import load, locate, read_value, read_variables
from sylvnet.nodes.algebra.share import dense
from sylvnet.nodes.daemon.footprint import require_memory
from sylvnet.schemas.base import require_version
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.reports import exit_code
from sylvnet.verify import CERTIFICATE_VERSION, CONTINUOUS_VERSION, Claim, verify_claim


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


def verify(
    a: MatrixA,
    certificate: Annotated[str, matrix_argument("CERTIFICATE", "What `sylvnet stability --out` saved.")],
    margin: Annotated[
        float | None,
        typer.Option(metavar="ALPHA", help="The margin to check. Default: the certificate's own."),
    ] = None,
    discrete: Discrete = False,
    band: Annotated[
        float | None, typer.Option(metavar="EPS", help="The same for the band of a marginal verdict.")
    ] = None,
    damping: Annotated[float | None, typer.Option(metavar="ZETA", help="The same for the damping ratio.")] = None,
    as_json: Json = False,
) -> None:
    """Check a stability certificate against a whole model, with no nodes involved.

    Exits with 0 if it proves A stable or marginal, 5 if it proves A unstable, and 3 if it proves nothing.

    \b
    Example:
      sylvnet verify "[-2 1; 1 -3]" certificate.npz
    """
    if _stored_terms(certificate) is None and _stored_terms(a) is not None:
        a, certificate = certificate, a
    stored, system = _stored_terms(certificate), read_model(a)
    discrete, notes = time_domain([system], discrete or None)
    if stored and stored.discrete != discrete:
        if discrete:
            raise InputError(
                f"{certificate} is a certificate for continuous time, and this model is taken in discrete time. "
                "Make one with `sylvnet stability --discrete`."
            )
        discrete, notes = True, [f"{certificate} is a certificate for discrete time, so A is taken as in x⁺ = A x."]
    own = stored or Claim()
    shift = own.shift if margin is None else margin
    claim = Claim(shift, discrete, own.band if band is None else band, own.damping if damping is None else damping)
    if discrete and shift + claim.band >= 1:
        raise InputError(f"In discrete time the margin {shift} stands for the radius {1 - shift}. Give one below 1.")
    if not (0 <= claim.band < np.inf and 0 <= claim.damping < 1) or (discrete and claim.damping):
        raise InputError("Give a positive band, and a damping ratio below 1 for a model in continuous time.")
    model = as_matrix(state_matrix(system, discrete), a)
    show_notes(notes)
    n = model.shape[0]
    x = as_matrix(
        read_value(certificate, ["X"], lambda x: x.shape == (claim.matrices * n, n)), source_of("X", certificate)
    )
    if x.shape != (claim.matrices * n, n) or model.shape[1] != n or not np.isfinite(shift):
        raise InputError(
            f"The model is {shape_of(model)}, the certificate {shape_of(x)} and the margin {shift}. Give a square "
            "model, the certificate made for it, a finite margin, and the --band of a marginal verdict."
        )
    require_memory(80 * (n * (2 if claim.damping else 1)) ** 2, "Verifying", "Use a larger machine.")
    found = verify_claim(dense(model), dense(x), claim)
    fields = {"valid": found.unstable_modes is not None} | found._asdict() | claim._asdict()
    print(json.dumps(fields) if as_json else f"{found.verdict}: {found.message}")
    raise typer.Exit(exit_code(found.verdict))


def _stored_terms(argument: str) -> Claim | None:
    """What a certificate file records, or None for a file that holds a bare matrix."""
    path, _ = locate(argument)
    variables = read_variables(path) if path else {}
    if path is None or not {"X", "shift", "version"} <= variables.keys():
        return None

    def number(name: str) -> float:
        if name not in variables:
            raise InputError(f"{path} lacks the variable {name}. Save the certificate again with `sylvnet stability`.")
        return float(dense(as_matrix(load(variables, path, name), f"{name} in {path}"))[0, 0])

    if (version := int(number("version"))) == CONTINUOUS_VERSION:
        return Claim(number("shift"))
    require_version(version, CERTIFICATE_VERSION, path)
    return Claim(number("shift"), bool(number("discrete")), number("band"), number("damping"))
