"""Show and save a result, and exit with its code."""

import json
import logging
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from sylvnet.cli.flags import OutputFlags
from sylvnet.files.write import NAMED_SUFFIXES, check_output, write_matrices
from sylvnet.nodes.daemon.footprint import require_memory
from sylvnet.nodes.jobs.dispatch import NodeResult
from sylvnet.results import Result
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.indices import format_indices
from sylvnet.schemas.job import Job
from sylvnet.schemas.plan import Plan
from sylvnet.schemas.reports import Outcome, exit_code
from sylvnet.verify import CERTIFICATE_VERSION, CONTINUOUS_VERSION

log = logging.getLogger("sylvnet")
_LARGEST_PRINTED = 10


def check_outputs(output: OutputFlags, job: Job, inputs: Iterable[Path]) -> None:
    inputs = list(inputs)
    if output.report:
        check_output(output.report, inputs, (".html", ".htm"))
    if output.out:
        require_x(job)
        check_output(output.out, inputs)
        if job.question.gives_factor and output.out.suffix.lower() != ".npz":
            require_memory(8 * job.n**2, f"The dense X for {output.out}", "Use --out X.npz for its factor Z.")


def require_x(job: Job) -> None:
    if not job.has_x:
        raise InputError("A sealed verdict has no certificate to save, as it would show the models. Leave out --out.")


def prints_x(output: OutputFlags, job: Job) -> bool:
    return not (output.json or output.out) and not job.question.gives_verdict and max(job.shape) <= _LARGEST_PRINTED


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
    return {"X": result.x} | _certificate_terms(result._outcome(), result._collection.plan.job)


def _certificate_terms(outcome: Outcome, job: Job) -> dict[str, Any]:
    if outcome.verdict is None:
        return {}
    terms = {"shift": outcome.shift, "unstable_modes": outcome.unstable_modes, "version": CONTINUOUS_VERSION}
    if job.discrete or job.damping or outcome.status == "marginal":
        band = outcome.band if outcome.status == "marginal" else 0.0
        terms |= {"version": CERTIFICATE_VERSION, "discrete": int(job.discrete), "band": band, "damping": job.damping}
    return terms


def save_part(path: Path, result: NodeResult, plan: Plan, node: int) -> None:
    """What one node has of the answer, with the rows or columns that those are."""
    variables = {"Z" if result.layout == "factor" else "X": result.x} | _certificate_terms(result.outcome, plan.job)
    held = "X"
    if result.layout != "whole":
        axis = "columns" if result.layout == "columns" else "rows"
        variables[axis] = plan.owned[node]
        held = f"{axis} {format_indices(plan.owned[node], 6) or 'none'} of {next(iter(variables))}"
    write_matrices(path, variables)
    log.info("Saved %s as %s.", held, path)
    if advice := _verify_advice(result.outcome, plan.job, path):
        log.warning(advice)


def _verify_advice(outcome: Outcome, job: Job, path: Path | None) -> str:
    flags = " --discrete" * job.discrete + f" --margin {outcome.shift!r}" * bool(outcome.shift)
    flags += f" --band {outcome.band!r}" * (outcome.status == "marginal") + f" --damping {job.damping!r}" * bool(
        job.damping
    )
    is_lost = flags and outcome.shift is not None and path and path.suffix.lower() not in NAMED_SUFFIXES
    return f"This format holds X alone: verify it with{flags}." if is_lost else ""


def warn_if_earlier(path: Path | None) -> None:
    """For a file that this run was to write, and did not."""
    if path and os.path.isfile(path):
        text = f"{path} is from an earlier run. This run did not write it, and has left it untouched."
        if log.handlers:
            log.warning(text)
        else:
            print(f"warning: {text}", file=sys.stderr)


@contextmanager
def minding_earlier(*paths: Path | None) -> Iterator[Callable[[], None]]:
    """If the work fails or is stopped, say which of its outputs still stand from before. Yields what says so."""

    def identity(path: Path | None) -> tuple[int, int] | None:
        return (found.st_ino, found.st_mtime_ns) if path and os.path.isfile(path) and (found := path.stat()) else None

    def warn() -> None:
        for path in paths:
            if identity(path) == before[path]:
                warn_if_earlier(path)

    before = {path: identity(path) for path in paths}
    try:
        yield warn
    except BaseException:
        warn()
        raise


def show(result: Result, output: OutputFlags, job: Job, **extra: list[float]) -> None:
    """Results go to standard output; notes, warnings and failures go to standard error as well or instead."""
    for note in result.notes:
        print(f"note: {note}", file=sys.stderr)
    has_x = result._collection.array is not None
    if not has_x:
        warn_if_earlier(output.out)
    failed = exit_code(result.status) == 3 or (result.status == "unstable" and job.question.gives_factor)
    if result.status == "rounding_limit":
        print(f"warning: {result.message}", file=sys.stderr)
    if output.json:
        print(json.dumps(result.to_dict() | extra))
        if failed:
            print(f"{result.status}: {result.message}", file=sys.stderr)
        return
    print(result._outcome().summary(), file=sys.stderr if failed and not job.question.gives_verdict else sys.stdout)
    if prints_x(output, job) and result.x is not None:
        print("X =", np.array2string(result.x, 120, 8, prefix="X = "))
    for name, values in extra.items():
        print(
            f"{name.replace('_', ' ').capitalize()}:",
            *(f"{value:.8g}" for value in values[:_LARGEST_PRINTED]),
        )
    if output.out:
        print(f"Saved {output.out}." if has_x else f"{output.out} was not written.")
    elif result.ok and not job.question.gives_verdict and not (has_x and prints_x(output, job)):
        print("Pass --out FILE to save X.")
    if advice := _verify_advice(result._outcome(), job, output.out):
        print(advice)
