"""The cells of an Excel sheet."""

import datetime as dt
import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

import numpy as np

from ppdispatch.errors import InputError, listing
from ppdispatch.profiles.reading.grid import Grid, collect
from ppdispatch.profiles.reading.layout import HEAD, holds_times
from ppdispatch.profiles.reading.source import check_size, tidy

_HALF_SECOND = dt.timedelta(seconds=0.5)
_DAY_ZERO = dt.datetime(1899, 12, 31)


class _Number(str):
    """The text of a cell that is stored as a number, so that no decimal mark applies to it."""

    __slots__ = ()


def is_workbook(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04")


def read_sheet(content: bytes, sheet: str | int | None, limit_mb: float) -> Grid:
    """The sheet that is asked for, or the only one with a time series."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            # zipfile never yields more than a member's declared size, so a false one gains nothing.
            check_size(sum(member.file_size for member in archive.infolist()), limit_mb, "unpacked it has")
            if "xl/workbook.xml" not in archive.namelist():
                raise InputError("it is a zip archive but no .xlsx workbook; unpack it, or save it as .xlsx or CSV.")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions, which hold no values
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
            chosen = _choose(book.worksheets, sheet, limit_mb)
            cells, lines = collect(_rows(chosen), limit_mb)
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in zipfile, zlib, the XML parser or openpyxl
        raise InputError(f"it is a damaged workbook ({type(error).__name__}: {error}).") from error
    if not len(lines):
        raise InputError("the sheet is empty.")
    typed = np.array([float(cell) if type(cell) is _Number else np.nan for cell in cells.flat])
    return Grid(cells, lines, typed=typed.reshape(cells.shape))


def as_text(grid: Grid) -> str:
    """The sheet as tab-separated text, each row on its own line number."""
    breaks = np.diff(grid.lines, prepend=1)
    return "".join("\n" * count + "\t".join(row) for count, row in zip(breaks, grid.cells, strict=True))


def _choose(sheets: list[Any], sheet: str | int | None, limit_mb: float) -> Any:
    """The sheet of this name or position or, without one, the only sheet with times, or else the first."""
    names = [each.title for each in sheets]
    if sheet is None:
        found = [each for each in sheets if holds_times(collect(_rows(each, HEAD), limit_mb)[0])]
        if len(found) > 1:
            raise InputError(f"the sheets {listing(repr(s.title) for s in found)} all hold times; choose with sheet=.")
        return (found or sheets)[0]
    if sheet in names:
        return sheets[names.index(sheet)]
    if isinstance(sheet, int) and sheet < len(sheets):
        return sheets[sheet]
    raise InputError(f"sheet is {sheet!r}, but the sheets are {listing(map(repr, names))} (counted from 0).")


def _rows(sheet: Any, last: int | None = None) -> Iterator[tuple[int, list[str]]]:
    sheet.reset_dimensions()  # many programs write a wrong extent
    for line, row in enumerate(sheet.iter_rows(max_row=last, values_only=True), 1):
        yield line, [_text(cell) for cell in row]


def _text(cell: object) -> str:
    """A cell as the text that a CSV file would hold. Times are rounded to the second."""
    if cell is None:
        return ""
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return _Number(str(cell).removesuffix(".0"))
    if isinstance(cell, dt.time):
        cell = dt.datetime.combine(_DAY_ZERO, cell)
    if isinstance(cell, dt.datetime):
        if cell.year > 1900:
            # A time that was filled down drifts by milliseconds.
            return (cell + _HALF_SECOND).isoformat(" ", "seconds").removesuffix(" 00:00:00")
        cell -= _DAY_ZERO  # 24:00 is stored as day 1
    if isinstance(cell, dt.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return " ".join(tidy(str(cell)).split())
