"""From the text of time stamps to times."""

import re
from collections.abc import Callable
from functools import lru_cache

import numpy as np
import pandas as pd

from ppdispatch.errors import InputError
from ppdispatch.profiles.reading.dates import parse_dates, readings
from ppdispatch.profiles.reading.records import DAY_S, Form, Times, lengths
from ppdispatch.profiles.zones import GREATEST_OFFSET_S, OFFSET, offset_seconds

_HALF = r" ?[AaPp]\.? ?[Mm]\b\.?"
_UNTIL = r" ?(?:[-–—/~]|to|bis) ?"
# 2A:00 and 2B:00 are the two autumn hours in German exports.
_CLOCK = rf"\d\d?[AB]?:\d\d(?::\d\d(?:[.,]\d+)?)?(?:{_HALF})?"
_REPEAT_MARK = r"(?: ?(?:\*|\(?DST\)?|[ABXabx](?!\w)))?"  # of the second autumn hour, which its order tells anyway
_STAMP = re.compile(
    rf"(?<![\d:])({_CLOCK})(?: ?(?:Uhr|h)\b)?{_REPEAT_MARK}(?: ?\(?({OFFSET})\)?(?![\d:./]|-\d\d?-\d))?(?:\[[\w/]+\])?"
)
_END = re.compile(rf"{_UNTIL}.*\d")
_NEXT_CELL = re.compile(r'[;|\t"]|:\d\d[^:]*,[^:]*$')  # after a stamp, this shows that the line was split wrongly
_PLAIN_NUMBER = re.compile(r"[-+]?(?:\d{1,7}|\d{0,7}[.,]\d+(?:[eE][-+]?\d+)?)")
_DATE = r"\d{1,4}[-./]\d\d?[-./]\d{1,4}"
# Spellings whose clock has no colon, and what they are with one.
_RESPELLINGS: tuple[tuple[re.Pattern[str], str | Callable[[re.Match[str]], str]], ...] = (
    (
        re.compile(r"^((?:19|20)\d\d[01]\d[0-3]\d)[T:_ ]?(\d\d):?(\d\d)?:?(\d\d)?(?![\d.,])"),
        lambda match: f"{match[1]} {match[2]}:{match[3] or '00'}:{match[4] or '00'}",
    ),
    (re.compile(rf"^({_DATE}[ T,]+)(\d\d?)[.h]?(\d\d)\.?(\d\d)\b"), r"\1\2:\3:\4"),
    (re.compile(rf"^({_DATE}[ T,]+)(\d\d?)[.h]?(\d\d)(?![\d:])"), r"\1\2:\3"),
    (re.compile(rf"^({_DATE}[ T,]+)(\d\d?){_UNTIL}(\d\d?)$"), r"\1\2:00 - \3:00"),
    (re.compile(rf"^({_DATE}[ ,]+)(?:HE|H|Hour) ?(\d\d?)(?!\d)"), r"\1\2:00"),
    (re.compile(rf"^({_DATE}[ T,]+)(\d\d?)h?(?=[*Xx]?$|Z|{_HALF})"), r"\1\2:00"),
    (re.compile(rf"^({_DATE})(?: ?[–—] ?| - | to | bis |/){_DATE}$"), r"\1"),
)
_SAMPLED_STAMPS = 101  # about so many show which spellings a column has; a prime seldom falls in step with the day


def is_stamp(text: str) -> bool:
    """Whether `text` is a date, with or without a time of day."""
    if not 5 < len(text) < 100 or _PLAIN_NUMBER.fullmatch(text):
        return False
    for pattern, spelling in _RESPELLINGS:
        text = pattern.sub(spelling, text)
    date, clock, _ = _parts(text)
    return _is_date(date) and _seconds(clock) <= DAY_S


def is_clock(text: str) -> bool:
    """Whether `text` is a time of day, or an interval of two."""
    date, clock, _ = _parts(text)
    return bool(clock) and not date


def parse_stamps(texts: np.ndarray, lines: np.ndarray, header: str, dayfirst: bool | None) -> Times:
    """The times of a column of stamps. Of an interval, that is its start."""
    plain = texts.tolist()
    stride = max(1, len(plain) // _SAMPLED_STAMPS)
    for pattern, spelling in _RESPELLINGS:
        if any(pattern.match(text) for text in plain[::stride]):
            plain = [pattern.sub(spelling, text) for text in plain]
    # A year of minutes has only 365 dates and 1440 clocks, so each is parsed once.
    parts = np.array([part for text in plain for part in _parts(text)], dtype=object).reshape(-1, 3)
    day, dates = pd.factorize(parts[:, 0])
    clock, clocks = pd.factorize(parts[:, 1])
    zone, zones = pd.factorize(parts[:, 2])
    _, first_rows = np.unique(day, return_index=True)
    days = parse_dates(dates, lines[first_rows], header, dayfirst)[day]
    seconds = np.array([_seconds(text) for text in clocks])[clock]
    offsets = np.array([offset_seconds(text) for text in zones], dtype=float)[zone]
    is_interval = _is_interval(plain[0])
    if _are_ends(seconds, offsets):
        offsets = np.full(len(offsets), np.nan)
        is_interval = True
    wrong = (seconds > DAY_S) | (np.abs(offsets) > GREATEST_OFFSET_S)
    if wrong.any():
        raise InputError(f"line {lines[wrong][0]}: {texts[wrong][0]!r} is not a time.")
    return Times(pd.DatetimeIndex(days + lengths(seconds)), offsets, seconds, Form.START if is_interval else Form.STAMP)


def _is_interval(text: str) -> bool:
    match = _STAMP.search(text)
    return bool(match and _END.match(text, match.end()))


def _parts(text: str) -> tuple[str, str, str]:
    """Date, clock and offset. Of an interval, those of its start."""
    match = _STAMP.search(text)
    if not match:
        return text, "", ""
    date = text[: match.start()]
    rest = text[match.end() :]
    if rest and (not _END.match(rest) or _NEXT_CELL.search(rest)):
        date += rest  # the year or the whole date follows the clock
    return date.strip(" ,_-"), match[1], match[2] or ""


@lru_cache(maxsize=4096)
def _is_date(text: str) -> bool:
    return bool(readings(text))


def _seconds(clock: str) -> float:
    """Since midnight; infinite if there is no such time."""
    fields = [float(field.replace(",", ".")) for field in re.findall(r"\d+(?:[.,]\d+)?", clock)]
    hour, minute, second = [*fields, 0.0, 0.0, 0.0][:3]
    half = re.search(r"([ap])\.? ?m", clock.lower())
    if minute > 59 or second >= 60 or (half and half[1] == "a" and hour > 12):
        return np.inf
    if half and hour <= 12:
        hour %= 12
        if half[1] == "p":
            hour += 12
    return 3600 * hour + 60 * minute + second


def _are_ends(seconds: np.ndarray, offsets: np.ndarray) -> bool:
    """Whether the -01:00 of 00:00-01:00 ends an interval: an end moves with the clock, and an offset does not."""
    if not (offsets <= 0).all() or not np.isfinite(seconds).all():
        return False
    if (offsets == -DAY_S).all():
        return True
    _, counts = np.unique((-offsets - seconds) % DAY_S, return_counts=True)
    return bool(np.ptp(offsets) and np.ptp(seconds) and counts.max() > len(seconds) / 2)
