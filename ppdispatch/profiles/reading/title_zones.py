"""The zone that the lines above a table give for its times. A title is prose, so only plain statements count."""

import re

import pandas as pd

from ppdispatch.profiles.zones import ABBREVIATIONS, Zone, offset_seconds, zones_within_words

_WORD = "|".join(word for word in ABBREVIATIONS if word not in ("Z", "WET", "WEST"))  # those are words, too
_SPELLINGS = (
    r"[A-Z][a-z]+/[A-Z][\w/+-]+",
    r"(?:UTC|GMT) ?[+-] ?\d\d?(?::?\d\d)?",
    "WET/WEST",
    rf"(?:{_WORD})(?:/(?:{_WORD}))?",
)
_ZONE = re.compile(rf"(?<![\w/])(?:{'|'.join(_SPELLINGS)})(?![\w/]| offset)")
_OF_TIMES = re.compile(r"(?i)time|date|hour|stamp|zeit|stunde|heure|\b(?:tz|utc|gmt)\b")
_OF_THE_EXPORT = re.compile(r"(?i)creat|generated|export|download|updat|retriev|erstellt")
_AFTER_A_CLOCK = re.compile(r"\d:\d\d(?::\d\d)? ?(?:[AP]M )?\(?[A-Z]{3}")
# The offset of one season may be meant, as in Windows' "(UTC+01:00) Amsterdam, Berlin".
_IN_DOUBT = re.compile(r"(?i)local|lokal|winter|summer|sommer|daylight|convert|\((?:UTC|GMT)[+-][\d:]+\) \w")


def zones_in_title(title: str, header: str, tz: Zone | None) -> tuple[list[Zone], list[str]]:
    """What the title can mean by its one zone, and the words for zones that it has. No zones if it leaves doubt."""
    of_the_column = re.search(rf"(?<!\w){re.escape(header)} in ({_ZONE.pattern})", title) if header else None
    if of_the_column:
        words = [of_the_column[1]]
        in_doubt = False
    else:
        sentences = [text for text in re.split(r"\n|[.;] ", title) if _is_about_the_times(text)]
        words = [word for text in sentences for word in _ZONE.findall(text) if _meanings(word, tz)]
        in_doubt = any(map(_IN_DOUBT.search, sentences)) and not all("/" in word for word in words)
    words = list(dict.fromkeys(words))
    meanings = [_meanings(word, tz) for word in words]
    is_clear = bool(words) and not in_doubt and all(each == meanings[0] for each in meanings)
    return meanings[0] if is_clear else [], words


def _is_about_the_times(sentence: str) -> bool:
    is_of_the_export = _OF_THE_EXPORT.search(sentence) or _AFTER_A_CLOCK.search(sentence)
    return bool(_ZONE.search(sentence) and _OF_TIMES.search(sentence) and not is_of_the_export)


def _meanings(word: str, tz: Zone | None) -> list[Zone]:
    """CST is the American zone, unless the caller's own zone goes by that name, as China's does."""
    winter = pd.Timestamp("2020-01-01", tz=tz)
    if tz is not None and winter.tzname() == word and winter.utcoffset() != pd.Timedelta(seconds=offset_seconds(word)):
        return [tz]
    return zones_within_words(word.replace(" ", ""))
