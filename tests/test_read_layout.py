"""Encodings, layouts and numbers, as people and providers save them."""

import numpy as np
import pytest
from series_files import CLEAN, CSV, HEADER, ROWS, TIMES, assert_clean, column, reported

from ppdispatch.errors import InputError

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
