"""Workbooks, weather files, and files that are refused."""

import datetime as dt
import sys
import warnings
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from series_files import CLEAN, CSV, HEADER, PVLIB_DATA, ROWS, TIMES, assert_clean, column, reported, series

from ppdispatch.errors import DispatchWarning, InputError
from ppdispatch.profiles.reading import read_time_series

# Excel

SHEET = [["time", *CLEAN.columns], *CLEAN.itertuples(name=None)]


def test_a_sheet_with_a_title_and_a_cover_page(read):
    assert_clean(read({"cover": [["Made on", dt.date(2024, 3, 1)]], "data": [["Load"], [], *SHEET]}))


def test_two_sheets_ask_for_sheet(read):
    book = {"a": SHEET[:3], "b": SHEET}
    with pytest.raises(InputError, match="'a', 'b'.*sheet="):
        read(book)
    assert_clean(read(book, sheet="b"))
    assert_clean(read(book, sheet=1))
    with pytest.raises(InputError, match="the sheets are 'a', 'b'"):
        read(book, sheet="c")


def test_stored_numbers_and_times_are_not_ambiguous(read):
    day = dt.date(2024, 1, 2)
    rows = [[day, dt.time(22), 1.234], [day, dt.time(22, 59, 59, 997000), "2,5"], [day, dt.timedelta(hours=24), 3]]
    frame = read({"data": [["date", "time", "p"], *rows]}, stamps="start")
    assert frame["p"].to_dict() == dict(zip(TIMES[:3] - pd.Timedelta(days=11), [1.234, 2.5, 3], strict=True))


def test_a_csv_in_the_first_column_of_a_sheet(read):
    assert_clean(read({"data": [[line] for line in CSV.splitlines()]}))


# Weather

TMY3 = (
    '1,"SYNTHETIC, WEST",CO,-7.0,39.7,-105.2,1829\nDate (MM/DD/YYYY),Time (HH:MM),GHI (W/m^2),GHI source,Wspd (m/s)\n'
)
TMY3 += "02/28/2012,23:59,1,A,2.5\n02/28/2012,24:00,2,1,-9900\n02/29/2012,00:01,3,?,3.5\n"
EPW = "LOCATION,Synthetic,-,-,-,0,52.3,4.8,1.0,0\nDESIGN CONDITIONS,0\n" + "COMMENTS,0\n" * 6
EPW += "".join(
    f"2020,6,1,1,{minute},?9,{air},5,80,101000,0,0,300,{minute}{',1' * 21}\n" for minute, air in [(30, 12), (60, 99.9)]
)
NSRDB = """Source,Location ID,Latitude,Longitude,Time Zone,Elevation,Local Time Zone,Version
NSRDB,1,40.5,-108.5,-7,2168,-7,v3
Year,Month,Day,Hour,Minute,GHI,Temperature,
2017,1,1,12,0,500,-8.4,
2017,1,1,12,30,510,-8.7,
"""
SURFRAD = " Synthetic\n   37.70  105.92 2317 m version 1\n"
SURFRAD += "".join(f" 2016 1 1 1 0 {minute} 0.0 91.6 {minute}.5 0{' 1.0 0' * 19}\n" for minute in (0, 1))
MIDC = "DATE (MM/DD/YYYY),MST,Global PSP [W/m^2]\n10/02/2018,00:00,-7.5\n10/02/2018,00:01,-7.25\n"


@pytest.mark.parametrize(
    ("content", "start", "ghi"),
    [
        (NSRDB, "2017-01-01 12:00-07:00", [500, 510]),
        (NSRDB.replace(",", ";").replace(".", ",").encode("utf-16"), "2017-01-01 12:00-07:00", [500, 510]),
        ({"data": [line.split(",") for line in NSRDB.splitlines()]}, "2017-01-01 12:00-07:00", [500, 510]),
        (SURFRAD, "2016-01-01 00:00Z", [0.5, 1.5]),
        (MIDC, "2018-10-02 00:00-07:00", [-7.5, -7.25]),
        ("Year,DOY,PST,Global Horiz [W/m^2]\n2018,32,959,1\n2018,32,1000,2\n", "2018-02-01 09:59-08:00", [1, 2]),
    ],
)
def test_weather_files_have_pvlib_names_and_their_zone(read, content, start, ghi):
    frame = read(content)
    assert frame.index[0] == pd.Timestamp(start) and frame["ghi"].tolist() == ghi
    assert not {"year", "Year", "MST"} & set(frame)


def test_minutes_in_tmy3_layout_keep_their_leap_day(read):
    frame, notes = reported(read, TMY3)
    assert frame.index.tolist() == pd.date_range("2012-02-28 23:59-07:00", periods=3, freq="min").tolist()
    assert frame.fillna(-1).to_dict("list") == {"ghi": [1, 2, 3], "wind_speed": [2.5, -1, 3.5]}
    assert "'GHI source'" in notes[0]


def test_epw_steps_within_the_hour_and_its_missing_marks(read):
    frame, _ = reported(read, EPW)
    assert frame.index.tolist() == pd.date_range("2020-06-01 00:00+01:00", periods=2, freq="30min").tolist()
    assert frame["temp_air"].fillna(-1).tolist() == [12, -1] and frame["ghi"].tolist() == [30, 60]


def test_a_typical_year_is_one_sorted_year():
    path = PVLIB_DATA / "723170TYA.CSV"
    frame, notes = reported(read_time_series, path)
    assert frame.index.tolist() == pd.date_range("1990-01-01 01:00-05:00", periods=8760, freq="h").tolist()
    assert frame["ghi"].tolist() == pd.read_csv(path, skiprows=1)["GHI (W/m^2)"].tolist()
    assert "different years" in notes[0]


def test_tmy2_is_in_degrees_not_tenths(read):
    frame, _ = reported(read, "".join((PVLIB_DATA / "12839.tm2").read_text().splitlines(keepends=True)[:3]))
    assert frame["temp_air"].tolist() == [20.0, 20.6]


def test_weather_without_pvlib_names_the_extra(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pvlib", None)
    with pytest.raises(InputError, match=r"ppdispatch\[weather\]"):
        read(NSRDB)
    assert_clean(read(CSV))


def test_a_name_that_starts_with_http_is_a_local_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("http_day.dat").write_text(SURFRAD)
    assert read_time_series("http_day.dat")["ghi"].tolist() == [0.5, 1.5]


# Bad input


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (bytes(range(256)), "binary"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "save it as"),
        (b"PK\x03\x04 cut short", "damaged"),
        ({"data": []}, "empty"),
        (HEADER, "no rows with a time"),
        ("step,p\n1,2.5\n2,3.5\n", "time column"),
        ("time,site\n2024-01-01,North\n", "no column of numbers.*'site'"),
        (CSV + ROWS[1], "line 3 and again on line 6"),
        (CSV.replace("01-13 22", "13-13 22"), "line 2: '2024-13-13' is not a date"),
        (CSV.replace("23:00", "25:00"), "line 3: .* is not a time"),
        (CSV.replace("2024-01-13 23:00", ""), "line 3 is inside the table"),
        (CSV.replace("987.25", "987,25"), "line 3 .*beyond the header"),
        (CSV.replace("987.25", '"987.25'), "line 3 has a quote"),
        (CSV.replace("987.25", "broken"), "line 3: 'broken' .*'load'.*missing="),
        (column("1.5", "2,5"), "line 2: .*line 3: "),
        (column("1e999"), "infinite"),
        (series("13/01/2024", "01/14/2024"), "line 3: the order of day and month"),
        (series("2024-01-01 00:00Z", "2024-01-01 01:00"), "line 3 has no UTC offset.*tz="),
        (TMY3.replace("-7.0", "west"), "TMY3, but pvlib cannot read it"),
        (MIDC.replace("-7.25", "broken"), "line 3: 'broken'"),
    ],
)
def test_bad_content_names_its_cause(read, content, cause):
    with pytest.raises(InputError, match=f"series: .*{cause}"):
        read(content)


@pytest.mark.parametrize(
    "option",
    [
        *({"tz": "Mars/Base"}, {"tz": 1}, {"dayfirst": "yes"}, {"decimal": ";"}, {"decimal": ","}, {"sheet": "a"}),
        *({"encoding": "morse"}, {"encoding": "ascii"}, {"missing": [[1]]}, {"max_size_mb": 0}),
        *(
            {"stamps": "ending"},
            {"file_tz": "Mars"},
            {"period": 30},
            {"period": "30"},
            {"date": "1.6."},
            {"by": "zone"},
        ),
    ],
)
def test_a_bad_argument_is_named(read, option):
    with pytest.raises(InputError, match=rf"\b{next(iter(option))}( is|=| holds)"):
        read(CSV, **option)


def test_bad_paths(tmp_path):
    for path, cause in [(tmp_path / "none", "no such file"), (tmp_path, "folder"), (3, "path is a int")]:
        with pytest.raises(InputError, match=cause):
            read_time_series(path)
    with pytest.raises(InputError, match="only local files"):
        read_time_series((tmp_path / "none").as_uri())


def test_a_file_past_the_limit_is_not_read(read, monkeypatch):
    monkeypatch.delattr(Path, "read_bytes")
    with pytest.raises(InputError, match="past the limit.*max_size_mb="):
        read(CSV * 100, max_size_mb=0.001)


def test_a_workbook_is_measured_unpacked(tmp_path):
    with zipfile.ZipFile(tmp_path / "small.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", bytes(2_000_000))
    with pytest.raises(InputError, match="unpacked it has 2 MB"):
        read_time_series(tmp_path / "small.xlsx", max_size_mb=1)


def test_a_cut_file_is_read_or_refused_but_never_crashes(read):
    outcomes = set()
    for content in (CSV, TMY3):
        for end in range(0, len(content), 3):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", DispatchWarning)
                try:
                    outcomes.add(read(content[:end]).index.name)
                except InputError:
                    outcomes.add("refused")
    assert outcomes == {"time", "refused"}
