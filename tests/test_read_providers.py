"""Synthetic files in the layouts of markets and meters. Each value is the number of its step, so a shift shows."""

import numpy as np
import pandas as pd
import pytest
from conftest import quiet
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from series_files import reported

import ppdispatch as ppd

HOUR = pd.Timedelta(hours=1)
CHANGES = {
    "America/Chicago": ("2024-03-10", "2024-11-03"),
    "Europe/Berlin": ("2024-03-31", "2024-10-27"),
    "Europe/London": ("2024-03-31", "2024-10-27"),
    "Australia/Sydney": ("2024-10-06", "2024-04-07"),
}


def days_around(day, step="h", tz=None, before=1, after=1):
    first = pd.Timestamp(day) - pd.Timedelta(days=before)
    return pd.date_range(first, first + pd.Timedelta(days=before + 1 + after), freq=step, tz=tz, inclusive="left")


def table(header, stamps):
    return f"{header},p\n" + "".join(f"{stamp},{row}\n" for row, stamp in enumerate(stamps))


def assert_steps(frame, starts, column="p"):
    assert frame.index.tolist() == starts.tolist()
    assert frame[column].tolist() == list(range(len(starts)))


def inferred(read, content, **options):
    """The frame, and its one warning of what was inferred."""
    frame, notes = reported(read, content, **options)
    (note,) = (note for note in notes if "inferred" in note)
    return frame, note


def ending_on_the_old_clock(starts, step):
    """The start's clock plus the step, with 24:00 for midnight, as ERCOT has it."""
    minutes = starts.hour * 60 + starts.minute + step // pd.Timedelta(minutes=1)
    return [f"{start:%Y-%m-%d} {end // 60:02}:{end % 60:02}" for start, end in zip(starts, minutes, strict=True)]


def periods(starts):
    return pd.Series(1, starts).groupby(starts.date).cumsum()


LAYOUTS = {
    "ends on the old clock": lambda starts, step: table("time", ending_on_the_old_clock(starts, step)),
    "ends on the new clock": lambda starts, step: table("Interval End", (starts + step).strftime("%d.%m.%Y %H:%M")),
    "ends with offsets": lambda starts, step: table("period_end", [end.isoformat() for end in starts + step]),
    "numbered periods": lambda starts, _: table(
        "Day,Period", [f"{t:%d-%b-%Y},{n}" for t, n in periods(starts).items()]
    ),
    "start and end": lambda starts, step: table(
        "from,to", [f"{start:%Y-%m-%d %H:%M},{start + step:%Y-%m-%d %H:%M}" for start in starts]
    ),
    "UTC in the name": lambda starts, _: table("TimeUTC", starts.tz_convert("UTC").strftime("%Y-%m-%d %H:%M")),
}


@settings(max_examples=70, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@given(
    layout=st.sampled_from(list(LAYOUTS)),
    tz=st.sampled_from(list(CHANGES)),
    season=st.integers(0, 1),
    step=st.sampled_from(["15min", "30min", "60min"]),
    before=st.integers(0, 1),
    after=st.integers(0, 1),
    newest_first=st.booleans(),
)
def test_every_layout_gives_the_starts_across_a_clock_change(
    read, layout, tz, season, step, before, after, newest_first
):
    starts = days_around(CHANGES[tz][season], step, tz, before, after)
    header, *rows = LAYOUTS[layout](starts, pd.Timedelta(step)).splitlines()
    with quiet():
        assert_steps(read("\n".join([header, *rows[:: -1 if newest_first else 1]]), tz=tz, stamps="infer"), starts)


# Stamps that end their step

DAY = days_around("2024-07-15", before=0, after=0)
HOURS_1_TO_24 = table("Date,Hour", [f"2024-07-15,{hour}" for hour in range(1, 25)])


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("Date,Hour", "2024-07-15,{}"),
        ("OperDay,HourEnding", "07/15/2024,{:02}:00"),
        ("Date,HE", '"July 15, 2024",HE{:02}'),
        ("OPR_DT,OPR_HR", "20240715,{}.0"),
        ("Date,Delivery Hour", "45488,{}"),
        ("date,time", "15.07.2024,{:02}00"),
        ("Year,Month,Day,Hour", "2024,7,15,{}"),
        ("year,doy,Hr_End", "2024,197,{}"),
        ("Date (HE)", "07/15/2024 {:02}"),
        ("Datum,Stunde", "15.07.24,H{}"),
        ("Datum,Nr", "15.07.24,{}"),
    ],
)
def test_a_date_in_any_form_beside_hours_1_to_24(read, header, spelling):
    frame, _ = inferred(read, table(header, map(spelling.format, range(1, 25))), stamps="infer")
    assert_steps(frame, DAY)


def test_without_the_argument_the_stamps_stay_and_it_is_named(read):
    frame, note = inferred(read, HOURS_1_TO_24)
    assert_steps(frame.shift(-1, freq="1h"), DAY)
    assert "stamps=" in note


def test_the_argument_overrides_the_file_without_a_warning(read):
    assert_steps(read(HOURS_1_TO_24, stamps="start"), DAY + HOUR)
    assert_steps(read(HOURS_1_TO_24, stamps="end"), DAY)
    assert_steps(read(table("time", DAY), stamps="end"), DAY - HOUR)
    assert_steps(read(table("time", DAY[:1]), stamps="end", period="15min"), DAY[:1] - HOUR / 4)
    with pytest.raises(ppd.InputError, match="give period="):
        read(table("time", DAY[1:2]), stamps="end")


@pytest.mark.parametrize(
    "content",
    [
        table("time", DAY),
        table("Hour Beginning", DAY),
        table("date,hour", [f"2024-07-15,{hour}" for hour in range(24)]),
    ],
)
def test_starts_stay_without_a_warning(read, content):
    assert_steps(read(content, stamps="infer"), DAY)


def test_the_starts_of_intervals_are_never_moved(read):
    frame, (note,) = reported(read, LAYOUTS["start and end"](DAY, HOUR), stamps="end")
    assert_steps(frame, DAY)
    assert "moves nothing" in note


def test_steps_that_run_up_to_midnight_end_there_unless_they_are_hours(read):
    starts = days_around("2024-04-01", "5min", before=0, after=0)
    assert_steps(inferred(read, table("time", starts + HOUR / 12), stamps="infer")[0], starts)
    frame, note = inferred(read, table("time", DAY + HOUR), stamps="infer")
    assert_steps(frame, DAY + HOUR)
    assert "may end it" in note and "stamps='end'" in note


def test_a_file_may_change_its_resolution(read):
    starts = days_around("2021-09-30", "30min", before=0, after=0).append(days_around("2021-10-01", "5min", None, 0, 0))
    frame, _ = inferred(read, table("SETTLEMENTDATE", [*starts[1:], "2021-10-02 00:00"]), stamps="infer")
    assert_steps(frame, starts)


@pytest.mark.parametrize(
    ("day", "hours"),
    [
        ("2024-11-03", ["01:00", "02:00", "02:00 DST", "03:00"]),
        ("2024-11-03", ["01:00", "02:00", "02:00*", "03:00"]),
        ("2024-11-03", ["01", "02", "02X", "03"]),
        ("2024-11-03", [1, 2, 25, 3]),
        ("2024-11-03", range(1, 26)),
        ("2024-03-10", [1, 2, 4, 5]),
        ("2024-03-10", [1, 3, 4, 5]),
        ("2024-03-10", range(1, 24)),
    ],
)
def test_the_ways_to_number_the_hours_of_a_clock_change(read, day, hours):
    content = table("Date,Hour Ending", [f"{day},{hour}" for hour in hours])
    frame, _ = inferred(read, content, stamps="infer", tz="America/Chicago")
    assert_steps(frame, pd.date_range(day, periods=len(hours), freq="h", tz="America/Chicago"))


@pytest.mark.parametrize(
    "stamps", [["03/10/2024 01:00", "03/10/2024 02:00"], ["11/03/2024 02:00", "11/03/2024 02:00 DST"]]
)
def test_an_error_that_the_ends_cause_names_the_argument(read, stamps):
    with pytest.raises(ppd.InputError, match="stamps='end'"):
        read(table("Hour Ending", stamps), tz="America/Chicago", dayfirst=False)


# Periods


def test_periods_need_no_argument_but_their_zone_on_a_long_day(read):
    starts = days_around("2024-10-27", "30min", "Europe/London")
    content = LAYOUTS["numbered periods"](starts, None)
    frame, note = inferred(read, content, tz="Europe/London")
    assert_steps(frame, starts)
    assert "30 min" in note and "period=" in note
    with pytest.raises(ppd.InputError, match="line 98 .*past the end of 2024-10-27.*tz="):
        read(content)


def test_a_part_of_a_day_needs_the_length_of_a_period(read):
    content = table("Year,Month,Day,Period", [f"2024,7,15,{number}" for number in range(1, 7)])
    with pytest.raises(ppd.InputError, match="up to 6 periods.*period="):
        read(content)
    assert_steps(read(content, period="1h"), DAY[:6])


def test_the_hours_beside_periods_of_the_day_show_their_length(read):
    starts = pd.date_range("2025-10-15", periods=48, freq="15min")
    assert_steps(
        inferred(read, table("Data,Ora,Periodo", [f"20251015,{k // 4 + 1},{k + 1}" for k in range(48)]))[0], starts
    )


def test_a_date_may_be_written_once_but_must_be_a_date(read):
    assert_steps(read(table("Date,Hour", ["2024-07-15,0", ",1", ",2"])), DAY[:3])
    with pytest.raises(ppd.InputError, match="no rows with a time"):
        read(table("Date,Hour", [f"Monday,{hour}" for hour in range(24)]))


def test_a_single_day_of_23_hours(read):
    content = table("Date,Hour", [f"2024-03-31,{hour}" for hour in range(1, 24)])
    starts = days_around("2024-03-31", "h", "Europe/Rome", before=0, after=0)
    assert_steps(inferred(read, content, tz="Europe/Rome", stamps="infer")[0], starts)


def test_periods_of_the_hour(read):
    starts = days_around("2024-07-15", "15min", before=0, after=0)
    stamps = [f"{start:%m/%d/%Y},{start.hour + 1},{start.minute // 15 + 1}" for start in starts]
    assert_steps(inferred(read, table("DeliveryDate,DeliveryHour,DeliveryInterval", stamps))[0], starts)


def test_periods_of_the_hour_in_a_long_table_whose_head_shows_only_the_first(read):
    rows = [f"07/15/2024,1,{k + 1},node {node},{k}" for k in range(4) for node in range(400)]
    frame, _ = inferred(read, "\n".join(["DeliveryDate,DeliveryHour,DeliveryInterval,Point,p", *rows]))
    assert_steps(frame, pd.date_range("2024-07-15", periods=4, freq="15min"), "node 399")


# Zones


@pytest.mark.parametrize(
    "top",
    [
        "HourUTC",
        "utctime",
        "Dates (month/day/year): 07/15/2024 through 07/15/2024 in UTC\ntime",
        "# Units: time in UTC, local_time in Europe/Berlin\ntime",
        "# Exported 2024-07-16 09:00 CEST\n# Time zone: GMT\ntime",
    ],
)
def test_a_zone_in_a_name_or_title_is_used_and_can_be_set(read, top):
    content = table(top, DAY)
    frame, note = inferred(read, content, tz="Europe/Copenhagen")
    assert_steps(frame, DAY.tz_localize("UTC"))
    assert frame.index[0].hour == 2 and "file_tz=" in note
    assert_steps(read(content, file_tz="Asia/Tokyo", tz="UTC"), DAY.tz_localize("Asia/Tokyo"))
    assert inferred(read, content)[0].index.tz is None  # so that a program can still localise it


@pytest.mark.parametrize(
    "title",
    [
        *("Created 2024-07-16 09:00 UTC", "Hourly load, zone WEST", "Flow on PST 3", "Dutch hourly prices"),
        *("utc_offset_seconds timezone", "UTC offset (h): 2", "Statement for period ending 31 July 2024"),
    ],
)
def test_other_words_in_a_title_change_nothing(read, title):
    assert_steps(read(table(f"{title}\ntime", DAY), stamps="infer"), DAY)


@pytest.mark.parametrize(
    ("title", "tz"),
    [
        ("Time zone: (UTC+01:00) Amsterdam, Berlin", "Europe/Berlin"),
        ("Converted from UTC to local time", "Europe/Berlin"),
        ("Time zone: CST", "Asia/Shanghai"),
    ],
)
def test_a_title_that_may_mean_local_time_leaves_it_to_tz(read, title, tz):
    assert_steps(inferred(read, table(f"{title}\ntime", DAY), tz=tz)[0], DAY.tz_localize(tz))


def test_two_zones_in_a_title_are_named_and_not_used(read):
    frame, note = inferred(read, table("Times in UTC\nMarket time is EST\ntime", DAY), stamps="infer")
    assert frame.index.tz is None and "UTC and EST" in note


def test_of_two_columns_of_times_the_one_with_a_zone_counts(read):
    content = table("HourDK,HourUTC", [f"{time + 2 * HOUR},{time}" for time in DAY])
    assert_steps(inferred(read, content, tz="UTC")[0], DAY.tz_localize("UTC"))


@pytest.mark.parametrize(
    ("header", "hours"),
    [
        ("timestamp,ForecastIssuedUTC", (0, -24)),
        ("PublishTime,StartTime", (1, 0)),
        ("Interval End Local,Interval End UTC", (-4, 1)),
        ("Interval,GMTIntervalEnd", (-4, 1)),
        ("Van (datum),Tot (datum)", (0, 1)),
    ],
)
def test_other_columns_of_times_do_not_mislead(read, header, hours):
    content = table(header, [",".join(str(time + each * HOUR) for each in hours) for time in DAY])
    with quiet():
        assert_steps(read(content, tz="UTC", stamps="infer"), DAY.tz_localize("UTC"))


# Other shapes


def test_a_bar_inside_a_text_is_no_separator(read):
    hours = ["01:00:00 - 27/10/2024 02:00:00 (CEST)", "02:00:00 (CEST) - 27/10/2024 02:00:00 (CET)"]
    hours.append("02:00:00 (CET) - 27/10/2024 03:00:00")
    starts = pd.date_range("2024-10-26 23:00", periods=3, freq="h", tz="UTC")
    for quote in ('"', ""):
        content = table(
            "MTU (CET/CEST),Area", [f"{quote}27/10/2024 {hour}{quote},{quote}BZN|17{quote}" for hour in hours]
        )
        frame, (note,) = reported(read, content)
        assert_steps(frame, starts)
        assert "'Area'" in note


@pytest.mark.parametrize("order", ["by time", "by name", "newest first"])
def test_a_long_table_gets_a_column_for_each_name(read, order):
    starts = days_around("2024-10-27", "h", "Europe/Berlin", before=0, after=0)
    rows = [
        (k, name, f"{start:%Y-%m-%d %H:%M},{name},{node},MW,{k + 100 * node}")
        for k, start in enumerate(starts)
        for node, name in enumerate(["NORTH", "WEST"])
    ]
    rows.sort(
        key={"by time": lambda row: row[0], "by name": lambda row: row[1], "newest first": lambda row: -row[0]}[order]
    )
    content = "time,Name,PTID,Unit,Load\n" + "\n".join(row[2] for row in rows)
    frame, note = inferred(read, content, tz="Europe/Berlin")
    assert_steps(frame, starts, "NORTH")
    assert (frame["WEST"] - frame["NORTH"] == 100).all() and frame.columns.tolist() == ["NORTH", "WEST"]
    assert "by=" in note
    assert reported(read, content, tz="Europe/Berlin", by="PTID")[0].columns.tolist() == ["0", "1"]


def test_a_long_table_with_two_names_and_two_values(read):
    rows = [f"{time},{area},{fuel},1,2" for time in DAY[:2] for area in "AB" for fuel in ("gas", "wind")]
    frame, _ = inferred(read, "\n".join(["time,area,fuel,p,q", *rows[:-1]]))
    assert frame.columns[:3].tolist() == ["A gas p", "A gas q", "A wind p"]
    assert frame["B wind q"].fillna(0).tolist() == [2, 0]


def test_a_few_repeated_rows_make_no_long_table(read):
    with pytest.raises(ppd.InputError, match="line 4 and again on line 5"):
        read(table("time,status", [f"{time},final" for time in DAY[:3]] + [f"{DAY[2]},draft"]))


@pytest.mark.parametrize("day", CHANGES["Europe/Berlin"])
def test_a_row_for_each_day_as_epex_has_it(read, day):
    starts = days_around(day, "h", "Europe/Berlin")
    names = [f"Hour {start.hour + 1}" + "AB"[start.fold] * (start.hour == 2) for start in starts.to_pydatetime()]
    names[27] = "Hour 3B" if len(starts) == 73 else names[27]
    wide = pd.DataFrame({"day": starts.date, "hour": names, "p": range(len(starts))}).pivot(
        index="day", columns="hour", values="p"
    )
    wide = wide.reindex(columns=[f"Hour {hour}" for hour in (1, 2, "3A", "3B", *range(4, 25))]).assign(Maximum=99)
    content = "# Prices\n" + wide[::-1].to_csv()
    frame, notes = reported(read, content, tz="Europe/Berlin", stamps="infer")
    assert_steps(frame, starts, "value")
    assert "'Maximum'" in notes[0]
    frame, note = inferred(read, content)
    assert len(frame) == 3 and "stamps='infer'" in note


@pytest.mark.parametrize(
    ("names", "step"),
    [
        ([f"{minutes // 60 % 24}:{minutes % 60:02}" for minutes in range(30, 1441, 30)], "30min"),
        ([str(number) for number in range(1, 97)], "15min"),
        ([f"{hour:02} - {hour + 1:02}" for hour in range(24)], "h"),
        ([f"HE{hour:02}" for hour in range(1, 25)], "h"),
        ([f"Hour {hour} Q{quarter}" for hour in range(1, 25) for quarter in range(1, 5)], "15min"),
    ],
)
def test_rows_for_each_day_and_meter(read, names, step):
    starts = days_around("2024-07-15", step, before=0)
    by_day = pd.DataFrame(
        np.arange(len(starts)).reshape(2, -1), pd.Index(["2024-07-15", "2024-07-16"], name="date"), names
    )
    frame, _ = inferred(read, pd.concat({"A": by_day, "B": -by_day}, names=["meter"]).to_csv(), stamps="infer")
    assert_steps(frame, starts, "A")


@pytest.mark.parametrize(
    ("header", "hours"),
    [
        ("Hour", range(1, 25)),
        ("Load on a summer day\nhour", range(24)),
        ("Hour", range(1, 169)),
        ("Period", range(1, 25)),
        ("time", [f"{hour % 24:02}:00" for hour in range(48)]),
        ("Uhrzeit", [f"{hour}-{hour + 1}" for hour in range(24)]),
    ],
)
def test_hours_with_no_date(read, header, hours):
    frame, note = inferred(read, table(header, hours), stamps="infer")
    assert_steps(frame, pd.date_range("1990-01-01", periods=len(hours), freq="h"))
    assert "date=" in note
    with quiet():
        assert read(table(header, hours), stamps="infer", date="2024-07-15").index[0] == DAY[0]


def test_the_hours_of_a_year_count_on_through_its_clock_changes(read):
    frame, _ = inferred(read, table("hour", range(1, 8761)), tz="Europe/Berlin", stamps="infer", date="2023-01-01")
    assert_steps(frame, pd.date_range("2023-01-01", periods=8760, freq="h", tz="Europe/Berlin"))


def test_hours_with_no_date_start_anew_for_each_series(read):
    content = "Hour,Bus,p\n" + "".join(f"{hour},{bus},{hour}\n" for bus in (7, 9) for hour in range(24))
    assert_steps(inferred(read, content, date="2024-07-15")[0], DAY, "9")


def test_the_empty_columns_of_a_day_still_count(read):
    content = f"Date,{','.join(map(str, range(1, 49)))}\n2024-07-15{',1' * 24}\n"
    assert inferred(read, content, stamps="infer")[0].last_valid_index() == pd.Timestamp("2024-07-15 11:30")


def test_a_wide_table_of_bare_numbers_is_refused(read):
    with pytest.raises(ppd.InputError, match="no rows with a time"):
        read(("12.34," * 8759 + "5.67\n") * 100)
