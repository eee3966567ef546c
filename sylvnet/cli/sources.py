"""The files behind an owner's arguments, and the digests by which its model is known whatever the job."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from sylvnet.cli.flags import input_files
from sylvnet.files.cases import cases_of, is_pattern
from sylvnet.files.system import read_system
from sylvnet.nodes.daemon.origin import file_digest, origin_of
from sylvnet.nodes.daemon.shard_file import shard_digest
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.plan import Plan
from sylvnet.schemas.shard import Origin
from sylvnet.schemas.subsystem_plan import SubsystemPlan


def read_origin(folder: Path, plan: Plan, arguments: Sequence[str | None], *, is_joined: bool) -> Origin:
    """Its sources cover every case, also those that the job leaves out."""
    sources = {*filter(None, map(file_digest, {*input_files(*arguments)}))}
    if isinstance(plan, SubsystemPlan):
        sources.update(digest for argument in filter(None, arguments) for digest in _number_digests(argument))
    return origin_of(_files_behind(arguments, plan.job.cases), folder, sources, is_joined=is_joined)


def _number_digests(argument: str) -> Iterator[str]:
    """A file that is saved again has other bytes, if only for its date. What cannot be read is in no shard."""
    with suppress(InputError):
        for case in (cases_of(argument) or {"": argument}).values():
            with suppress(InputError):
                system = read_system(case, pade=1)
                matrices = {"A": system.model.a, "B": system.b, "C": system.c, "D": system.d, "E": system.model.e}
                yield shard_digest({name: matrix for name, matrix in matrices.items() if matrix is not None})


def _files_behind(arguments: Iterable[str | None], cases: Collection[str]) -> list[Path]:
    """Of a pattern, only the files of these cases."""
    named = (
        argument.replace("{case}", case)
        for argument in filter(None, arguments)
        for case in (cases if is_pattern(argument) else ["{case}"])
    )
    return list(dict.fromkeys(input_files(*named)))
