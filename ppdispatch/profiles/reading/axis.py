"""Puts the rows on a sorted, unique time axis, and reports its gaps."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ppdispatch.errors import InputError
from ppdispatch.profiles.reading.zones import Zone, fixed, localise

# A step's length over the usual one. Months and days with a clock change lie between the two.
_GAP_RATIO = 1.5
_SHORT_RATIO = 0.8


@dataclass(frozen=True)
class Records:
    """The rows of a file, in its own order."""

    values: pd.DataFrame
    wall: pd.DatetimeIndex  # naive
    offsets: np.ndarray  # s east of UTC, NaN where a stamp has none
    lines: np.ndarray
    left_out: list[str]  # columns
    zones: list[Zone] = field(default_factory=list)  # what the header can mean, the likelier first


def on_axis(records: Records, tz: Zone | None, notes: list[str]) -> pd.DataFrame:
    """The values, oldest first."""
    steps = np.diff(records.wall.to_numpy()).astype(np.int64)
    newest_first = np.sum(steps < 0) > np.sum(steps > 0)
    order = slice(None, None, -1) if newest_first else slice(None)
    values = records.values.iloc[order]
    wall = records.wall[order]
    offsets = records.offsets[order]
    lines = records.lines[order]
    wall = _closing_midnights(wall, lines, notes)
    empty = values.isna().all(axis=1).to_numpy()
    errors = []
    zones: list[Zone | None] = [*records.zones] or [tz]
    for zone in zones:
        try:
            index = _instants(wall, offsets, lines, zone)
            _check_skipped(index.isna() & ~empty, wall, lines, zone)
            _check_unique(index, lines)
        except InputError as error:
            errors.append(error)
        else:
            index = index if tz is None else index.tz_convert(tz)
            return values.set_axis(index.rename("time").as_unit("ns"))[index.notna()].sort_index()
    raise errors[0]


def report_gaps(index: pd.DatetimeIndex, notes: list[str]) -> None:
    """Note the steps that differ from the usual one. Months and 25-hour days are within the tolerance."""
    if len(index) < 3:
        return
    steps = index[1:] - index[:-1]
    usual = steps.sort_values()[(len(steps) - 1) // 2]
    ratios = (steps / usual).to_numpy()
    step = _in_words(usual)
    gaps = np.flatnonzero(ratios >= _GAP_RATIO)
    if len(gaps):
        before = index[gaps[0]]
        after = index[gaps[0] + 1]
        spring = index.tz is None and after - before == usual + pd.Timedelta(hours=1) and _at_clock_change(after)
        notes.append(
            f"the time axis has {len(gaps)} gap(s), where {np.sum(np.round(ratios[gaps]) - 1):.0f} row(s) of {step} "
            f"are absent; the first is between {before} and {after}. Nothing was filled in."
            + (" If that is the clock change, give tz=." if spring else "")
        )
    short = np.flatnonzero(ratios < _SHORT_RATIO)
    if len(short):
        notes.append(f"{len(short)} step(s) are shorter than the usual {step}, the first after {index[short[0]]}.")


def _closing_midnights(wall: pd.DatetimeIndex, lines: np.ndarray, notes: list[str]) -> pd.DatetimeIndex:
    """Some meters write 00:00 for 24:00, under the date of the day that ends."""
    back = np.r_[False, (wall[1:] == wall[:-1].normalize()) & (wall[:-1].hour == 23)]
    moved = wall + back.astype("timedelta64[D]")
    if not back.any() or (moved[:-1] - moved[1:]).max() > pd.Timedelta(hours=1):  # the rows are in no order
        return wall
    notes.append(f"00:00 follows the last hour of its own date, first on line {lines[back][0]}; it is read as 24:00.")
    return moved


def _instants(wall: pd.DatetimeIndex, offsets: np.ndarray, lines: np.ndarray, zone: Zone | None) -> pd.DatetimeIndex:
    """The times as an index: by each stamp's offset where it has one, else in `zone`, else naive."""
    naive = np.isnan(offsets)
    if naive.all():
        return wall if zone is None else localise(wall, zone)
    utc = (wall - np.nan_to_num(offsets).astype("timedelta64[s]")).tz_localize("UTC")
    if zone is None:
        if naive.any():
            raise InputError(f"line {lines[naive][0]} has no UTC offset, but line {lines[~naive][0]} has; give tz=.")
        return utc if np.ptp(offsets) else utc.tz_convert(fixed(offsets[0]))
    return utc.tz_convert(zone).where(~naive, localise(wall, zone))


def _check_skipped(skipped: np.ndarray, wall: pd.DatetimeIndex, lines: np.ndarray, zone: Zone | None) -> None:
    if skipped.any():
        raise InputError(
            f"line {lines[skipped][0]} has values at {wall[skipped][0]}, which the clock change skips in {zone}. "
            "If the file keeps one offset all year, give that as tz=, such as 'UTC' or '+01:00'."
        )


def _check_unique(index: pd.DatetimeIndex, lines: np.ndarray) -> None:
    repeats = index[index.duplicated() & index.notna()]
    if not len(repeats):
        return
    first, second = np.sort(lines[index == repeats[0]])[:2]
    message = f"the time {repeats[0]} is on line {first} and again on line {second}"
    if index.tz is None and _at_clock_change(repeats[0]) and len(repeats) <= len(index) / 2:
        raise InputError(f"{message}. If that is the autumn clock change, give the zone, such as tz='Europe/Berlin'.")
    raise InputError(f"{message}; each time must have one row, and {len(repeats)} row(s) repeat one.")


def _at_clock_change(time: pd.Timestamp) -> bool:
    """Whether clocks change around this time somewhere in the world."""
    return time.month in (2, 3, 4, 9, 10, 11) and time.hour in (23, 0, 1, 2, 3, 4)


def _in_words(step: pd.Timedelta) -> str:
    """The length in the largest unit of which it is a whole number, such as "15 min"."""
    seconds = step.total_seconds()
    for size, unit in ((86400, "d"), (3600, "h"), (60, "min")):
        if seconds % size == 0:
            return f"{seconds / size:g} {unit}"
    return f"{seconds:g} s"
