"""The variables in a `.mat` file, as the values that a script would leave."""

import io
import struct
import warnings
import zlib
from typing import Any

import numpy as np

from ppdispatch.errors import InputError
from ppdispatch.files import MB, check_size

_HEADER_BYTES = 128
_TAG_BYTES = 8
_COMPRESSED = 15  # the type of a data element that zlib has packed
_CHUNK_BYTES = 1 << 22
_DEEPEST = 3  # levels of structs and cells that are looked into
_HOW_TO_SAVE = "load it in MATLAB or Octave, and write it with save('case.mat', 'mpc', '-v7')."


def is_mat_file(content: bytes, suffix: str) -> bool:
    return content.startswith(b"MATLAB ") or suffix.lower() == ".mat"


def read_mat_file(content: bytes, limit_mb: float) -> dict[str, Any]:
    """By name. A value that is no real matrix, text, cell array or struct is None."""
    from scipy.io import loadmat

    if content.startswith(b"MATLAB 7.3"):
        raise InputError(f"it is a .mat file of version 7.3 (HDF5), which is not read; {_HOW_TO_SAVE}")
    byte_order = {b"IM": "<", b"MI": ">"}.get(content[_HEADER_BYTES - 2 : _HEADER_BYTES])
    if byte_order is None:
        raise InputError(f"it is no .mat file of version 5 to 7; {_HOW_TO_SAVE}")
    try:
        _check_unpacked_size(content, byte_order, limit_mb)
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # scipy warns of a variable that it cannot read, and goes on
            variables = loadmat(io.BytesIO(content))
    except InputError:
        raise
    except Exception as error:  # a damaged file fails in zlib, NumPy or scipy
        raise InputError(f"it is a damaged .mat file ({type(error).__name__}: {error}).") from error
    return {name: _plain(value) for name, value in variables.items() if not name.startswith("__")}


def _check_unpacked_size(content: bytes, byte_order: str, limit_mb: float) -> None:
    """Count what the packed variables hold, a piece at a time, since the file does not state it."""
    total = 0
    position = _HEADER_BYTES
    while position + _TAG_BYTES <= len(content):
        kind, length = struct.unpack_from(f"{byte_order}II", content, position)
        position += _TAG_BYTES
        packed = content[position : position + length] if kind == _COMPRESSED else b""
        position += length
        stream = zlib.decompressobj()
        while packed and not stream.eof and total <= limit_mb * MB:
            total += len(stream.decompress(packed, _CHUNK_BYTES))
            packed = stream.unconsumed_tail
        check_size(total, limit_mb, "unpacked it has at least")


def _plain(value: Any, depth: int = 0) -> Any:
    """One of scipy's arrays as a matrix, text, a list of rows or a dict."""
    if not isinstance(value, np.ndarray) or depth > _DEEPEST:
        return None
    if value.dtype.names:
        return {name: _plain(value[name].item(), depth + 1) for name in value.dtype.names} if value.size == 1 else None
    if value.dtype.kind == "U":
        return str(value.item()) if value.size == 1 else [[str(row)] for row in value.ravel()]
    if value.ndim != 2:
        return None
    if value.dtype == object:
        return [[_plain(cell, depth + 1) for cell in row] for row in value]
    is_real = value.dtype.kind in "biuf" or (value.dtype.kind == "c" and not value.imag.any())
    return value.real.astype(float) if is_real else None
