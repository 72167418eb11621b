"""Reads weather files through pvlib."""

import re
import shutil
import tempfile
import uuid
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ppdispatch.errors import InputError
from ppdispatch.profiles.reading.grid import Grid, rows_of
from ppdispatch.profiles.reading.records import Form, Records, Times
from ppdispatch.profiles.reading.values import Marks, read_values
from ppdispatch.profiles.reading.weather_formats import CODE_COLUMN, FORMATS, TIME_COLUMN, Format

_TOP = 20_000  # characters in which a format shows
_EMPTY_ROWS = re.compile(r"(?m)^[,;\t ]*\n")
_COMMON_YEAR = 1990  # pvlib, too, puts a typical year in 1990
_LEAP_YEAR = 1992


def weather_format(text: str) -> Format | None:
    """The format that the top of the file shows, if any."""
    top = _EMPTY_ROWS.sub("", re.sub(r"[;\t]", ",", text[:_TOP]).replace('"', ""))
    return next((form for form in FORMATS if re.match(form.start, top)), None)


def read_weather(text: str, form: Format, marks: Marks, notes: list[str]) -> Records:
    """The rows, under pvlib's names."""
    data = _through_pvlib(_with_commas(text) if form.commas else text, form)
    if data.empty:
        raise InputError("it has no rows of data.")
    starts_with_digit = [line.lstrip(' "')[:1].isdigit() for line in text.split("\n")]
    lines = np.flatnonzero(starts_with_digit)[-len(data) :] + 1
    if len(lines) < len(data) or data.index.hasnans:
        raise InputError(f"it begins like {form.name}, but some of its rows have no time.")
    data = data[[name for name in data.columns if not TIME_COLUMN.fullmatch(name)]].reset_index(names="time")
    index = pd.DatetimeIndex(data.pop("time"))
    left_out = [name for name in data.columns if CODE_COLUMN.fullmatch(name) or data[name].isna().all()]
    data = data.drop(columns=left_out)
    words = data.select_dtypes(exclude="number")
    cells = words.astype(object).where(words.notna(), "").map(lambda cell: str(cell).strip()).to_numpy(dtype=object)
    numbers, texts = read_values(Grid(cells, lines), list(words.columns), replace(marks, decimal="."))
    values = data.drop(columns=texts).assign(**dict(numbers.items())).astype(float)
    wall = _one_year(index.tz_localize(None), form, notes)
    return Records(
        values,
        Times.of(wall, Form.START if form.stamps == "start" else Form.STAMP),
        lines,
        labels=values[[]],
        left_out=left_out + texts,
        zones=[index.tz] if index.tz else [],
        ends_because=f"it is a {form.name} file" if form.stamps == "end" else "",
    )


def _through_pvlib(text: str, form: Format) -> pd.DataFrame:
    """The table that pvlib's reader for the format makes of the text."""
    try:
        from pvlib import iotools
    except ImportError:
        raise InputError(
            f"it is a weather file ({form.name}), which needs pvlib: pip install 'ppdispatch[weather]'."
        ) from None
    # A copy, because pvlib downloads any path that starts with http or ftp, and reads in the locale's encoding.
    # The folder's name is hexadecimal, as pvlib takes a path with "msn" anywhere in it for Madison's SOLRAD file.
    folder = Path(tempfile.gettempdir(), uuid.uuid4().hex).resolve()
    folder.mkdir(mode=0o700)
    try:
        file = folder / "weather.csv"
        file.write_bytes(text.replace("µ", "u").replace("²", "^2").encode("ascii", errors="ignore"))
        return form.read(iotools, file)
    except Exception as error:  # its readers check nothing, so a damaged file can raise anything
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
        raise InputError(f"it begins like {form.name}, but pvlib cannot read it ({cause}).") from error
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _with_commas(text: str) -> str:
    """The file as its provider writes it, in case a spreadsheet has saved it since."""
    top, _, rest = _EMPTY_ROWS.sub("", text).partition("\n")
    separator = max(",;\t", key=top.count)
    if separator == ",":
        # pvlib splits the first line at every comma, even inside the quotes of a station's name.
        return ",".join(cell.replace(",", " ") for cell in next(rows_of(top, ","))[1]) + "\n" + rest
    text = re.sub(r"(?<=\d),(?=\d)", ".", f"{top}\n{rest}").replace(",", " ").replace('"', "")
    return re.sub(r"(?m)^(\d{4})-(\d\d)-(\d\d)", r"\2/\3/\1", text.replace(separator, ","))


def _one_year(wall: pd.DatetimeIndex, form: Format, notes: list[str]) -> pd.DatetimeIndex:
    """The months of a typical year, which come from different years, in a single one."""
    lag = pd.Timedelta(seconds=1 if form.stamps == "end" else 0)  # 24:00 belongs to the day that it ends
    within = wall - lag
    if within.year.nunique() == 1:
        return wall
    year = _LEAP_YEAR if ((within.month == 2) & (within.day == 29)).any() else _COMMON_YEAR
    days = pd.to_datetime(pd.DataFrame({"year": year, "month": within.month, "day": within.day}))
    moved = pd.DatetimeIndex(days) + (within - within.normalize()) + lag
    if not (moved.is_monotonic_increasing and moved.is_unique):
        return wall
    notes.append(
        f"its months come from different years ({within.year.min()} to {within.year.max()}); all are put in {year}."
    )
    return moved
