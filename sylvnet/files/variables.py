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
INPUT_NAMES = ("InputName", "input_labels", "inname", "InputNames")
OUTPUT_NAMES = ("OutputName", "output_labels", "outname", "OutputNames")


def field_of(name: str) -> str:
    return name.rpartition(".")[2]


def names_signals(name: str) -> bool:
    """Whether this is the list of a model's input or output names, or an element of it."""
    return field_of(name).partition("{")[0].lower() in map(str.lower, INPUT_NAMES + OUTPUT_NAMES)


def describes_model(name: str) -> bool:
    """Whether this is the name of a mass matrix, a sampling time or a list of signals."""
    return names_signals(name) or field_of(name).lower() in map(str.lower, MASS_NAMES + SAMPLING_NAMES)


def beside(found: Variables, key: str, spellings: Sequence[str]) -> list[str]:
    """The variables with one of these names: in the struct of `key`, or failing that in one around it."""
    fields = key.split(".")[:-1]
    scopes = ["".join(f"{field}." for field in fields[:depth]) for depth in range(len(fields), -1, -1)]
    scopes.insert(1, f"{scopes[0]}lti.")  # where ss objects of the old kind keep their sampling time and names
    stems = {name: name.partition("{")[0] if names_signals(name) and "{" in field_of(name) else name for name in found}
    for scope in scopes:
        matches = []
        for wanted in (scope + spelling for spelling in spellings):
            matches += (
                [wanted] if wanted in found else [name for name in found if stems[name].lower() == wanted.lower()]
            )
        if matches:
            return [name for name in matches if name != key]
    return []


def unreadable(source: object, name: str, kind: str) -> Callable[[], NoReturn]:
    """Such a variable still counts, so that another is not taken in its place."""

    def refuse() -> NoReturn:
        if names_signals(name):
            raise InputError(f"{name} in {source} is {kind}, which cannot be read. Save cellstr({name}) instead.")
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
    found = {key: value for key, value in found.items() if not names_signals(key)}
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
