"""What the steps of reading hand to each other: the caller's request, and the rows of the file."""

from dataclasses import dataclass, field, replace
from enum import Enum

import numpy as np
import pandas as pd

from ppdispatch.profiles.reading.values import Marks
from ppdispatch.profiles.zones import Zone

HOUR_S = 3600
DAY_S = 86400


@dataclass(frozen=True)
class Request:
    """The checked arguments of `read_time_series`, and what the caller will be told."""

    tz: Zone | None
    file_tz: Zone | None
    stamps: str | None
    period_s: float | None
    date: pd.Timestamp | None
    by: tuple[str, ...]
    dayfirst: bool | None
    marks: Marks
    limit_mb: float
    notes: list[str] = field(default_factory=list)  # each is a warning
    inferred: list[str] = field(default_factory=list)  # together they are one


class Form(Enum):
    """How a file writes its times."""

    STAMP = "a time of day, which may start or end its step"
    HOUR = "the number of an hour, which may do so too, or may count the hours since midnight"
    START = "the start of each step"
    PERIOD = "numbered periods"  # they count the time that has passed since midnight, whatever the clock shows


@dataclass(frozen=True)
class Times:
    """The time of each row, as it is written."""

    wall: pd.DatetimeIndex  # naive
    offsets: np.ndarray  # s east of UTC, NaN where a stamp has none
    into_day: np.ndarray  # s since the midnight that begins the written date, so 86400 for 24:00
    form: Form = Form.STAMP

    @classmethod
    def of(cls, wall: pd.DatetimeIndex, form: Form = Form.STAMP) -> "Times":
        """Times with no offset, and with midnight as 00:00."""
        return cls(wall, np.full(len(wall), np.nan), (wall - wall.normalize()).total_seconds().to_numpy(), form)

    @property
    def days(self) -> pd.DatetimeIndex:
        """The written dates."""
        return self.wall - lengths(self.into_day)

    def later(self, seconds: np.ndarray, form: Form) -> "Times":
        """So many seconds later under the same dates."""
        return Times(self.wall + lengths(seconds), self.offsets, self.into_day + seconds, form)

    def take(self, rows: np.ndarray | slice) -> "Times":
        return Times(self.wall[rows], self.offsets[rows], self.into_day[rows], self.form)


@dataclass(frozen=True)
class Records:
    """The rows of a file."""

    values: pd.DataFrame
    times: Times
    lines: np.ndarray
    labels: pd.DataFrame  # the columns of text
    left_out: list[str]  # columns
    zones: list[Zone] = field(default_factory=list)  # what the file can mean, the likelier first
    ends_because: str = ""  # where a name or the format says that stamps end their step
    columns: list[str] = field(default_factory=list)  # of values and of labels, in the file's order

    def take(self, rows: np.ndarray | slice) -> "Records":
        values = self.values.iloc[rows]
        labels = self.labels.iloc[rows]
        return replace(self, values=values, times=self.times.take(rows), lines=self.lines[rows], labels=labels)


def lengths(seconds: np.ndarray) -> np.ndarray:
    """Seconds as something that can be added to times."""
    return np.round(seconds * 1e9).astype("timedelta64[ns]")


def in_words(seconds: float) -> str:
    """A length in the largest unit of which it is a whole number, such as "15 min"."""
    for size, unit in ((DAY_S, "d"), (HOUR_S, "h"), (60, "min")):
        if seconds % size == 0:
            return f"{seconds / size:g} {unit}"
    return f"{seconds:g} s"
