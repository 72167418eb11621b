"""Finds the table in a grid: its separator, its header and its rows."""

import re
from dataclasses import dataclass

import numpy as np

from ppdispatch.errors import InputError
from ppdispatch.profiles.reading.grid import BLANKS, COMMENT, SEPARATORS, Grid, split
from ppdispatch.profiles.reading.stamps import is_clock, is_stamp
from ppdispatch.profiles.reading.time_columns import TimeColumns, by_content, by_names, is_time_name
from ppdispatch.profiles.reading.values import is_number

HEAD = 300  # lines in which the table must begin

_UNIT = re.compile(
    r"[\[(].*[\])]|[-%]|p\.?u\.?|°.?|deg\w*( ?C)?|[CK]|[kMG]?(W|Wh|VA|[vV][aA][rR]h?|V|A)|hPa|mbar|mm|Hz|m/s|km/h"
    r"|k?Wh?/m\S+|(EUR|USD|GBP|ct|[€$£])(/\w+)?"
)
_TWO_NUMBERS = re.compile(r"\d\D+\d")
_FOOTNOTE = re.compile(r"\d+[).:]? +[^\W\d]{3}")
_NO_TIME = (
    f"no rows with a time were found in the first {HEAD} lines. It needs a time column with dates such as "
    "2024-01-31 13:00 beside the values, or columns named year, month and day."
)


@dataclass(frozen=True)
class Layout:
    names: list[str]  # "" where a column has none
    header: list[str]  # all that stands above each column, units included
    time: TimeColumns
    first_line: int


def holds_times(cells: np.ndarray) -> bool:
    """Whether these first rows of a sheet look like a time series, not like a cover page."""
    return _dated_rows(cells) > 1


def split_table(text: str, limit_mb: float) -> tuple[Grid, Layout]:
    """The cells of delimited text, split at the separator that shows the most rows with a time."""
    head = "\n".join(text.split("\n", HEAD)[:HEAD])
    trials, errors = [], []
    for separator in SEPARATORS:
        try:
            grid = split(head, separator, limit_mb)
            trials.append((_dated_rows(grid.cells), separator, grid))
        except InputError as error:
            errors.append(error)
    # Blanks find a date in nearly any line, so they count only where there is no real separator.
    best = max((score for score, _, _ in trials), default=0)
    trials = [trial for trial in trials if trial[0] > best / 2]
    if marked := [trial for trial in trials if trial[1] not in BLANKS]:
        trials = [max(marked, key=lambda trial: trial[0])]
    elif errors:
        raise errors[0]
    elif any(all(mark in line for line in head.split("\n") if line) for mark in ";,"):
        raise InputError(_NO_TIME)
    for _, separator, grid in trials:
        try:
            layout = find_layout(grid)
        except InputError as error:
            errors.append(error)
        else:
            return split(text, separator, limit_mb), layout
    raise errors[0] if errors else InputError(_NO_TIME)


def find_layout(grid: Grid) -> Layout:
    """Where the table begins, and what its columns are."""
    grid = grid.take(slice(HEAD))
    cells = grid.cells
    found = next(
        ((row, time) for row in range(len(cells) - 1) if (time := by_names(cells[row], cells[row + 1 :]))), None
    )
    if found:
        start = next(row for row in range(found[0] + 1, len(cells)) if is_number(cells[row, found[1].key]))
    else:
        start = _first_row(cells)
    body = cells[start:][[not COMMENT.match(cell) for cell in cells[start:, 0]]]
    names, header = _header(cells[:start], body)
    time = found[1] if found else by_content(names, body)
    if time is None:
        raise InputError(_NO_TIME)
    if grid.separator in BLANKS and any(names) and sum(map(bool, names)) != sum(map(bool, body[0])):
        raise InputError(f"line {grid.lines[start]} and the header differ in their number of blank-separated cells.")
    return Layout(names, header, time, int(grid.lines[start]))


def table_rows(grid: Grid, layout: Layout, notes: list[str]) -> Grid:
    """The rows of data, without the comments, repeated headers and sums among and below them."""
    grid = grid.take(grid.lines >= layout.first_line)
    cells, key = grid.cells, layout.time.key
    keep = np.array([cell[:1].isdigit() for cell in cells[:, key]])
    for row in range(len(cells))[-20:]:
        keep[row] &= not _FOOTNOTE.match(cells[row, key]) or any(cells[row, key + 1 :])
    if key:
        keep &= np.array([not COMMENT.match(cell) for cell in cells[:, 0]])
    ignored = []
    for row in np.flatnonzero(~keep).tolist():
        cell = cells[row, key]
        if COMMENT.match(cells[row, 0]):
            continue
        if (layout.time.clock is not None and not cell and is_clock(cells[row, layout.time.clock])) or (
            # It begins with a month or a weekday; the parser refuses it if it is a wrong date.
            (_TWO_NUMBERS.search(cell) and any(map(is_number, cells[row]))) or is_stamp(cell)
        ):
            keep[row] = True
        elif not _is_header(cells[row], layout) and np.count_nonzero(cells[row] != "") > (cells[row, 0] != ""):
            ignored.append(row)
    last = np.flatnonzero(keep)[-1] if keep.any() else -1
    for row in ignored:
        if row < last:
            raise InputError(f"line {grid.lines[row]} is inside the table, but its time is {cells[row, key]!r}.")
    if numbers := [row for row in ignored if any(map(is_number, cells[row]))]:
        notes.append(
            f"left out {len(numbers)} row(s) with no time below the table, from line {grid.lines[numbers[0]]}."
        )
    if not keep.any():
        raise InputError("it has no rows of data.")
    grid = grid.take(keep)
    _check_widths(grid, layout.names)
    return grid


def _is_header(row: np.ndarray, layout: Layout) -> bool:
    return all(cell in above for cell, above in zip(row, layout.header, strict=False))


def _check_widths(grid: Grid, names: list[str]) -> None:
    """Refuse rows whose cells have slipped into the wrong columns."""
    if grid.separator is None:
        return
    if grid.separator in BLANKS:
        counts = (grid.cells != "").sum(axis=1)
        if (odd := counts != counts[0]).any():
            raise InputError(f"line {grid.lines[odd][0]} has {counts[odd][0]} blank-separated cells, not {counts[0]}.")
    width = max((column + 1 for column, name in enumerate(names) if name), default=grid.cells.shape[1])
    for row, column in np.argwhere(grid.cells[:, width:] != ""):
        if is_number(cell := grid.cells[row, width + column]):
            hint = " A number with a comma in it needs quotes." if grid.separator == "," else ""
            raise InputError(f"line {grid.lines[row]} has {cell!r} beyond the header's {width} columns.{hint}")


def _dated_rows(cells: np.ndarray) -> int:
    """How many rows have a time and something beside it."""
    for row in range(len(cells) - 1):
        if by_names(cells[row], cells[row + 1 :]):
            return len(cells) - row - 1
    if cells.shape[1] < 2 or by_content(["" for _ in cells.T], cells, anywhere=True) is None:
        return 0
    return sum(any(map(is_stamp, row)) and bool(row[1:].any()) for row in cells)


def _first_row(cells: np.ndarray) -> int:
    """The first row of data. A title can hold a date too, but not in the time column and beside a number."""
    time = by_content(["" for _ in cells.T], cells, anywhere=True)
    if time is None:
        raise InputError(_NO_TIME)
    dated = [row for row, cell in enumerate(cells[:, time.key]) if is_stamp(cell) and not COMMENT.match(cells[row, 0])]
    if not dated:
        raise InputError(_NO_TIME)
    start = next((row for row in dated if any(map(is_number, np.delete(cells[row], time.key)))), dated[0])
    # Rows with no values or with a mistyped date are data too, and must not pass for the header.
    while start and re.match(r"\d+[-./ ]\w+[-./ ]\d|\d{8}", cells[start - 1, time.key]):
        start -= 1
    return start


def _header(above: np.ndarray, body: np.ndarray) -> tuple[list[str], list[str]]:
    """The columns' names, and all the header's text for each."""
    used = np.flatnonzero((body[:20] != "").any(axis=0))
    numeric = [column for column in used[1:] if any(map(is_number, body[:20, column]))] or list(used[1:])
    plain = [row for row in above if not COMMENT.match(row[0])]
    # numpy.savetxt writes the header as a comment.
    commented = [np.array([COMMENT.sub("", row[0], 1).strip(), *row[1:]], dtype=object) for row in above[-1:]]
    for rows in (plain[-3:], [row for row in commented if all(row[numeric])]):
        naming = [index for index, row in enumerate(rows) if any(row[numeric])]
        if not naming:
            continue
        index = naming[-1]
        upper = rows[index - 1] if index - 1 in naming else None
        if upper is not None and _are_units(rows[index], numeric) and all(upper[numeric]):
            index, upper = index - 1, None
        names = list(rows[index])
        for row in rows[index + 1 :]:  # pandas puts the name of the index below the others
            names = [
                name or (cell if column not in numeric else "")
                for column, (name, cell) in enumerate(zip(names, row, strict=True))
            ]
        if upper is not None and len(set(rows[index][numeric])) < len(numeric):
            group = ""
            for column in numeric:
                group = upper[column] or group  # a merged cell spans its columns
                names[column] = f"{group} {names[column]}".strip()
        return names, [" ".join(column).strip() for column in zip(*rows[index:], strict=True)]
    return [""] * body.shape[1], [""] * body.shape[1]


def _are_units(row: np.ndarray, numeric: list[int]) -> bool:
    """Whether this is a row of units. One that names the time column is the header, even if it says "MW"."""
    return all(not cell or _UNIT.fullmatch(cell) for cell in row[numeric]) and not any(map(is_time_name, row))
