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
_ALLOWED_ORDERS = {None: _ORDERS, True: ("dmy",), False: ("mdy", "ymd")}  # by `dayfirst`
_YEARS = range(1800, 2200)  # within what pandas can hold
CENTURY_PIVOT = 69  # as POSIX has it, a two-digit year below it is 20xx, and any other 19xx
_SPAN_RATIO = 10  # an order is implausible if it spreads the dates over so many times as long as another does
_NUMBER = re.compile(r"[\d ]+[.,]\d+|[\d.]+,\d+|[\d,]+\.\d+|[\d ]+")  # with marks for thousands or decimals


def readings(text: str) -> dict[str, dt.date]:
    """The date that `text` is in each order of day, month and year that fits. Empty if it is none."""
    if not _SPELLING.fullmatch(text):
        return {}
    tokens = [token for token in _TOKEN.findall(text.lower()) if token not in _FILLERS]
    digits = [token for token in tokens if "0" <= token[0] <= "9"]
    words = [token for token in tokens if token not in digits]
    if words:
        return _with_month_name(words, digits)
    if re.fullmatch(r"(19|20)\d{6}", text):
        return _certain(text[:4], text[4:6], text[6:])
    if re.fullmatch(r"\d{4}[-/]\d\d|\d\d/\d{4}", text):
        return _certain(max(digits, key=len), min(digits, key=len), "1")
    is_number = _NUMBER.fullmatch(text) and text.count(".") < 2
    if len(digits) != 3 or is_number:
        return {}
    if len(digits[0]) == 4:
        return _certain(*digits)
    found = {}
    for order in _ORDERS:
        part = dict(zip(order, digits, strict=True))
        if date := _date(part["y"], part["m"], part["d"]):
            found[order] = date
    return found


def _with_month_name(words: list[str], digits: list[str]) -> dict[str, dt.date]:
    """The readings of a date such as "31 Jan 2024", "2024 Jan 31" or "January 2024"."""
    if len(words) > 1 or words[0] not in _MONTH or len(digits) not in (1, 2):
        return {}
    month = str(_MONTH[words[0]])
    year_first = len(digits[0]) == 4
    if len(digits) == 1:
        return _certain(digits[0], month, "1") if year_first else {}
    day, year = digits[::-1] if year_first else digits
    return _certain(year, month, day)


def parse_dates(texts: Sequence[str], lines: np.ndarray, header: str, dayfirst: bool | None) -> np.ndarray:
    """The distinct dates of a column, all read in the same order."""
    dates = _dates_by_order(texts, lines, dayfirst)
    orders = list(dates)
    open_rows = _disputed_rows(dates, orders)
    if len(open_rows):
        orders = _likely(dates, texts[open_rows[0]], header, dayfirst)
        open_rows = _disputed_rows(dates, orders)
    if len(open_rows):
        row = open_rows[0]
        either = " or ".join(dict.fromkeys(str(dates[order][row]) for order in orders))
        raise InputError(
            f"line {lines[row]}: {texts[row]!r} is {either}, and no date in the file tells whether day or month "
            "comes first; give dayfirst=True or dayfirst=False."
        )
    return dates[orders[0]]


def _dates_by_order(texts: Sequence[str], lines: np.ndarray, dayfirst: bool | None) -> dict[str, np.ndarray]:
    """The dates in each order that `dayfirst` allows and that fits all of them."""
    options = [readings(text) for text in texts]
    orders = list(_ALLOWED_ORDERS[dayfirst])
    for text, line, option in zip(texts, lines, options, strict=True):
        orders = [order for order in orders if order in option]
        if not option:
            raise InputError(f"line {line}: {text!r} is not a date.")
        if not orders:
            other = "the dates above it" if dayfirst is None else f"dayfirst={dayfirst}"
            raise InputError(f"line {line}: the order of day and month in {text!r} does not fit {other}.")
    return {order: np.array([option[order] for option in options], dtype="datetime64[D]") for order in orders}


def _disputed_rows(dates: dict[str, np.ndarray], orders: list[str]) -> np.ndarray:
    """The rows that these orders do not all read alike."""
    differs = [dates[order] != dates[orders[0]] for order in orders]
    return np.flatnonzero(np.any(differs, axis=0))


def _likely(dates: dict[str, np.ndarray], example: str, header: str, dayfirst: bool | None) -> list[str]:
    """The orders that are left when the header and custom have had their say."""
    for pattern, order in ((r"(yy|jj)\W?mm", "ymd"), (r"(dd|tt|jj)\W?mm", "dmy"), (r"mm\W?dd", "mdy")):
        if order in dates and re.search(pattern, header.lower()):
            return [order]
    if "dmy" in dates and header.startswith("MTU ("):
        return ["dmy"]  # ENTSO-E's market time unit
    if "dmy" in dates and re.search(r"\d\. ?\d+\.", example):
        return ["dmy"]  # nobody writes month.day.year
    if "ymd" not in dates:
        return list(dates)
    # A two-digit year comes first only where the other orders would make the years pass like days.
    others = [order for order in dates if order != "ymd"]
    if np.ptp(dates["ymd"]) * _SPAN_RATIO < min(np.ptp(dates[order]) for order in others):
        return ["ymd"] if dayfirst is False else list(dates)
    could_be_iso = "-" in example and len(dates["ymd"]) == 1 and dayfirst is None
    return list(dates) if could_be_iso else others


def _certain(year: str, month: str, day: str) -> dict[str, dt.date]:
    """The readings of a date whose order is not in doubt: the same in each."""
    date = _date(year, month, day)
    return dict.fromkeys(_ORDERS, date) if date else {}


def _date(year: str, month: str, day: str) -> dt.date | None:
    """The date, or None if there is no such day."""
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return None
    full = int(year)
    if len(year) == 2:
        full += 2000 if full < CENTURY_PIVOT else 1900
    try:
        return dt.date(full, int(month), int(day)) if full in _YEARS else None
    except ValueError:
        return None
