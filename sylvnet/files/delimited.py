"""Rows of cells from delimited text, and from typed literals such as [1 2; 3 4]."""

import csv
import re
from collections.abc import Collection

from sylvnet.files.labels import Labelled
from sylvnet.files.numbers import plain
from sylvnet.files.table import Fits, Row, table_matrix
from sylvnet.schemas.errors import InputError

_COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!A?]|[,;\t])|%|//|!)")
_LITERAL = re.compile(r"\s*(?:\w+\s*=\s*)?(?:(?:np\.)?array\()?\[(.*)\]\)?\s*;?\s*", re.DOTALL)
_WITH_COMMA = re.compile(r"[-+]?[\d.]*,[\d.,]*\d(?:[eEdD][-+]?\d+)?")
_WITH_POINT = re.compile(r"[-+]?\d*\.\d+(?:[eEdD][-+]?\d+)?")
_PERHAPS_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_ENDS_IN_NUMBER = re.compile(r"[,;|\s]\"?[-+]?\.?\d[-+\d.eEdD]*\"?[,;|\s]*$")
_QUOTED_NUMBER = re.compile(r'\s*"(\d+)"[^"\d]*\d[^"]*')


def text_matrix(text: str, source: str, fits: Fits) -> Labelled:
    """A line such as "% load,1,2" may be a comment or a labelled row. The other rows and the shape tell which."""

    def read(not_comments: Collection[int]) -> Labelled:
        return table_matrix(text_rows(text, source, not_comments, quotes_mark_labels=True), source, fits)

    def with_doubtful_rows() -> Labelled | None:
        try:
            table = read(set(doubtful)) if doubtful else None
        except InputError:
            return None
        return table if table and table.rows and len(set(table.rows)) == len(table.rows) > 1 else None

    doubtful = [
        number
        for number, line in enumerate(plain(text).split("\n"), 1)
        if _COMMENT.match(line) and (line[0] == "\t" or _ENDS_IN_NUMBER.search(line[-80:]))  # a tab may be a corner
    ]
    try:
        table = read(())
    except InputError:
        if longer := with_doubtful_rows():
            return longer
        raise
    longer = with_doubtful_rows() if table.rows else None
    if longer is None or longer.shape == table.shape:
        return table
    if set(longer.rows or ()) == set(longer.columns or ()):
        return longer
    if fits(longer.values) != fits(table.values):
        return longer if fits(longer.values) else table
    label = next((label for label in longer.rows or () if _COMMENT.match(label)), "")
    raise InputError(
        f"{source}: the line that starts with {label[:40]!r} is ambiguous, as it may be a comment or a labelled row. "
        "Remove it if it is a comment, or put its label in double quotes."
    )


def text_rows(
    text: str, source: str, not_comments: Collection[int] = (), *, quotes_mark_labels: bool = False
) -> list[Row]:
    lines = [
        (number, _without_comment(line))
        for number, line in enumerate(plain(text).split("\n"), 1)
        if line.strip() and (number in not_comments or not _COMMENT.match(line))
    ]
    if lines and (literal := _LITERAL.fullmatch("\n".join(line for _, line in lines))):
        return _literal_rows(literal[1], lines[0][0])
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0][1]) if lines else None
    lines = lines[bool(declared) :]
    delimiter = declared[1] if declared else _delimiter([line for _, line in lines if re.search(r"\d", line)])
    try:
        rows = [Row(number, _cells(line, delimiter)) for number, line in lines]
    except csv.Error as error:
        raise InputError(f"{source} is not a table: {error}. Save it again as CSV.") from None
    if quotes_mark_labels:
        _keep_quotes(rows, [line for _, line in lines])
    return with_decimal_points(rows, source, comma_is_decimal=delimiter == ";")


def _without_comment(line: str) -> str:
    mark = re.search(r"\s(#|%|//)\s", line)
    if mark is None:
        return line
    before, after = line[: mark.start()].rstrip(), line[mark.end() :]
    is_in_label = not before or before.count('"') % 2 or (before[-1:].isalpha() and re.search(r"[,;\t]", after))
    return line if is_in_label else before


def _keep_quotes(rows: list[Row], lines: list[str]) -> None:
    """R quotes its row numbers and not its data. With their quotes, they count as labels."""
    quoted = [_QUOTED_NUMBER.fullmatch(line) for line in lines]
    first = next((k for k, match in enumerate(quoted) if match), len(rows))
    if all(match or not any(row.cells) for match, row in zip(quoted[first:], rows[first:], strict=True)):
        for row, match in zip(rows, quoted, strict=True):
            if match and row.cells[0].strip() == match[1]:
                row.cells[0] = f'"{match[1]}"'


def _literal_rows(body: str, first_line: int) -> list[Row]:
    rows = []
    for offset, line in enumerate(re.sub(r"\.\.\.[ \t]*\n", " ", body).split("\n") if "[" not in body else [body]):
        for row in re.split(r"[;\]]", line):
            cells = re.split(r"\s*,\s*|\s+", row.replace("[", " ").strip().strip(",").strip())
            rows.append(Row(first_line + offset, cells))
    return rows


def _delimiter(lines: list[str]) -> str:
    """The separator that most lines use. A space stands for any run of white space."""
    sample = [re.sub(r'"[^"]*"', "0", line) for line in lines[-50:]]

    def common(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in sample) >= max(len(sample), 1)

    def separates(mark: str) -> bool:
        """It stands next to a number, and not just in labels such as |V|."""
        return common(rf"[{mark}] *[-+(']?\.?\d|^\s*[-+]?[\d.,]+\s*[{mark}].*[^{mark}\s]")

    if separates(";") or (common(r";\s*$") and not common(r"\S\s+[^;\s]|,.*,")):
        return ";"
    if separates("|"):
        return "|"
    if common(r"[^,\s]\s*\t") and not common(r"\d +[-+\d]|\t\t+ *[-+\d]"):
        return "\t"
    if common(",") and not (common(r"\d\s+[-+]?\d") and not common(r",\s|^,")):
        return ","
    return " "


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter != ";":
        line = line.rstrip(" ;")
    if delimiter == " ":
        line = " ".join(line.split())
    return (
        line.split(delimiter)
        if '"' not in line
        else next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    )


def with_decimal_points(rows: list[Row], source: str, *, comma_is_decimal: bool = False) -> list[Row]:
    """Turn decimal commas into points, unless a comma might as well separate thousands."""
    commas = [
        (row, column)
        for row in rows
        for column, cell in enumerate(row.cells)
        if "," in cell and _WITH_COMMA.fullmatch(cell.strip())
    ]
    if not commas:
        return rows
    cells = [row.cells[column].strip() for row, column in commas]
    grouped = [k for k, cell in enumerate(cells) if "." in cell or cell.count(",") > 1]
    has_points = any(_WITH_POINT.fullmatch(cell.strip()) for row in rows for cell in row.cells)
    if grouped or has_points or (not comma_is_decimal and all(map(_PERHAPS_THOUSANDS.fullmatch, cells))):
        row, column = commas[grouped[0] if grouped else 0]
        raise InputError(
            f"{source}, line {row.line}, column {column + 1}: {row.cells[column].strip()!r} is ambiguous, as its comma "
            "may mark decimals or thousands. Save the numbers with decimal points and no thousands separators."
        )
    for row, column in commas:
        row.cells[column] = row.cells[column].replace(",", ".")
    return rows
