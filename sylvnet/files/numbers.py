"""Numbers as people and programs spell them."""

import re

_SPELLINGS = str.maketrans(
    {
        "\u2212": "-",
        "\u2013": "-",
        "\u2012": "-",
        "\u2011": "-",
        "\u2010": "-",
        "\u00a0": " ",
        "\u202f": " ",
        "\u2009": " ",
        "\u200b": None,
        "\ufeff": None,
    }
)
_FORTRAN = re.compile(r"(?<=[\d.])[dD](?=[-+]?\d)")
_FORTRAN_WIDE = re.compile(r"([-+]?\d*\.\d+)([-+]\d{3})")  # a three-digit exponent pushes the letter out
_MISSING = {"na", "n/a", "#n/a", "null", "none", "#div/0!", "#value!", "#num!", "#ref!"}
_WORDS = {"true": 1.0, "false": 0.0}


def plain(text: str) -> str:
    """Typographic minus signs and spaces as their ASCII forms."""
    return text if text.isascii() else text.translate(_SPELLINGS)


def with_e_exponents(text: str) -> str:
    return _FORTRAN.sub("e", text)


def parse_number(cell: str) -> float | complex | None:
    """The value, NaN for a marker of a missing value, or None if this is no number."""
    if "_" in cell:
        return None
    try:
        return float(cell)
    except ValueError:
        word = cell.strip().lstrip("'").lower()
    if word in _MISSING or word in _WORDS:
        return _WORDS.get(word, float("nan"))
    if wide := _FORTRAN_WIDE.fullmatch(word):
        return float(f"{wide[1]}e{wide[2]}")
    # Accountants write (5) for −5, where Python would read 5.
    if not re.search(r"\d", word) or ("(" in word and not re.search("[ij]", word)):
        return None
    try:
        value = complex(re.sub(r"\s*([-+])\s*", r"\1", with_e_exponents(word)).replace("i", "j").replace("+-", "-"))
    except ValueError:
        return None
    return value if value.imag else value.real
