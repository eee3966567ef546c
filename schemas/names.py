"""What the name of a cluster, a member or a signal may be."""

import unicodedata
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
