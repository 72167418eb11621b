"""Finds the table in a grid: its separator, its header and its rows."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ppdispatch.errors import InputError
from ppdispatch.profiles.reading.grid import BLANKS, COMMENT, SEPARATORS, Grid, split
from ppdispatch.profiles.reading.names import is_time_name
from ppdispatch.profiles.reading.numbered import number_in
from ppdispatch.profiles.reading.stamps import is_clock, is_stamp
from ppdispatch.profiles.reading.time_columns import TimeColumns, by_content, by_names, without_date
from ppdispatch.profiles.reading.values import is_number

HEAD = 300  # lines in which the table must begin
_HEAD_CHARACTERS = 500_000  # fewer lines are looked at if they are very long
_LEAST_HEAD = 8  # lines
_OUTER_COLUMNS = 100  # at each side of a very wide table, in which the time is looked for
_MOST_DATES_IN_TITLE = 3  # rows, above a table that has no dates
_MOST_PERIODS = 100  # of a day; a greater number below the table is a sum
_SAMPLE_ROWS = 20  # at the top of the data, that show which columns hold numbers
_FOOTER_ROWS = 20  # at the end of the file, in which footnotes are looked for
_HEADER_ROWS = 3  # at most: groups, names and units

_UNIT = re.compile(
    r"[\[(].*[\])]|[-%]|p\.?u\.?|°.?|deg\w*( ?C)?|[CK]|[kMG]?(W|Wh|VA|[vV][aA][rR]h?|V|A)|hPa|mbar|mm|Hz|m/s|km/h"
    r"|k?Wh?/m\S+|(EUR|USD|GBP|ct|[€$£])(/\w+)?"
)
_TWO_NUMBERS = re.compile(r"\d\D+\d")
_FOOTNOTE = re.compile(r"\d+[).:]? +[^\W\d]{3}")
_NO_TIME = (
    f"no rows with a time were found in the first {HEAD} lines. It needs a time column with dates such as "
    "2024-01-31 13:00 beside the values, or columns named year, month and day, or hour."
)


@dataclass(frozen=True)
class Layout:
    """What the top of a file shows of its table: the columns, which of them hold the time, and where data begin."""

    names: list[str]  # "" where a column has none
    header: list[str]  # all that stands above each column, units included
    time: TimeColumns
    first_line: int
    title: str  # the lines above the header


def holds_times(cells: np.ndarray) -> bool:
    """Whether these first rows of a sheet look like a time series, not like a cover page."""
    return _dated_rows(cells) > 1


class _Trial(NamedTuple):
    """The head of a file, split at one separator."""

    separator: str
    grid: Grid
    dated_rows: int


def split_table(text: str, limit_mb: float) -> tuple[Grid, Layout]:
    """The cells of delimited text, split at the separator that shows the most rows with a time."""
    head = _head(text)
    trials, errors = _try_separators(head, limit_mb)
    # Blanks find a date in nearly any line, so they count only where there is no real separator.
    marked = [trial for trial in trials if trial.separator not in BLANKS]
    if marked:
        trials = [max(marked, key=lambda trial: trial.dated_rows)]
    elif errors:
        raise errors[0]
    elif _in_every_line(";", head) or _in_every_line(",", head):
        raise InputError(_NO_TIME)
    for trial in trials:
        try:
            layout = find_layout(trial.grid)
        except InputError as error:
            errors.append(error)
        else:
            return split(text, trial.separator, limit_mb), layout
    raise errors[0] if errors else InputError(_NO_TIME)


def _head(text: str) -> str:
    lines = text.split("\n", HEAD)[:HEAD]
    fitting = np.searchsorted(np.cumsum(list(map(len, lines))), _HEAD_CHARACTERS)
    return "\n".join(lines[: fitting + _LEAST_HEAD])


def _try_separators(head: str, limit_mb: float) -> tuple[list[_Trial], list[InputError]]:
    """The splits that show over half as many dated rows as the best one, and the errors of those that fail."""
    trials = []
    errors = []
    for separator in SEPARATORS:
        if separator not in head and not (separator in BLANKS and re.search(r"[ \t]", head)):
            continue
        try:
            grid = split(head, separator, limit_mb)
            trials.append(_Trial(separator, grid, _dated_rows(grid.cells)))
        except InputError as error:
            errors.append(error)
    best = max((trial.dated_rows for trial in trials), default=0)
    return [trial for trial in trials if trial.dated_rows > best / 2], errors


def _in_every_line(mark: str, text: str) -> bool:
    return all(mark in line for line in text.split("\n") if line)


def find_layout(grid: Grid) -> Layout:
    """Where the table begins, and what its columns are."""
    grid = grid.take(slice(HEAD))
    cells = grid.cells
    time = None
    if named := _named_time(cells):
        header_row, time = named
        start = next(row for row in range(header_row + 1, len(cells)) if _is_plain_time(cells[row, time.key]))
    else:
        start = _first_row(cells)
    body = cells[start:][[not COMMENT.match(cell) for cell in cells[start:, 0]]]
    names, header = _header(cells[:start], body)
    time = time or by_content(names, body)
    if time is None:
        raise InputError(_NO_TIME)
    if grid.separator in BLANKS and any(names) and _filled(names) != _filled(body[0]):
        raise InputError(f"line {grid.lines[start]} and the header differ in their number of blank-separated cells.")
    header_rows = int(any(names))
    title = "\n".join(" ".join(filter(None, row)) for row in cells[: start - header_rows])
    return Layout(names, header, time, int(grid.lines[start]), title)


def _is_plain_time(cell: str) -> bool:
    """Whether a cell can be a year, a count or a time of day."""
    return cell[:1].isdigit() or is_number(cell) or not np.isnan(number_in(cell))


def _filled(cells: list[str] | np.ndarray) -> int:
    """The number of cells that are not empty."""
    return len([cell for cell in cells if cell])


def _named_time(cells: np.ndarray) -> tuple[int, TimeColumns] | None:
    """The first row that is the header of a time with no stamps, and that time's columns."""
    for row in range(len(cells) - 1):
        if time := by_names(cells[row], cells[row + 1 :]):
            return row, time
    for row in range(len(cells) - 1):
        if time := without_date(cells[row], cells[row + 1 :]):
            dated = [any(map(is_stamp, each)) for each in _outer(cells)]
            return None if any(dated[row:]) or sum(dated) > _MOST_DATES_IN_TITLE else (row, time)
    return None


def _outer(cells: np.ndarray) -> np.ndarray:
    """The columns in which a time is looked for."""
    return np.delete(cells, np.s_[_OUTER_COLUMNS:-_OUTER_COLUMNS], axis=1)


def table_rows(grid: Grid, layout: Layout, notes: list[str]) -> Grid:
    """The rows of data, without the comments, repeated headers and sums among and below them."""
    grid = grid.take(grid.lines >= layout.first_line)
    keep = _plain_data_rows(grid.cells, layout.time.key)
    stray = []
    for row in np.flatnonzero(~keep).tolist():
        cells = grid.cells[row]
        if COMMENT.match(cells[0]):
            continue
        if _has_time(cells, layout.time):
            keep[row] = True
        elif not _is_header(cells, layout) and any(cells[1:]):
            stray.append(row)
    _check_stray_rows(grid, stray, keep, layout.time.key, notes)
    if not keep.any():
        raise InputError("it has no rows of data.")
    grid = grid.take(keep)
    _check_widths(grid, layout.names)
    return grid


def _plain_data_rows(cells: np.ndarray, key: int) -> np.ndarray:
    """The quick test that finds most rows of data: the time begins with a digit, in no footnote or comment."""
    keep = np.array([cell[:1].isdigit() for cell in cells[:, key]])
    for row in range(len(cells))[-_FOOTER_ROWS:]:
        if _FOOTNOTE.match(cells[row, key]) and not any(cells[row, key + 1 :]):
            keep[row] = False
    if key > 0:
        keep &= np.array([not COMMENT.match(cell) for cell in cells[:, 0]])
    return keep


def _has_time(row: np.ndarray, time: TimeColumns) -> bool:
    """Whether a row is data although its time does not begin with a digit."""
    cell = row[time.key]
    if not time.has_date:
        return _is_plain_time(cell)
    if time.clock is not None and not cell and is_clock(row[time.clock]):
        return True  # its date is that of the row above
    numbered = [row[column] for part, column in time.parts.items() if part in ("hour", "period")]
    if numbered and not cell and "year" not in time.parts and number_in(numbered[0]) <= _MOST_PERIODS:
        return True
    if _TWO_NUMBERS.search(cell) and any(map(is_number, row)):
        return True  # it begins with a month or a weekday; the parser refuses it if it is a wrong date
    return is_stamp(cell)


def _check_stray_rows(grid: Grid, stray: list[int], keep: np.ndarray, key: int, notes: list[str]) -> None:
    """Refuse a row with no time inside the table, and note those with numbers below it."""
    last = np.flatnonzero(keep)[-1] if keep.any() else -1
    for row in stray:
        if row < last:
            raise InputError(f"line {grid.lines[row]} is inside the table, but its time is {grid.cells[row, key]!r}.")
    if numbers := [row for row in stray if any(map(is_number, grid.cells[row]))]:
        notes.append(
            f"left out {len(numbers)} row(s) with no time below the table, from line {grid.lines[numbers[0]]}."
        )


def _is_header(row: np.ndarray, layout: Layout) -> bool:
    return all(cell in above for cell, above in zip(row, layout.header, strict=False))


def _check_widths(grid: Grid, names: list[str]) -> None:
    """Refuse rows whose cells have slipped into the wrong columns."""
    if grid.separator is None:
        return
    if grid.separator in BLANKS:
        counts = (grid.cells != "").sum(axis=1)
        odd = counts != counts[0]
        if odd.any():
            raise InputError(f"line {grid.lines[odd][0]} has {counts[odd][0]} blank-separated cells, not {counts[0]}.")
    width = max((column + 1 for column, name in enumerate(names) if name), default=grid.cells.shape[1])
    for row, column in np.argwhere(grid.cells[:, width:] != ""):
        cell = grid.cells[row, width + column]
        if is_number(cell):
            hint = " A number with a comma in it needs quotes." if grid.separator == "," else ""
            raise InputError(f"line {grid.lines[row]} has {cell!r} beyond the header's {width} columns.{hint}")


def _dated_rows(cells: np.ndarray) -> int:
    """How many rows have a time and something beside it."""
    cells = _outer(cells)
    if named := _named_time(cells):
        header_row, _ = named
        return len(cells) - header_row - 1 if cells.shape[1] > 1 else 0
    if cells.shape[1] < 2 or by_content(["" for _ in cells.T], cells, anywhere=True) is None:
        return 0
    return len([row for row in cells if any(map(is_stamp, row)) and row[1:].any()])


def _first_row(cells: np.ndarray) -> int:
    """The first row of data. A title can hold a date too, but not in the time column and beside a number."""
    time = by_content(["" for _ in cells.T], cells, anywhere=True) if any(map(is_stamp, _outer(cells).flat)) else None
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
    sample = body[:_SAMPLE_ROWS]
    used = np.flatnonzero((sample != "").any(axis=0))
    numeric = [column for column in used[1:] if any(map(is_number, sample[:, column]))] or list(used[1:])
    plain = [row for row in above if not COMMENT.match(row[0])]
    # numpy.savetxt writes the header as a comment.
    uncommented = [_without_comment_mark(row) for row in above[-1:]]
    commented = [row for row in uncommented if all(row[numeric])]
    for rows in (plain[-_HEADER_ROWS:], commented):
        if any(any(row[numeric]) for row in rows):
            return _read_header(rows, numeric)
    return [""] * body.shape[1], [""] * body.shape[1]


def _without_comment_mark(row: np.ndarray) -> np.ndarray:
    return np.array([COMMENT.sub("", row[0], 1).strip(), *row[1:]], dtype=object)


def _read_header(rows: list[np.ndarray], numeric: list[int]) -> tuple[list[str], list[str]]:
    """Names and text from a header's rows. A row of groups may stand above the names, or one of units below them."""
    naming = [index for index, row in enumerate(rows) if any(row[numeric])]
    index = naming[-1]
    upper = rows[index - 1] if index - 1 in naming else None
    if upper is not None and _are_units(rows[index], numeric) and all(upper[numeric]):
        index -= 1
        upper = None
    names = list(rows[index])
    for row in rows[index + 1 :]:  # pandas puts the name of the index below the others
        for column, cell in enumerate(row):
            if not names[column] and column not in numeric:
                names[column] = cell
    names_repeat = len(set(rows[index][numeric])) < len(numeric)
    if upper is not None and names_repeat:
        group = ""
        for column in numeric:
            group = upper[column] or group  # a merged cell spans its columns
            names[column] = f"{group} {names[column]}".strip()
    return names, [" ".join(column).strip() for column in zip(*rows[index:], strict=True)]


def _are_units(row: np.ndarray, numeric: list[int]) -> bool:
    """Whether this is a row of units. One that names the time column is the header, even if it says "MW"."""
    return all(not cell or _UNIT.fullmatch(cell) for cell in row[numeric]) and not any(map(is_time_name, row))
