"""Members' names that a reader cannot see whole, or cannot tell apart."""

import re
import unicodedata
from collections.abc import Iterable
from functools import cache

from sylvnet.schemas.errors import InputError

_SELECTORS = "\u180b-\u180f\ufe00-\ufe0f\U000e0100-\U000e01ef"  # of a letter's variants
# The characters that draw nothing, though Unicode does not class them as formatting.
_BLANK = re.compile(f"[\u034f\u115f\u1160\u17b4\u17b5\u2800\u3164\uffa0\U000e0000-\U000e0fff{_SELECTORS}]")
# Persian, Indic and East Asian spelling need these after a letter. The scripts before Arabic do not.
_OF_SPELLING = re.compile(f"(?<=[\u0600-\u1cff\u2600-\U000dffff])[\u200c\u200d{_SELECTORS}]")
# The library's entries for ASCII. Loading it would slow the start of every local node.
_OF_ASCII = {'"': "''", "%": "º/₀", "0": "O", "1": "l", "I": "l", "`": "'", "m": "rn", "|": "l"}
_REMEDY = "Have that member take another name. On a card, it is the name of the member's folder."


def require_visible(names: Iterable[str], source: object) -> None:
    for name in names:
        if any(map(_is_invisible, _OF_SPELLING.sub("", name))):
            raise InputError(f"{source} has the name {name!a}, in which a character is invisible. {_REMEDY}")


def require_unlike(names: Iterable[str]) -> None:
    """Names must differ in more than Unicode form, script, letter case, spacing and invisible characters."""
    seen: dict[str, str] = {}
    for name in names:
        # A capital I looks like an l, and is also the capital of an i.
        for shape in (_shape(_shape(name).casefold()), _shape(name.casefold())):
            if (other := seen.setdefault(shape.casefold(), name)) != name:
                raise InputError(
                    f"The members' names {other!a} and {name!a} look alike, so one could pass for the other. {_REMEDY}"
                )


def spelled_out(name: str) -> str:
    """The name, with an escape in the place of each invisible character that its spelling does not need."""
    if not any(map(_is_invisible, _OF_SPELLING.sub("", name))):
        return name
    return "".join(ascii(letter)[1:-1] if _is_invisible(letter) else letter for letter in name)


def _is_invisible(letter: str) -> bool:
    return unicodedata.category(letter) in ("Cf", "Co", "Zl", "Zp") or bool(_BLANK.match(letter))


def _shape(name: str) -> str:
    """The skeleton of Unicode's report 39, also without compatibility forms and spaces."""
    letters = unicodedata.normalize("NFD", name)
    letters = unicodedata.normalize("NFKD", "".join(map(_prototype, letters)))
    shown = (_prototype(letter) for letter in letters if not (letter.isspace() or _is_invisible(letter)))
    return unicodedata.normalize("NFD", "".join(shown))


@cache
def _prototype(letter: str) -> str:
    """One text that stands for all that look like this letter.

    The library lists each pair from both ends, and puts marks of direction around a letter that runs leftwards.
    """
    if letter.isascii():
        return _OF_ASCII.get(letter, letter)
    from confusable_homoglyphs.confusables import confusables_data

    found = confusables_data.get(letter) or confusables_data.get(f"\u200e{letter}\u200e", [])
    if len(found) != 1:  # it has no look-alike, or is the prototype of several
        return letter
    other: str = found[0]["c"]
    is_lone_pair = len(confusables_data.get(other, ())) == 1
    other = other.strip("\u200e")
    return min(letter, other) if is_lone_pair and len(other) == 1 else other
