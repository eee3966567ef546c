"""The order in which people read the cases of a study."""

import re
from collections.abc import Collection


def as_numbers(names: Collection[str]) -> list[float] | None:
    """If all are plain numbers, and no two the same."""
    numbers = [float(name) for name in names if re.fullmatch(r"[+-]?\d{1,12}(\.\d{1,12})?", name)]
    return numbers if len({*numbers}) == len(names) else None


def in_reading_order(names: Collection[str]) -> list[str]:
    """So that -0.5 comes before 0.25, and "load 9" before "load 10"."""
    if as_numbers(names):
        return sorted(names, key=float)
    return sorted(names, key=lambda name: [(text, int(k or -1)) for text, k in re.findall(r"(\D*)(\d*)", name)])
