"""A matrix and its labels from rows of cells, without the titles around it."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sylvnet.files.labels import COLUMNS, ROWS, Labelled, Labels, labels_of
from sylvnet.files.numbers import parse_number
from sylvnet.schemas.base import Matrix
from sylvnet.schemas.errors import InputError

Fits = Callable[[Matrix], bool]
"""Whether a matrix has the shape that the caller needs. It settles what a file leaves open."""
_INDEX_TITLE = re.compile(
    r"((bus|node|state|row|gen|generator|area)(es|s)?[ _.]?)?(index|idx|id|no\.?|nr\.?|number|name|label|#)?"
    r"|unnamed: 0",
    re.IGNORECASE,
)


class Row(NamedTuple):
    line: int
    cells: list[str]


def table_matrix(rows: Sequence[Row], source: str, fits: Fits) -> Labelled:
    rows, skipped_columns = trimmed(rows)
    headings, rows = _split_headings(rows)
    if not rows:
        raise InputError(f"{source} is empty: it holds no numbers. Save the matrix in it.")
    if len(rows[-1].cells) < len(rows[0].cells) and _is_text(rows[-1].cells):
        raise InputError(f"{source}, line {rows[-1].line}: text follows the table. Remove it, or start it with #.")
    width = len(rows[0].cells)
    if headings and len(headings[-1]) > width > 1 and _INDEX_TITLE.fullmatch(headings[-1][0]):
        del headings[-1][width:]  # the titles of empty columns
    levels = _label_columns(headings, rows)
    values = _numbers(rows, levels, skipped_columns, source)
    labels = _joined([[row.cells[level] for row in rows] for level in range(levels)])
    table = Labelled(values, labels, _column_labels(headings, labels, levels, values.shape[1]))
    place = f"{source}, line {rows[0].line}, column {skipped_columns + 1}"
    table = _without_numbering(table, [row.cells[levels:] for row in rows], place, fits)
    for k, title in enumerate(table.columns or ()):
        is_index = len(rows) > 2 and _is_surely_index(title) and title not in (table.rows or ())
        if is_index and _may_be_numbering(labels_of(table.values[:, k])) and fits(np.delete(table.values, k, COLUMNS)):
            raise InputError(
                f"{source}: the column {title!r} is ambiguous, as it may be labels or data. Make it the only column "
                "of labels, on the left, or rename it if it is data."
            )
    return table


def trimmed(rows: Sequence[Row]) -> tuple[list[Row], int]:
    """Without blank rows, trailing separators and blank leading columns, and the number of the last."""
    kept = []
    for line, cells in rows:
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            kept.append(Row(line, cells))
    numeric = [row for row in kept if not _is_text(row.cells)]
    blank = min((_leading_blanks(row.cells) for row in numeric), default=0)
    return [Row(line, cells[blank:] or cells) for line, cells in kept], blank


def is_label(cell: str) -> bool:
    """Text, as opposed to a number or a mistyped one."""
    return bool(cell) and parse_number(cell) is None and not re.fullmatch(r"[-+(]?[.,]?\d[-+\d.,eEdD%) ]*\w?", cell)


def _is_text(cells: list[str]) -> bool:
    return all(is_label(cell) for cell in cells if cell)


def _leading_blanks(cells: list[str]) -> int:
    return next(k for k, cell in enumerate(cells) if cell)


def _counts(cells: Sequence[str], starts: tuple[int, ...] = (0, 1)) -> bool:
    return any(list(cells) == [str(k + start) for k in range(len(cells))] for start in starts)


def _may_be_numbering(cells: Sequence[str]) -> bool:
    return all(map(str.isdecimal, cells)) and len(set(cells)) == len(cells)


def _is_whole(cell: str) -> bool:
    return cell.lstrip("-").isdecimal()


def _split_headings(rows: list[Row]) -> tuple[list[list[str]], list[Row]]:
    """The titles and headers above the data, and the data."""
    last = next((row.cells for row in reversed(rows) if not _is_text(row.cells)), [""])
    start = 0
    while start < len(rows) and _is_heading(rows[start].cells, last, rows[start + 1 :]):
        start += 1
    return [row.cells for row in rows[:start]], rows[start:]


def _is_heading(cells: list[str], last: list[str], below: list[Row]) -> bool:
    numbers = [cell for cell in cells if cell and not is_label(cell)]
    if not numbers:
        return True
    if not below:
        return False
    if any(_names_levels(row.cells, cells) for row in below[:3]):
        return True
    index = [row.cells[0] for row in below]
    # Bus numbers, say, are labels where they head both the rows and the columns.
    mirrors = len(index) > 1 and _may_be_numbering(labels := labels_of(index)) and {*cells[-len(index) :]} == {*labels}
    if not cells[0] and last[0]:
        stands_out = not any(_is_whole(cell) for row in below for cell in row.cells[1:])
        is_numbered = stands_out and _may_be_numbering(cells[1:]) and _may_be_numbering(index)
        return len(cells) == len(last) and (
            _counts(cells[1:]) or is_label(last[0]) or _counts(index) or mirrors or is_numbered
        )
    if is_label(cells[0]):
        # A row label has numbers all the way beside it, and so have the rows below it.
        if len(cells) != len(last) or mirrors:
            return True
        if is_label(last[0]):
            return len(cells) > 2 and bool(_INDEX_TITLE.fullmatch(cells[0])) and _is_ascending(cells[1:])
        return bool(last[0]) and (_counts(cells[1:]) or 2 * len(numbers) < len(cells))
    is_indexed = _counts(index) or all(map(is_label, index))
    return len(cells) == len(last) - 1 and (mirrors or (_counts(cells) and is_indexed))


def _names_levels(cells: list[str], header: list[str]) -> bool:
    """Whether this is the line that pandas puts under a header of several levels, to name the label columns."""
    return 1 < len(cells) < len(header) and all(map(is_label, cells)) and not all(header[: len(cells)])


def _is_ascending(cells: Sequence[str]) -> bool:
    return _may_be_numbering(cells) and list(cells) == sorted(cells, key=lambda cell: (len(cell), cell))


def _label_columns(headings: list[list[str]], rows: list[Row]) -> int:
    """How many leading columns hold labels."""
    width = min(len(row.cells) for row in rows)
    corner = max((_leading_blanks(cells) for cells in headings if len(cells) == width), default=0)
    if len(headings) > 1 and _names_levels(headings[-1], headings[-2]):
        corner = len(headings[-1])
    titles = headings[-1] if headings and len(headings[-1]) == width else [""] * width
    levels = 0
    while levels < width - 1 and (levels < max(corner, 1) or len(rows) > 1):
        column = [row.cells[levels] for row in rows]
        # Of several levels, the outer may be merged cells, and any may be numbers.
        is_inner = titles[0] and _INDEX_TITLE.fullmatch(titles[levels]) and levels and _repeats(rows, levels)
        is_outer = headings and levels < width - 2 and all(is_label(row.cells[levels + 1]) for row in rows)
        is_outer = is_outer or bool(titles[0] and is_label(column[0]) and _INDEX_TITLE.fullmatch(titles[levels + 1]))
        may_be_blank, may_count = corner > levels + 1 or is_outer, corner > max(levels, 1) or is_inner or is_outer
        if not all(
            is_label(cell) or (cell.isdecimal() and may_count) or (not cell and may_be_blank) for cell in column
        ):
            break
        levels += 1
    if levels or not headings or width == 1:
        return levels
    header, firsts = headings[-1], [row.cells[0] for row in rows]
    width = len(rows[0].cells)
    if len(header) == width:
        is_index = header[0].lower() in ("index", "unnamed: 0") and _counts(firsts)
        return int(not header[0] or is_index or sorted(header[1:]) == sorted(firsts))
    # One word above two columns is a title, not a header.
    is_title = width == 2 and is_label(header[0])
    return int(len(header) == width - 1 and not is_title and (_counts(firsts) or sorted(header) == sorted(firsts)))


def _repeats(rows: list[Row], levels: int) -> bool:
    """Whether that many levels fail to tell the rows apart."""
    return len(set(_joined([[row.cells[k] for row in rows] for k in range(levels)] + [[""] * len(rows)]) or ())) < len(
        rows
    )


def _joined(levels: list[list[str]]) -> Labels | None:
    """One label from each level. A blank in an outer level repeats the label before it."""
    for level in levels[:-1]:
        for k in range(1, len(level)):
            level[k] = level[k] or level[k - 1]
    return labels_of(zip(*levels, strict=True)) or None


def _column_labels(headings: list[list[str]], rows: Labels | None, levels: int, width: int) -> Labels | None:
    headers = [cells[-width:] for cells in headings if len(cells) in (width, width + levels) and len(cells) > levels]
    headers = [cells for cells in headers if all(cells)]
    # Several levels stand over a blank corner, or have their names in it.
    stacked = [
        (cells[levels:] + [""] * width)[:width]
        for cells in headings
        if levels and len(cells) > levels and (not cells[0] or (levels > 1 and not all(cells[:levels])))
    ]
    candidates = [*([_joined(stacked)] if len(stacked) > 1 else []), *map(labels_of, reversed(headers))]
    # A line of units or of groups may stand beside the line that names the columns.
    return max(
        filter(None, candidates),
        key=lambda labels: (set(labels) == set(rows or ()), len(set(labels)) == width),
        default=None,
    )


def _is_surely_index(title: str) -> bool:
    return bool(_INDEX_TITLE.fullmatch(title)) and title.lower() != "id"  # which is also a current


def _without_numbering(table: Labelled, cells: list[list[str]], place: str, fits: Fits) -> Labelled:
    """A header or index of numbers looks like data. Its title can tell, and so can the shape and decimal points."""
    suspects: list[tuple[int, list[str], list[list[str]], Labels | None]] = []
    if table.columns is None and len(cells) > 1:
        suspects.append((ROWS, cells[0], cells[1:], None))
    if table.rows is None and table.shape[1] > 1 and (len(cells) > 1 or table.columns):
        suspects.append((COLUMNS, [row[0] for row in cells], [row[1:] for row in cells], table.columns))
    for side, first, others, titles in suspects:
        is_index = bool(titles and _INDEX_TITLE.fullmatch(titles[0]))
        is_surely_index = bool(titles and _is_surely_index(titles[0]))
        first = list(labels_of(first)) if is_surely_index else first
        if not _may_be_numbering(first):
            continue
        rest = table.taken(side, range(1, table.shape[side]))
        rest = Labelled(rest.values, *((rest.rows, tuple(first)) if side == ROWS else (tuple(first), rest.columns)))
        whole = [_is_whole(cell) for row in others for cell in row]
        stands_out, has_decimals, is_long = not any(whole), not all(whole), len(first) > 2
        rest_fits, all_fits = fits(rest.values), fits(table.values)
        if all_fits and not rest_fits:
            continue
        is_unlike_data = stands_out or (is_surely_index and (has_decimals or (is_long and _is_ascending(first))))
        if is_index and (is_unlike_data or (not all_fits and (rest_fits or _is_ascending(first)))):
            return rest
        if _counts(first, (0,)) and rest_fits and not all_fits:
            if stands_out:
                return rest
            is_ambiguous = True
        elif titles and titles[0].rstrip("0123456789") != titles[1].rstrip("0123456789"):
            is_ambiguous = is_index or (is_long and (_counts(first) or (stands_out and _is_ascending(first))))
        else:
            is_ambiguous = all_fits and is_long and _counts(first) and has_decimals
        if is_ambiguous:
            shown = [*first, "1"][:2]
            raise InputError(
                f"{place}: the first {('row', 'column')[side]} ({', '.join(shown)}, ...) is ambiguous, as it may be "
                f"labels or data. With it the shape is {table.shape[0]}×{table.shape[1]}. Remove it if it is labels, "
                f"or write it as {'.0, '.join(shown)}.0, ... if it is data."
            )
    return table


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
