"""A table with a row for each day and a column for each time of day becomes one series."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ppdispatch.profiles.reading.names import is_label_name
from ppdispatch.profiles.reading.numbered import LAST_HOUR, at_hours, at_periods, fills_a_day, number_in
from ppdispatch.profiles.reading.records import HOUR_S, Form, Records, Request, Times
from ppdispatch.profiles.reading.stamps import is_clock, parse_stamps

_HOUR_RANGE = re.compile(r"(\d\d?) ?[-–] ?(\d\d?)")
_QUARTER = re.compile(r"(.+?) ?Q([1-4])")  # as in EPEX's "Hour 3B Q2"
_SECOND_OF_A_NAME = re.compile(r" \(2\)$")
_ONLY_IN_AUTUMN = re.compile(r"(?i)\d ?(b|x|\*|dst)(?![a-z])| \(2\)$")
_LEAST_AMONG_OTHERS = 23  # columns of times, where the table has other numbers too


def unfold_days(records: Records, request: Request) -> Records:
    """The records with a row for each time, if they have one for each day. Otherwise they stay as they are."""
    if records.times.into_day.any():
        return records
    # An empty column, too, shows how the day is divided.
    empty = [name for name in records.labels if request.stamps and not records.labels[name].any()]
    columns = _time_columns([name for name in records.columns if name in records.values or name in empty])
    return _unfolded(records, columns, request) if columns and _is_wanted(records, columns, request) else records


def _is_wanted(records: Records, columns: list[str], request: Request) -> bool:
    """A table of clock times alone is always unfolded. Any other is a table of days, too, and so needs `stamps`."""
    if set(records.values) <= set(columns) and all(map(is_clock, columns)):
        return True
    span = f"the columns {columns[0]!r} to {columns[-1]!r}"
    if request.stamps is None:
        request.inferred.append(f"{span} seem to be times of day, but are left alone (stamps='infer' joins them)")
        return False
    if request.stamps == "start" and all(map(str.isdecimal, columns)):  # they may number elements
        return False
    request.inferred.append(f"{span} are the times of each row's day, and make the column 'value' (stamps=)")
    return True


def _unfolded(records: Records, columns: list[str], request: Request) -> Records:
    """The other columns are left out, but may still name the series of a long table."""
    days = np.argsort(records.times.wall, kind="stable")
    others = [name for name in records.values if name not in columns]
    numbers_of_series = records.values[[name for name in others if is_label_name(name) or name in request.by]]
    labels = records.labels.drop(columns=columns, errors="ignore").join(numbers_of_series.map("{:.15g}".format))
    unfolded = replace(records, labels=labels).take(days.repeat(len(columns)))
    values = records.values.reindex(columns=columns).to_numpy()[days].ravel()
    names = np.tile(np.array(columns, dtype=object), len(days))
    unfolded = replace(
        unfolded,
        values=pd.DataFrame({"value": values}),
        times=_times(unfolded, names, request),
        left_out=[name for name in records.left_out if name not in columns] + others,
    )
    only_in_autumn = np.tile([bool(_ONLY_IN_AUTUMN.search(name)) for name in columns], len(days))
    return unfolded.take(~(only_in_autumn & np.isnan(values)))


def _time_columns(names: list[str]) -> list[str]:
    """The columns that are named for times of day, if there are enough of them."""
    clocks = [name for name in names if is_clock(_as_clock(name))]
    if len(clocks) >= _LEAST_AMONG_OTHERS or 2 < len(clocks) == len(names):
        return clocks
    numbered = [name for name in names if not np.isnan(_number(name))]
    numbers = {_number(name) for name in numbered}
    if len(numbers) < _LEAST_AMONG_OTHERS or min(numbers) > 1:
        return []
    return numbered if fills_a_day(max(numbers) + 1 - min(numbers)) else []


def _as_clock(name: str) -> str:
    name = _SECOND_OF_A_NAME.sub("", name)
    match = _HOUR_RANGE.fullmatch(name)
    return f"{match[1]}:00 - {match[2]}:00" if match else name


def _number(name: str) -> float:
    """That of the hour or period."""
    quarter = _QUARTER.fullmatch(name)
    return number_in(quarter[1] if quarter else _SECOND_OF_A_NAME.sub("", name))


def _times(days: Records, names: np.ndarray, request: Request) -> Times:
    """Each value's time, from its day and the name of its column."""
    codes, distinct = pd.factorize(names)
    if is_clock(_as_clock(distinct[0])):
        clocks = np.array([_as_clock(name) for name in distinct], dtype=object)[codes]
        dates = days.times.wall.to_numpy().astype("datetime64[D]").astype(str).astype(object)
        return parse_stamps(dates + " " + clocks, days.lines, "", None)
    numbers = np.array([_number(name) for name in distinct])[codes]
    if numbers.max() > LAST_HOUR:
        return at_periods(days.times, numbers, f"{distinct[0]} to {distinct[-1]}", request)
    hours = at_hours(days.times, numbers)
    quarters = [_QUARTER.fullmatch(name) for name in distinct]
    if not all(quarters):
        return hours
    passed = np.array([int(quarter[2]) - 1 for quarter in quarters if quarter])[codes]
    return hours.later(HOUR_S * (passed / 4 - min(1, numbers.min())), Form.START)
