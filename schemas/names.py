"""What the name of a cluster, a member or a signal may be."""

import re
import unicodedata
from collections.abc import Collection
from typing import Annotated

from pydantic import AfterValidator

LONGEST_NAME = 100


def is_printable(name: str) -> bool:
    """Without control characters, halves of a UTF-16 pair, or letters that were lost in decoding."""
    return "\ufffd" not in name and not any(unicodedata.category(letter) in ("Cc", "Cs") for letter in name)


def _valid_name(text: str) -> str:
    if "\ufffd" in text:
        raise ValueError("this name is in an unknown code page. Save the file as UTF-8")
    if not 1 <= len(text.strip()) <= LONGEST_NAME or not is_printable(text):
        raise ValueError(f"a name takes 1 to {LONGEST_NAME} characters, none of them a control character")
    return text.strip()


Name = Annotated[str, AfterValidator(_valid_name)]


def as_numbers(names: Collection[str]) -> list[float] | None:
    """If all are plain numbers, and no two the same."""
    numbers = [float(name) for name in names if re.fullmatch(r"[+-]?\d{1,12}(\.\d{1,12})?", name)]
    return numbers if len({*numbers}) == len(names) else None


def in_reading_order(names: Collection[str]) -> list[str]:
    """So that -0.5 comes before 0.25, and "load 9" before "load 10"."""
    if as_numbers(names):
        return sorted(names, key=float)
    return sorted(names, key=lambda name: [(text, int(k or -1)) for text, k in re.findall(r"(\D*)(\d*)", name)])
