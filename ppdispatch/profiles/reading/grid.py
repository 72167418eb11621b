"""The cells of a file before anything is known of their meaning, and how text is split into them."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ppdispatch.errors import InputError
from ppdispatch.files import most_cells

# Where runs of blanks separate: at every run, at all but the one inside a stamp, or at wide runs only.
BLANKS = {
    "blanks": r"[ \t]+",
    "blanks outside stamps": r"[ \t]+(?![ \t]|\d\d?:\d\d|[AP]M\b)",
    "wide blanks": r"[ \t]{2,}",
}
SEPARATORS = (";", "\t", "|", ",", *BLANKS)  # the comma comes late: it is a decimal mark too
COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]{2,}[!?]?(?:[,;\t]|$))|//|%\s)")  # but not Excel's #N/A or #REF!

_SWALLOWED_ROW = re.compile(r"\n\d.*[,;\t|]")


@dataclass(frozen=True)
class Grid:
    """The rows that are not empty."""

    cells: np.ndarray  # stripped text, rows × columns
    lines: np.ndarray  # each row's line in the file, from 1
    separator: str | None = None  # None for a sheet
    typed: np.ndarray | None = None  # the cells that a sheet holds as numbers, NaN elsewhere

    def take(self, rows: np.ndarray | slice) -> "Grid":
        typed = None if self.typed is None else self.typed[rows]
        return replace(self, cells=self.cells[rows], lines=self.lines[rows], typed=typed)


def collect(rows: Iterable[tuple[int, list[str]]], limit_mb: float) -> tuple[np.ndarray, np.ndarray]:
    """The cells as a rectangle, and the lines."""
    # One flat list, because half a million live lists keep the garbage collector busy for seconds.
    flat: list[str] = []
    widths: list[int] = []
    lines: list[int] = []
    width = 0
    most = most_cells(limit_mb)
    for line, row in rows:
        while row and not row[-1]:
            row.pop()
        if row:
            flat += row
            widths.append(len(row))
            lines.append(line)
            width = max(width, len(row))
            if width * len(lines) > most:
                raise InputError(f"by line {line} it has over {most:,.0f} cells; split it or raise max_size_mb=.")
    cells = np.full((len(lines), width), "", dtype=object)
    is_filled = np.arange(width) < np.array(widths, dtype=int)[:, None]
    cells[is_filled] = np.fromiter(flat, object, len(flat))
    return cells, np.array(lines, dtype=int)


def split(text: str, separator: str, limit_mb: float) -> Grid:
    """The cells of delimited text."""
    return Grid(*collect(rows_of(text, separator), limit_mb), separator)


def rows_of(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row with its line."""
    if separator in BLANKS:
        text = re.sub(BLANKS[separator], "\t", re.sub(r"(?m)^(#?)[ \t]+", r"\1", text))
        separator = "\t"
    # A lone quote in a comment must not swallow the rows below it.
    lines = (line.replace('"', "") if line[0] == "#" else line for line in io.StringIO(text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line:
                if any(_SWALLOWED_ROW.search(cell) for cell in row):
                    raise csv.Error("the rows below it are inside the quotes")
                row = [" ".join(cell.split()) for cell in row]
            yield line, list(map(str.strip, row))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line} has a quote that is not closed, or is no table row ({error}).") from None
