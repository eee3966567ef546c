"""From a command's matrix arguments to a problem."""

from collections.abc import Mapping
from typing import Any

from sylvnet.files.read import is_square, locate, read_value
from sylvnet.matrices import as_matrix
from sylvnet.options import Options
from sylvnet.problem import Problem
from sylvnet.schemas.base import Matrix
from sylvnet.schemas.job import Kind

MATRICES_OF: dict[Kind, str] = {"solve": "ABC", "lyapunov": "AC", "gramian": "AF", "stability": "A"}


def label(name: str, argument: str) -> str:
    return name if locate(argument)[0] is None else f"{name} ({argument})"


def read_square(name: str, argument: str) -> Matrix:
    return as_matrix(read_value(argument, [name], is_square), label(name, argument))


def read_problem(
    kind: Kind, arguments: Mapping[str, str], options: Options, *, observability: bool = False, **job: Any
) -> Problem:
    labels = {name: label(name, argument) for name, argument in arguments.items()}
    matrices = {name: read_square(name, arguments[name]) for name in "AB" if name in arguments}
    n, m = matrices["A"].shape[0], matrices.get("B", matrices["A"]).shape[0]
    if "C" in arguments:
        matrices["C"] = read_value(arguments["C"], ["C"], lambda c: c.shape == (n, m))
    if "F" in arguments:
        # In a state-space model, F is called B, or C where it is the output matrix.
        value = read_value(arguments["F"], ["F", "C" if observability else "B"], lambda f: f.shape[observability] == n)
        matrices["F"] = as_matrix(value, labels["F"])
    if observability:
        matrices = {name: matrix.T for name, matrix in matrices.items()}
    return Problem.build(kind, matrices, options, labels, **job)
