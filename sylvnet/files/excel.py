"""Excel workbooks. Each sheet is a variable."""

import re
import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import openpyxl

from sylvnet.files.delimited import with_decimal_points
from sylvnet.files.fields import Role, describes_model, role_of
from sylvnet.files.limits import MAX_TEXT_BYTES, require_size, require_zip_size
from sylvnet.files.numbers import parse_number, plain
from sylvnet.files.table import Row, table_matrix, trimmed
from sylvnet.files.variables import OtherSheet, SheetText, Variables
from sylvnet.schemas.errors import InputError

_SETTINGS = "xl/workbook.xml"
_MATRICES = (*"abcdefxzpk", "num", "den", "numerator", "denominator", "zeros", "poles", "gain")
_UNSAVED = "\0"  # stands for a formula whose value the file lacks


def workbook_variables(path: Path) -> Variables:
    require_zip_size(path, MAX_TEXT_BYTES)
    found: Variables = {}
    cells_read = 0
    for name, lines in _sheets(path):
        rows, source, title = [], f"{path}, sheet {name}", _as_variable(name)
        if title in found:
            raise InputError(f"Two sheets of {path} are called {title}, but for their blanks. Keep one.")
        for row in lines:
            cells_read += len(row.cells)
            require_size(8 * cells_read, path, MAX_TEXT_BYTES)
            # Beside numbers, "% load" is a label and no comment.
            if any(row.cells) and (not row.cells[0].startswith(("# ", "%")) or _is_labelled_row(row.cells)):
                rows.append(row)
        has_numbers = any(parse_number(cell) is not None for row in rows for cell in row.cells if cell)
        if role_of(title) in Role.TEXT or not (has_numbers or (rows and _is_known(title))):
            found[title] = SheetText(_words, rows, title, source)
        else:
            found[title] = (partial if _is_known(title) else OtherSheet)(_load, rows, source)
    return found


def _is_known(title: str) -> bool:
    return describes_model(title) or title.lower() in _MATRICES


def _as_variable(name: str) -> str:
    """A sheet's name may have blanks that a variable's cannot, as in "Input Delay"."""
    joined = "".join(plain(name).split())
    return joined if _is_known(joined) else name


def _sheets(path: Path) -> Iterator[tuple[str, Iterator[Row]]]:
    """openpyxl shows either a cell's formula or its saved value, so the workbook is opened both ways."""
    with zipfile.ZipFile(path) as archive:
        settings = archive.read(_SETTINGS) if _SETTINGS in archive.namelist() else b""
    # XlsxWriter saves a 0 for every formula, and asks the spreadsheet to compute them all.
    placeholders = (None, 0) if re.search(rb'fullCalcOnLoad="(1|true)"', settings) else (None,)

    def text(cell: Any, written: Any) -> str:
        if written.data_type == "f" and cell.data_type == "n" and cell.value in placeholders:
            return _UNSAVED
        return "" if cell.value is None else plain(str(cell.value))

    def rows(sheet: Any, formulas: Any) -> Iterator[Row]:
        for own in (sheet, formulas):
            own.reset_dimensions()  # some writers state them wrongly
        for line, (cells, written) in enumerate(zip(sheet.iter_rows(), formulas.iter_rows(), strict=True), 1):
            yield Row(line, list(map(text, cells, written)))

    with path.open("rb") as one, path.open("rb") as other:
        values = openpyxl.load_workbook(one, read_only=True, data_only=True).worksheets
        for sheet, formulas in zip(values, openpyxl.load_workbook(other, read_only=True).worksheets, strict=True):
            yield sheet.title, rows(sheet, formulas)


def _require_saved(rows: list[Row], source: str) -> None:
    for line, cells in rows:
        if _UNSAVED in cells:
            raise InputError(
                f"{source}, line {line}, column {cells.index(_UNSAVED) + 1}: the value of this formula is not saved. "
                "Open the workbook in a spreadsheet, let it compute, and save it again."
            )


def _is_labelled_row(cells: list[str]) -> bool:
    return any(cells[1:]) and all(parse_number(cell) is not None for cell in cells[1:] if cell)


def _load(rows: list[Row], source: str) -> Any:
    _require_saved(rows, source)
    if [[cell for cell in row.cells if cell] for row in rows] == [["True"]]:
        return True
    return partial(table_matrix, with_decimal_points(rows, source), source)


def _words(rows: list[Row], title: str, source: str) -> list[str]:
    """One row or column, without the header and index that pandas or its author may have put on it."""
    _require_saved(rows, source)
    grid = [row.cells for row in trimmed(rows)[0]]
    if len(grid) > 1 and not grid[0][0] and [cells[0] for cells in grid[1:]] == [*map(str, range(len(grid) - 1))]:
        grid = [cells[1:] for cells in grid[1:]]
    elif len(grid) > 1 and (grid[0] == [*map(str, range(len(grid[0])))] or grid[0] == [title]):
        grid = grid[1:]
    if len(grid) > 1 and any(len(cells) > 1 for cells in grid):
        raise InputError(f"{source} is a table. Write the names in one row or one column.")
    return [cell for cells in grid for cell in cells or [""]]
