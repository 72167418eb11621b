"""The form that profiles and scenario values share: `{(et, column): DataFrame}`, a column for each element."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ppdispatch.errors import InputError, listing

Frames = dict[tuple[str, str], pd.DataFrame]

_NO_LIMIT = {"min_p_mw": -np.inf, "max_p_mw": np.inf}


def check_frames(values: Any, name: str) -> Frames:
    """Copies of the frames as floats, if they are complete and have the same rows. Those with no column are dropped."""
    if not isinstance(values, Mapping):
        raise InputError(
            f"{name} is a {type(values).__name__}; it must be a dict such as {{('load', 'p_mw'): DataFrame}}."
        )
    frames: Frames = {}
    for key, frame in values.items():
        if not (isinstance(key, tuple) and len(key) == 2 and isinstance(frame, pd.DataFrame)):
            raise InputError(f"{name}[{key!r}]: each key must be (et, column), and each value a DataFrame.")
        if frame.shape[1]:
            frames[key] = _numbers(frame, f"{name}[{key!r}]", _NO_LIMIT.get(key[1], np.nan))
    if not frames:
        raise InputError(f"{name} holds no values; give at least one DataFrame with a column.")
    _check_rows(frames, name)
    return frames


def _check_rows(frames: Frames, name: str) -> None:
    """The first frame has rows, none of them twice, and all others have the same."""
    first, *others = frames
    rows = frames[first].index
    if not len(rows):
        raise InputError(f"{name}[{first!r}] has no rows.")
    if not rows.is_unique:
        raise InputError(f"{name}[{first!r}] has the row {listing(rows[rows.duplicated()], 3)} twice.")
    for key in others:
        if not frames[key].index.equals(rows):
            expected, found = _first_difference(rows, frames[key].index)
            raise InputError(
                f"{name}[{key!r}] has {found} where {first!r} has {expected}; all must have the same rows."
            )


def _first_difference(one: pd.Index, other: pd.Index) -> tuple[Any, Any]:
    """The first two labels that read differently or, if there are none, the two types."""
    for label, other_label in zip([*one, "nothing"], [*other, "nothing"], strict=False):
        if str(label) != str(other_label):
            return label, other_label
    return one.dtype, other.dtype


def _numbers(frame: pd.DataFrame, name: str, no_limit: float) -> pd.DataFrame:
    """The frame as floats, which must be finite or else `no_limit`."""
    if not frame.columns.is_unique:
        raise InputError(f"{name} has the element {listing(frame.columns[frame.columns.duplicated()])} twice.")
    try:
        numbers = frame.to_numpy(dtype=float, na_value=np.nan, copy=True)
    except (TypeError, ValueError):
        numbers = frame.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    wrong = ~np.isfinite(numbers) & (numbers != no_limit)
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        cell = "NaN" if pd.isna(frame.iat[row, column]) else frame.iat[row, column]
        raise InputError(f"{name}, element {frame.columns[column]}, is {cell} at {frame.index[row]}; give it a number.")
    return pd.DataFrame(numbers, frame.index, frame.columns)
