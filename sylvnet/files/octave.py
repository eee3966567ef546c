"""Octave's text format, which its `save` writes by default."""

import math
import re
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np

from sylvnet.files.fields import Role, role_of
from sylvnet.files.numbers import parse_number, plain
from sylvnet.files.variables import DEEPEST, Text, Variables, too_deep, unreadable
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.job import MAX_DIMENSION

_NAME = re.compile(r"^[#%] name: *(\S+) *\n(?=[#%] type:)", re.MULTILINE)
_KEY = re.compile(r"^[#%] (\w+):(.*)$", re.MULTILINE)
CONTAINERS = ("scalar struct", "struct", "class", "cell")


def is_octave(text: str) -> bool:
    return bool(_NAME.search(text[:4096]))


def member_name(parent: str, kind: str, count: int, index: int, own: str) -> str:
    """A field is sys.A. A cell's elements are c{1}, c{2}, ..., and a single one takes the cell's name."""
    if kind != "cell":
        return f"{parent}.{own}"
    return parent if count == 1 else f"{parent}{{{index + 1}}}"


def octave_variables(text: str, source: str) -> Variables:
    found: Variables = {}
    marks = list(_NAME.finditer(text))
    parents: list[tuple[str, str, int, int, int]] = []  # each with its kind, members, next member and depth
    line = position = 0
    for mark, following in zip_longest(marks, marks[1:]):
        body = text[mark.end() : following.start() if following else None]
        line, position = line + text.count("\n", position, mark.end()), mark.end()
        keys = {key: value.strip() for key, value in reversed(_KEY.findall(body))}
        name, kind, depth = mark[1], keys["type"].removeprefix("global "), 0
        if parents:
            parent, parent_kind, count, index, depth = parents.pop()
            name = member_name(parent, parent_kind, count, index, name)
            if index + 1 < count:
                parents.append((parent, parent_kind, count, index + 1, depth))
        if kind in CONTAINERS or (kind == "function handle" and "length" in keys):  # it lists what it captured
            if depth >= DEEPEST:
                raise too_deep(source)
            if count := _members(kind, keys, body, f"{source}, line {line + 1}"):
                parents.append((name, kind, count, 0, depth + 1))
        elif kind == "permutation matrix" or "range" in kind:
            found[name] = unreadable(source, name, f"an Octave {kind}")
        elif "string" in kind or role_of(name) in Role.TEXT:
            found[name] = Text(_names, kind, body)
        elif re.search("matrix|scalar|bool", kind):
            found[name] = partial(_load, keys, body, line + 1, source)
    if parents:
        raise InputError(f"{source} is cut short: {parents[-1][0]} lacks some of its members. Save it again.")
    return found


def _names(kind: str, body: str) -> list[str] | None:
    """The rows of a char array. An empty matrix has none, and None stands for what is not text."""
    if "string" in kind:
        return re.findall(r"^[#%] length: *\d+ *\n(.*)", body, re.MULTILINE)
    return [] if re.search(r"^[#%] (rows|columns): *0 *$", body, re.MULTILINE) else None


def _members(kind: str, keys: dict[str, str], body: str, place: str) -> int:
    if kind != "cell":
        return _sizes([keys.get("length")], place)[0]
    sizes = re.search(r"^[ \d]*\d *$", body, re.MULTILINE) if "ndims" in keys else None
    return math.prod(_sizes(sizes[0].split() if sizes else [keys.get("rows"), keys.get("columns")], place))


def _sizes(words: list[Any], place: str) -> list[int]:
    sizes = [parse_number(str(word)) for word in words]
    if not all(isinstance(size, float) and size.is_integer() and 0 <= size <= 2**40 for size in sizes):
        raise InputError(f"{place}: the sizes of this variable are missing or not valid. Save the file again.")
    return [int(size.real) for size in sizes if size is not None]


def _load(keys: dict[str, str], body: str, first_line: int, source: str) -> Any:
    numbers = []
    for number, line in enumerate(plain(body).split("\n"), first_line):
        for column, word in enumerate([] if line.startswith(("#", "%")) else line.split(), 1):
            value = parse_number(re.sub(r"^\(([^,]*),(.*)\)$", r"\1+\2j", word))
            if value is None:
                raise InputError(
                    f"{source}, line {number}, column {column}: {word[:40]!r} is not a number. Correct it."
                )
            numbers.append(value)
    place, kind = f"{source}, line {first_line}", keys["type"]
    is_sparse, is_diagonal = "sparse" in kind, "diagonal" in kind
    dimensions = _sizes([keys.get("ndims", 0)], place)[0]
    shape = _sizes(numbers[:dimensions] or [keys.get("rows", 1), keys.get("columns", 1)], place)
    values = np.array(numbers[dimensions:], bool if kind == "bool" else None)
    count = 3 * _sizes([keys.get("nnz")], place)[0] if is_sparse else min(shape) if is_diagonal else math.prod(shape)
    if len(values) != count:
        raise InputError(f"{place}: {len(values)} numbers follow, where the sizes call for {count}. Save it again.")
    if max(shape) > MAX_DIMENSION or len(shape) > (2 if is_sparse or is_diagonal else 32):
        raise InputError(f"{place}: the sizes are over the limit of {MAX_DIMENSION:,} rows or columns. Correct them.")
    if 0 in shape:
        return np.empty((0, 0))
    if not (is_sparse or is_diagonal):
        return values.reshape(shape, order="F" if dimensions else "C")
    from scipy.sparse import coo_array

    rows, columns, entries = values.reshape(-1, 3).T if is_sparse else (*[np.arange(count) + 1] * 2, values)
    indices = np.array([rows, columns]).real
    if len(shape) != 2 or not ((indices == indices.round()) & (indices >= 1) & (shape >= indices.T).T).all():
        raise InputError(f"{place}: an entry of this sparse matrix lies outside it. Correct its row or column.")
    return coo_array((entries, tuple(indices.astype(int) - 1)), (shape[0], shape[1]))
