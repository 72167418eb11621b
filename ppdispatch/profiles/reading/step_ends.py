"""Whether a file's stamps end their step, and how long that step is."""

import re

import numpy as np
import pandas as pd

from ppdispatch.errors import InputError
from ppdispatch.profiles.reading.names import says_end, says_start
from ppdispatch.profiles.reading.records import DAY_S, HOUR_S, Form, Records, Request, Times, in_words

_AEMO = re.compile(r"SETTLEMENTDATE|INTERVAL_DATETIME")  # the Australian market stamps the end of each interval
_ENDING_IN_TITLE = re.compile(
    r"(?i)\b(?:hours?|intervals?)[- ]ending\b(?!:? ?\d)|\bperiod-ending\b"
    r"|\bend of (?:the|each) (?:hour|period|interval)"
)
_LEAST_RUN = 12  # so many equal steps in a row are another resolution, and no gaps
_SHORTEST_MONTH_S = 28 * DAY_S
_CHOICE = "stamps='end' moves them to its start, and stamps='start' keeps them"


def named_end(header: str, title: str) -> str:
    """What says that the stamps end their step, in the header of the time or above it. Empty if nothing does."""
    if says_start(header):
        return ""
    if says_end(header) or _AEMO.search(header):
        return f"the header is {header!r}"
    match = _ENDING_IN_TITLE.search(title)
    return f"the title says {match[0]!r}" if match else ""


def why_ends(records: Records) -> str:
    """The sign that the stamps end their step. Empty if there is none."""
    times = records.times
    if times.form in (Form.START, Form.PERIOD) or not times.into_day.any():
        return ""
    if records.ends_because:
        return records.ends_because
    if (times.into_day >= DAY_S).any() and times.into_day.all():
        return "the hours run to 24 and there is no hour 0"
    if _is_short_sunday(times):
        return "the hours run from 1 to 23 on a Sunday of spring"
    if _runs_to_midnight(times) and _usual_step(times) != HOUR_S:
        return f"they run from {times.wall.min():%H:%M} to midnight"
    return ""


def shift_to_starts(records: Records, reason: str, request: Request) -> np.ndarray | None:
    """By row: the seconds by which its stamp must go back. None if the stamps stay. `reason` is `why_ends`."""
    times = records.times
    if times.form in (Form.START, Form.PERIOD):
        if request.stamps == "end":
            request.notes.append(f"stamps='end' moves nothing, since the file gives {times.form.value}.")
        return None
    if request.stamps == "start":
        return None
    if request.stamps == "end" or (reason and request.stamps == "infer"):
        steps = _steps(records, request.period_s)
        if request.stamps == "infer" or request.period_s is None and np.ptp(steps):
            by = " or ".join(map(in_words, np.unique(steps)))
            since = f", since {reason}" if request.stamps == "infer" else ""
            request.inferred.append(f"the stamps end their step{since}, and are moved back by {by} (stamps=, period=)")
        return steps
    if reason:
        request.inferred.append(f"the stamps seem to end their step, since {reason}, but are left alone ({_CHOICE})")
    elif request.stamps == "infer" and _begins_with_hour_1(times):
        request.inferred.append(
            f"the stamps start their step, although they begin at 01:00 and so may end it ({_CHOICE})"
        )
    return None


def advice(reason: str, request: Request) -> str:
    """What to add to an error about the times, if stamps that end their step may be its cause."""
    if not reason or request.stamps is not None:
        return ""
    return f"The stamps seem to end their step, since {reason}; give stamps='end' or stamps='infer'."


def _is_short_sunday(times: Times) -> bool:
    day = times.wall[0]
    is_1_to_23 = times.form == Form.HOUR and np.array_equal(times.into_day, HOUR_S * np.arange(1, 24))
    return is_1_to_23 and day.day_name() == "Sunday" and day.month in (3, 9, 10)  # of either hemisphere


def _runs_to_midnight(times: Times) -> bool:
    """Whether the stamps are the ends of whole days' steps."""
    first = times.wall.min()
    last = times.wall.max()
    if last != last.normalize():
        return False
    step = _usual_step(times)
    return step < DAY_S and (first - first.normalize()).total_seconds() == step


def _begins_with_hour_1(times: Times) -> bool:
    """The case that cannot be told: whole days of UTC, too, run from 01:00 to midnight in Central Europe."""
    if times.form == Form.HOUR and times.into_day.min() == HOUR_S:
        return True
    return _runs_to_midnight(times) and bool(np.isnan(times.offsets).all())


def _usual_step(times: Times) -> float:
    """In seconds; NaN if there is only one time."""
    steps = np.diff(np.unique(times.wall)) / np.timedelta64(1, "s")
    return float(np.quantile(steps, 0.5, method="lower")) if len(steps) else np.nan


def _steps(records: Records, period_s: float | None) -> np.ndarray:
    """By row, in seconds. A file may change its resolution, as markets have done."""
    times = records.times
    usual = _usual_step(times)
    ends_hours = times.form == Form.HOUR or "hour" in records.ends_because.lower()
    if period_s is None and ends_hours and not usual < DAY_S:  # one hour alone, or one of each day
        period_s = HOUR_S
    if period_s is not None:
        return np.full(len(times.wall), period_s, dtype=float)
    if not usual < _SHORTEST_MONTH_S:
        raise InputError("its stamps do not show one length of the step that they end; give period=, such as '1h'.")
    distinct, place = np.unique(times.wall, return_inverse=True)
    before = pd.Series(distinct).diff().dt.total_seconds()
    run = before.groupby((before != before.shift()).cumsum()).transform("size")
    return before.where(run >= _LEAST_RUN).bfill().ffill().fillna(usual).to_numpy()[place]
