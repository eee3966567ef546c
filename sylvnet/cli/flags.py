"""Flags that several commands share, each group declared once."""

import csv
import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from sylvnet.files.cases import is_pattern, matches
from sylvnet.files.matrices import as_matrix
from sylvnet.files.read import file_of, locate, read_value
from sylvnet.nodes.algebra.share import dense
from sylvnet.nodes.daemon.custom_flow import load_flow
from sylvnet.options import Backend, Layout, Options
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.indices import parse_indices
from sylvnet.schemas.job import HIGHEST_PADE_ORDER, Job
from sylvnet.schemas.methods import Method, Partition


def matrix_argument(name: str, meaning: str) -> Any:
    return Argument(metavar=name, help=meaning, show_default=False)


MatrixA = Annotated[str, matrix_argument("A", 'n×n, as FILE, FILE:NAME or "[1 2; 3 4]".')]
Models = Annotated[
    list[str],
    matrix_argument(
        "MODEL...",
        'A, as FILE, FILE:NAME or "[1 2; 3 4]"; or one file for each subsystem. {case} in a path makes a study.',
    ),
]
MatrixB = Annotated[str, matrix_argument("B", "m×m.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object, and nothing else, on standard output.")]
Discrete = Annotated[
    bool, Option("--discrete", help="Discrete time: X - A X B = C, and the unit circle. A file's Ts or dt implies it.")
]
Band = Annotated[
    float | None,
    Option(metavar="EPS", help="Modes this near the boundary are marginal. Default: a millionth of a typical rate."),
]
Damping = Annotated[float, Option(metavar="ZETA", help="Certify that every mode's damping ratio exceeds this.")]
Observability = Annotated[bool, Option("--observability", help="Solve A' X + X A = -F' F, F being the output matrix.")]
MassMatrix = Annotated[
    str | None, Option("--e", metavar="MATRIX", help="The E of E dx/dt = A x. Default: the model file's own.")
]
External = Annotated[
    list[str] | None,
    Option(metavar="NAME,…", help="The subsystems' inputs that are meant to be unfed. Any other is then refused."),
]
Pade = Annotated[
    int | None,
    Option(
        metavar="N", min=1, max=HIGHEST_PADE_ORDER, help="Replace continuous delays by Padé approximants of order N."
    ),
]
FlowFile = Annotated[str | None, Option(metavar="FILE.py:CLASS", help="Run a flow of your own.")]


def _default(setting: str) -> Any:
    return Job.model_fields[setting].default


@dataclass
class LayoutFlags:
    partition: Annotated[
        Partition | None,
        Option(help="Who holds what. Default: columns for solve and rates, full for the others."),
    ] = None
    nodes: Annotated[int | None, Option(help="Default: one a column up to 5 columns, else 4.")] = None
    blocks: Annotated[
        str | None, Option(help="Block sizes as 12,13,13 or FILE:NAME, or each node's indices as 0-2/2-4,7.")
    ] = None
    graph: Annotated[
        str | None, Option(help="ring, path, star, complete, grid or an edge-list FILE. Default: ring up to 64 nodes.")
    ] = None
    inner_graph: Annotated[str | None, Option(help="The graph inside each cluster; --graph links the clusters.")] = None
    symmetric: Annotated[bool, Option("--symmetric", help="Seek a symmetric X.")] = False
    symmetry_gain: Annotated[float, Option(help="The gain Ks of the symmetrization term.")] = _default("symmetry_gain")

    def layout(self) -> Layout:
        return {**vars(self), "blocks": None if self.blocks is None else _read_blocks(self.blocks)}  # type: ignore[typeddict-item]


@dataclass
class MethodFlags:
    discrete: Discrete = False
    method: Annotated[
        Method, Option(help="sealed keeps the models secret. auto picks among the others, and says what it picked.")
    ] = "auto"
    tol: Annotated[float, Option(help="The relative residual to reach.")] = _default("tol")
    share_modes: Annotated[
        float | None,
        Option(
            metavar="FRACTION", help="The most of the modes that gmres may show one node. Default: 1, or 0 in split."
        ),
    ] = None
    share_interfaces: Annotated[
        bool | None,
        Option(
            "--share-interfaces/--no-share-interfaces",
            help="Whether lowrank may show one node the blocks' interface matrices. Default: yes; split needs an E.",
            show_default=False,
        ),
    ] = None
    collusion: Annotated[
        int, Option(metavar="T", help="Under --method sealed: secrecy holds against any T members together.")
    ] = _default("collusion")
    max_rounds: Annotated[int, Option(help="Give up after this many rounds.")] = _default("max_rounds")
    gain: Annotated[float, Option(help="The consensus gain K of the flows.")] = _default("gain")
    step: Annotated[float | None, Option(help="The time step of --method flow. Default: a safe one.")] = None
    least_squares: Annotated[
        bool, Option("--least-squares", help="Where there is no solution, return the least-squares X.")
    ] = False
    asynchronous: Annotated[
        bool,
        Option("--asynchronous", help="Step the flow on the latest states, without waiting for neighbours."),
    ] = False
    initial: Annotated[str | None, Option(help="The flows' initial X, or one for each node, stacked.")] = None
    seed: Annotated[int | None, Option(help="Draw the flows' initial states from this seed.")] = None
    flow: FlowFile = None
    memory: Annotated[float | None, Option(metavar="MB", help="The cap on a node's Krylov basis. Default: 2048.")] = (
        None
    )
    timeout: Annotated[float, Option(metavar="SECONDS", help="How long a node may stay away.")] = _default("timeout")

    def options(self, layout: LayoutFlags) -> Options:
        initial = None if self.initial is None else read_value(self.initial, ["X0"], lambda _: True)
        flow = None if self.flow is None else load_flow(self.flow)
        read = {"initial": initial, "flow": flow, "discrete": self.discrete or None}
        return {**layout.layout(), **vars(self), **read}  # type: ignore[typeddict-item]


@dataclass
class VerdictFlags:
    margin: Annotated[
        float, Option(metavar="ALPHA", help="Certify this rate of decay; in discrete time, the radius 1 - ALPHA.")
    ] = 0.0
    allow_marginal: Annotated[
        int, Option(metavar="K", help="Accept up to K modes on the boundary, such as a grid's angle reference.")
    ] = 0
    band: Band = None
    damping: Damping = 0.0
    external: External = None
    pade: Pade = None
    explain: Annotated[
        bool, Option("--explain", help="If unstable, tell all the worst mode's frequency and each owner's share in it.")
    ] = False

    def settings(self) -> dict[str, Any]:
        return vars(self) | {"external": external_names(self.external)}


def external_names(given: list[str] | None) -> list[str] | None:
    """From each use of the flag. A name that has a comma stands in double quotes."""
    if given is None:
        return None
    rows = csv.reader((" ".join(text.splitlines()) for text in given), skipinitialspace=True)
    return [name.strip() for row in rows for name in row if name.strip()]


@dataclass
class OutputFlags:
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="Save X as .npy, .npz, .mat, .mtx or .csv; or cases and modes as .csv or .xlsx."),
    ] = None
    report: Annotated[Path | None, Option(metavar="FILE.html", help="Write a page about the run.")] = None
    json: Json = False


@dataclass
class BackendFlags:
    backend: Annotated[
        Backend, Option(help="zmq runs one process a node; memory runs all in this process; dask, on Dask's workers.")
    ] = "zmq"
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="The scheduler of --backend dask.")] = None

    def options(self) -> Options:
        return {"backend": self.backend, "scheduler": self.scheduler}


def with_flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of each dataclass parameter as flags, and hand the command the instances."""
    parameters, groups = [], {}
    for parameter in inspect.signature(command).parameters.values():
        if isinstance(parameter.annotation, type) and is_dataclass(parameter.annotation):
            groups[parameter.name] = parameter.annotation
            parameters += [
                inspect.Parameter(flag.name, parameter.KEYWORD_ONLY, default=flag.default, annotation=flag.type)
                for flag in fields(parameter.annotation)
            ]
        else:
            parameters.append(parameter.replace(kind=parameter.KEYWORD_ONLY))

    @wraps(command)
    def wrapper(**values: Any) -> None:
        made = {
            name: group(**{flag.name: values.pop(flag.name) for flag in fields(group)})
            for name, group in groups.items()
        }
        command(**values, **made)

    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper


def input_files(*arguments: str | None) -> list[Path]:
    """The files behind the arguments that name one."""
    found = []
    for argument in filter(None, arguments):
        try:
            found += [locate(own)[0] for own in (matches(argument).values() if is_pattern(argument) else [argument])]
        except InputError:
            continue
    return [file_of(path) for path in found if path is not None]


def _read_blocks(text: str) -> Any:
    if re.fullmatch(r"[\d\s,]+", text) and not Path(text).exists():
        return [int(size) for size in re.findall(r"\d+", text)]
    if re.fullmatch(r"[-\d\s,]+([/;][-\d\s,]*)+", text) and not Path(text).exists():
        return [parse_indices(group) for group in re.split("[/;]", text)]
    if re.fullmatch(r"[-\d\s,.]*", text) and not Path(text).exists():
        raise InputError(f"--blocks is {text!r}. Give positive whole sizes as 12,13,13, or indices as 0-2/2-4,7.")
    value = read_value(text, ["blocks"], lambda _: False)
    sizes = dense(as_matrix(value, f"The block list {text}"))
    if 1 not in sizes.shape:
        raise InputError(f"{text} is a table. Give the block sizes as one row or one column.")
    return sizes.ravel()[int(sizes.flat[0] == 0) :]  # no block is empty, so a leading 0 is pandas' header
