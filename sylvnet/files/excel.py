"""Excel workbooks. Each sheet that holds a number is a variable."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any

import openpyxl

from sylvnet.files.delimited import with_decimal_points
from sylvnet.files.limits import MAX_TEXT_BYTES, require_size, require_zip_size
from sylvnet.files.numbers import parse_number, plain
from sylvnet.files.table import Fits, Row, table_matrix
from sylvnet.files.variables import Variables, describes_model


def workbook_variables(path: Path, fits: Fits) -> Variables:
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
            if has_numbers or (rows and describes_model(sheet.title)):
                found[sheet.title] = partial(_load, rows, f"{path}, sheet {sheet.title}", fits)
    return found


def _is_labelled_row(cells: list[str]) -> bool:
    return any(cells[1:]) and all(parse_number(cell) is not None for cell in cells[1:] if cell)


def _load(rows: list[Row], source: str, fits: Fits) -> Any:
    return table_matrix(with_decimal_points(rows, source), source, fits)
