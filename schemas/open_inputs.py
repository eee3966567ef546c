"""Inputs that no output feeds. They are held at zero, which opens a loop if that was not meant."""

import re
import shlex
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from difflib import get_close_matches

from sylvnet.schemas.base import some_of
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.signals import Ports

_MOST_NOTES = 12
_MOST_COMPARED = 2000  # names, as difflib is slow


def open_inputs(ports: Sequence[Ports]) -> dict[str, int]:
    """Each with the first node that has it."""
    outputs, found = {output for own in ports for output in own.outputs}, dict[str, int]()
    for node, own in enumerate(ports):
        for name in own.inputs:
            if name not in outputs:
                found.setdefault(name, node)
    return found


def check_open_inputs(ports: Sequence[Ports], holders: Sequence[str], external: Collection[str] | None) -> None:
    """Refuse one that looks misspelt. Where `external` says which are meant, refuse any other."""
    unfed, meant = open_inputs(ports), set(external or ())
    for name in sorted(meant - unfed.keys()):
        is_fed = any(name in own.inputs for own in ports)
        cause = "an output of that name feeds it." if is_fed else f"no input has that name.{_hint(name, unfed)}"
        raise InputError(f"--external lists {name!r}, but {cause} List only the inputs that are to stay open.")
    others, unused = [name for name in unfed if name not in meant], _unused_outputs(ports)
    in_full = {_bare(output): output for output in unused}
    by_last_part = {_bare(_last_part(output, "/.:")): output for output in unused}
    by_block = {_bare(_last_part(output, "/")): output for output in unused}
    for name in others:
        # Names such as bus1.v and bus2.v differ on purpose, so a dotted path is dropped from one side only.
        spellings = (
            (in_full, name),
            (by_last_part, name),
            (in_full, _last_part(name, "/.:")),
            (by_block, _last_part(name, "/")),
        )
        if output := next(
            (known[key] for known, spelling in spellings if (key := _bare(spelling)) in known and key), None
        ):
            raise InputError(
                f"Nothing feeds the input {name!r} of {holders[unfed[name]]}, and nothing uses the output {output!r} "
                f"of {holders[unused[output]]}. To join them, spell them alike. {_how_to_declare(unfed)}"
            )
    if others and external is not None:
        listing = some_of(f"{name!r} of {holders[unfed[name]]}" for name in others)
        raise InputError(
            f"No output feeds {listing}, which --external does not list.{_hint(others[0], unused)} Add the missing "
            f"subsystem, or correct the name. {_how_to_declare(unfed)}"
        )


def refuse_external(external: object) -> None:
    if external is not None:
        raise InputError("--external is for subsystems, and one whole model has no signals to join. Remove it.")


def open_notes(ports: Sequence[Ports], holders: Sequence[str], external: Collection[str] | None) -> list[str]:
    unfed = open_inputs(ports) if external is None else {}
    outputs, unused = [output for own in ports for output in own.outputs], _unused_outputs(ports)
    notes = [
        # A misspelt input usually leaves its output unused.
        f"No output is named {name!r}, so that input of {holders[node]} is zero."
        + (_hint(name, unused) or _hint(name, outputs))
        for name, node in list(unfed.items())[:_MOST_NOTES]
    ]
    if len(unfed) > _MOST_NOTES:
        notes.append(f"{len(unfed) - _MOST_NOTES:,} more inputs have no output of their name, and are zero.")
    return notes


def open_caveat(names: Collection[str]) -> str:
    """What follows a verdict."""
    listing = f"input{'s' * (len(names) > 1)} {some_of(map(repr, names))}"
    return f" That is with the {listing} left open, as no output feeds {'them' if len(names) > 1 else 'it'}." * bool(
        names
    )


def _unused_outputs(ports: Sequence[Ports]) -> dict[str, int]:
    return open_inputs([Ports(own.outputs, own.inputs) for own in ports])


def _bare(name: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def _last_part(name: str, separators: str) -> str:
    return re.split(f"[{separators}]", name)[-1]


def _hint(name: str, candidates: Iterable[str]) -> str:
    spellings = {other.casefold(): other for other, _ in zip(candidates, range(_MOST_COMPARED), strict=False)}
    near = get_close_matches(name.casefold(), spellings, 1)
    return f" Did you mean {spellings[near[0]]!r}?" if near else ""


def _how_to_declare(unfed: Collection[str]) -> str:
    quoted = ('"' + name.replace('"', '""') + '"' if re.search('[,"]', name) else name for name in unfed)
    listing = shlex.quote(",".join(quoted)) if len(unfed) <= _MOST_NOTES else "NAME,…"
    return f"If all unfed inputs are meant to be open, pass --external {listing}, or set job.external in cluster.toml."
