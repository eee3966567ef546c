"""Octave's text format, which its `save` writes by default."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from sylvnet.files.numbers import parse_number, plain
from sylvnet.schemas.errors import InputError

_NAME = re.compile(r"^[#%] name: *(\S+) *\n(?=[#%] type:)", re.MULTILINE)


def is_octave(text: str) -> bool:
    return bool(_NAME.search(text[:4096]))


def octave_variables(text: str, source: str) -> dict[str, Callable[[], Any]]:
    """Fields of a struct go by their own names."""
    found: dict[str, Callable[[], Any]] = {}
    marks = list(_NAME.finditer(text))
    for mark, following in zip(marks, [*marks[1:], None], strict=True):
        body = text[mark.end() : following.start() if following else None]
        if re.match(r"[#%] type: (?!.*struct)(?!permutation).*(matrix|scalar|bool)", body):
            name = mark[1] if mark[1] not in found else f"{mark[1]}#{len(found) + 1}"
            found[name] = partial(_load, body, text.count("\n", 0, mark.end()) + 1, source)
    return found


def _load(body: str, first_line: int, source: str) -> Any:
    keys = dict(re.findall(r"^[#%] (\w+): *(.*?) *$", body, re.MULTILINE))
    numbers = []
    for number, line in enumerate(plain(body).split("\n"), first_line):
        for column, word in enumerate([] if line.startswith(("#", "%")) else line.split(), 1):
            value = parse_number(re.sub(r"\((.*),(.*)\)", r"\1+\2j", word))
            if value is None:
                raise InputError(
                    f"{source}, line {number}, column {column}: {word[:40]!r} is not a number. Correct it."
                )
            numbers.append(value)
    values = np.array(numbers)
    if "ndims" in keys:
        count = int(keys["ndims"])
        return values[count:].reshape(values[:count].real.astype(int), order="F")
    shape = int(keys.get("rows", 1)), int(keys.get("columns", 1))
    if "sparse" not in keys["type"] and "diagonal" not in keys["type"]:
        return values.reshape(shape)
    from scipy.sparse import coo_array

    if "diagonal" in keys["type"]:
        diagonal = values.reshape(min(shape))
        return coo_array((diagonal, (np.arange(len(diagonal)),) * 2), shape)
    rows, columns, entries = values.reshape(int(keys["nnz"]), 3).T
    return coo_array((entries, (rows.real.astype(int) - 1, columns.real.astype(int) - 1)), shape)
