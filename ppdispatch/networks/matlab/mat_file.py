"""The variables in a `.mat` file of version 5 to 7, as the values that a script would leave.

The layout is that of MathWorks' "MAT-File Format". `scipy.io.loadmat` is not used: it has no limit on what it unpacks,
and one wrong byte in a file can crash the interpreter.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from ppdispatch.errors import InputError
from ppdispatch.files import MB, check_size

_HEADER_BYTES = 128
_TAG_BYTES = 8
# The types of data element.
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_CHARACTERS = {1: "u1", 2: "u1", 4: "u2", 17: "u2", 18: "u4"}
_MATRIX = 14
_COMPRESSED = 15
_UTF8 = 16
# The classes of array.
_CELL = 1
_STRUCT = 2
_TEXT = 4
_NUMERIC = range(6, 16)
_DEEPEST = 3  # levels of structs and cells that are looked into
_HOW_TO_SAVE = "load it in MATLAB or Octave, and write it with save('case.mat', 'mpc', '-v7')."

Element = tuple[int, memoryview]  # its type and its data


def is_mat_file(content: bytes, suffix: str) -> bool:
    return content.startswith(b"MATLAB ") or suffix.lower() == ".mat"


def read_mat_file(content: bytes, limit_mb: float) -> dict[str, Any]:
    """By name. A value that is no real matrix, text, cell array or struct is None."""
    if content.startswith(b"MATLAB 7.3"):
        raise InputError(f"it is a .mat file of version 7.3 (HDF5), which is not read; {_HOW_TO_SAVE}")
    byte_order = {b"IM": "<", b"MI": ">"}.get(content[_HEADER_BYTES - 2 : _HEADER_BYTES])
    if byte_order is None:
        raise InputError(f"it is no .mat file of version 5 to 7; {_HOW_TO_SAVE}")
    file = _MatFile(byte_order, limit_mb)
    try:
        variables = [file.array(file.unpacked(each)) for each in file.elements(memoryview(content)[_HEADER_BYTES:])]
    except InputError:
        raise
    except (ValueError, LookupError, OverflowError, StopIteration, struct.error, zlib.error) as error:
        raise InputError(f"it is a damaged .mat file ({type(error).__name__}: {error}).") from error
    return {name: value for name, value in variables if name}


class _MatFile:
    """Reads the data elements of one file, and counts what it unpacks."""

    def __init__(self, byte_order: str, limit_mb: float) -> None:
        self._byte_order = byte_order
        self._limit_mb = limit_mb
        self._unpacked_bytes = 0

    def elements(self, data: memoryview) -> Iterator[Element]:
        """Each has a tag with its type and length. One of up to four bytes lies within its tag."""
        position = 0
        while position < len(data):
            kind, length = struct.unpack_from(f"{self._byte_order}II", data, position)
            start = position + _TAG_BYTES
            if kind >> 16:
                yield kind & 0xFFFF, data[start - 4 : start][: kind >> 16]
                position = start
                continue
            if not kind or start + length > len(data):
                raise ValueError("an element is cut short")
            yield kind, data[start : start + length]
            position = start + length + (0 if kind == _COMPRESSED else -length % _TAG_BYTES)

    def unpacked(self, element: Element) -> Element:
        """The file does not state how large a packed element is, so unpacking stops at the limit."""
        kind, data = element
        if kind != _COMPRESSED:
            return element
        room = min(int(self._limit_mb * MB) - self._unpacked_bytes + 1, 2**62)
        inner = zlib.decompressobj().decompress(data, room)
        self._unpacked_bytes += len(inner)
        check_size(self._unpacked_bytes, self._limit_mb, "unpacked it has at least")
        return next(self.elements(memoryview(inner)))

    def array(self, element: Element, depth: int = 0) -> tuple[str, Any]:
        """The name and value of an array: its class, its shape, its name, and then its content by column."""
        kind, data = element
        if kind != _MATRIX:
            raise ValueError(f"an element of type {kind} stands where an array should")
        if not len(data):
            return "", np.empty((0, 0))
        parts = self.elements(data)
        array_class = int(self._numbers(next(parts))[0]) & 0xFF
        if array_class not in (_CELL, _STRUCT, _TEXT, *_NUMERIC) or depth > _DEEPEST:
            return "", None
        shape = [int(length) for length in self._numbers(next(parts))]
        name = bytes(next(parts)[1]).decode("latin-1")
        if len(shape) != 2 or min(shape) < 0:
            return name, None
        if array_class == _STRUCT:
            return name, self._struct(parts, depth) if shape == [1, 1] else None
        if not math.prod(shape):
            return name, {_CELL: [], _TEXT: ""}.get(array_class, np.empty((0, 0)))
        if array_class in _NUMERIC:
            real = self._numbers(next(parts))
            is_complex = any(self._numbers(imaginary).any() for imaginary in parts)
            return name, None if is_complex else real.astype(float).reshape(shape, order="F")
        items: Any = (
            self._text(next(parts)) if array_class == _TEXT else [self.array(each, depth + 1)[1] for each in parts]
        )
        rows = [items[row :: shape[0]] for row in range(min(shape[0], len(items)))]
        if array_class == _TEXT:
            return name, items if shape[0] == 1 else [[row] for row in rows]
        return name, rows

    def _struct(self, parts: Iterator[Element], depth: int) -> dict[str, Any]:
        """The names of its fields come first, each padded to one length."""
        length = int(self._numbers(next(parts))[0])
        padded = bytes(next(parts)[1]).decode("latin-1")
        names = [padded[at : at + length].partition("\0")[0] for at in range(0, len(padded), max(length, 1))]
        return {name: self.array(each, depth + 1)[1] for name, each in zip(names, parts, strict=True)}

    def _numbers(self, element: Element) -> np.ndarray:
        kind, data = element
        return np.frombuffer(data, self._byte_order + _NUMBERS[kind])

    def _text(self, element: Element) -> str:
        kind, data = element
        if kind == _UTF8:
            return bytes(data).decode("utf-8", errors="replace")
        codes = np.frombuffer(data, self._byte_order + _CHARACTERS[kind])
        return codes.astype("<u4").tobytes().decode("utf-32-le", errors="replace")
