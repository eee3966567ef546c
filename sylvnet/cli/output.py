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
from sylvnet.coordinator.collection import Collection
from sylvnet.files.write import MATRIX_SUFFIXES, NAMED_SUFFIXES, PAGE_SUFFIXES, check_output, write_matrices
from sylvnet.files.write_table import TABLE_SUFFIXES, write_table
from sylvnet.nodes.daemon.footprint import require_memory
from sylvnet.nodes.jobs.conclusion import NodeResult
from sylvnet.results import Result
from sylvnet.schemas.base import Array
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.indices import format_indices
from sylvnet.schemas.job import Job
from sylvnet.schemas.reports import Outcome, exit_code
from sylvnet.verify.certificate import CERTIFICATE_VERSION, CONTINUOUS_VERSION, EXTENDED_VERSION, Claim
from sylvnet.views.findings import as_text, stored_arrays, stored_rows

log = logging.getLogger("sylvnet")
_LARGEST_PRINTED = 10


def check_outputs(output: OutputFlags, job: Job, inputs: Iterable[Path]) -> None:
    inputs = list(inputs)
    if output.report:
        check_output(output.report, inputs, PAGE_SUFFIXES)
    if output.out:
        check_output(output.out, inputs, out_suffixes(job))
        if job.question.gives_factor and output.out.suffix.lower() != ".npz":
            require_memory(8 * job.n**2, f"The dense X for {output.out}", "Use --out X.npz for its factor Z.")


def out_suffixes(job: Job) -> list[str]:
    if not (job.has_x or job.has_table):
        raise InputError("A sealed verdict has no certificate to save, as it would show the models. Leave out --out.")
    return [*dict.fromkeys((TABLE_SUFFIXES + NAMED_SUFFIXES) * job.has_table + MATRIX_SUFFIXES * job.has_x)]


def _is_table(path: Path | None, job: Job) -> bool:
    return job.has_table and path is not None and path.suffix.lower() in TABLE_SUFFIXES


def _holds_findings(path: Path | None, job: Job) -> bool:
    return job.has_table and path is not None and path.suffix.lower() in TABLE_SUFFIXES + NAMED_SUFFIXES


def saves_x(output: OutputFlags, job: Job) -> bool:
    return job.has_x and output.out is not None and not _is_table(output.out, job)


def prints_x(output: OutputFlags, job: Job) -> bool:
    return not (output.json or output.out) and not job.question.gives_verdict and max(job.shape) <= _LARGEST_PRINTED


def save(result: Result, output: OutputFlags) -> None:
    if output.out:
        _write(output.out, _variables(result, output.out.suffix.lower()), result._told())
    if output.report:
        result.write_report(output.report)


def _write(path: Path, of_x: dict[str, Any], collection: Collection) -> None:
    job = collection.plan.job
    if _is_table(path, job):
        write_table(path, stored_rows(collection))
    elif variables := of_x | (stored_arrays(collection) if _holds_findings(path, job) else {}):
        write_matrices(path, variables)


def _variables(result: Result, suffix: str) -> dict[str, Any]:
    if suffix == ".npz" and result.z is not None:
        return {"Z": result.z}
    if result.x is None:
        return {}
    return {"X": result.x} | _certificate_terms(result.x, result._outcome(), result._collection.plan.job)


def _certificate_terms(x: Array, outcome: Outcome, job: Job) -> dict[str, Any]:
    if outcome.verdict is None:
        return {}
    terms = {"shift": outcome.shift, "unstable_modes": outcome.unstable_modes, "version": CONTINUOUS_VERSION}
    band = (outcome.band or 0.0) if outcome.status == "marginal" else 0.0
    is_extended = len(x) > Claim(band=band, damping=job.damping).matrices * x.shape[1]
    if job.discrete or job.damping or band or is_extended:
        version = EXTENDED_VERSION if is_extended else CERTIFICATE_VERSION
        terms |= {"version": version, "discrete": int(job.discrete), "band": band, "damping": job.damping}
    return terms


def save_part(path: Path, result: NodeResult, own: Collection) -> None:
    """What one node has of the answer, with the rows or columns that those are."""
    plan, owned, variables, held = own.plan, own.plan.owned[own.finals[0].node], {}, []
    if result.x.shape != (0, 0) and not _is_table(path, plan.job):
        name = "Z" if result.layout == "factor" else "X"
        variables = {name: result.x} | _certificate_terms(result.x, result.outcome, plan.job)
        if result.layout != "whole":
            axis = "columns" if result.layout == "columns" else "rows"
            variables[axis], name = owned, f"{axis} {format_indices(owned, 6) or 'none'} of {name}"
        held.append(name)
    held += ["the cases" if plan.job.cases else "the modes"] * _holds_findings(path, plan.job)
    if not held:
        warn_if_earlier(path)
        return
    _write(path, variables, own)
    log.info("Saved %s as %s.", " and ".join(held), path)
    if advice := _verify_advice(result.outcome, plan.job, path):
        log.warning(advice)


def _verify_advice(outcome: Outcome, job: Job, path: Path | None) -> str:
    flags = " --discrete" * job.discrete + f" --margin {outcome.shift!r}" * bool(outcome.shift)
    flags += f" --band {outcome.band!r}" * (outcome.status == "marginal") + f" --damping {job.damping!r}" * bool(
        job.damping
    )
    is_lost = flags and outcome.shift is not None and path and path.suffix.lower() not in NAMED_SUFFIXES
    return f"This format holds X alone: verify it with{flags}." if is_lost and not _is_table(path, job) else ""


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
    is_saved = has_x or _holds_findings(output.out, job)
    if not is_saved:
        warn_if_earlier(output.out)
    failed = exit_code(result.status) == 3 or (result.status == "unstable" and job.question.gives_factor)
    if result.status == "rounding_limit":
        print(f"warning: {result.message}", file=sys.stderr)
    if output.json:
        print(json.dumps(result.to_dict() | extra))
        if failed:
            print(f"{result.status}: {result.message}", file=sys.stderr)
        return
    print(as_text(result._told()), file=sys.stderr if failed and not job.question.gives_verdict else sys.stdout)
    if prints_x(output, job) and result.x is not None:
        print("X =", np.array2string(result.x, 120, 8, prefix="X = "))
    for name, values in extra.items():
        print(
            f"{name.replace('_', ' ').capitalize()}:",
            *(f"{value:.8g}" for value in values[:_LARGEST_PRINTED]),
        )
    if output.out:
        print(f"Saved {output.out}." if is_saved else f"{output.out} was not written.")
    elif result.ok and not job.question.gives_verdict and not (has_x and prints_x(output, job)):
        print("Pass --out FILE to save X.")
    if advice := _verify_advice(result._outcome(), job, output.out):
        print(advice)
