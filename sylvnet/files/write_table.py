"""Tables of words and numbers, in which a spreadsheet takes no word for a number or a formula."""

import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

from sylvnet.files.write import writing

TABLE_SUFFIXES = (".csv", ".xlsx")
Cell = str | float | None
_FORMULA = re.compile(r"[=@]|[+-](?![\d.]+$)")
_CONTROL = re.compile(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]")  # XML has no place for these
_WIDEST = 40  # characters


def write_table(path: Path, rows: Sequence[Sequence[Cell]]) -> None:
    """The first row is the heading."""
    rows = [[_CONTROL.sub(" ", cell) if isinstance(cell, str) else cell for cell in row] for row in rows]
    with writing(path) as file:
        (_as_csv if path.suffix.lower() == ".csv" else _as_workbook)(file, rows)


def _as_csv(file: BinaryIO, rows: Sequence[Sequence[Cell]]) -> None:
    def guarded(cell: Cell) -> Cell:
        return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell

    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(map(guarded, row) for row in rows)
    # Excel reads UTF-8 only behind a byte order mark, which most scripts do not expect.
    file.write(text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig"))


def _as_workbook(file: BinaryIO, rows: Sequence[Sequence[Cell]]) -> None:
    import openpyxl
    from openpyxl.utils import get_column_letter

    book = openpyxl.Workbook()
    sheet = book.worksheets[0]
    for row in rows:
        sheet.append([None if cell == "" else cell for cell in row])
    for number, column in enumerate(sheet.iter_cols(), 1):
        words = [cell for cell in column if isinstance(cell.value, str)]
        for cell in words:
            cell.data_type, cell.number_format = "s", "@"
        sheet.column_dimensions[get_column_letter(number)].width = min(
            max(10, *(len(str(cell.value)) + 2 for cell in words)), _WIDEST
        )
    sheet.freeze_panes = "B2"
    book.save(file)
