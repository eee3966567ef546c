"""`sylvnet verify`."""

import json
from typing import Annotated, NamedTuple

import numpy as np
import typer

from sylvnet.cli.flags import Discrete, External, Json, MassMatrix, Pade, external_names, matrix_argument
from sylvnet.cli.inputs import read_pencil, read_subsystems, show_notes, source_of
from sylvnet.files.cases import is_pattern
from sylvnet.files.common_time import common_time
from sylvnet.files.common_units import common_units
from sylvnet.files.matrices import as_matrix, nonzero_columns, shape_of
from sylvnet.files.model import pencil, time_domain
from sylvnet.files.read import load, locate, read_value, read_variables
from sylvnet.files.system import pade_order, with_open_ports
from sylvnet.models.index_two import of_index_one
from sylvnet.nodes.algebra.share import dense
from sylvnet.nodes.daemon.footprint import require_memory
from sylvnet.schemas.base import Matrix, require_version
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.job import pade_caveat
from sylvnet.schemas.open_inputs import check_open_inputs, open_caveat, open_inputs, open_notes, refuse_external
from sylvnet.schemas.reports import exit_code
from sylvnet.schemas.signals import Wiring
from sylvnet.sharding.derivatives import joinable
from sylvnet.sharding.problem import aligned
from sylvnet.sharding.subsystems import Owned, unnamed_caveat, unnamed_notes, without_block_paths
from sylvnet.verify.certificate import CERTIFICATE_VERSION, CONTINUOUS_VERSION, EXTENDED_VERSION, Claim


class _Pencil(NamedTuple):
    a: Matrix
    e: Matrix | None
    open_inputs: tuple[str, ...] = ()
    caveat: str = ""


def verify(
    models: Annotated[list[str], matrix_argument("MODEL...", "A, or the subsystems in the order of their nodes.")],
    certificate: Annotated[str, matrix_argument("CERTIFICATE", "What `sylvnet stability --out` saved.")],
    e: MassMatrix = None,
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
    external: External = None,
    pade: Pade = None,
) -> None:
    """Check a stability certificate against a whole model or its subsystems, with no nodes involved.

    Exits with 0 if it proves A stable or marginal, 5 if it proves A unstable, and 3 if it proves nothing.

    \b
    Example:
      sylvnet verify "[-2 1; 1 -3]" certificate.npz
    """
    if any(map(is_pattern, [*models, certificate, e])):
        raise InputError("A study keeps no certificates. Run one case by itself with --out, and name its files here.")
    if _stored_terms(certificate) is None and _stored_terms(models[0]) is not None:
        certificate, *models = *models, certificate
    stored = _stored_terms(certificate)
    own = stored or Claim()
    read = _whole if len(models) == 1 else _subsystems
    model, is_discrete = read(models, e, discrete or own.discrete or None, external_names(external), pade)
    if stored and is_discrete and not own.discrete:
        raise InputError(
            f"{certificate} is a certificate for continuous time, and this model is taken in discrete time. "
            "Make one with `sylvnet stability --discrete`."
        )
    if own.discrete and not discrete:
        show_notes([f"{certificate} is a certificate for discrete time, so A is taken as in x⁺ = A x."])
    shift = own.shift if margin is None else margin
    claim = Claim(shift, is_discrete, own.band if band is None else band, own.damping if damping is None else damping)
    if is_discrete and shift + claim.band >= 1:
        raise InputError(f"In discrete time the margin {shift} stands for the radius {1 - shift}. Give one below 1.")
    if not (0 <= claim.band < np.inf and 0 <= claim.damping < 1) or (is_discrete and claim.damping):
        raise InputError("Give a positive band, and a damping ratio below 1 for a model in continuous time.")
    n = model.a.shape[0] if model.e is None else len(nonzero_columns(model.e))
    shapes = [(height, n) for height in claim.heights(n)]
    x = as_matrix(read_value(certificate, ["X"], lambda x: x.shape in shapes), source_of("X", certificate))
    if x.shape not in shapes or not np.isfinite(shift):
        raise InputError(
            f"The model is {n}×{n}{' in its states' * (model.e is not None)}, the certificate {shape_of(x)} and the "
            f"margin {shift}. Give the certificate made for the model, a finite margin, and the --band of a marginal "
            "verdict."
        )
    size = 80 * (n * (2 if claim.damping else 1)) ** 2 + (0 if model.e is None else 80 * n * model.a.shape[0])
    require_memory(size, "Verifying", "Use a larger machine.")
    from sylvnet.verify.model import verify_model

    found = verify_model(model.a, model.e, dense(x), claim)
    is_valid = found.unstable_modes is not None
    found = found._replace(message=found.message + model.caveat * is_valid)
    fields = {"valid": is_valid} | found._asdict() | claim._asdict() | {"open_inputs": model.open_inputs}
    print(json.dumps(fields) if as_json else f"{found.verdict}: {found.message}")
    raise typer.Exit(exit_code(found.verdict))


def _whole(
    arguments: list[str], e: str | None, discrete: bool | None, external: list[str] | None, pade: int | None
) -> tuple[_Pencil, bool]:
    refuse_external(external)
    model = with_open_ports(read_pencil(arguments[0], e), pade)
    discrete, implied = time_domain([model], discrete)
    matrices, notes = aligned(pencil(model, discrete), {"A": source_of("A", arguments[0]), "E": model.e_name})
    matrices, lowered = of_index_one(matrices)
    show_notes([*model.notes, *notes, *implied, *lowered])
    return _Pencil(matrices["A"], matrices.get("E"), (), pade_caveat(model.pade)), discrete


def _subsystems(
    arguments: list[str], e: str | None, discrete: bool | None, external: list[str] | None, pade: int | None
) -> tuple[_Pencil, bool]:
    from sylvnet.verify.elimination import Block, joined

    time = common_time(without_block_paths(read_subsystems(arguments, e, pade)), discrete)
    systems, _, unit_notes = common_units(time.systems)
    given = list(map(Owned.of, systems))
    ports = [own.ports for own in given]
    Wiring.of(ports, arguments)  # only for its refusals: the check joins them by itself
    check_open_inputs(ports, arguments, external)
    unfed = tuple(open_inputs(ports))
    caveat = open_caveat(unfed) + pade_caveat(pade_order(systems)) + unnamed_caveat(systems, external)
    owned, more, _ = joinable(given, time.discrete, is_sealed=False)
    notes = [note for system in systems for note in system.model.notes] + unit_notes
    show_notes([*notes, *time.notes, *unnamed_notes(systems), *more, *open_notes(ports, arguments, external)])
    blocks = [Block(*own.matrices, *own.ports) for own in owned]
    return _Pencil(*joined(blocks), unfed, caveat), time.discrete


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
    if version != CERTIFICATE_VERSION:
        require_version(version, EXTENDED_VERSION, path)
    return Claim(number("shift"), bool(number("discrete")), number("band"), number("damping"))
