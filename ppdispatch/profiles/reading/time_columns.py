"""Which columns hold the time, and how they add up to one stamp."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ppdispatch.errors import InputError
from ppdispatch.profiles.reading.dates import CENTURY_PIVOT
from ppdispatch.profiles.reading.stamps import is_clock, is_stamp, parse_stamps
from ppdispatch.profiles.reading.values import is_number
from ppdispatch.profiles.reading.zones import OFFSET

_PARTS = {
    "year": "year yr yy yyyy jahr année annee año anno jaar",
    "month": "month mo mon mm monat mois mes mese maand",
    "day": "day dy dd tag jour día dia giorno dag",
    "doy": "doy jday dayofyear",
    "hour": "hour hours hr hh he hourending hourbeginning hourofday stunde heure hora ora uur",
    "minute": "minute minutes min mn minuto",
    "second": "second seconds sec sekunde",
}
_PART = {name: part for part, names in _PARTS.items() for name in names.split()}
_TIME = re.compile(
    r"(?i)(unix|epoch|utc)?(time|timestamp|datetime|date|datum|zeit|uhrzeit|zeitstempel|ts|hhmm|)(utc|m?s)?"
)
_END = re.compile(r"(?i:(?<![a-z])(end|ending|ende|to|until|bis|fin|stop)(time|date|zeit)?(?![a-z]))|[a-z]End")
_HOUR = re.compile(r"(\d\d?)(?:[.,]0|h| Uhr)?(?: ?[-–] ?\d\d?)?( ?[AaPp][Mm])?")
_HOUR_MINUTE = re.compile(r"(\d\d?)[.h](\d\d)")
_EXCEL_DAYS = (20_000, 80_000)  # 1954 to 2119
_UNIX_SECONDS = (3e8, 4e9)  # 1979 to 2096
_MIDNIGHT = re.compile(r"[ T]0?0:00(:00)?$")
_SAMPLE_ROWS = 20  # below a header, that show what its columns hold
# A column of dates that hardly changes, such as the day of the export, is not the time.
_LEAST_VARIETY = 0.6  # its distinct dates, as a share of those of the most varied column
_EXCEL_ROUNDING_S = 5  # four decimals of a day miss the minute by up to 4.3 s


@dataclass(frozen=True)
class TimeColumns:
    """The positions of the columns that hold a row's time. `ends` are those that hold the end of its interval."""

    key: int  # the stamp, the date or the year
    clock: int | None = None
    zone: int | None = None
    parts: dict[str, int] = field(default_factory=dict)
    ends: tuple[int, ...] = ()
    counted: bool = False  # the key is a count of days or seconds

    @property
    def start(self) -> list[int]:
        """The columns that make up the stamp."""
        return sorted({self.key, *self.parts.values()} | {each for each in (self.clock, self.zone) if each is not None})


def by_names(row: np.ndarray, below: np.ndarray) -> TimeColumns | None:
    """The time that is written in plain numbers, if `row` is a header that says so."""
    if any(map(is_stamp, below[min(1, len(below) - 1)])):
        return None
    parts = _parts(row)
    body = below[1:_SAMPLE_ROWS] if len(below) > 1 else below  # a row of units may come first
    if "year" in parts and ("month" in parts or "doy" in parts) and _mostly(body[:, parts["year"]], is_number):
        return TimeColumns(parts["year"], _clock(row, body, parts), parts=parts)
    for column, name in enumerate(row):
        if is_time_name(name) and _mostly(body[:, column], _is_count):
            return TimeColumns(column, _clock(row, body, {"key": column}), counted=True)
    return None


def by_content(names: Sequence[str], body: np.ndarray, *, anywhere: bool = False) -> TimeColumns | None:
    """The time, from the columns that hold dates. With `anywhere`, the rows need not all be data."""
    stamps = [[cell for cell in column if is_stamp(cell)] for column in body.T]
    dated = _dated_columns(stamps, body, anywhere)
    if not dated:
        return None
    starts = [column for column in dated if not _END.search(names[column])] or dated
    variety = max(len(set(stamps[column])) for column in starts)
    key = next(column for column in starts if len(set(stamps[column])) > _LEAST_VARIETY * variety)
    if anywhere:
        return TimeColumns(key)
    clock, parts = _time_of_day(names, body, key, stamps[key])
    zone = next((at for at, name in enumerate(names) if _is_zone(name, body[:, at])), None)
    named_ends = [at for at, name in enumerate(names) if _END.search(name)]
    ends = tuple(at for at in named_ends if at in dated or _mostly(body[:, at], is_clock))
    return TimeColumns(key, clock, zone, parts, ends)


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
    """Beside stamps that are plain dates: the column of the clock, and those of hour, minute and second."""
    if any(":" in stamp and not _MIDNIGHT.search(stamp) for stamp in stamps):
        return None, {}
    dates_repeat = len(set(stamps)) < len(body)
    if not dates_repeat and len(body) != 1:
        # Beside dates that never repeat, a column of hours is a value.
        end_names = [name if _END.search(name) else "" for name in names]
        return _clock(end_names, body, {"key": key}), {}
    parts = {part: at for part, at in _parts(names).items() if part in ("hour", "minute", "second")}
    if "hour" not in parts:
        parts = {}
    clock = _clock(names, body, {"key": key, **parts})
    if clock is not None:
        parts = {part: at for part, at in parts.items() if at != clock and parts["hour"] == clock}
    return clock, parts


def read_times(
    cells: np.ndarray, lines: np.ndarray, time: TimeColumns, header: str, dayfirst: bool | None
) -> tuple[pd.DatetimeIndex, np.ndarray]:
    """The wall-clock times, and their UTC offsets in seconds (NaN where there is none)."""
    texts = cells[:, time.key]
    part = {name: cells[:, column] for name, column in time.parts.items()}
    if time.counted:
        texts = _from_counts(texts, lines)
    elif "month" in part and ("day" in part or "doy" not in part):
        texts = _each(texts, _with_century) + "-" + part["month"] + "-" + part.get("day", "1")
    elif "doy" in part:
        texts = _each(texts + " " + part["doy"], _from_day_of_year)
    clock = part.get("hour") if time.clock is None else cells[:, time.clock]
    if clock is not None:
        clock = _clock_texts(clock, part, lines)
        dates = _each(_filled_down(texts), lambda text: _MIDNIGHT.sub("", text))
        texts = dates + " " + clock
    if time.zone is not None:
        texts = texts + " " + cells[:, time.zone]
    return parse_stamps(texts, lines, header, dayfirst)


def _with_century(year: str) -> str:
    if len(year) != 2:
        return year
    century = "20" if year < str(CENTURY_PIVOT) else "19"
    return century + year


def _clock_texts(clock: np.ndarray, part: dict[str, np.ndarray], lines: np.ndarray) -> np.ndarray:
    """Times of day with colons, from a column of clocks or hours, and any of minutes and seconds."""
    if (clock == "").any():
        raise InputError(f"line {lines[clock == ''][0]} has a date but no time of day.")
    if "minute" not in part or is_clock(clock[0]):
        military = any(cell.isdigit() and len(cell) > 2 for cell in set(clock))
        return _each(clock, lambda text: _with_colon(text, military))
    for unit in ("minute", "second"):
        if unit in part:
            clock = clock + ":" + _each(part[unit], lambda text: text.zfill(2))
    return clock


def _filled_down(dates: np.ndarray) -> np.ndarray:
    """A date that is written once stands for the rows below it."""
    written_rows = np.where(dates != "", np.arange(len(dates)), 0)
    return dates[np.maximum.accumulate(written_rows)]


def is_time_name(name: str) -> bool:
    """Whether a column's name is a word for the time, such as "Timestamp (UTC)"."""
    return bool(_word(name) and _TIME.fullmatch(_word(name)))


def _word(name: str) -> str:
    """A name without its brackets, blanks and signs."""
    return re.sub(r"[\[(].*|[\W_]", "", name.lower())


def _parts(names: Sequence[str] | np.ndarray) -> dict[str, int]:
    """The columns that are named for a year, month, day, hour and so on, by that part."""
    parts: dict[str, int] = {}
    for column, name in enumerate(names):
        part = _PART.get(_word(name))
        if _word(name) == "mm" and "hour" in parts:
            part = "minute"
        # Only next to the larger unit: elsewhere "min" is a minimum.
        larger = {"minute": "hour", "second": "minute"}.get(part or "")
        if part and (not larger or parts.get(larger) == column - 1 or _word(name) == part):
            parts.setdefault(part, column)
    return parts


def _mostly(cells: np.ndarray, test: Callable[[str], bool]) -> bool:
    return sum(map(test, cells)) > len(cells) / 2


def _clock(names: Sequence[str] | np.ndarray, body: np.ndarray, taken: dict[str, int]) -> int | None:
    """The column with the time of day."""
    clocks = [column for column in range(body.shape[1]) if _mostly(body[:, column], is_clock)]
    if clocks:
        return next((column for column in clocks if not _END.search(names[column])), clocks[0])
    for column, name in enumerate(names):
        named = is_time_name(name) or re.fullmatch(OFFSET, name)
        if "hour" not in taken and column not in taken.values() and named and _mostly(body[:, column], _is_hour):
            return column
    return None


def _is_hour(text: str) -> bool:
    return is_clock(_with_colon(text, len(text) > 2))


def _is_zone(name: str, cells: np.ndarray) -> bool:
    named = re.search(r"(?i)zone|offset|^tz$", name)
    return bool(named) and _mostly(cells, lambda cell: bool(re.fullmatch(OFFSET, cell)))


def _with_colon(text: str, military: bool) -> str:
    """A clock such as "13", "1 PM" or "13.30", with a colon. With `military`, "130" is 01:30."""
    if military and text.isdigit() and len(text) <= 4:
        return f"{text.zfill(4)[:2]}:{text.zfill(4)[2:]}"
    if match := _HOUR.fullmatch(text):
        return f"{match[1]}:00{match[2] or ''}"
    match = _HOUR_MINUTE.fullmatch(text)
    return f"{match[1]}:{match[2]}" if match else text


def _each(texts: np.ndarray, change: Callable[[str], str]) -> np.ndarray:
    """`change` of each text, worked out once for each distinct one."""
    codes, distinct = pd.factorize(texts)
    return np.array([change(text) for text in distinct], dtype=object)[codes]


def _from_day_of_year(text: str) -> str:
    date = pd.to_datetime(text, format="%Y %j", errors="coerce")
    return text if pd.isna(date) or str(date.year) != text[:4] else date.strftime("%Y-%m-%d")


def _is_count(text: str) -> bool:
    """Whether the text is a plausible date in Excel's days, or in Unix seconds or milliseconds."""
    if not re.fullmatch(r"[0-9]+([.,][0-9]+)?", text):
        return False
    count = float(text.replace(",", "."))
    return _EXCEL_DAYS[0] < count < _EXCEL_DAYS[1] or any(
        _UNIX_SECONDS[0] < count / scale < _UNIX_SECONDS[1] for scale in (1, 1000)
    )


def _from_counts(texts: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """Stamps from Excel's days, or from Unix seconds or milliseconds."""
    counts = pd.to_numeric(np.array([text.replace(",", ".") for text in texts], dtype=object), errors="coerce")
    excel = counts[0] < _EXCEL_DAYS[1]
    counts = counts / 1000 if counts[0] > _UNIX_SECONDS[1] else counts
    low, high = _EXCEL_DAYS if excel else _UNIX_SECONDS
    wrong = ~((counts > low) & (counts < high))
    if wrong.any():
        raise InputError(f"line {lines[wrong][0]}: {texts[wrong][0]!r} is not a time.")
    if not excel:
        return np.round(counts * 1000).astype("datetime64[ms]").astype(str).astype(object) + "Z"
    seconds = np.round(counts * 86400)
    minutes = np.round(seconds / 60) * 60
    if np.abs(seconds - minutes).max() <= _EXCEL_ROUNDING_S and len(set(minutes)) == len(set(seconds)):
        seconds = minutes
    return (np.datetime64("1899-12-30") + seconds.astype("timedelta64[s]")).astype(str).astype(object)
