"""The size and nesting of a MAT file, found before scipy reads it. Its reader recurses in C with no limit."""

import math
import struct
import zlib
from pathlib import Path
from typing import BinaryIO

from sylvnet.files.limits import require_size
from sylvnet.files.variables import DEEPEST, too_deep

_HEAD_BYTES, _CHUNK = 128, 1 << 16
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_COMPLEX = 0x800
_LONGEST_HEADER = 1024  # of the elements whose content is needed


def survey(path: Path) -> None:
    """Refuse a file that is too large or too deep."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
        if len(head) < _HEAD_BYTES or 0 in head[:4]:  # version 4 has neither compression nor nesting
            return
        order, total = "<" if head[126:] == b"IM" else ">", 0
        while len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            end, elements = file.tell() + size, _Elements(file, order, kind == _COMPRESSED)
            total += elements.words()[1] if kind == _COMPRESSED else size
            require_size(total, path)
            if elements.is_too_deep():
                raise too_deep(path)
            file.seek(end)


class _Elements:
    """One variable, walked by its counts of members as scipy does. The sizes that it states may be false."""

    def __init__(self, file: BinaryIO, order: str, is_compressed: bool) -> None:
        self._file, self._order = file, order
        self._inflater = zlib.decompressobj() if is_compressed else None
        self._ahead = bytearray()

    def is_too_deep(self) -> bool:
        members = [self._members(is_outermost=True)]
        while 0 < len(members) <= DEEPEST + 1:
            if not members[-1]:
                members.pop()
                continue
            members[-1] -= 1
            kind, size = self.words()
            if kind != _MATRIX:
                raise ValueError("a member is no matrix")
            members += [self._members()] if size else []
        return bool(members)

    def _members(self, *, is_outermost: bool = False) -> int:
        """Read an array up to its first member, or to its end."""
        self.words()
        flags = self.words()[0]
        kind = flags & 0xFF
        if kind == _OPAQUE:
            self._skip(3)
            return 1
        count = math.prod(self._numbers())
        self._skip(1 + (kind == _OBJECT))
        if kind in (_STRUCT, _OBJECT):
            (name_length,) = self._numbers()
            return count * (self._element()[0] // max(name_length, 1))
        if kind in (_CELL, _FUNCTION):
            return count if kind == _CELL else 1
        if not is_outermost:
            self._skip(1 if kind == _CHAR else (3 if kind == _SPARSE else 1) + bool(flags & _COMPLEX))
        return 0

    def words(self) -> tuple[int, ...]:
        return struct.unpack(f"{self._order}II", self._take(8))

    def _numbers(self) -> tuple[int, ...]:
        size, content = self._element()
        return struct.unpack(f"{self._order}{size // 4}I", content[:size])

    def _skip(self, elements: int) -> None:
        for _ in range(elements):
            self._element()

    def _element(self) -> tuple[int, bytes]:
        """Its size, and its first bytes."""
        tag = self._take(8)
        kind, size = struct.unpack(f"{self._order}II", tag)
        if kind >> 16:  # up to four bytes stand in the tag itself
            return kind >> 16, tag[4:]
        padded = size + -size % 8
        content = self._take(min(padded, _LONGEST_HEADER))
        for start in range(len(content), padded, _CHUNK):
            if not self._take(min(_CHUNK, padded - start)):
                break
        return size, content

    def _take(self, count: int) -> bytes:
        """Fewer at the end, where some writers leave out the padding."""
        if self._inflater is None:
            return self._file.read(count)
        while len(self._ahead) < count and not self._inflater.eof:
            packed = self._inflater.unconsumed_tail or self._file.read(_CHUNK)
            unpacked = self._inflater.decompress(packed, _CHUNK)
            if not (packed or unpacked):
                break
            self._ahead += unpacked
        taken = bytes(self._ahead[:count])
        del self._ahead[:count]
        return taken
