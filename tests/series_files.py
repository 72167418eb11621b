"""Small synthetic files for `read_time_series`, and what they should give."""

from pathlib import Path

import pandas as pd
import pvlib
import pytest

from ppdispatch.errors import DispatchWarning

TIMES = pd.date_range("2024-01-13 22:00", periods=4, freq="h", name="time", unit="ns")
CLEAN = pd.DataFrame({"load": [1234.5, 987.25, 12000.0, 0.5], "Süd": [-5.5, 3.0, 40.0, 41.75]}, TIMES)
CSV = CLEAN.to_csv(date_format="%Y-%m-%d %H:%M", lineterminator="\n")
HEADER, *ROWS = CSV.splitlines()
PVLIB_DATA = Path(pvlib.__file__).parent / "data"


def reported(read, content, **options):
    """The frame, and its warnings."""
    with pytest.warns(DispatchWarning) as caught:
        frame = read(content, **options)
    return frame, [str(each.message) for each in caught if each.category is DispatchWarning]


def assert_clean(frame, expected=CLEAN):
    pd.testing.assert_frame_equal(frame, expected, check_freq=False, check_exact=True)


def timed(header, stamps, separator=";"):
    """The clean values beside other stamps."""
    rows = [f"{stamp}{separator}{a}{separator}{b}" for stamp, (a, b) in zip(stamps, CLEAN.to_numpy(), strict=True)]
    return "\n".join([separator.join([header, *CLEAN.columns]), *rows])


def column(*cells, separator=";"):
    return f"time{separator}p\n" + "".join(f"2024-01-01 {hour:02}:00{separator}{c}\n" for hour, c in enumerate(cells))


def series(*stamps, header="time"):
    return f"{header};p\n" + "".join(f"{stamp};{row}\n" for row, stamp in enumerate(stamps))
