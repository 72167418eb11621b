"""What the name of a column says of it."""

import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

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
# The words that may stand around "hour" or "period", as in "Delivery Hour" and "SETTLEMENT_PERIOD".
_BEFORE = "(?:settlement|sett|trading|trade|delivery|market|operating|opr?|dispatch|local|time|liefer)?"
_AFTER = (
    "(?:end|ending|begin|beginning|start|starting|number|num|no|nr|id|index|ofday|oftheday|ofyear|[a-z]{1,3}t|utc)?"
)
_HOUR = re.compile(rf"{_BEFORE}(?:hours?|hr|stunde|heure|hora|ora|uur){_AFTER}|h|hourending.*")
_PERIOD = re.compile(
    rf"{_BEFORE}(?:period[eo]?|interval+o?|slot|block|halfhour|quarterhour|viertelstunde|sp|tp|isp|ptu|mtu){_AFTER}"
)
_TIME = re.compile(
    r"(?i)(unix|epoch|utc)?(time|timestamp|datetime|date|datum|zeit|uhrzeit|zeitstempel|ts|hhmm|)(utc|m?s)?"
)
_END = re.compile(
    r"(?i:(?<![a-z])(end|ending|ende|to|until|till|tot|bis|fin|stop|he)(time|date|zeit)?(?![a-z]))|[a-z]End"
    r"|(?i:(hour|period|interval|time)end)"
)
_START = re.compile(r"(?i)start|begin|(?<![a-z])(from|von|van|début|debut|hb)(?![a-z])")
_LABEL = re.compile(
    r"(?i:(?<![a-z])(id|ptid|name|zone|area|region|node|bus|meter|station|site|unit|plant|customer|code)(?![a-z]))"
    r"|[a-z]I[dD]\b"
)
# A name for the rows' own time, with nothing but its zone or its end beside it.
_PLAIN_TIME = re.compile(
    r"(?:hour|time|date|stamp|interval|period|start|begin(?:ning)?|end(?:ing)?|utc|gmt|[ce]e?s?t|[ecmp][sp]t)++"
)
_OF_THE_RECORD = re.compile(r"(?i)publi|creat|updat|issue|export|download|modif")
_DATE = re.compile(r"(?i)date|datum|fecha")
_DAY = re.compile(r"(?i)day|tag|jour")
_REPEAT_FLAG = re.compile(r"(?i)dst|repeat")


@lru_cache(maxsize=4096)
def _word(name: str) -> str:
    """A name without its brackets, blanks and signs."""
    return re.sub(r"[\[(].*|[\W_]", "", name.lower())


def is_time_name(name: str) -> bool:
    """Whether it is a word for the time, such as "Timestamp (UTC)"."""
    return bool(_word(name) and _TIME.fullmatch(_word(name)))


def is_plain_time_name(name: str) -> bool:
    """Whether it is like "HourUTC" or "GMTIntervalEnd", and unlike "ForecastIssuedUTC"."""
    return bool(_PLAIN_TIME.fullmatch(_word(name)))


def is_of_the_record(name: str) -> bool:
    """Whether a column of this name tells when a row was written, and not when its values held."""
    return bool(_OF_THE_RECORD.search(name))


def mentions_date(name: str) -> bool:
    return bool(_DATE.search(name))


def mentions_day(name: str) -> bool:
    return bool(_DAY.search(name))


def is_hour_name(name: str) -> bool:
    return _PART.get(_word(name)) == "hour" or bool(_HOUR.fullmatch(_word(name)))


def is_period_name(name: str) -> bool:
    return bool(_PERIOD.fullmatch(_word(name)))


def is_label_name(name: str) -> bool:
    """Whether a column of this name would tell series apart, even if it holds numbers."""
    return bool(_LABEL.search(name))


def is_repeat_flag(name: str) -> bool:
    """Whether it is that of a column that marks the repeated hour, such as ERCOT's `DSTFlag`."""
    return bool(_REPEAT_FLAG.search(name))


def says_end(name: str) -> bool:
    return bool(_END.search(name))


def says_start(name: str) -> bool:
    return bool(_START.search(name))


def time_parts(names: Sequence[str] | np.ndarray) -> dict[str, int]:
    """The columns that are named for a year, month, day, hour and so on, by that part."""
    parts: dict[str, int] = {}
    for column, name in enumerate(names):
        if not name or name[0].isdigit():
            continue
        part = _PART.get(_word(name))
        if _word(name) == "mm" and "hour" in parts:
            part = "minute"
        # Only next to the larger unit: elsewhere "min" is a minimum.
        larger = {"minute": "hour", "second": "minute"}.get(part or "")
        if part and (not larger or parts.get(larger) == column - 1 or _word(name) == part):
            parts.setdefault(part, column)
    return parts
