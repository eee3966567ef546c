"""A matrix from rows of cells, without the titles, headers and labels around it."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sylvnet.files.numbers import parse_number
from sylvnet.schemas.base import Matrix
from sylvnet.schemas.errors import InputError

Fits = Callable[[Matrix], bool]
"""Whether a matrix has the shape that the caller needs. It settles what a file leaves open."""
_INDEX_TITLES = ("", "index", "id", "row", "state", "no", "no.", "#", "unnamed: 0")


class Row(NamedTuple):
    line: int
    cells: list[str]


def table_matrix(rows: Sequence[Row], source: str, fits: Fits) -> Matrix:
    rows, skipped_columns = trimmed(rows)
    header, rows = _split_header(rows)
    if not rows:
        raise InputError(f"{source} is empty: it holds no numbers. Save the matrix in it.")
    firsts = [row.cells[0] for row in rows]
    width = len(rows[0].cells)
    has_labels = width > 1 and all(is_label(cell) for cell in firsts)
    # One word above two columns is a title, not a header.
    is_title = header is not None and width == 2 and len(header.cells) == 1 and is_label(header.cells[0])
    if header is not None and width > 1 and not has_labels and not is_title:
        unnamed = len(header.cells) == width and header.cells[0] == ""
        named = len(header.cells) == width - 1 or header.cells[0].lower() in _INDEX_TITLES
        has_labels = unnamed or (named and len(header.cells) in (width - 1, width) and _counts(firsts))
    titles = header.cells[1 - width :] if header and has_labels else firsts
    if header and titles != firsts and sorted(titles) == sorted(firsts):
        raise InputError(
            f"{source}, line {header.line}: the columns have the rows' labels in another order. Sort both alike."
        )
    matrix = _numbers(rows, int(has_labels), skipped_columns, source)
    # pandas' default header or index (0, 1, 2, ...) looks like data. The needed shape can tell, and so
    # can decimal points in all the other cells.
    suspects = []
    if header is None and len(rows) > 1 and _counts(rows[0].cells[has_labels:], (0,)):
        suspects.append(("row", matrix[1:], [cell for row in rows[1:] for cell in row.cells[has_labels:]]))
    if not has_labels and width > 1 and len(rows) > 1 and _counts(firsts, (0,)):
        suspects.append(("column", matrix[:, 1:], [cell for row in rows for cell in row.cells[1:]]))
    for side, rest, cells in suspects:
        stands_out = not any(cell.lstrip("-").isdecimal() for cell in cells)
        if fits(rest) and not fits(matrix) and stands_out:
            return rest
        if fits(rest) and (not fits(matrix) or (stands_out and side == "column" and len(rows) > 2)):
            raise InputError(
                f"{source}, line {rows[0].line}, column {skipped_columns + 1}: the first {side} (0, 1, ...) is "
                f"ambiguous, as it may be labels or data. With it the shape is {matrix.shape[0]}×{matrix.shape[1]}. "
                "Remove it if it is labels, or write it as 0.0, 1.0, ... if it is data."
            )
    return matrix


def trimmed(rows: Sequence[Row]) -> tuple[list[Row], int]:
    """Without blank rows, trailing separators and blank leading columns, and the number of the last."""
    kept = []
    for line, cells in rows:
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            kept.append(Row(line, cells))
    numeric = [row for row in kept if not all(is_label(cell) or not cell for cell in row.cells)]
    blank = min((next(k for k, cell in enumerate(row.cells) if cell) for row in numeric), default=0)
    return [Row(line, cells[blank:] or cells) for line, cells in kept], blank


def _split_header(rows: list[Row]) -> tuple[Row | None, list[Row]]:
    """The last of the titles and headers above the data, and the data."""
    if not rows:
        return None, rows
    last = rows[-1].cells
    start = 0
    while start < len(rows) and _is_heading(rows[start].cells, last, rows[start + 1 :]):
        start += 1
    return rows[start - 1] if start else None, rows[start:]


def _is_heading(cells: list[str], last: list[str], below: list[Row]) -> bool:
    numbers = [cell for cell in cells if cell and not is_label(cell)]
    if not numbers:
        return True
    if not below:
        return False
    if not cells[0] and last[0]:
        return len(cells) == len(last) and (
            _counts(cells[1:]) or is_label(last[0]) or _counts([r.cells[0] for r in below])
        )
    if is_label(cells[0]):
        # A row label has numbers all the way beside it, and so have the rows below it.
        return len(cells) != len(last) or (
            not is_label(last[0]) and (_counts(cells[1:]) or 2 * len(numbers) < len(cells))
        )
    index = [row.cells[0] for row in below]
    return len(cells) == len(last) - 1 and _counts(cells) and (_counts(index) or all(map(is_label, index)))


def is_label(cell: str) -> bool:
    """Text, as opposed to a number or a mistyped one."""
    return bool(cell) and parse_number(cell) is None and not re.fullmatch(r"[-+(]?[.,]?\d[-+\d.,eEdD%) ]*\w?", cell)


def _counts(cells: Sequence[str], starts: tuple[int, ...] = (0, 1)) -> bool:
    return any(list(cells) == [str(k + start) for k in range(len(cells))] for start in starts)


def _numbers(rows: list[Row], first: int, skipped_columns: int, source: str) -> Matrix:
    width, values = len(rows[0].cells), []
    for line, cells in rows:
        parsed = [parse_number(cell) for cell in cells[first:]]
        for column, value in enumerate(parsed, first):
            if value is None or value - value != 0:
                cause = "is not a number" if value is None else "is non-finite (NaN, Inf or a missing value)"
                found = f"{cells[column][:40]!r} {cause}" if cells[column] else "the cell is empty"
                raise InputError(
                    f"{source}, line {line}, column {column + skipped_columns + 1}: {found}. Write a number there."
                )
        if len(cells) != width:
            raise InputError(
                f"{source}, line {line}, column {min(len(cells), width) + skipped_columns + 1}: this row has "
                f"{len(cells) - first} entries, and line {rows[0].line} has {width - first}. Make them equal."
            )
        values.append(np.array(parsed))
    return np.array(values)
