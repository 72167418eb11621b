"""`read_time_series`: the steps from a file to a frame."""

import os
from collections.abc import Iterable
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd

from ppdispatch.arguments import choice, flag, number, whole
from ppdispatch.errors import InputError, listing, warn
from ppdispatch.profiles.reading.axis import Records, on_axis, report_gaps
from ppdispatch.profiles.reading.grid import Grid
from ppdispatch.profiles.reading.layout import Layout, find_layout, split_table, table_rows
from ppdispatch.profiles.reading.source import decode, load
from ppdispatch.profiles.reading.stamps import is_clock, parse_stamps
from ppdispatch.profiles.reading.time_columns import read_times
from ppdispatch.profiles.reading.values import MISSING_WORDS, Marks, blank_sentinels, distinct, read_values
from ppdispatch.profiles.reading.weather import read_weather, weather_format
from ppdispatch.profiles.reading.workbook import as_text, is_workbook, read_sheet
from ppdispatch.profiles.reading.zones import Zone, check_zone, named_zones

_MOST_NAMED = 50  # columns in one warning
_WEATHER_HEAD = 30  # rows of a sheet in which a weather format shows


def read_time_series(
    path: str | os.PathLike[str],
    *,
    tz: Zone | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    missing: str | float | Iterable[str | float] = (),
    max_size_mb: float = 200,
) -> pd.DataFrame:
    """Read a CSV, Excel (.xlsx) or weather file as floats on a sorted, unique `DatetimeIndex` named "time".

    The layout is found from the content. What the file leaves open is an `InputError` that names the argument to
    give. Missing values (NaN), absent rows and columns that are left out each give a `DispatchWarning`; nothing is
    filled in.

    Args:
        path: A local file.
        tz: The zone of the result. Stamps with no zone are taken to be in it, and others are converted to it.
        dayfirst: Whether 01/02/2024 is 1 February.
        decimal: The decimal mark, "." or ",".
        encoding: The encoding of a text file that is not UTF-8, UTF-16, UTF-32 or Windows-1252.
        sheet: The name of a sheet, or its position from 0.
        missing: More words or numbers that mark a missing value.
        max_size_mb: A larger file, or a workbook that unpacks to more, is refused before it is read.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path is a {type(path).__name__}; it must be the path of a file.")
    if encoding is not None and not isinstance(encoding, str):
        raise InputError(f"encoding is {encoding!r}; it must be a name such as 'cp1252'.")
    tz = check_zone(tz)
    dayfirst = None if dayfirst is None else flag("dayfirst", dayfirst)
    sheet = sheet if sheet is None or isinstance(sheet, str) else whole("sheet", sheet, 0)
    marks = _marks(decimal, missing)
    limit_mb = number("max_size_mb", max_size_mb, 0, above=True)

    notes: list[str] = []
    try:
        source = _open(path, encoding, sheet, limit_mb)
        records = _records(source, dayfirst, marks, limit_mb, notes)
        if records.values.empty:
            others = f" Empty or text: {listing(map(repr, records.left_out))}." if records.left_out else ""
            raise InputError(f"it has no column of numbers.{others}")
        records = replace(records, values=blank_sentinels(records.values, marks, records.lines, notes))
        frame = on_axis(records, tz, notes)
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from error.__cause__

    _report_missing(frame, records.left_out, notes)
    report_gaps(frame.index, notes)
    for note in notes:
        warn(f"{os.fspath(path)}: {note}")
    return frame


def _report_missing(frame: pd.DataFrame, left_out: list[str], notes: list[str]) -> None:
    """Note the columns that were left out, and the values that are missing in the others."""
    if left_out:
        notes.append(f"left out the columns of text or with no values: {listing(map(repr, left_out), _MOST_NAMED)}.")
    counts = frame.isna().sum()
    counts = counts[counts > 0]
    if len(counts):
        columns = listing((f"{count} in {name!r}" for name, count in counts.items()), _MOST_NAMED)
        notes.append(f"missing values are NaN: {columns}. The first is at {frame.isna().any(axis=1).idxmax()}.")


def _marks(decimal: str | None, missing: object) -> Marks:
    """The checked arguments `decimal` and `missing`, with the usual words for a missing value added."""
    given = list(missing) if isinstance(missing, Iterable) and not isinstance(missing, str) else [missing]
    words = set(MISSING_WORDS)
    numbers = []
    for mark in given:
        if isinstance(mark, str):
            words.add(mark.strip().lower())
            if mark.strip().removeprefix("-").isdecimal():
                numbers.append(float(mark))
        elif isinstance(mark, Real):
            numbers.append(float(mark))
        elif mark is not None:
            raise InputError(f"missing holds {mark!r}; it must be a list of words and numbers.")
    return Marks(None if decimal is None else choice("decimal", decimal, ".,"), frozenset(words), tuple(numbers))


def _open(path: str | os.PathLike[str], encoding: str | None, sheet: str | int | None, limit_mb: float) -> str | Grid:
    """The file's text or, of a workbook, the cells of its sheet."""
    content = load(path, limit_mb)
    if not is_workbook(content):
        if sheet is not None:
            raise InputError(f"sheet is {sheet!r}, but this is no Excel workbook.")
        return decode(content, encoding)
    grid = read_sheet(content, sheet, limit_mb)
    # A CSV that was opened with the wrong separator has whole lines in its first column.
    if grid.cells.shape[1] == 1 or weather_format(as_text(grid.take(slice(_WEATHER_HEAD)))):
        return as_text(grid)
    return grid


def _records(source: str | Grid, dayfirst: bool | None, marks: Marks, limit_mb: float, notes: list[str]) -> Records:
    """The rows of a sheet, a weather file or delimited text."""
    if isinstance(source, Grid):
        return _table(source, find_layout(source), dayfirst, marks, notes)
    if form := weather_format(source):
        return read_weather(source, form, marks, notes)
    grid, layout = split_table(source, limit_mb)
    return _table(grid, layout, dayfirst, marks, notes)


def _table(grid: Grid, layout: Layout, dayfirst: bool | None, marks: Marks, notes: list[str]) -> Records:
    """The times and values of a table whose layout is known."""
    grid = table_rows(grid, layout, notes)
    header = " ".join(layout.header[column] for column in layout.time.start)
    wall, offsets = read_times(grid.cells, grid.lines, layout.time, header, dayfirst)
    names = layout.names + [""] * (grid.cells.shape[1] - len(layout.names))
    time_columns = (*layout.time.start, *layout.time.ends)
    used = [column for column, name in enumerate(names) if name or any(grid.cells[:, column])]
    columns = [column for column in used if column not in time_columns]
    left_out = []
    if columns[:1] == [0] and not names[0] and _counts_rows(grid.cells[:, 0]):
        columns.remove(0)
        left_out.append("column 1")
    typed = None if grid.typed is None else grid.typed[:, columns]
    grid = replace(grid, cells=grid.cells[:, columns], typed=typed)
    labels = distinct([names[at] or f"column {at + 1}" for at in columns], notes)
    values, text = read_values(grid, labels, marks)
    records = Records(values, wall, offsets, grid.lines, left_out + text, named_zones(header))
    by_day = values.shape[1] > 2 and all(map(is_clock, values.columns)) and (wall == wall.normalize()).all()
    return _unfold_days(records) if by_day else records


def _unfold_days(records: Records) -> Records:
    """One series from a row for each day and a column for each time of day."""
    days = records.wall.argsort()
    count = records.values.shape[1]
    lines = records.lines[days].repeat(count)
    stamps = [f"{day:%Y-%m-%d} {clock}" for day in records.wall[days] for clock in records.values.columns]
    wall, offsets = parse_stamps(np.array(stamps, dtype=object), lines, "", None)
    values = pd.DataFrame({"value": records.values.to_numpy()[days].ravel()})
    return replace(records, values=values, wall=wall, offsets=offsets, lines=lines)


def _counts_rows(cells: np.ndarray) -> bool:
    """Whether these are the row numbers that pandas and R write."""
    return all(map(str.isdecimal, cells)) and bool((np.abs(np.diff(cells.astype(float))) == 1).all())
