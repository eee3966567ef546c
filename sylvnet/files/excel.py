"""Excel workbooks. Each sheet that holds anything is a variable."""

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import openpyxl

from sylvnet.files.delimited import with_decimal_points
from sylvnet.files.limits import MAX_TEXT_BYTES, require_size, require_zip_size
from sylvnet.files.numbers import plain
from sylvnet.files.table import Fits, Row, table_matrix


def workbook_variables(path: Path, fits: Fits) -> dict[str, Callable[[], Any]]:
    require_zip_size(path, MAX_TEXT_BYTES)
    found: dict[str, Callable[[], Any]] = {}
    cells_read = 0
    with (
        path.open("rb") as file,
        warnings.catch_warnings(action="ignore"),
    ):  # about styles, which do not matter
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # some writers state them wrongly
            rows = []
            for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
                cells_read += len(values)
                require_size(8 * cells_read, path, MAX_TEXT_BYTES)
                cells = ["" if value is None else plain(str(value)) for value in values]
                if any(cells) and not cells[0].startswith(("# ", "%")):
                    rows.append(Row(line, cells))
            if rows:
                found[sheet.title] = partial(_load, rows, f"{path}, sheet {sheet.title}", fits)
    return found


def _load(rows: list[Row], source: str, fits: Fits) -> Any:
    return table_matrix(with_decimal_points(rows, source), source, fits)
