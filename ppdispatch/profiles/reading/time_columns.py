"""Which columns hold the time."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ppdispatch.profiles.reading.clocks import MIDNIGHT, is_count, is_hour
from ppdispatch.profiles.reading.names import (
    is_hour_name,
    is_label_name,
    is_of_the_record,
    is_period_name,
    is_plain_time_name,
    is_time_name,
    mentions_date,
    says_end,
    says_start,
    time_parts,
)
from ppdispatch.profiles.reading.numbered import fills_a_day, number_in, numbers_in
from ppdispatch.profiles.reading.stamps import is_clock, is_stamp
from ppdispatch.profiles.reading.values import is_number
from ppdispatch.profiles.zones import OFFSET, zones_within_words

_SAMPLE_ROWS = 20  # below a header, that show what its columns hold
_LEADING_COLUMNS = 6  # in which the number of a period is looked for, where no name shows it
# A column of dates that hardly changes, such as the day of the export, is not the time.
_LEAST_VARIETY = 0.6  # its distinct dates, as a share of those of the most varied column
_WHOLE_DAYS = re.compile(r"\d{5}(?:[.,]0*)?")
_LEAST_PERIODS_IN_AN_HOUR = 1.5  # on average, in a head that may cut its last hour short

Names = Sequence[str] | np.ndarray


@dataclass(frozen=True)
class TimeColumns:
    """The positions of the columns that hold a row's time. `ends` are those that hold the end of its interval."""

    key: int  # the stamp, the date or the year; in a file with no dates, the time of day
    clock: int | None = None
    zone: int | None = None
    parts: dict[str, int] = field(default_factory=dict)  # "year" to "second", and "period"
    ends: tuple[int, ...] = ()
    counted: bool = False  # the key is a count of days or seconds
    has_date: bool = True
    zoned: int | None = None  # another column of stamps, whose name has a zone where the key's has none

    @property
    def start(self) -> list[int]:
        """The columns that make up the stamp."""
        return sorted({self.key, *self.parts.values()} | {each for each in (self.clock, self.zone) if each is not None})


def by_names(row: np.ndarray, below: np.ndarray) -> TimeColumns | None:
    """The time that is written in plain numbers, if `row` is a header that says so."""
    parts = time_parts(row)
    time_names = [column for column, name in enumerate(row) if not name[:1].isdigit() and is_time_name(name)]
    if not (parts or time_names) or any(map(is_stamp, below[min(1, len(below) - 1)])):
        return None
    if len(below) > 1 and not any(map(is_number, below[0])):
        below = below[1:]  # without the row of units
    return _date_in_parts(row, below, parts) or _counted_time(row, below, time_names)


def _date_in_parts(row: np.ndarray, below: np.ndarray, parts: dict[str, int]) -> TimeColumns | None:
    """A year beside a month or a day of the year; or, in a typical year, only a month and a day."""
    if "year" in parts and ("month" in parts or "doy" in parts):
        key = parts["year"]
    elif "month" in parts and "day" in parts:
        key = parts["month"]
    else:
        return None
    sample = below[:_SAMPLE_ROWS]
    if not _mostly(sample[:, key], is_number):
        return None
    clock = _clock(row, sample, parts)
    dates = below[:, [at for part, at in parts.items() if part in ("year", "month", "day", "doy")]]
    dates_repeat = len(set(map(tuple, dates))) < len(dates)
    if clock is None and dates_repeat:
        parts = parts | _numbered(row, below, parts)
    return TimeColumns(key, clock, parts=parts)


def _counted_time(row: np.ndarray, below: np.ndarray, candidates: list[int]) -> TimeColumns | None:
    """Excel's days, or Unix seconds."""
    sample = below[:_SAMPLE_ROWS]
    key = next((column for column in candidates if _mostly(sample[:, column], is_count)), None)
    if key is None:
        return None
    clock = _clock(row, sample, {"key": key})
    are_whole_days = bool(_WHOLE_DAYS.fullmatch(below[0, key]))
    dates_repeat = len(set(below[:, key])) < len(below)
    parts = _numbered(row, below, {"key": key}) if clock is None and are_whole_days and dates_repeat else {}
    return TimeColumns(key, clock, parts=parts, counted=True)


def without_date(row: np.ndarray, below: np.ndarray) -> TimeColumns | None:
    """The time of day, if `row` is the header of a table that has only that."""
    for column, name in enumerate(row[:_LEADING_COLUMNS]):
        cells = below[:, column]
        is_named = is_hour_name(name) or is_period_name(name) or is_time_name(name)
        if name[:1].isdigit() or not (is_named or (says_start(name) and _mostly(cells, is_clock))):
            continue
        if any(mentions_date(other) and any(below[:, at]) for at, other in enumerate(row) if at != column):
            return None  # it has dates, but in a form that is not read
        if _mostly(cells, lambda cell: is_hour(cell) and not is_number(cell)):
            ends = [at for at, other in enumerate(row) if says_end(other) and _mostly(below[:, at], is_clock)]
            return TimeColumns(column, clock=column, ends=tuple(ends), has_date=False)
        numbers = _known_numbers(cells)
        is_a_day = len(numbers) == 24 and np.ptp(numbers) == 23 and numbers.min() <= 1
        if len(numbers) > len(cells) / 2 and (is_a_day or not is_time_name(name)):
            part = "period" if is_period_name(name) else "hour"
            minute = {"minute": column + 1} if time_parts(row).get("minute") == column + 1 else {}
            return TimeColumns(column, parts={part: column} | minute, has_date=False)
    return None


def by_content(names: Sequence[str], body: np.ndarray, *, anywhere: bool = False) -> TimeColumns | None:
    """The time, from the columns that hold dates. With `anywhere`, the rows need not all be data."""
    stamps = [list(filter(is_stamp, column)) for column in body.T]
    dated = _dated_columns(stamps, body, anywhere)
    if not dated:
        return None
    dated = [column for column in dated if not is_of_the_record(names[column])] or dated
    starts = [column for column in dated if not says_end(names[column])] or dated
    key = _first_varied(starts, stamps)
    if anywhere:
        return TimeColumns(key)
    clock, parts = _time_of_day(names, body, key, stamps[key])
    is_whole_stamp = clock is None and not parts
    if is_whole_stamp and _are_plain_dates(stamps[key]):
        key = _first_varied([key, *dated], stamps)  # a trading day, beside the end of each interval
    zone = next((at for at, name in enumerate(names) if _is_zone(name, body[:, at])), None)
    named_ends = [at for at, name in enumerate(names) if says_end(name)]
    ends = tuple(at for at in named_ends if at in dated or _mostly(body[:, at], is_clock))
    zoned = _with_zone(names, dated, key) if is_whole_stamp else None
    return TimeColumns(key, clock, zone, parts, ends, zoned=zoned)


def _are_plain_dates(stamps: list[str]) -> bool:
    return not any(":" in stamp and not MIDNIGHT.search(stamp) for stamp in stamps)


def _with_zone(names: Sequence[str], dated: list[int], key: int) -> int | None:
    """Another column of the rows' times that names a zone, if the key does not. Best, it marks the same end."""
    if zones_within_words(names[key]):
        return None
    others = [at for at in dated if zones_within_words(names[at]) and is_plain_time_name(names[at])]
    return min(others, key=lambda at: says_end(names[at]) != says_end(names[key]), default=None)


def _first_varied(columns: list[int], stamps: list[list[str]]) -> int:
    variety = max(len(set(stamps[column])) for column in columns)
    return next(column for column in columns if len(set(stamps[column])) > _LEAST_VARIETY * variety)


def _dated_columns(stamps: list[list[str]], body: np.ndarray, anywhere: bool) -> list[int]:
    """The columns with over half as many stamps as any has. Unless `anywhere`, half their cells must be stamps."""
    most = max(map(len, stamps), default=0)
    dated = []
    for column, found in enumerate(stamps):
        if len(found) > most / 2 and (anywhere or len(found) >= np.count_nonzero(body[:, column] != "") / 2):
            dated.append(column)
    return dated


def _time_of_day(
    names: Sequence[str], body: np.ndarray, key: int, stamps: list[str]
) -> tuple[int | None, dict[str, int]]:
    """Beside stamps that are plain dates: the column of the clock, and those of hour, minute, second or period."""
    if not _are_plain_dates(stamps):
        return None, {}
    dates_repeat = len(set(stamps)) < len(body)
    if not dates_repeat and len(body) != 1:
        # Beside dates that never repeat, a column of hours is a value.
        end_names = [name if says_end(name) else "" for name in names]
        return _clock(end_names, body, {"key": key}), {}
    parts = {part: at for part, at in time_parts(names).items() if part in ("hour", "minute", "second")}
    if "hour" not in parts:
        parts = {}
    clock = _clock(names, body, {"key": key, **parts})
    if clock is not None:
        parts = {part: at for part, at in parts.items() if at != clock and parts["hour"] == clock}
    elif dates_repeat:
        parts |= _numbered(names, body, {"key": key, **parts})
    return clock, parts


def _numbered(names: Names, body: np.ndarray, taken: dict[str, int]) -> dict[str, int]:
    """Beside dates that repeat: the columns that number the hour, and the period of the day or of that hour."""
    if "minute" in taken:
        return {}
    free = [column for column in range(len(names)) if column not in taken.values()]

    def named(test: Callable[[str], bool]) -> int | None:
        return next((at for at in free if test(names[at]) and _mostly(body[:, at], _is_numbered)), None)

    hour = taken.get("hour", named(is_hour_name))
    period = named(is_period_name)
    if hour is not None and period is not None and _divides_hours(body[:, period], body[:, hour]):
        return {"hour": hour, "period": period}
    if hour is not None:
        return {"hour": hour}
    if period is None:
        period = next((at for at in free[:_LEADING_COLUMNS] if _counts_a_day(names[at], body[:, at])), None)
    return {} if period is None else {"period": period}


def _divides_hours(periods: np.ndarray, hours: np.ndarray) -> bool:
    """Whether periods tell the rows of one hour apart. The head of a long table may not get past the first hour."""
    pairs = set(zip(hours, periods, strict=True))
    return len(set(hours)) == 1 or len(pairs) > _LEAST_PERIODS_IN_AN_HOUR * len(set(hours))


def _is_numbered(text: str) -> bool:
    return not np.isnan(number_in(text))


def _known_numbers(cells: np.ndarray) -> np.ndarray:
    numbers = numbers_in(cells)
    return numbers[~np.isnan(numbers)]


def _counts_a_day(name: str, cells: np.ndarray) -> bool:
    """Whether a column with another name counts through the periods of a day."""
    numbers = _known_numbers(cells)
    if is_label_name(name) or len(numbers) <= len(cells) / 2 or numbers.min() > 1:
        return False
    return bool(fills_a_day(np.ptp(numbers) + 1)) and np.mean(np.abs(np.diff(numbers)) == 1) > 0.5


def _mostly(cells: np.ndarray, test: Callable[[str], bool]) -> bool:
    return sum(map(test, cells)) > len(cells) / 2


def _clock(names: Names, body: np.ndarray, taken: dict[str, int]) -> int | None:
    """The column with the time of day."""
    clocks = [column for column in range(body.shape[1]) if _mostly(body[:, column], is_clock)]
    if clocks:
        return next((column for column in clocks if not says_end(names[column])), clocks[0])
    for column, name in enumerate(names):
        named = is_time_name(name) or re.fullmatch(OFFSET, name)
        if "hour" not in taken and column not in taken.values() and named and _mostly(body[:, column], is_hour):
            return column
    return None


def _is_zone(name: str, cells: np.ndarray) -> bool:
    named = re.search(r"(?i)zone|offset|^tz$", name)
    return bool(named) and _mostly(cells, lambda cell: bool(re.fullmatch(OFFSET, cell)))
