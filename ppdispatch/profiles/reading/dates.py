"""Calendar dates in their usual spellings, and whether day or month comes first."""

import datetime as dt
import re
from collections.abc import Sequence

import numpy as np

from ppdispatch.errors import InputError

# English, German, French, Spanish, Italian, Dutch and Portuguese. dateutil knows only the first, and guesses the order.
_MONTHS = (
    "january januar jänner janvier enero gennaio januari janeiro",
    "february februar février febrero febbraio februari fevereiro",
    "march märz maerz mrz mars marzo maart mrt março",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro",
)
_MONTH = {
    name[:length]: month
    for month, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"  # juin or juillet
}
_WEEKDAYS = (
    "monday tuesday wednesday thursday friday saturday sunday montag dienstag mittwoch donnerstag freitag samstag "
    "sonntag lundi mardi mercredi jeudi vendredi samedi dimanche"
)
_FILLERS = {"st", "nd", "rd", "th", "er", "of", "de", "at", "um", "t", "年", "月", "日"} | {
    name[:length] for name in _WEEKDAYS.split() for length in (2, 3, 4, len(name)) if name[:length] not in _MONTH
}
_SPELLING = re.compile(r"\w[\w ,./'-]{4,45}")
_TOKEN = re.compile(r"[0-9]+|[^\W0-9_]+")
_ORDERS = ("dmy", "mdy", "ymd")
_YEARS = range(1800, 2200)  # within what pandas can hold


def readings(text: str) -> dict[str, dt.date]:
    """The date that `text` is in each order of day, month and year that fits. Empty if it is none."""
    if not _SPELLING.fullmatch(text):
        return {}
    tokens = [token for token in _TOKEN.findall(text.lower()) if token not in _FILLERS]
    digits = [token for token in tokens if "0" <= token[0] <= "9"]
    words = [token for token in tokens if token not in digits]
    if words:
        if len(words) > 1 or words[0] not in _MONTH or not digits or len(digits) > 2:
            return {}
        if len(digits) == 1:
            return _certain(digits[0], str(_MONTH[words[0]]), "1") if len(digits[0]) == 4 else {}
        day, year = digits[::-1] if len(digits[0]) == 4 else digits
        return _certain(year, str(_MONTH[words[0]]), day)
    if re.fullmatch(r"(19|20)\d{6}", text):
        return _certain(text[:4], text[4:6], text[6:])
    if re.fullmatch(r"\d{4}[-/]\d\d|\d\d/\d{4}", text):
        return _certain(max(digits, key=len), min(digits, key=len), "1")
    if len(digits) != 3 or re.fullmatch(r"[\d ]+[.,]\d+|[\d.]+,\d+|[\d,]+\.\d+|[\d ]+", text) and text.count(".") < 2:
        return {}
    if len(digits[0]) == 4:
        return _certain(*digits)
    found = {order: _date(*(digits[order.index(part)] for part in "ymd")) for order in _ORDERS}
    return {order: date for order, date in found.items() if date}


def parse_dates(texts: Sequence[str], lines: np.ndarray, header: str, dayfirst: bool | None) -> np.ndarray:
    """The distinct dates of a column, all read in the same order."""
    options = [readings(text) for text in texts]
    orders = list(_ORDERS) if dayfirst is None else ["dmy"] if dayfirst else ["mdy", "ymd"]
    for text, line, option in zip(texts, lines, options, strict=True):
        orders = [order for order in orders if order in option]
        if not option:
            raise InputError(f"line {line}: {text!r} is not a date.")
        if not orders:
            other = "the dates above it" if dayfirst is None else f"dayfirst={dayfirst}"
            raise InputError(f"line {line}: the order of day and month in {text!r} does not fit {other}.")
    dates = {order: np.array([option[order] for option in options], dtype="datetime64[D]") for order in orders}
    first = dates[orders[0]]
    open_rows = np.flatnonzero(np.any([each != first for each in dates.values()], axis=0))
    if not len(open_rows):
        return first
    row = open_rows[0]
    likely = _likely(dates, texts[row], header, dayfirst)
    if any((dates[order] != dates[likely[0]]).any() for order in likely):
        row = np.flatnonzero(np.any([dates[order] != dates[likely[0]] for order in likely], axis=0))[0]
        either = " or ".join(dict.fromkeys(str(dates[order][row]) for order in likely))
        raise InputError(
            f"line {lines[row]}: {texts[row]!r} is {either}, and no date in the file tells whether day or month "
            "comes first; give dayfirst=True or dayfirst=False."
        )
    return dates[likely[0]]


def _likely(dates: dict[str, np.ndarray], example: str, header: str, dayfirst: bool | None) -> list[str]:
    """The orders that are left when the header and custom have had their say."""
    for pattern, order in ((r"(yy|jj)\W?mm", "ymd"), (r"(dd|tt|jj)\W?mm", "dmy"), (r"mm\W?dd", "mdy")):
        if order in dates and re.search(pattern, header.lower()):
            return [order]
    if "dmy" in dates and re.search(r"\d\. ?\d+\.", example):
        return ["dmy"]  # nobody writes month.day.year
    if "ymd" not in dates:
        return list(dates)
    # A two-digit year comes first only where the other orders would make the years pass like days.
    others = [order for order in dates if order != "ymd"]
    if np.ptp(dates["ymd"]) * 10 < min(np.ptp(dates[order]) for order in others):
        return ["ymd"] if dayfirst is False else list(dates)
    return list(dates) if "-" in example and len(dates["ymd"]) == 1 and dayfirst is None else others


def _certain(year: str, month: str, day: str) -> dict[str, dt.date]:
    date = _date(year, month, day)
    return dict.fromkeys(_ORDERS, date) if date else {}


def _date(year: str, month: str, day: str) -> dt.date | None:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return None
    full = int(year) if len(year) == 4 else int(year) + (2000 if int(year) < 69 else 1900)  # as POSIX has it
    try:
        return dt.date(full, int(month), int(day)) if full in _YEARS else None
    except ValueError:
        return None
