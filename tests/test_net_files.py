"""Nets from JSON and from workbooks that people have edited, and the limits on nets and saved results."""

import datetime as dt
import io
import json
import zipfile

import numpy as np
import openpyxl
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from conftest import feeder, quiet
from promises import net_with_every_column

import ppdispatch as ppd
from ppdispatch.sheets import Workbook


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """The workbook of a net whose two loads take 2 and 1 MW, at 20 for each of the first two and 30 for any more."""
    net = feeder(2)
    pp.create_load(net, 1, 1, controllable=False)
    net.poly_cost = net.poly_cost.iloc[:0]
    pp.create_pwl_cost(net, 0, "ext_grid", [[np.float64(0), 2, 20], [2, 10, 30]])
    path = tmp_path_factory.mktemp("nets") / "net.xlsx"
    pp.to_excel(net, path)
    return path


@pytest.fixture
def edited(saved, tmp_path):
    """The net after one cell of the first row has been typed over, in a new column if need be."""

    def run(et, column, value, number_format="General"):
        book = openpyxl.load_workbook(saved)
        header = [cell.value for cell in book[et][1]]
        at = header.index(column) + 1 if column in header else len(header) + 1
        book[et].cell(1, at).value = column
        book[et].cell(2, at).value = value
        book[et].cell(2, at).number_format = "d-mmm" if isinstance(value, dt.datetime) else number_format
        book.save(tmp_path / "edited.xlsx")
        return ppd.read_net(tmp_path / "edited.xlsx")

    return run


@pytest.mark.parametrize(
    ("et", "column", "value", "cost"),
    [
        ("load", "controllable", None, 70),
        ("load", "in_service", None, 70),
        ("load", "in_service", "no", 20),
        ("load", "in_service", " FALSCH ", 20),
        ("load", "in_service", 0, 20),
        ("load", "p_mw", "2,5", 85),
        ("load", "p_mw", "2.5", 85),
        ("load", "bus", "1", 70),
        ("load", "adjustable", "No", 70),
        ("ext_grid", "max_p_mw", "3,5", 70),
        ("pwl_cost", "points", "[(0, 1, 10), (1, inf, 40)]", 90),
    ],
)
def test_an_edited_cell_means_what_it_says(edited, et, column, value, cost):
    net = edited(et, column, value)
    assert ppd.run_opf(net, grid="dc").cost == pytest.approx(cost)
    pp.runpp(net, numba=False)


@pytest.mark.parametrize(
    ("et", "column", "value"),
    [
        ("load", "in_service", "maybe"),
        ("load", "p_mw", "1,234"),
        ("load", "p_mw", "2 MW"),
        ("load", "p_mw", dt.datetime(2024, 5, 2)),
        ("load", "in_service", "=FALSE()"),
        ("load", "bus", 0.5),
        ("load", "bus", -1),
        ("line", "max_loading_percent", "#REF!"),
        ("pwl_cost", "points", "[[0, 2,5, 10]]"),
    ],
)
def test_a_cell_that_cannot_be_read_is_named(edited, et, column, value):
    with pytest.raises(ppd.InputError, match=f"sheet '{et}', row 2: {column} of {et} 0 is "):
        edited(et, column, value)


def test_a_cell_in_percent_is_what_it_shows(edited):
    assert edited("line", "max_loading_percent", 0.8, "0%").line.max_loading_percent[0] == 80
    assert edited("load", "scaling", 0.8, "0.0%").load.scaling[0] == 0.8


def test_edits_of_whole_columns_and_sheets(tmp_path):
    net = feeder()
    net.line["max_loading_percent"] = 100
    net.load[["meter", "level_kv"]] = 4_000_000_000, "110/20"
    pp.to_excel(net, tmp_path / "net.xlsx")
    book = openpyxl.load_workbook(tmp_path / "net.xlsx")
    cells = {
        (sheet.title, top.value): (top, below) for sheet in book for top, below in zip(sheet[1], sheet[2], strict=True)
    }
    cells["line", "max_loading_percent"][1].value = 87.5
    cells["load", "scaling"][0].value = "Scaling "
    book["bus"].delete_cols(cells["bus", "in_service"][0].column)
    book["line"].title = "lines"
    book.copy_worksheet(book["lines"]).title = "Line "
    book["poly_cost"].title = "costs"
    book.create_sheet("Version").append(["edited by hand"])
    book.save(tmp_path / "net.xlsx")
    with pytest.warns(ppd.DispatchWarning, match="sheet 'poly_cost', which is gone"):
        net = ppd.read_net(tmp_path / "net.xlsx")
    assert net.line.max_loading_percent[0] == 87.5 and net.bus.in_service.all()
    assert net.load.loc[0, ["scaling", "meter", "level_kv"]].tolist() == [1, 4_000_000_000, "110/20"]


def test_a_row_with_no_index_is_named(edited):
    with pytest.raises(ppd.InputError, match="sheet 'load', cell A2"):
        edited("load", None, None)


def test_the_text_that_pandapower_leaves_of_a_piecewise_cost_is_understood(saved):
    assert ppd.run_opf(pp.from_excel(saved), grid="dc").cost == pytest.approx(70)


@pytest.mark.parametrize("make", [pn.example_multivoltage, net_with_every_column])
def test_an_untouched_workbook_reads_as_in_pandapower(tmp_path, make):
    pp.to_excel(make(), tmp_path / "net.xlsx")
    expected = pp.from_excel(tmp_path / "net.xlsx")
    net = ppd.read_net(tmp_path / "net.xlsx")
    assert set(net) == set(expected)
    for name, table in expected.items():
        if isinstance(table, pd.DataFrame):
            pd.testing.assert_frame_equal(net[name], table)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_json_reads_as_windows_saves_it(tmp_path, encoding):
    (tmp_path / "net.json").write_bytes(pp.to_json(feeder()).replace("town", "Köln").encode(encoding))
    assert ppd.read_net(tmp_path / "net.json").load.name[0] == "Köln"


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("net.p", b"\x80", "Pickles are not read"),
        ("net.json", b"[" * 100_000, "no readable pandapower net"),
        ("net.json", b"{}", "no readable pandapower net"),
        ("net.xlsx", b"PK\x03\x04", "damaged workbook"),
        ("net.raw", b"0, 100.0", "psse2mpc"),
    ],
    ids=range(5),
)
def test_other_files_are_refused(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ppd.InputError, match=cause):
        ppd.read_net(tmp_path / name)


# Limits


def archive(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as file:
        for name, content in members.items():
            file.writestr(name, content)
    return path


@pytest.mark.parametrize(("reader", "name"), [(ppd.read_net, "net.xlsx"), (ppd.load_result, "result.zip")])
def test_an_archive_is_measured_before_it_is_unpacked(tmp_path, monkeypatch, reader, name):
    path = archive(tmp_path / name, {"xl/workbook.xml": bytes(2_000_000), "manifest.json": "{}"})
    monkeypatch.delattr(zipfile.ZipFile, "open")
    with pytest.raises(ppd.InputError, match="unpacked it has 2 MB, past the limit of 1 MB.*max_size_mb="):
        reader(path, max_size_mb=1)


def npy(shape):
    file = io.BytesIO()
    np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": shape})
    return file.getvalue() + bytes(8)


@pytest.mark.parametrize(
    ("result", "shape"),
    [
        ('{"tuple": [' * 5000 + "]}" * 5000, (1,)),
        (json.dumps({"array": ["0.npy"]}), (10**15,)),
        (json.dumps({"tuple": [{"array": ["0.npy"]}] * 2}), (1,)),
    ],
    ids=["nested", "false size", "one array many times"],
)
def test_a_result_that_would_take_more_than_it_declares_is_refused(tmp_path, result, shape):
    members = {"manifest.json": f'{{"ppdispatch_format": 1, "result": {result}}}', "0.npy": npy(shape)}
    with pytest.raises(ppd.InputError, match="damaged"):
        ppd.load_result(archive(tmp_path / "result.zip", members))


def workbook(tmp_path, change=lambda xml: xml, text="a"):
    rows = pd.DataFrame({"time": pd.date_range("2024-01-01", periods=999, freq="h"), "p": 1.5, "site": text})
    rows.to_excel(tmp_path / "plain.xlsx", index=False, startrow=1, startcol=1, engine="xlsxwriter")
    with zipfile.ZipFile(tmp_path / "plain.xlsx") as file:
        members = {name: file.read(name) for name in file.namelist()}
    return archive(
        tmp_path / "book.xlsx", {name: change(xml) if "sheet1" in name else xml for name, xml in members.items()}
    )


@pytest.mark.parametrize(
    ("change", "is_fast"),
    [
        (lambda xml: xml, True),
        (lambda xml: xml.replace(b'r="D1001"', b'r="AMJ1001"'), False),
        (lambda xml: xml.replace(b'r="D1001"', b"r='AMJ1001'"), False),
        (lambda xml: xml.replace(b'r="D1001"', b""), False),
    ],
)
def test_a_sheet_with_a_far_cell_goes_to_the_reader_that_makes_no_rectangle(tmp_path, change, is_fast):
    path = workbook(tmp_path, change)
    assert Workbook(path.read_bytes(), 200).is_fast == is_fast
    with quiet():
        assert ppd.read_time_series(path)["p"].sum() == 999 * 1.5


@pytest.mark.parametrize("word", ["", "sheetData"])
def test_a_long_text_in_every_row_is_not_copied(tmp_path, word):
    assert not Workbook(workbook(tmp_path, text=word + "a" * 30_000).read_bytes(), 1).is_fast


def test_a_row_past_the_end_of_a_sheet_is_refused(tmp_path):
    with pytest.raises(ppd.InputError, match="past Excel's limits"):
        ppd.read_time_series(workbook(tmp_path, lambda xml: xml.replace(b'r="1001"', b'r="99999999999"')))
