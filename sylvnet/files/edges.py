"""Edge lists: two node numbers a line, and perhaps a weight."""

import re
from pathlib import Path

from sylvnet.files.delimited import text_rows
from sylvnet.files.numbers import parse_number
from sylvnet.files.table import is_label, trimmed
from sylvnet.runtime.text import read_text
from sylvnet.schemas.errors import InputError

_NETWORKX_DATA = re.compile(r"\{(?:\s*['\"]weight['\"]:\s*([^,}]+))?\s*\}")
_WEIGHT_TITLES = ("weight", "w", "gain")


def read_edges(path: Path) -> list[tuple[int, int, float]]:
    text = _NETWORKX_DATA.sub(lambda found: found[1] or "", read_text(path, 64 << 20))
    if text.lstrip().startswith("%%MatrixMarket"):
        raise InputError(f"{path} is a matrix, not an edge list. Write two node numbers on each line.")
    rows, _ = trimmed(text_rows(re.sub(r"\bnode-(?=\d)", "", text), str(path)))
    header: list[str] = []
    while rows and is_label(next(filter(None, rows[0].cells))) and not _is_edge_with_a_typo(rows[0].cells):
        header = [cell.lower() for cell in rows.pop(0).cells]
    if rows and rows[0].cells in (["", "0", "1"], ["", "0", "1", "2"]):  # pandas' default header
        header = rows.pop(0).cells
    if not rows:
        raise InputError(f"{path} lists no edges. Write two node numbers on each line, counting from 0.")
    places = _places(header, len(rows[0].cells))
    edges = []
    for line, cells in rows:
        if len(header) == max(places) + 1 == len(cells) + 1 and header[places[2]] in _WEIGHT_TITLES:
            raise InputError(f"{path}, line {line}, column {len(header)}: the weight is missing. Write it.")
        if not places[1] < len(cells) <= max(places) + 1:
            raise InputError(f"{path}, line {line}: an edge takes two node numbers and perhaps a weight. Correct it.")
        values = []
        for place in places:
            value = parse_number(cells[place]) if place < len(cells) else 1.0
            is_node = place in places[:2]
            if not isinstance(value, float) or (is_node and not value.is_integer()):
                wanted = "a node number, counting from 0" if is_node else "a weight"
                raise InputError(
                    f"{path}, line {line}, column {place + 1}: {cells[place][:40]!r} is not {wanted}. Correct it."
                )
            values.append(value)
        edges.append((int(values[0]), int(values[1]), values[2]))
    return edges


def _is_edge_with_a_typo(cells: list[str]) -> bool:
    return len(cells) in (2, 3) and len(cells[0]) <= 2 and all(parse_number(cell) is not None for cell in cells[1:])


def _places(header: list[str], width: int) -> list[int]:
    """The columns of the two ends and of the weight."""
    columns = list(range(4))
    if len(header) == width > 2 and header[0] in ("", "index", "id", "edge", "unnamed: 0"):
        columns.remove(0)
    weight = next((k for k in columns[:3] if len(header) == width > k and header[k] in _WEIGHT_TITLES), columns[2])
    columns.remove(weight)
    return [*columns[:2], weight]
