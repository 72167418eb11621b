import pytest
from conftest import matpower_file, replay

import ppdispatch as ppd

CASE = """function mpc = two
% A comment that says mpc.baseMVA = 1; and has a ] in it
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
    1 3 0  0 0 0 1 1 0 0 1 1.1 0.9;
    7 2 90 0 0 0 1 1 0 0 1 1.1 0.9;
];
mpc.gen = [
    1 0 0 Inf -Inf 1 100 1 200 0;
    7 0 0 99 -99 1 100 1 200 0;
];
mpc.branch = [
    1 7 0 0.001 0 50 0 0 0 0 1 -360 360;
];
mpc.gencost = [
    2 0 0 2 10 0 0 0 0 0;
    1 0 0 3 10 500 30 900 100 3000;
];
mpc.bus_name = {
    'Zürich 5%';
    'B';
};
"""
COST = 50 * 10 + 900 + 10 * 30


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "case.m").write_bytes(text.encode(encoding))
    return ppd.read_matpower(tmp_path / "case.m")


def test_a_file_without_base_voltages_and_with_mixed_costs_reads_and_solves(tmp_path):
    net = read(tmp_path, CASE)
    result = ppd.run_opf(net)
    assert result.cost == pytest.approx(COST, rel=1e-6)
    assert net.bus.name.to_dict() == {1: "Zürich 5%", 7: "B"}
    replay(net, result)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CASE.replace("\n", "\r\n"), "utf-8-sig"),
        (CASE.replace("\n", "\r"), "cp1252"),
        (CASE, "utf-16"),
        (CASE.replace("0 0 0 1", "0, 0,0, 1").replace(";\n    7", "; 7"), "utf-8"),
        (CASE.replace("0.001 0", "0.001 ... continued\n 0") + "%{\nmpc.baseMVA = 3;\n%}\nend\n", "utf-8"),
    ],
)
def test_other_spellings_give_the_same_case(tmp_path, text, encoding):
    net = read(tmp_path, text, encoding)
    assert (ppd.run_opf(net).cost, net.bus.name[1]) == (pytest.approx(COST, rel=1e-6), "Zürich 5%")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CASE + "mpc.bus(:, 3) = mpc.bus(:, 3) / 1e3;", "files are not executed"),
        (CASE + "system('touch owned');", "files are not executed"),
        (CASE.replace("= 100;", "= 50/3;"), "files are not executed"),
        (CASE[:300], "cut short"),
        (CASE.replace("7 2 90", "7 2 ninety"), "row 2 of mpc.bus holds 'ninety'"),
        (CASE.replace("7 2 90 0", "7 2 90"), "row 2 of mpc.bus has 12 columns"),
        (CASE.replace("1 7 0 0.001", "1 8 0 0.001"), "mpc.branch names bus 8"),
        (CASE.replace("2 0 0 2 10 0", "2 0 0 4 10 0"), "above the second degree"),
        ("a,b\n1,2\n", "no MATPOWER case"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(ppd.InputError, match=cause):
        read(tmp_path, text)


def test_a_missing_file_is_an_input_error(tmp_path):
    with pytest.raises(ppd.InputError, match="Cannot read"):
        ppd.read_matpower(tmp_path / "none.m")


def test_a_field_that_is_not_modelled_is_reported(tmp_path):
    with pytest.warns(ppd.DispatchWarning, match="mpc.reserves.req"):
        read(tmp_path, CASE + "mpc.reserves.req = 60;")


def test_a_dc_line_carries_power_at_its_loss(tmp_path):
    net = read(tmp_path, CASE + "mpc.dcline = [1 7 1 5 0 0 0 1 1 1 20 0 0 0 0 1 0.1];")
    result = ppd.run_opf(net)
    assert result.cost == pytest.approx(70 * 10 + 900 - 7 * 20, rel=1e-6)  # 17 of the 20 MW arrive


def test_matpowers_own_piecewise_case_gives_its_documented_cost():
    assert ppd.run_opf(ppd.read_matpower(matpower_file("case30pwl"))).cost == pytest.approx(5835.07, abs=0.01)
