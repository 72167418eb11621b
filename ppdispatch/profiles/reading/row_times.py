"""How the columns of the time add up to each row's time."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from ppdispatch.errors import InputError
from ppdispatch.profiles.reading.clocks import MIDNIGHT, from_counts, with_colon
from ppdispatch.profiles.reading.dates import CENTURY_PIVOT
from ppdispatch.profiles.reading.grid import Grid
from ppdispatch.profiles.reading.names import is_label_name, mentions_day
from ppdispatch.profiles.reading.numbered import (
    LAST_HOUR,
    at_hours,
    at_periods,
    at_periods_of_hours,
    numbers_in,
    over_days,
)
from ppdispatch.profiles.reading.records import Form, Request, Times
from ppdispatch.profiles.reading.stamps import is_clock, parse_stamps
from ppdispatch.profiles.reading.time_columns import TimeColumns
from ppdispatch.profiles.reading.values import is_number

_ANY_DAY = pd.Timestamp("1990-01-01")  # for a file that names none; typical weather years are put in 1990, too
_MOST_PERIODS_IN_AN_HOUR = 12


def read_times(grid: Grid, time: TimeColumns, names: list[str], header: str, request: Request) -> Times:
    """The time of each row. `header` is the text above the columns of the time."""
    part = {name: grid.cells[:, column] for name, column in time.parts.items()}
    texts = _stamps_or_dates(grid, time, part, request)
    clock = part.get("hour") if time.clock is None else grid.cells[:, time.clock]
    if clock is not None and (clock == "").any():
        raise InputError(f"line {grid.lines[clock == ''][0]} has a date but no time of day.")
    hours = None if clock is None or "minute" in part else _hour_numbers(clock, time.has_date)
    if hours is not None or "period" in part:
        midnights = _parsed(_dates(texts) + " 00:00", grid, time, header, request)
        times = _at_numbers(midnights, hours, grid, time, names, request)
    else:
        stamps = texts if clock is None else _dates(texts) + " " + _clock_texts(clock, part)
        times = _parsed(stamps, grid, time, header, request)
        has_ends_beside = bool(time.ends) and not set(time.ends) & set(time.start)
        times = replace(times, form=Form.START) if has_ends_beside else times
    return times if time.has_date else over_days(times, _starts_a_series(grid, time, names, request), request)


def _dates(texts: np.ndarray) -> np.ndarray:
    return _each(_filled_down(texts), lambda text: MIDNIGHT.sub("", text))


def _parsed(stamps: np.ndarray, grid: Grid, time: TimeColumns, header: str, request: Request) -> Times:
    with_zones = stamps if time.zone is None else stamps + " " + grid.cells[:, time.zone]
    return parse_stamps(with_zones, grid.lines, header, request.dayfirst)


def _at_numbers(
    midnights: Times, hours: np.ndarray | None, grid: Grid, time: TimeColumns, names: list[str], request: Request
) -> Times:
    """The times from the numbers of hours, of periods, or of both."""
    if hours is not None and "period" not in time.parts:
        return at_hours(midnights, hours)
    column = time.parts["period"]
    periods = _period_numbers(grid.cells[:, column], grid.lines, names[column])
    if hours is not None and _start_anew_each_hour(periods, hours):
        return at_periods_of_hours(at_hours(midnights, hours), periods, names[column], request)
    return at_periods(midnights, periods, names[column], request, hours)


def _start_anew_each_hour(periods: np.ndarray, hours: np.ndarray) -> bool:
    """Whether these are periods of the hour, and not of the day."""
    pairs = set(zip(periods, hours, strict=True))
    return periods.max() <= _MOST_PERIODS_IN_AN_HOUR and (len(pairs) > len(set(periods)) or not np.ptp(hours))


def _starts_a_series(grid: Grid, time: TimeColumns, names: list[str], request: Request) -> np.ndarray:
    """The rows at which a column changes that may name the series of a long table."""

    def names_series(column: int) -> bool:
        name = names[column]
        is_text = not any(map(is_number, grid.cells[:2, column])) and column not in (*time.start, *time.ends)
        return name in request.by if request.by else (is_text or is_label_name(name)) and not mentions_day(name)

    labels = grid.cells[:, list(filter(names_series, range(grid.cells.shape[1])))]
    return np.append(True, (labels[1:] != labels[:-1]).any(axis=1))


def _stamps_or_dates(grid: Grid, time: TimeColumns, part: dict[str, np.ndarray], request: Request) -> np.ndarray:
    """The text of each row's stamp, or of its date if the time of day is in another column."""
    texts = grid.cells[:, time.key]
    lacks_year = "month" in part and "year" not in part
    if request.date is not None and time.has_date and not lacks_year:
        request.notes.append("date= is not used, since the file has dates of its own.")
    if not time.has_date or lacks_year:
        date = request.date or _ANY_DAY
        if request.date is None:
            where = f"no year, so it is put in {date:%Y}" if lacks_year else f"no date, so it starts on {date:%Y-%m-%d}"
            request.inferred.append(f"it has {where} (date=)")
        texts = np.full(len(texts), f"{date:%Y}" if lacks_year else f"{date:%Y-%m-%d}", dtype=object)
    if time.counted:
        return from_counts(texts, grid.lines)
    if "month" in part and ("day" in part or "doy" not in part):
        return _each(texts, _with_century) + "-" + part["month"] + "-" + part.get("day", "1")
    if "doy" in part:
        return _each(texts + " " + part["doy"], _from_day_of_year)
    return texts


def _hour_numbers(clock: np.ndarray, has_date: bool) -> np.ndarray | None:
    """The cells as numbers, if each is that of an hour. 0100 and 2400 are clocks, but a week has an hour 100."""
    numbers = numbers_in(clock)
    if np.isnan(numbers).any() or any(len(cell) > 2 and cell.isdigit() and cell[0] == "0" for cell in set(clock)):
        return None
    counts_on = not has_date and len(set(numbers)) > 1 and (np.diff(np.unique(numbers)) == 1).all()
    return numbers if numbers.max() <= LAST_HOUR or counts_on else None


def _period_numbers(cells: np.ndarray, lines: np.ndarray, name: str) -> np.ndarray:
    numbers = numbers_in(cells)
    wrong = np.isnan(numbers)
    if wrong.any():
        raise InputError(f"line {lines[wrong][0]}: {cells[wrong][0]!r} in {name!r} is not the number of a period.")
    return numbers


def _with_century(year: str) -> str:
    if len(year) != 2:
        return year
    century = "20" if year < str(CENTURY_PIVOT) else "19"
    return century + year


def _clock_texts(clock: np.ndarray, part: dict[str, np.ndarray]) -> np.ndarray:
    """Times of day with colons, from a column of clocks or hours, and any of minutes and seconds."""
    if "minute" not in part or is_clock(clock[0]):
        military = any(cell.isdigit() and len(cell) > 2 for cell in set(clock))
        return _each(clock, lambda text: with_colon(text, military))
    for unit in ("minute", "second"):
        if unit in part:
            clock = clock + ":" + _each(part[unit], lambda text: text.zfill(2))
    return clock


def _filled_down(dates: np.ndarray) -> np.ndarray:
    """A date that is written once stands for the rows below it."""
    written_rows = np.where(dates != "", np.arange(len(dates)), 0)
    return dates[np.maximum.accumulate(written_rows)]


def _each(texts: np.ndarray, change: Callable[[str], str]) -> np.ndarray:
    """`change` of each text, worked out once for each distinct one."""
    codes, distinct = pd.factorize(texts)
    return np.array([change(text) for text in distinct], dtype=object)[codes]


def _from_day_of_year(text: str) -> str:
    date = pd.to_datetime(text, format="%Y %j", errors="coerce")
    return text if pd.isna(date) or str(date.year) != text[:4] else date.strftime("%Y-%m-%d")
