"""A file's variables, and which of them an argument means. Struct fields are named as in sys.A."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NoReturn, Self

from sylvnet.files.fields import Role, role_of
from sylvnet.schemas.errors import InputError

Variables = dict[str, Callable[[], Any]]
"""Each loads a value. Where the needed shape settles how to read it, the value is a function of a `Fits`."""
UNNAMED = ""
DEEPEST = 64
"""Of structs, cells and groups within each other."""


class Text(partial[Any]):
    """Loads strings, or a cell that may hold some. No argument means such a variable."""


class SheetText(Text):
    """Loads the words of a sheet, which does not keep the blank cells around them."""


class Attribute(partial[Any]):
    """Loads an HDF5 attribute, which also describes the groups below its own."""


class Unreadable(partial[NoReturn]):
    """Refuses a variable by its kind. It still counts, so that another is not taken in its place."""


class MatlabObject(Unreadable):
    """Refuses an object of MATLAB's, unless `matlab_objects.py` decodes it."""


class OtherSheet(partial[Any]):
    """Loads a sheet with numbers whose name means nothing to sylvnet. Its author may think that it does."""


class ByRows(partial[Any]):
    """Loads a plain HDF5 dataset. Nothing in the file says if its writer stored it by columns."""


@dataclass(frozen=True)
class StructArray:
    """It stands in the place of its structs' A."""

    refusal: str
    """For what takes one model."""
    size: int
    element: Callable[[int], Variables]

    def __call__(self) -> NoReturn:
        raise InputError(self.refusal)

    @classmethod
    def named(cls, source: object, name: str, size: int, element: Callable[[int], Variables]) -> Self:
        remedy = f"Only `stability` takes them all, as cases. For the first alone, write '{source}(1)'."
        return cls(f"{name} in {source} is an array of {size} structs. {remedy}", size, element)


def field_of(name: str) -> str:
    return name.rpartition(".")[2]


def numeric(found: Variables) -> list[str]:
    return [name for name, load in found.items() if not isinstance(load, Text) and role_of(name) not in Role.TEXT]


def unreadable(source: object, name: str, kind: str) -> Unreadable:
    def refuse() -> NoReturn:
        if role_of(name) in Role.TEXT:
            raise InputError(f"{name} in {source} is {kind}. Save cellstr({name}) instead.")
        raise InputError(f"{name} in {source} is {kind}. sylvnet reads plain matrices, and ss, tf and zpk objects.")

    return Unreadable(refuse)


def undecoded(source: object, name: str) -> MatlabObject:
    return MatlabObject(unreadable(source, name, "a MATLAB object that cannot be decoded"))


def too_deep(source: object) -> InputError:
    return InputError(f"{source} nests structs, cells or groups more than {DEEPEST} deep. Save the matrices alone.")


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
    names = numeric(found)
    if not names:
        raise InputError(f"{path} holds no numeric matrix. Save one in it.")
    if name is None and len(names) == 1:
        return names[0]
    for wanted in obvious if name is None else [name]:
        if (match := find(names, wanted)) is not None:
            return match
    if UNNAMED in names:
        raise InputError(f"{path} holds one matrix with no name. Leave out :{name}.")
    cause = "holds several variables" if name is None else f"has no matrix called {name}"
    wanted = f"{obvious[0]} itself" if obvious else "the matrix that you mean"
    raise InputError(f"{path} {cause}: {', '.join(names[:30])}. If one is {wanted}, write {path}:NAME.")
