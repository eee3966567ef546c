"""The order in which people read the cases of a study: by the values of the numbers in their names."""

import math
import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

_DIGITS = re.compile(r"(?:(?<![\w.])\.)?\d+(?:[.,p]\d+)*(?:[eE][+-]?\d{1,2}(?!\d))?")
_DECIMAL_MARKS = str.maketrans(",p", "..")
_MINUS = ("-", "\N{MINUS SIGN}")
_LARGEST_PLACE = 1e100


class _Piece(NamedTuple):
    """A number in a name, and the text before it."""

    text: str
    number: float


def as_numbers(names: Collection[str]) -> list[float] | None:
    """The value of each name, if each is a number and nothing else, and no two are equal."""
    numbers = [
        pieces[0].number
        for pieces in _read(names).values()
        if [piece.text for piece in pieces] == ["", ""] and abs(pieces[0].number) < _LARGEST_PLACE
    ]
    return numbers if len({*numbers}) == len(names) else None


def in_reading_order(names: Collection[str]) -> list[str]:
    """Sort the names so that -0.5 comes before 1e-3, "scr2.25" before "scr2.5", and "load 9" before "load 10"."""
    pieces = _read(names)
    return sorted(names, key=lambda name: (pieces[name], name))


def _read(names: Collection[str]) -> dict[str, list[_Piece]]:
    unsigned = {name: list(_unsigned_pieces(name)) for name in names}
    texts = {(place, piece.text) for pieces in unsigned.values() for place, piece in enumerate(pieces[:-1])}

    def signed(place: int, piece: _Piece) -> _Piece:
        before, mark = piece.text[:-1], piece.text[-1:]
        if mark == "+":
            return _Piece(before, piece.number)
        # After a word or a number, a hyphen only joins, as in "line-10", unless other names do without it.
        joins = before[-1:].isalnum() or (place > 0 and not before)
        if mark in _MINUS and (not joins or texts & {(place, before), (place, f"{before}+")}):
            return _Piece(before, -piece.number)
        return piece

    return {
        name: [*(signed(place, piece) for place, piece in enumerate(pieces[:-1])), pieces[-1]]
        for name, pieces in unsigned.items()
    }


def _unsigned_pieces(name: str) -> Iterator[_Piece]:
    """The last piece holds the text after all numbers."""
    end = 0
    for match in _DIGITS.finditer(name):
        text, end = name[end : match.start()], match.end()
        for number in _numbers_in(match[0]):
            yield _Piece(text, number)
            text = ","
    yield _Piece(name[end:], -math.inf)


def _numbers_in(digits: str) -> list[float]:
    """One mark between digits is a decimal point. Several part a list or a version, as in 0.5,0.25 or 1.2.10."""
    if len(re.findall("[.,p]", digits)) <= 1:
        return [float(digits.translate(_DECIMAL_MARKS))]
    mark = next(mark for mark in ",p." if mark in digits)
    return [number for part in digits.split(mark) if part for number in _numbers_in(part)]
