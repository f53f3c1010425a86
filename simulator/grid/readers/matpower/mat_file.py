"""Real matrices in MATLAB's binary files of versions 5 to 7, alone or in a structure.

SciPy's `loadmat` is not used: one damaged byte can crash the process inside it.
"""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gridtear_common.arrays import Array
from gridtear_common.errors import InputError
from gridtear_common.files import LARGEST_INPUT_BYTES, read_bytes
from simulator.grid.readers.matpower.matlab_syntax import Cells

_HEADER_BYTES = 128
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_WIDE_TEXT_TYPES = (4, 17)
_MATRIX = 14
_COMPRESSED = 15
_CELL_CLASS = 1
_STRUCTURE_CLASS = 2
_TEXT_CLASS = 4
_NUMBER_CLASSES = range(6, 16)
_COMPLEX_FLAG = 0x800

Element = tuple[int, memoryview]


def read_variables(path: Path) -> dict[str, Any]:
    """A structure's fields are named in full, as "mpc.bus". What is not a real matrix has the value "other"."""
    data = memoryview(read_bytes(path))
    order = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}.get(bytes(data[_HEADER_BYTES - 4 : _HEADER_BYTES]))
    if order is None:
        found = "a MAT-file of version 7.3" if data[:10] == b"MATLAB 7.3" else "not a MAT-file of version 5 to 7"
        raise InputError(f"{path}: is {found}; write it with save -v7")
    reader = _Reader(order)
    room = LARGEST_INPUT_BYTES
    try:
        for kind, content in reader.elements(data[_HEADER_BYTES:]):
            if kind == _COMPRESSED:
                unpacker = zlib.decompressobj()
                unpacked = unpacker.decompress(content, room + 1)
                if (room := room - len(unpacked)) < 0:
                    raise InputError(f"{path}: unpacks to more than the limit of {LARGEST_INPUT_BYTES >> 20} MiB")
                if not unpacker.eof:
                    raise ValueError
                kind, content = next(reader.elements(memoryview(unpacked)))
            if kind != _MATRIX:
                raise ValueError
            reader.add_variable(content)
    except InputError:
        raise
    except (ValueError, KeyError, IndexError, StopIteration, struct.error, zlib.error):
        raise InputError(f"{path}: the MAT-file is damaged or cut short") from None
    return reader.variables


class _Reader:
    def __init__(self, order: str) -> None:
        self.order = order
        self.variables: dict[str, Any] = {}

    def elements(self, data: memoryview) -> Iterator[Element]:
        position = 0
        while position < len(data):
            kind, size = struct.unpack_from(f"{self.order}II", data, position)
            if kind >> 16:  # up to four bytes are packed into the tag itself
                yield kind & 0xFFFF, data[position + 4 : position + 8][: kind >> 16]
                size = 0
            elif position + 8 + size > len(data):
                raise ValueError
            else:
                yield kind, data[position + 8 : position + 8 + size]
            position += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def _numbers(self, element: Element) -> Array:
        return np.frombuffer(element[1], dtype=self.order + _NUMBER_TYPES[element[0]])

    def _cell_text(self, cell: memoryview) -> str:
        parts = list(self.elements(cell))
        if len(parts) < 4 or int(self._numbers(parts[0])[0]) & 0xFF != _TEXT_CLASS:
            return ""
        kind, content = parts[3]
        wide = "utf-16-le" if self.order == "<" else "utf-16-be"
        return bytes(content).decode(wide if kind in _WIDE_TEXT_TYPES else "utf-8", errors="replace")

    def add_variable(self, content: memoryview, field: str = "") -> None:
        parts = self.elements(content)
        flags = int(self._numbers(next(parts)).astype(np.int64)[0]) if content else 0
        if flags & 0xFF == _CELL_CLASS and field.endswith(".bus_name"):
            self.variables[field] = Cells.of([self._cell_text(cell) for _, cell in list(parts)[2:]])
            return
        if flags & 0xFF not in (_STRUCTURE_CLASS, *_NUMBER_CLASSES):
            self.variables[field] = "other"
            return
        shape = self._numbers(next(parts)).astype(np.int64).tolist()
        own_name = _text(next(parts)[1])
        name = field or own_name
        self.variables[name] = "other"
        if flags & 0xFF in _NUMBER_CLASSES:
            if len(shape) == 2 and not flags & _COMPLEX_FLAG:
                self.variables[name] = self._numbers(next(parts)).astype(float).reshape(shape, order="F")
        elif not field and shape == [1, 1]:
            width = int(self._numbers(next(parts)).astype(np.int64)[0])
            names = next(parts)[1]
            for start in range(0, len(names), width):
                self.add_variable(next(parts)[1], f"{name}.{_text(names[start : start + width])}")


def _text(data: memoryview) -> str:
    return bytes(data).partition(b"\0")[0].decode("ascii", errors="replace")
