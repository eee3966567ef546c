"""Text files as editors and spreadsheets save them."""

import codecs
from pathlib import Path

from sylvnet.schemas.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode_text(raw: bytes, source: object, fallback: str = "cp1252") -> str:
    """The text, with \\n line ends and no byte-order mark. What `fallback` cannot decode becomes U+FFFD."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    head = raw[:4096]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        # Digits and separators are the same in every legacy code page; only labels can come out wrong.
        text = "\0" if encoding else raw.decode(fallback, errors="replace")
    if "\0" in text:
        raise InputError(f"{source} is not text, or is damaged. Save it again as UTF-8.")
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path, most_bytes: int, remedy: str = "Check the path.", fallback: str = "cp1252") -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(most_bytes + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. {remedy}") from None
    if len(raw) > most_bytes:
        raise InputError(f"{path} is over the limit of {most_bytes >> 20} MB for this kind of file. {remedy}")
    return decode_text(raw, path, fallback)
