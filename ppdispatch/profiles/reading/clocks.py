"""Times in other spellings than a stamp's: clocks with no colon, and counts of days or seconds."""

import re

import numpy as np
import pandas as pd

from ppdispatch.errors import InputError
from ppdispatch.profiles.reading.stamps import is_clock

MIDNIGHT = re.compile(r"[ T]0?0:00(:00)?$")
_HOUR = re.compile(r"(\d\d?)(?:[.,]0|h| Uhr)?(?: ?[-–] ?(\d\d?))?( ?[AaPp][Mm])?")
_HOUR_MINUTE = re.compile(r"(\d\d?)[.h](\d\d)")
_EXCEL_DAYS = (20_000, 80_000)  # 1954 to 2119
_UNIX_SECONDS = (3e8, 4e9)  # 1979 to 2096
_EXCEL_ROUNDING_S = 5  # four decimals of a day miss the minute by up to 4.3 s


def is_hour(text: str) -> bool:
    """Whether the text is a time of day, if need be without its colon."""
    return is_clock(with_colon(text, len(text) > 2))


def with_colon(text: str, military: bool) -> str:
    """A clock such as "13", "1 PM" or "13.30", with a colon. With `military`, "130" is 01:30."""
    if military and text.isdigit() and len(text) <= 4:
        return f"{text.zfill(4)[:2]}:{text.zfill(4)[2:]}"
    if match := _HOUR.fullmatch(text):
        until = f" - {match[2]}:00" if match[2] else ""
        return f"{match[1]}:00{match[3] or ''}{until}"
    match = _HOUR_MINUTE.fullmatch(text)
    return f"{match[1]}:{match[2]}" if match else text


def is_count(text: str) -> bool:
    """Whether the text is a plausible date in Excel's days, or in Unix seconds or milliseconds."""
    if not re.fullmatch(r"[0-9]+([.,][0-9]+)?", text):
        return False
    count = float(text.replace(",", "."))
    return _EXCEL_DAYS[0] < count < _EXCEL_DAYS[1] or any(
        _UNIX_SECONDS[0] < count / scale < _UNIX_SECONDS[1] for scale in (1, 1000)
    )


def from_counts(texts: np.ndarray, lines: np.ndarray) -> np.ndarray:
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
