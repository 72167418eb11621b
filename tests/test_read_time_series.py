"""`read_time_series` on small synthetic files, in the layouts that people and providers save."""

import datetime as dt
import sys
import warnings
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pvlib
import pytest

from ppdispatch.errors import DispatchWarning, InputError
from ppdispatch.profiles.reading import read_time_series

TIMES = pd.date_range("2024-01-13 22:00", periods=4, freq="h", name="time", unit="ns")
CLEAN = pd.DataFrame({"load": [1234.5, 987.25, 12000.0, 0.5], "Süd": [-5.5, 3.0, 40.0, 41.75]}, TIMES)
CSV = CLEAN.to_csv(date_format="%Y-%m-%d %H:%M", lineterminator="\n")
HEADER, *ROWS = CSV.splitlines()
PVLIB_DATA = Path(pvlib.__file__).parent / "data"


@pytest.fixture
def read(tmp_path):
    """Reads text, bytes, or a dict of sheets."""

    def run(content, **options):
        path = tmp_path / "series"
        if isinstance(content, dict):
            book = openpyxl.Workbook()
            book.remove(book.active)
            for name, rows in content.items():
                sheet = book.create_sheet(name)
                for row in rows:
                    sheet.append(row)
            book.save(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_time_series(path, **options)

    return run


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


# Encodings, separators and layout


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_usual_encodings_need_no_argument(read, encoding):
    assert_clean(read(CSV.encode(encoding)))


@pytest.mark.parametrize(("name", "encoding"), [("Нагрузка", "cp1251"), ("Obciążenie", "cp1250"), ("Süd", "cp850")])
def test_another_code_page_asks_for_encoding(read, name, encoding):
    content = CSV.replace("Süd", name).encode(encoding)
    with pytest.raises(InputError, match="line 1 .*encoding="):
        read(content)
    assert list(read(content, encoding=encoding)) == ["load", name]


LAYOUTS = {
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "semicolons and decimal commas": CSV.replace(",", ";").replace(".", ","),
    "tabs": CSV.replace(",", "\t"),
    "bars": CSV.replace(",", " | "),
    "blanks": CSV.replace(",", " "),
    "aligned": CSV.replace(",", "    "),
    "quoted": "\n".join(",".join(f'"{cell}"' for cell in row.split(",")) for row in CSV.splitlines()),
    "separator line": "sep=;\n" + CSV.replace(",", ";"),
    "titles": "Load, north; 2024\nExported,2024-03-01\nStation,17\n\n" + CSV,
    "title with a date first": "2024-03-01\nReport\n" + CSV,
    "comments": '# a 5" pipe,"open\n' + CSV.replace(ROWS[2], "# checked,1,2\n" + ROWS[2]) + "# end\n",
    "commented header": "# " + CSV,
    "empty rows and columns": "\n\n,,,\n".join(f",{row},," for row in CSV.splitlines()),
    "units": CSV.replace(HEADER, HEADER + "\n,MW,EUR/MWh"),
    "repeated header": CSV.replace(ROWS[2], HEADER + "\n" + ROWS[2]),
    "footnotes": CSV + "\nSource: synthetic\n1) provisional\n",
    "newest first": "\n".join([HEADER, *ROWS[::-1]]),
    "shuffled": "\n".join([HEADER, ROWS[2], ROWS[0], ROWS[3], ROWS[1]]),
    "time last": CLEAN.assign(time=TIMES).to_csv(index=False),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layout_gives_what_the_clean_file_gives(read, name):
    assert_clean(read(LAYOUTS[name]))


def test_element_indices_can_be_the_header(read):
    assert read(CSV.replace(HEADER, ",0,1")).columns.tolist() == ["0", "1"]


def test_a_file_with_no_header_keeps_its_first_row(read):
    assert_clean(read("\n".join(ROWS)), CLEAN.set_axis(["column 2", "column 3"], axis=1))


def test_two_header_rows_are_joined_where_one_is_not_enough(read):
    assert read(CSV.replace(HEADER, ",north,south\ntime,p,p")).columns.tolist() == ["north p", "south p"]


@pytest.mark.parametrize(
    ("content", "word"),
    [
        (CLEAN.assign(site="North").to_csv(), "'site'"),
        (CLEAN.assign(spare=np.nan).to_csv(), "'spare'"),
        (CLEAN.reset_index().to_csv(), "'column 1'"),
        (CLEAN.reset_index().assign(made="2024-03-01").iloc[:, [3, 0, 1, 2]].to_csv(index=False), "'made'"),
        (CSV + "Total 2024,14222.25,79.25\n", "line 6"),
    ],
)
def test_what_is_left_out_is_reported(read, content, word):
    frame, (note,) = reported(read, content)
    assert_clean(frame)
    assert "left out" in note and word in note


def test_columns_of_one_name_are_both_kept(read):
    frame, (note,) = reported(read, CSV.replace("Süd", "load"))
    assert frame.columns.tolist() == ["load", "load (2)"] and "share a name" in note


# Time


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%dT%H:%M:%S.000", "%Y/%m/%d %H:%M", "%d.%m.%Y %H:%M", "%d.%m.%y, %H:%M Uhr", "%d.%m.%Y %H.%M"),
        *("%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%m/%d/%y %I %p", "%d-%b-%y %H:%M", "%B %d, %Y %H:%M"),
        *("%a %b %d %H:%M:%S %Y", "%A, %d. Januar %Y %H:%M", "%d janv. %Y %H:%M", "%H:%M %d.%m.%Y", "%d/%m/%Y %Hh%M"),
        *("%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%dT%H%M%S", "%Y%m%d:%H%M", "%Y-%m-%d %H", "%Y-%m-%d_%H:%M"),
    ],
)
def test_date_spellings(read, spelling):
    assert_clean(read(timed("time", TIMES.strftime(spelling))))


@pytest.mark.parametrize(
    ("header", "start", "end"),
    [
        ("MTU", "%d.%m.%Y %H:%M", " - %d.%m.%Y %H:%M"),
        ("period", "%Y-%m-%dT%H:%M", "/%Y-%m-%dT%H:%M"),
        ("period", "%Y-%m-%d %H:%M", "-%H:%M"),
        ("period", "%Y-%m-%d %H:%M", "-%Y-%m-%d %H:%M"),
        ("Datum von;Datum bis", "%d.%m.%Y %H:%M", ";%d.%m.%Y %H:%M"),
        ("Datum;von;bis", "%d.%m.%Y;%H:%M", ";%H:%M"),
        ("date;period", "%d.%m.%Y;%H:%M", " - %H:%M"),
        ("date;hours", "%d.%m.%Y;%H", " - %H"),
        ("Datum;Uhrzeit", "%d.%m.%Y;%H:%M", ""),
        ("date;hour", "%Y-%m-%d;%H", ""),
        ("date;time", "%Y%m%d;%H%M", ""),
        ("date;hour;minute", "%Y-%m-%d;%H;0", ""),
        ("Year;Month;Day;Hour;Minute", "%Y;%m;%d;%H;0", ""),
        ("Tag;Monat;Jahr;Uhrzeit", "%d;%m;%Y;%H:%M", ""),
        ("year;doy;hour", "%Y;%j;%H", ""),
    ],
)
def test_intervals_and_several_columns_give_the_start(read, header, start, end):
    stamps = [time.strftime(start) + (time + pd.Timedelta(hours=1)).strftime(end) for time in TIMES]
    assert_clean(read(timed(header, stamps)))


@pytest.mark.parametrize(
    ("header", "stamps"),
    [
        ("time", ["2024-01-13 22:00", "2024-01-13 23:00", "2024-01-13 24:00", "2024-01-14 01:00"]),
        ("date;hour", ["13.01.2024;22", "13.01.2024;23", "13.01.2024;24", "14.01.2024;1"]),
        ("date;time", ["13.01.2024;22:00", ";23:00", ";24:00", "14.01.2024;1:00"]),
        ("time", ["1/13/2024 22:00", "1/13/2024 23:00", "1/14/2024", "1/14/2024 1:00"]),
        ("time", ["45304.9167", "45304.9583", "45305", "45305.0417"]),
    ],
)
def test_midnight_spellings(read, header, stamps):
    assert_clean(read(timed(header, stamps)))


def test_a_column_of_hours_beside_daily_dates_is_a_value(read):
    assert read("date,hours\n2024-01-01,5\n2024-01-02,7\n")["hours"].tolist() == [5, 7]


def test_a_day_in_each_row_becomes_one_series(read):
    frame = read("date,00:00,08:00,16:00\n2024-01-02,4,5,6\n2024-01-01,1,2,3\n")
    assert frame["value"].tolist() == [1, 2, 3, 4, 5, 6]
    assert frame.index.tolist() == pd.date_range("2024-01-01", periods=6, freq="8h").tolist()


def test_midnight_under_the_date_that_it_ends_is_reported(read):
    stamps = ["13.01.2024;22:00", "13.01.2024;23:00", "13.01.2024;00:00", "14.01.2024;01:00"]
    frame, (note,) = reported(read, timed("date;time", stamps))
    assert_clean(frame)
    assert "line 4" in note and "24:00" in note


def test_a_word_is_not_taken_for_a_zone_nor_a_name_for_a_unit(read):
    assert read(series("2024-01-01", header="Date West")).index.tz is None
    assert read("Site,North\ntime,MW\n2024-01-01,1\n").columns.tolist() == ["MW"]


def test_months_are_not_gaps(read):
    assert read(series("Jan 2023", "Feb 2023", "Mar 2023", "Apr 2023")).index.month.tolist() == [1, 2, 3, 4]


def test_day_or_month_first_is_asked_for(read):
    content = series("01/02/2024 00:00", "01/02/2024 01:00")
    with pytest.raises(InputError, match="line 2: '01/02/2024'.*dayfirst="):
        read(content)
    assert read(content, dayfirst=True).index[0].month == 2
    assert read(content, dayfirst=False).index[0].month == 1
    assert read(content.replace("time", "Date (DD/MM/YYYY)")).index[0].month == 2
    assert read(content.replace("/", ".")).index[0].month == 2


def test_dayfirst_does_not_touch_iso_dates(read):
    assert read(series("2024-01-02"), dayfirst=True).index[0].month == 1


def test_a_two_digit_year_in_front_is_not_taken_for_the_day(read):
    content = series("24-01-15", "24-01-16", "24-01-17")
    with pytest.raises(InputError, match="dayfirst="):
        read(content)
    assert read(content, dayfirst=False).index[0] == pd.Timestamp("2024-01-15")


# Zones and clock changes

AUTUMN = ["2024-10-27 01:00", "2024-10-27 02:00", "2024-10-27 02:00", "2024-10-27 03:00"]
AUTUMN_UTC = pd.date_range("2024-10-26 23:00", periods=4, freq="h", tz="UTC").tolist()


def test_the_autumn_hour_asks_for_tz(read):
    with pytest.raises(InputError, match="line 3 and again on line 4.*tz="):
        read(series(*AUTUMN))


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1), slice(6, None), slice(None, 6)])
def test_the_autumn_hour_is_told_apart_by_order(read, order):
    times = pd.date_range("2024-10-27 01:30", periods=12, freq="15min", tz="Europe/Berlin")[order]
    frame = read(series(*times.strftime("%d.%m.%Y %H:%M")), tz="Europe/Berlin")
    assert frame["p"].sort_values().index.tolist() == times.tolist()


@pytest.mark.parametrize(
    "content",
    [
        series(*AUTUMN, header="MTU (CET/CEST)"),
        series(*AUTUMN, header="time Europe/Berlin"),
        series(*map(str.__add__, AUTUMN, ["+02:00", "+02:00", "+01:00", "+01:00"])),
        series(*map(str.__add__, AUTUMN, ["", " (CEST)", " (CET)", ""]), header="MTU (CET)"),
        series(*map(str.__add__, AUTUMN, [";CEST", ";CEST", ";CET", ";CET"]), header="time;zone"),
        series(*(f"{time:%Y-%m-%dT%H:%MZ}" for time in AUTUMN_UTC)),
        series(*(f"{time:%Y-%m-%d %H:%M}" for time in AUTUMN_UTC), header="utc_timestamp"),
        series(*(f"{time.tz_convert('-05:00'):%Y-%m-%d %H:%M}-05:00" for time in AUTUMN_UTC)),
        series(*(f"{time.tz_convert('-07:00'):%Y-%m-%d;%H:%M}" for time in AUTUMN_UTC), header="day;MST"),
        series(*(int(time.timestamp()) for time in AUTUMN_UTC), header="timestamp"),
    ],
)
def test_a_zone_in_the_file_is_used_and_converted(read, content):
    assert read(content).index.tolist() == AUTUMN_UTC
    converted = read(content, tz="Asia/Tokyo").index
    assert converted.tolist() == AUTUMN_UTC and converted[0].hour == 8


def test_the_spring_hour(read):
    content = "time;p\n2024-03-31 00:00;0\n2024-03-31 01:00;1\n{}2024-03-31 03:00;2\n2024-03-31 04:00;3\n"
    for row in ("", "2024-03-31 02:00;\n"):
        assert read(content.format(row), tz="Europe/Berlin")["p"].tolist() == [0, 1, 2, 3]
    with pytest.raises(InputError, match="line 4 .*skips.*tz="):
        read(content.format("2024-03-31 02:00;9\n"), tz="Europe/Berlin")
    assert "tz=" in reported(read, content.format(""))[1][0]


def test_cet_is_standard_time_where_the_file_has_no_clock_change(read):
    frame = read(series("2024-03-31 01:00", "2024-03-31 02:00", "2024-03-31 03:00", header="time (CET)"), tz="UTC")
    assert frame.index.hour.tolist() == [0, 1, 2]


def test_absent_rows_are_reported_and_not_inserted(read):
    frame, (note,) = reported(read, series(*(f"2024-01-01 0{hour}:00" for hour in (0, 1, 2, 5, 6))))
    assert len(frame) == 5
    assert "2 row(s) of 1 h" in note and "2024-01-01 02:00:00 and 2024-01-01 05:00:00" in note


# Numbers


@pytest.mark.parametrize(
    "cell",
    ["-1.234,5", "-1,234.5", "-1 234,5", "-1\u202f234,5", "-1'234.5", "−1234.5", "-1,2345E3", "1234,5-", "(1,234.5)"],
)
def test_number_spellings(read, cell):
    assert read(column(cell, 7))["p"].tolist() == [-1234.5, 7]


@pytest.mark.parametrize(("cell", "mark", "other"), [("1.234", ".", ","), ("1,234", ",", ".")])
def test_a_mark_that_could_be_either_asks_for_decimal(read, cell, mark, other):
    with pytest.raises(InputError, match="line 2: .*decimal="):
        read(column(cell, 987))
    assert read(column(cell, 987), decimal=mark).iat[0, 0] == 1.234
    assert read(column(cell, 987), decimal=other).iat[0, 0] == 1234
    assert read(column(cell, f"0{mark}987")).iat[0, 0] == 1.234
    assert read(f"time;p;q\n2024-01-01;{cell};2{other}5").iat[0, 0] == 1234


def test_between_commas_a_point_is_decimal_but_a_comma_is_open(read):
    assert read(column("1.234", separator=",")).iat[0, 0] == 1.234
    with pytest.raises(InputError, match="decimal="):
        read(column('"1,234"', separator=","))


def test_missing_values_are_nan_with_one_warning(read):
    frame, (note,) = reported(read, column("", 1.5, "-", "N/A", "#N/A", -999, -9900, -9999.9))
    assert frame["p"].dropna().tolist() == [1.5] and len(frame) == 8
    assert "7 in 'p'" in note


def test_missing_takes_more_marks(read):
    frame, _ = reported(read, column(1.5, "Offline", "9999.0", 2), missing=["offline", 9999])
    assert frame["p"].isna().tolist() == [False, True, True, False]


def test_minus_999_among_values_as_low_is_kept_and_reported(read):
    frame, (note,) = reported(read, column(-1200, -999, 300))
    assert frame.iat[1, 0] == -999 and "missing=[-999]" in note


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
    frame = read({"data": [["date", "time", "p"], *rows]})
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
