"""What Octave's `save -binary` and `save -float-binary` write."""

import math
import re
from typing import Any

import numpy as np

from sylvnet.files.octave import CONTAINERS, member_name
from sylvnet.files.variables import DEEPEST, Text, Variables, too_deep, unreadable
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.job import MAX_DIMENSION

MAGIC = b"Octave-1-"
_STORED_AS = ("u1", "u2", "u4", "i1", "i2", "i4", "f4", "f8", "u8", "i8")
_NAMED_TYPE = 255
_NUMERIC = re.compile(r"(?:null_|float |sparse |complex |diagonal |u?int(?:8|16|32|64) |bool )*(matrix|scalar|bool)")


def octave_binary_variables(raw: bytes, source: str) -> Variables:
    reader = _Reader(raw, source)
    while reader.position < len(raw):
        reader.variable(None, 0)
    return reader.found


class _Reader:
    """A variable does not state its length, so each must be parsed to find the next."""

    def __init__(self, raw: bytes, source: str) -> None:
        self.raw, self.source = raw, source
        self.order = ">" if raw.startswith(MAGIC + b"B") else "<"
        self.position = len(MAGIC) + 2
        self.found: Variables = {}

    def variable(self, parent: tuple[str, str, int, int] | None, depth: int) -> None:
        name = self.text()
        name = member_name(*parent, name) if parent else name
        self.text()  # its documentation
        _is_global, marker = self.take("u1", 2)
        if marker != _NAMED_TYPE:
            raise self.damaged()
        if depth > DEEPEST:
            raise too_deep(self.source)
        kind = self.text()
        if kind in CONTAINERS:
            if kind == "class":
                self.text()
            elements = math.prod(self.shape()) if kind in ("struct", "cell") else 1
            count = elements if kind == "cell" else self.size()
            for index in range(count):
                self.variable((name, kind, count, index), depth + 1)
        elif kind.endswith("string"):
            shape = self.shape()
            letters = self.take("u1", math.prod(shape))
            rows = letters.reshape(-1, shape[0]).T if len(letters) else []
            self.found[name] = Text(lambda: [row.tobytes() for row in rows])
        elif kind in ("range", "double_range"):
            self.numbers(kind, 3)
            self.found[name] = unreadable(self.source, name, "an Octave range")
        elif _NUMERIC.fullmatch(kind):
            value = self.sparse(kind) if "sparse" in kind or "diagonal" in kind else self.dense(kind)
            self.found[name] = lambda: value
        else:  # what follows cannot be found, and it might be the model's E
            raise InputError(
                f"{self.source} holds {name[:40]!r} of type {kind[:40]!r}, which cannot be read. Save the matrices "
                "alone, or use save -v7."
            )

    def dense(self, kind: str) -> Any:
        shape = self.shape() if kind.endswith("matrix") else [1, 1]
        values = self.numbers(kind, math.prod(shape))
        return values.reshape(shape, order="F") if len(values) else np.empty((0, 0))

    def sparse(self, kind: str) -> Any:
        from scipy.sparse import coo_array

        shape = [self.size(), self.size()] if "diagonal" in kind else self.shape()
        if len(shape) != 2 or max(shape) > MAX_DIMENSION:
            raise self.damaged()
        if "diagonal" in kind:
            values = self.numbers(kind, min(shape))
            rows = columns = np.arange(len(values))
        else:
            count = self.size()
            lengths, rows = np.diff(self.take("i4", shape[1] + 1).astype(int)), self.take("i4", count)
            if (lengths < 0).any() or lengths.sum() != count or ((rows < 0) | (rows >= shape[0])).any():
                raise self.damaged()
            columns, values = np.repeat(np.arange(shape[1]), lengths), self.numbers(kind, count)
        return coo_array((values, (rows, columns)), (shape[0], shape[1]))

    def numbers(self, kind: str, count: int) -> Any:
        if integer := re.search(r"(u?)int(\d+)", kind):
            return self.take(f"{integer[1] or 'i'}{int(integer[2]) // 8}", count)
        if "bool" in kind:
            return self.take("u1", count) != 0
        stored_as = self.take("u1", 1)[0]
        if stored_as >= len(_STORED_AS):
            raise self.damaged()
        if "complex" in kind:
            return self.take(_STORED_AS[stored_as], 2 * count).astype(float).view(complex)
        return self.take(_STORED_AS[stored_as], count)

    def shape(self) -> list[int]:
        dimensions = -int(self.take("i4", 1)[0])
        if not 1 <= dimensions <= 32:
            raise self.damaged()
        return [self.size() for _ in range(dimensions)]

    def size(self) -> int:
        return int(self.take("u4", 1)[0])

    def text(self) -> str:
        return bytes(self.take("u1", self.size())).decode(errors="replace")

    def take(self, code: str, count: int) -> Any:
        start, dtype = self.position, np.dtype(self.order + code)
        if count * dtype.itemsize > len(self.raw) - start:
            raise self.damaged()
        self.position += count * dtype.itemsize
        return np.frombuffer(self.raw, dtype, count, start).astype(code)

    def damaged(self) -> InputError:
        return InputError(f"{self.source} is damaged or cut short near byte {self.position}. Save it again.")
