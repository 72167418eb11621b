"""Dates, zones and clock changes in a file."""

import pandas as pd
import pytest
from series_files import TIMES, assert_clean, reported, series, timed

from ppdispatch.errors import InputError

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
    assert_clean(read(timed(header, stamps), stamps="start"))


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
