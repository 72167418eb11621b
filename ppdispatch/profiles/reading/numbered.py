"""Times of day that are numbers: of the hour, of a period of the day, or of a period of the hour."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ppdispatch.errors import InputError
from ppdispatch.profiles.reading.records import DAY_S, HOUR_S, Form, Request, Times, in_words

# The letter or star marks the hour that autumn repeats. The order of the rows tells the two apart.
_NUMBERED = re.compile(
    r"(?i)(?:hour ending|hour|hr|he|h|stunde|heure|hora|ora|period[eo]?|sp|tp|p)?[ _.]?([0-9]{1,4})(?:[.,]0+)?h?"
    r" ?(?:[abx*]|dst)?"
)
_WITH_EXPONENT = re.compile(r"[0-9](?:\.[0-9]*)?[eE]\+0[0-3]")  # as numpy.savetxt writes it
LAST_HOUR = 25  # of the day on which the clocks go back
_PERIODS_IN_A_DAY = (24, 48, 96, 144, 288, 1440)
_PERIODS_IN_AN_HOUR = (2, 4, 6, 12)
_SETTLEMENT_PERIOD_S = 1800  # in Great Britain, where the word is used


def number_in(text: str) -> float:
    """The 3 of "3", "HE03" or "Hour 3B"; NaN for any other text."""
    match = _NUMBERED.fullmatch(text)
    if match:
        return float(match[1])
    return float(text) if _WITH_EXPONENT.fullmatch(text) and float(text).is_integer() else np.nan


def numbers_in(cells: np.ndarray) -> np.ndarray:
    codes, distinct = pd.factorize(cells)
    return np.array([number_in(text) for text in distinct])[codes]


def fills_a_day(count: float) -> int | None:
    """How many periods a usual day has, if `count` are those of one, or of one with a clock change."""
    return next((usual for usual in _PERIODS_IN_A_DAY if 24 * count / usual in (23, 24, 25)), None)


def at_hours(days: Times, hours: np.ndarray) -> Times:
    """Hour n is n o'clock. Some markets call the repeated hour 25, and list it after the hour that it repeats."""
    before = np.roll(hours, 1)
    after = np.roll(hours, -1)
    is_repeat = (hours == LAST_HOUR) & (before <= 3) & (after == before + 1)
    return days.later(HOUR_S * np.where(is_repeat, before, hours), Form.HOUR)


def at_periods(days: Times, numbers: np.ndarray, name: str, request: Request, hours: np.ndarray | None = None) -> Times:
    """The start of each period of the day. They count from 1, unless there is a period 0. `hours` show their length."""
    passed = numbers - min(1, numbers.min())
    length = request.period_s
    if length is None:
        if hours is None:
            length = _period_length(int(passed.max()) + 1, name, days.wall.nunique() > 1 and not passed.min())
        else:
            length = HOUR_S / np.median(pd.Series(passed).groupby([days.wall, hours]).transform("nunique"))
        request.inferred.append(f"{name!r} numbers the periods of {in_words(length)} from midnight (period=)")
    return days.later(length * passed, Form.PERIOD)


def at_periods_of_hours(hours: Times, numbers: np.ndarray, name: str, request: Request) -> Times:
    """The start of each period within its hour. Hours count from 1, unless there is an hour 0."""
    passed = numbers - min(1, numbers.min())
    length = request.period_s or HOUR_S / (passed.max() + 1)
    if request.period_s is None and passed.max() + 1 not in _PERIODS_IN_AN_HOUR:
        raise InputError(
            f"{name!r} numbers up to {passed.max() + 1:g} periods, which may not fill an hour; give period=."
        )
    counts_from_1 = request.stamps == "end" or (request.stamps != "start" and hours.into_day.min() > 0)
    if request.period_s is None or request.stamps in (None, "infer"):
        request.inferred.append(
            f"{name!r} numbers the periods of {in_words(length)} within the hour (period=), and the first hour of the "
            f"day is {int(counts_from_1)} (stamps=)"
        )
    return hours.later(length * passed - HOUR_S * counts_from_1, Form.START)


def _period_length(count: int, name: str, has_whole_days: bool) -> float:
    """In seconds, from the greatest number of a period."""
    usual = fills_a_day(count)
    if "sett" in name.lower() and count <= 50 and not (has_whole_days and usual):
        return _SETTLEMENT_PERIOD_S
    if usual:
        return DAY_S / usual
    if has_whole_days and count > 1 and 24 % count == 0:
        return DAY_S / count
    raise InputError(
        f"{name!r} numbers up to {count} periods, which do not show how long one is; give that, such as period='30min'."
    )


def over_days(times: Times, starts_a_series: np.ndarray, request: Request) -> Times:
    """Times of day that have no date, on as many days as each series runs through."""
    into_day = times.into_day
    if times.form == Form.HOUR and into_day.max() > LAST_HOUR * HOUR_S:
        # The hours of a week or year count on through a clock change, as if the first offset held.
        first = min(HOUR_S, into_day.min())
        zone = request.file_tz or request.tz
        offset = None if zone is None else times.days[0].tz_localize(zone, True, "shift_forward").utcoffset()
        offsets = times.offsets if offset is None else np.full(len(into_day), offset.total_seconds())
        return replace(times, offsets=offsets, into_day=(into_day - first) % DAY_S + first)
    steps = np.diff(into_day, prepend=into_day[0])
    if np.sum(steps < 0) > np.sum(steps > 0):  # newest first
        return times
    is_new_day = steps < -DAY_S / 2
    side_by_side = np.mean(starts_a_series) > 0.5  # each time has a row for each series
    run = np.zeros(len(steps)) if side_by_side else np.cumsum(starts_a_series & is_new_day)
    days_passed = pd.Series(is_new_day & (side_by_side | ~starts_a_series)).groupby(run).cumsum().to_numpy()
    return replace(times, wall=times.wall + days_passed.astype("timedelta64[D]"))
