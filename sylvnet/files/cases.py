"""The cases that a model's argument stands for: one for each file that {case} matches, or each model of a stack."""

import glob
import os
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

from sylvnet.files.read import locate, stack_in
from sylvnet.files.stacks import StackError
from sylvnet.schemas.base import some_of
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.job import MOST_CASES
from sylvnet.schemas.names import LONGEST_NAME, is_printable

T = TypeVar("T")
_PLACE = "{case}"


def is_pattern(argument: str | None) -> bool:
    return argument is not None and _PLACE in argument and not os.path.exists(argument)


def cases_of(argument: str | None) -> dict[str, str] | None:
    """The argument for each case, by its name. None where one model serves every case."""
    if argument is None:
        return None
    if is_pattern(argument):
        return matches(argument)
    path, name = locate(argument)
    if path is None or (stack := stack_in(path, name)) is None:
        return None
    if not 0 < stack.size <= MOST_CASES:
        raise StackError(_wrong_count(stack.size, argument))
    variable, width = f":{name}" * bool(name), len(str(stack.size))
    return {f"{number:0{width}}": f"{path}({number}){variable}" for number in range(1, stack.size + 1)}


def matches(argument: str) -> dict[str, str]:
    for pattern in _file_patterns(argument):
        named = _expression(pattern)
        files = filter(os.path.isfile, glob.iglob("*".join(map(glob.escape, pattern.split(_PLACE)))))
        # Excel keeps a lock file ~$NAME beside an open workbook.
        names = [match["case"] for file in files if (match := named.fullmatch(file)) and match["case"][:2] != "~$"]
        if names:
            return {name: argument.replace(_PLACE, name) for name in checked_names(names, argument)}
    raise InputError(f"No file matches {argument}. Check the path, in which {_PLACE} stands for the name of each case.")


def refuse_as_output(path: Path, arguments: Iterable[str | None]) -> None:
    """The next run would take it for a model."""
    for argument in (own for own in arguments if own and is_pattern(own)):
        if any(_expression(os.path.abspath(own)).fullmatch(os.path.abspath(path)) for own in _file_patterns(argument)):
            raise InputError(f"{path} matches {argument}, and would be taken for a case. Name another file.")


def _file_patterns(argument: str) -> list[str]:
    """It may end in :NAME."""
    return [pattern for pattern in dict.fromkeys([argument, argument.rpartition(":")[0]]) if _PLACE in pattern]


def _expression(pattern: str) -> re.Pattern[str]:
    first, *rest = pattern.split(_PLACE)
    return re.compile(re.escape(first) + "(?P<case>[^/]+)" + "(?P=case)".join(map(re.escape, rest)))


def checked_names(names: Collection[str], source: str) -> list[str]:
    if not 0 < len(names) <= MOST_CASES:
        raise InputError(_wrong_count(len(names), source))
    spellings: dict[str, str] = {}
    for name in sorted(names):
        if (other := spellings.setdefault(_composed(name), name)) != name:
            raise InputError(f"{source} has two cases of one name: {_two_forms(other, name)}. Rename or remove one.")
        if not 0 < len(name) <= LONGEST_NAME or name != name.strip() or not is_printable(name):
            raise InputError(
                f"{source} has the case {name[:40]!r}. Name each by 1 to {LONGEST_NAME} printable characters, with no "
                "space at either end."
            )
    return sorted(names)


def _wrong_count(count: int, source: str) -> str:
    return f"{source} has {count:,} cases. Give a study 1 to {MOST_CASES:,}."


def other_spelling(lacking: Iterable[str], held: Iterable[str]) -> str:
    """A clause on the first lacking case that is held in another Unicode form, or nothing if there is none."""
    spellings = {_composed(name): name for name in held}
    return next((_two_forms(name, spellings[_composed(name)]) for name in lacking if _composed(name) in spellings), "")


def _composed(name: str) -> str:
    return unicodedata.normalize("NFC", name)


def _two_forms(one: str, other: str) -> str:
    return f"{one!a} and {other!a} differ only in Unicode form, as macOS and Windows may store an accent differently"


def side_by_side(
    given: Sequence[T], cases: Sequence[Mapping[str, T] | None], sources: Sequence[str], names: Collection[str] = ()
) -> dict[str, list[T]]:
    """For each case, its value of each argument. The cases are `names`, or else all that any argument has."""
    names = sorted(names or {name for own in cases for name in own or ()})
    for source, own in zip(sources, cases, strict=True):
        if own is not None and (lacking := [name for name in names if name not in own]):
            if cause := other_spelling(lacking, own):
                raise InputError(
                    f"{source} spells a case in another way: {cause}. Give that case a name without accents "
                    "for every owner, or copy one spelling to all."
                )
            raise InputError(
                f"{source} lacks the case{'s' * (len(lacking) > 1)} {some_of(map(repr, lacking))}, and has "
                f"{some_of(map(repr, own), 4)}. Add what is missing, or leave it out of the study for every owner."
            )
    return {name: [own[name] if own else plain for plain, own in zip(given, cases, strict=True)] for name in names}


def arguments_by_case(arguments: Sequence[str | None], names: Collection[str] = ()) -> dict[str, list[str | None]]:
    """Empty if no argument has cases, and no `names` are given."""
    return side_by_side(arguments, list(map(cases_of, arguments)), list(map(str, arguments)), names)
