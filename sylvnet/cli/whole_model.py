"""Commands for someone who has the whole problem."""

import json
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
import typer

from sylvnet.cli.flags import Discrete, Json, LayoutFlags, MatrixA, MatrixB, matrix_argument, with_flag_groups
from sylvnet.cli.inputs import read_square, show_notes, source_of, square_of
from sylvnet.files.matrices import as_matrix, shape_of
from sylvnet.files.model import read_model, time_domain
from sylvnet.files.read import is_square, load, locate, read_value, read_variables
from sylvnet.nodes.algebra.share import dense
from sylvnet.nodes.daemon.footprint import require_memory
from sylvnet.schemas.base import require_version
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.reports import Status, exit_code
from sylvnet.verify import CERTIFICATE_VERSION, CONTINUOUS_VERSION, verify_certificate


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
    as_json: Json = False,
) -> None:
    """Check a stability certificate against a whole model, with no nodes involved.

    Exits with 0 if it proves A stable, 5 if it proves A unstable, and 3 if it proves nothing.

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
    shift = margin if margin is not None else stored.shift if stored else 0.0
    if discrete and shift >= 1:
        raise InputError(f"In discrete time the margin {shift} stands for the radius {1 - shift}. Give one below 1.")
    model = square_of(system, "A", a, discrete)
    show_notes(notes)
    x = as_matrix(read_value(certificate, ["X"], is_square), source_of("X", certificate))
    if model.shape != x.shape or model.shape[0] != model.shape[1] or not np.isfinite(shift):
        raise InputError(
            f"The model is {shape_of(model)}, the certificate {shape_of(x)} and the margin {shift}. Give a square "
            "model, the certificate made for it, and a finite margin."
        )
    require_memory(80 * model.shape[0] ** 2, "Verifying", "Use a larger machine.")
    modes, reason = verify_certificate(dense(model), dense(x), shift, discrete=discrete)
    # With a negative shift, "none above the line" says nothing about the boundary itself.
    verdict: Status = "unstable" if modes else "stable" if modes == 0 and shift >= 0 else "inconclusive"
    message = f"the certificate does not hold for this model: {reason}."
    if modes is not None:
        line = f"a modulus of {1 - shift:.15g}" if discrete else f"a real part of {0 - shift:.6g}"
        message = f"the certificate holds. Eigenvalues of A with {line} or more: {modes}."
    fields = {
        "valid": modes is not None,
        "verdict": verdict,
        "unstable_modes": modes,
        "shift": shift,
        "discrete": discrete,
        "message": message,
    }
    print(json.dumps(fields) if as_json else f"{verdict}: {message}")
    raise typer.Exit(exit_code(verdict))


class _Terms(NamedTuple):
    shift: float
    discrete: bool


def _stored_terms(argument: str) -> _Terms | None:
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
        return _Terms(number("shift"), False)
    require_version(version, CERTIFICATE_VERSION, path)
    return _Terms(number("shift"), bool(number("discrete")))
