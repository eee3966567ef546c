"""A file's variables, and which of them an argument means. Struct fields are named as in sys.A."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NoReturn

from sylvnet.schemas.errors import InputError

Variables = dict[str, Callable[[], Any]]
UNNAMED = ""
DEEPEST = 8  # structs within structs
MASS_NAMES = ("E",)
SAMPLING_NAMES = ("Ts", "dt", "tsam", "sampling_time")


def field_of(name: str) -> str:
    return name.rpartition(".")[2]


def describes_model(name: str) -> bool:
    """Whether this is the name of a mass matrix or a sampling time."""
    return field_of(name).lower() in map(str.lower, MASS_NAMES + SAMPLING_NAMES)


def unreadable(source: object, name: str, kind: str) -> Callable[[], NoReturn]:
    """Such a variable still counts, so that another is not taken in its place."""

    def refuse() -> NoReturn:
        raise InputError(
            f"{name} in {source} is {kind}, which cannot be read. Save plain matrices; for an ss object, its A, B, "
            "C, E and Ts."
        )

    return refuse


def find(names: Iterable[str], wanted: str) -> str | None:
    """The one name that is `wanted`, if need be as a field or in another letter case."""
    names = list(names)
    for matches in (
        [name for name in names if name == wanted],
        [name for name in names if wanted.lower() in (name.lower(), field_of(name).lower())],
    ):
        if len(matches) == 1:
            return matches[0]
    return None


def choose(found: Variables, path: Path, name: str | None, obvious: Sequence[str]) -> str:
    if not found:
        raise InputError(f"{path} holds no numeric matrix. Save one in it.")
    if name is None and len(found) == 1:
        return next(iter(found))
    for wanted in obvious if name is None else [name]:
        if (match := find(found, wanted)) is not None:
            return match
    if UNNAMED in found:
        raise InputError(f"{path} holds one matrix with no name. Leave out :{name}.")
    listing = ", ".join(list(found)[:30])
    cause = "holds several variables" if name is None else f"has no matrix called {name}"
    raise InputError(f"{path} {cause}. Choose one of {listing}, as in {path}:{next(iter(found))}.")
