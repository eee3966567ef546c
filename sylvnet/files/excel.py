"""Excel workbooks. Each sheet is a variable."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any

import openpyxl

from sylvnet.files.delimited import with_decimal_points
from sylvnet.files.fields import Role, describes_model, role_of
from sylvnet.files.limits import MAX_TEXT_BYTES, require_size, require_zip_size
from sylvnet.files.numbers import parse_number, plain
from sylvnet.files.table import Row, table_matrix, trimmed
from sylvnet.files.variables import Text, Variables
from sylvnet.schemas.errors import InputError


def workbook_variables(path: Path) -> Variables:
    require_zip_size(path, MAX_TEXT_BYTES)
    found: Variables = {}
    cells_read = 0
    with (
        path.open("rb") as file,
        warnings.catch_warnings(action="ignore"),
    ):  # about styles, which do not matter
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # some writers state them wrongly
            rows, has_numbers = [], False
            for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
                cells_read += len(values)
                require_size(8 * cells_read, path, MAX_TEXT_BYTES)
                cells = ["" if value is None else plain(str(value)) for value in values]
                is_numeric = any(parse_number(cell) is not None for cell in cells if cell)
                # Beside numbers, "% load" is a label and no comment.
                if any(cells) and (not cells[0].startswith(("# ", "%")) or _is_labelled_row(cells)):
                    rows.append(Row(line, cells))
                    has_numbers |= is_numeric
            title, source = sheet.title, f"{path}, sheet {sheet.title}"
            if role_of(title) in Role.TEXT or not (has_numbers or (rows and describes_model(title))):
                found[title] = Text(_words, rows, title, source)
            else:
                found[title] = partial(_load, rows, source)
    return found


def _is_labelled_row(cells: list[str]) -> bool:
    return any(cells[1:]) and all(parse_number(cell) is not None for cell in cells[1:] if cell)


def _load(rows: list[Row], source: str) -> Any:
    if [[cell for cell in row.cells if cell] for row in rows] == [["True"]]:
        return True
    return partial(table_matrix, with_decimal_points(rows, source), source)


def _words(rows: list[Row], title: str, source: str) -> list[str]:
    """One row or column, without the header and index that pandas or its author may have put on it."""
    grid = [row.cells for row in trimmed(rows)[0]]
    if len(grid) > 1 and not grid[0][0] and [cells[0] for cells in grid[1:]] == [*map(str, range(len(grid) - 1))]:
        grid = [cells[1:] for cells in grid[1:]]
    elif len(grid) > 1 and (grid[0] == [*map(str, range(len(grid[0])))] or grid[0] == [title]):
        grid = grid[1:]
    if len(grid) > 1 and any(len(cells) > 1 for cells in grid):
        raise InputError(f"{source} is a table. Write the names in one row or one column.")
    return [cell for cells in grid for cell in cells or [""]]
