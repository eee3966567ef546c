"""Show and save a result, and exit with its code."""

import json
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from sylvnet.cli.flags import OutputFlags
from sylvnet.files.write import NAMED_SUFFIXES, check_output, write_matrices
from sylvnet.nodes.footprint import require_memory
from sylvnet.results import Result
from sylvnet.schemas.job import Job
from sylvnet.schemas.reports import exit_code
from sylvnet.verify import CERTIFICATE_VERSION

_LARGEST_PRINTED = 10


def check_outputs(output: OutputFlags, job: Job, inputs: Iterable[Path]) -> None:
    inputs = list(inputs)
    if output.report:
        check_output(output.report, inputs, (".html", ".htm"))
    if output.out:
        check_output(output.out, inputs)
        if job.kind == "gramian" and output.out.suffix.lower() != ".npz":
            require_memory(8 * job.n**2, f"The dense X for {output.out}", "Use --out X.npz for its factor Z.")


def prints_x(output: OutputFlags, job: Job) -> bool:
    return not (output.json or output.out) and job.kind != "stability" and max(job.shape) <= _LARGEST_PRINTED


def save(result: Result, output: OutputFlags) -> None:
    if output.out and (variables := _variables(result, output.out.suffix.lower())):
        write_matrices(output.out, variables)
    if output.report:
        result.write_report(output.report)


def _variables(result: Result, suffix: str) -> dict[str, Any]:
    if suffix == ".npz" and result.z is not None:
        return {"Z": result.z}
    if result.x is None:
        return {}
    if result.verdict is None or (suffix not in NAMED_SUFFIXES):
        return {"X": result.x}
    return {
        "X": result.x,
        "shift": result.shift,
        "unstable_modes": result.unstable_modes,
        "version": CERTIFICATE_VERSION,
    }


def show(result: Result, output: OutputFlags, job: Job, **extra: list[float]) -> None:
    """Results go to standard output; notes, warnings and failures go to standard error as well or instead."""
    for note in result.notes:
        print(f"note: {note}", file=sys.stderr)
    has_x = result._collection.array is not None
    failed = exit_code(result.status) == 3 or (result.status == "unstable" and job.kind == "gramian")
    if result.status == "rounding_limit":
        print(f"warning: {result.message}", file=sys.stderr)
    if output.json:
        print(json.dumps(result.to_dict() | extra))
        if failed:
            print(f"{result.status}: {result.message}", file=sys.stderr)
        return
    print(result._outcome().summary(), file=sys.stderr if failed and job.kind != "stability" else sys.stdout)
    if prints_x(output, job) and result.x is not None:
        print("X =", np.array2string(result.x, 120, 8, prefix="X = "))
    for name, values in extra.items():
        print(
            f"{name.replace('_', ' ').capitalize()}:",
            *(f"{value:.8g}" for value in values[:_LARGEST_PRINTED]),
        )
    if output.out:
        print(f"Saved {output.out}." if has_x else f"{output.out} was not written.")
    elif result.ok and job.kind != "stability" and not (has_x and prints_x(output, job)):
        print("Pass --out FILE to save X.")
    if result.shift and output.out and output.out.suffix.lower() not in NAMED_SUFFIXES:
        print(f"This format holds X alone: verify it with --margin {result.shift!r}.")
