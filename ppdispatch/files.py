"""What every reader of files does first: it looks at the size, and only then reads or unpacks."""

import codecs
import os
import stat
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ppdispatch.arguments import number
from ppdispatch.errors import InputError

MB = 1e6  # bytes
MAX_SIZE_MB = 200  # the default limit on a net or a time series
_BYTES_PER_CELL = 4  # ties the limit on cells to the one on size
_CELLS_ALWAYS_ALLOWED = 1e6  # so few are harmless, whatever the limit
# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WIDE_BYTES = 2000  # in which UTF-16 with no mark must show

FilePath = str | os.PathLike[str]


def check_file_arguments(path: object, max_size_mb: object) -> float:
    """The limit in MB, if it is one and `path` is a path."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path is a {type(path).__name__}; it must be the path of a file.")
    return number("max_size_mb", max_size_mb, 0, above=True)


@contextmanager
def naming(path: FilePath) -> Iterator[None]:
    """Put the file's name before the message of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from error.__cause__


@contextmanager
def refusing(verdict: str) -> Iterator[None]:
    """Turn whatever another library raises on a bad file into an `InputError` with this verdict."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{verdict} ({type(error).__name__}: {str(error)[:200]}).") from error


def check_size(size: float, limit_mb: float, what: str) -> None:
    """Refuse `size` bytes if that is past the limit."""
    if size > limit_mb * MB:
        raise InputError(
            f"{what} {size / MB:.4g} MB, past the limit of {limit_mb:g} MB; raise max_size_mb= if you trust it."
        )


def most_cells(limit_mb: float) -> float:
    """How many cells a table may have."""
    return max(limit_mb * MB / _BYTES_PER_CELL, _CELLS_ALWAYS_ALLOWED)


def check_archive(archive: zipfile.ZipFile, limit_mb: float) -> None:
    """Refuse an archive that unpacks past the limit. zipfile never yields more than a member's declared size."""
    check_size(sum(member.file_size for member in archive.infolist()), limit_mb, "unpacked it has")


def local_file(path: FilePath, limit_mb: float) -> Path:
    """The path, if it is that of a plain file within the limit."""
    with _opening(path):
        file = Path(os.path.expanduser(path))
        status = file.stat()
    if not stat.S_ISREG(status.st_mode):
        raise InputError("it is a folder or a device, not a file.")
    check_size(status.st_size, limit_mb, "it has")
    return file


def read_bytes(path: FilePath, limit_mb: float) -> bytes:
    """The content of a local file."""
    file = local_file(path, limit_mb)
    with _opening(path):
        return file.read_bytes()


@contextmanager
def _opening(path: FilePath) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        if "://" in str(path):
            raise InputError("only local files are read; download it first.") from None
        cause = "there is no such file" if isinstance(error, FileNotFoundError) else f"it cannot be opened ({error})"
        raise InputError(f"Cannot read it: {cause}.") from None


def decode_leniently(content: bytes) -> str:
    """The text of a file in which only names and comments can be other than ASCII."""
    encoding = evident_encoding(content)
    if encoding and encoding != "utf-8":
        return content.decode(encoding, errors="replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


def evident_encoding(content: bytes) -> str | None:
    """The one that a byte-order mark names. UTF-16 with no mark shows in every second byte being zero."""
    for mark, name in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return name
    head = content[:_WIDE_BYTES]
    even = head[::2].count(0)
    odd = head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
