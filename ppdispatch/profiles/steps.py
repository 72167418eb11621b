"""The steps of a horizon."""

from typing import Any

import numpy as np
import pandas as pd

from ppdispatch.arguments import number
from ppdispatch.errors import InputError
from ppdispatch.profiles.frames import Frames, check_frames

_DECIMALS = 12  # of a step's length in hours, so that equal steps compare equal


def check_profiles(profiles: Any, name: str = "profiles") -> tuple[Frames, pd.Index]:
    """The checked frames, and their times."""
    frames = check_frames(profiles, name)
    key, times = next((key, frame.index) for key, frame in frames.items())
    check_times(times, f"{name}[{key!r}]")
    return frames, times


def check_times(times: pd.Index, name: str) -> None:
    """Refuse an index that is not of rising times or hours."""
    if isinstance(times, pd.MultiIndex):
        raise InputError(f"{name} has a MultiIndex; profiles have one row for each step. Wrap scenarios in Scenarios.")
    rises = np.diff(elapsed_hours(times, name)) > 0
    back = np.flatnonzero(~rises)
    if back.size:
        raise InputError(f"{name} has {times[back[0] + 1]} after {times[back[0]]}; sort it by time.")


def elapsed_hours(times: pd.Index, name: str = "profiles") -> np.ndarray:
    """Hours since the first stamp. A plain index is in hours."""
    times = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
    if isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex):
        return np.asarray((times - times[0]) / pd.Timedelta(hours=1), dtype=float)
    if times.dtype.kind not in "iuf":
        raise InputError(
            f"{name} has an index of {type(times[0]).__name__}; it must be times (pd.to_datetime) or hours."
        )
    return np.asarray(times - times[0], dtype=float)


def step_hours(times: pd.Index, duration_h: float | None) -> tuple[float, ...]:
    """A stamp starts its step, and the last step is as long as the one before, unless `duration_h` says for all."""
    if duration_h is not None:
        return (number("duration_h", duration_h, 0, above=True),) * len(times)
    lengths = np.round(np.diff(elapsed_hours(times)), _DECIMALS).tolist()
    return (*lengths, lengths[-1] if lengths else 1.0)
