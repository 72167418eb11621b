import numpy as np
import pandapower as pp
import pytest
from conftest import matpower_file, replay
from matpower_cases import pypower_case, voltage_error
from scipy.io import savemat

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
        (CASE + "mpc = scale_load(2, mpc);", "line 24: .*files are not executed"),
        (CASE + "system('touch owned');", "files are not executed"),
        (CASE.replace("= 100;", "= 1/0;"), "baseMVA is inf"),
        (CASE.replace("7 2 90", "7 2 sqrt(-1)"), "row 2 of mpc.bus holds nan in column 3"),
        (CASE.replace("2 0 0 2 10", "2 0 0 Inf 10"), "row 1 of mpc.gencost holds inf in column 4"),
        (CASE.replace("2 0 0 2 10", "2 0 0 -1 10"), "row 1 of mpc.gencost is no cost curve"),
        (CASE.replace("2 0 0 2 10", "2 0 0 2 Inf"), "row 1 of mpc.gencost holds an infinite"),
        (CASE.replace("7 2 90", "1e10 2 90"), "must be whole"),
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


IN_KW_AND_OHMS = (
    CASE.replace("7 2 90", "7 2 90e3").replace("0 0.001 0", "0 0.121 0").replace(" 0 0 1 1.1", " 0 110 1 1.1")
)


@pytest.mark.parametrize(
    "scaling",
    [
        "[~, ~, ~, ~, ~, ~, PD, QD] = idx_bus;\nmpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;\n"
        "Vbase = mpc.bus(1, 10) * 1e3; mpc.branch(:, [3 4]) = mpc.branch(:, [3 4]) / (Vbase^2 / (mpc.baseMVA * 1e6));",
        "define_constants\nmpc.bus(:, PD:QD) = 10^-3 .* mpc.bus(:, PD:QD);\n"
        "z = mpc.bus(end, BASE_KV).^2 ./ mpc.baseMVA, mpc.branch(1:end, BR_X) /= z",
    ],
)
def test_a_change_of_units_is_worked_out(tmp_path, scaling):
    net = read(tmp_path, "clc; clear;\n" + IN_KW_AND_OHMS + scaling)
    assert (net.load.p_mw[0], net.line.x_ohm_per_km[0]) == pytest.approx((90, 0.121))


@pytest.mark.parametrize("dead", ["return\n", "function mpc = peak\n", "end\nfunction mpc = peak\n", "if 0\n"])
def test_dead_code_is_not_data(tmp_path, dead):
    assert read(tmp_path, CASE + dead + "mpc.baseMVA = 50;\nend\n").sn_mva == 100


def test_the_struct_may_have_any_name_and_format_1_has_none(tmp_path):
    assert ppd.run_opf(read(tmp_path, CASE.replace("mpc", "grid"))).cost == pytest.approx(COST, rel=1e-6)
    old = CASE.replace("function mpc", "function [baseMVA, bus, gen, branch, areas, gencost]").replace("mpc.", "")
    net = read(tmp_path, old.replace("-360 360", "50 -3"))  # in format 1, these are flows
    assert ppd.run_opf(net).cost == pytest.approx(COST, rel=1e-6)


@pytest.mark.parametrize("name", ["case33bw", "case69", "case141", "case533mt_hi", "case15nbr", "case_RTS_GMLC"])
def test_the_power_flow_equals_pypowers(name):
    assert voltage_error(name) < 1e-8


@pytest.mark.parametrize(("name", "losses_kw"), [("case33bw", 202.68), ("case69", 224.99)])
def test_the_feeders_of_baran_and_wu_have_their_published_losses(name, losses_kw):
    net = ppd.read_matpower(matpower_file(name))
    ppd.run_opf(net)
    assert 1000 * net.res_line.pl_mw.sum() == pytest.approx(losses_kw, abs=0.005)


def test_rts_gmlc_has_its_published_cost_on_dc():
    net = ppd.read_matpower(matpower_file("case_RTS_GMLC"))
    assert ppd.run_opf(net, grid="dc").cost == pytest.approx(225_806.07, abs=0.01)


def with_cost_of_gen_7(points):
    return CASE.replace("1 0 0 3 10 500 30 900 100 3000", f"1 0 0 {len(points.split()) // 2} {points}")


def test_a_straight_cost_with_rounded_points_is_straight(tmp_path):
    def straight(decimals):
        return " ".join(f"{power:.{decimals}f} {20 * power:.{decimals}f}" for power in 38 + np.arange(4) * 4 / 3)

    cost = 50 * 10 + 40 * 20
    assert ppd.run_opf(read(tmp_path, with_cost_of_gen_7(straight(5))), grid="dc").cost == pytest.approx(cost, abs=1e-3)
    with pytest.warns(ppd.DispatchWarning, match="evened out"):
        result = ppd.run_opf(read(tmp_path, with_cost_of_gen_7(straight(3))), grid="dc")
    assert result.cost == pytest.approx(cost, abs=0.02)
    with pytest.raises(ppd.InputError, match="Only convex"):
        ppd.run_opf(read(tmp_path, with_cost_of_gen_7("0 0 50 1000 100 1995")))


@pytest.mark.parametrize(("points", "cost"), [("10 500 10 500 100 2300", 500 + 1100), ("40 700 40 700", 700)])
def test_a_cost_may_repeat_a_point(tmp_path, points, cost):
    assert ppd.run_opf(read(tmp_path, with_cost_of_gen_7(points)), grid="dc").cost == pytest.approx(cost)


def with_curve(curve):
    return CASE.replace("200 0;\n    7", "200 0 0 0 0 0 0 0;\n    7").replace("200 0;\n]", f"200 0 {curve};\n]")


@pytest.mark.parametrize(
    ("curve", "limits"),
    [("0 200 -99 99 -99 99", [-99, 99]), ("0 200 -150 150 -99 99", [-99, 99]), ("0 200 -30 150 -30 99", [-30, 99])],
)
def test_a_capability_curve_that_cuts_no_corner_is_a_box(tmp_path, curve, limits):
    assert read(tmp_path, with_curve(curve)).gen.loc[0, ["min_q_mvar", "max_q_mvar"]].tolist() == limits


@pytest.mark.parametrize("curve", ["0 200 -99 99 -99 50", "0 100 -150 99 -120 99"])
def test_a_capability_curve_that_cuts_a_corner_is_refused(tmp_path, curve):
    with pytest.raises(ppd.InputError, match="row 2 of mpc.gen has a PQ capability curve"):
        read(tmp_path, with_curve(curve))


@pytest.mark.parametrize("grid", ["ac", "dc"])
@pytest.mark.parametrize(
    ("bus", "dcline", "more_mw"),
    [
        ("9 4 0", "7 9 1 5 0 0 0 1 1 5 20 -9 9 -9 9 1 0.1", 0),  # isolated, so the line is off
        ("9 1 0", "9 7 1 5 0 0 0 1 1 0 20 -9 9 -9 9 0 0", 0),
        ("9 1 8", "7 9 1 5 0 0 0 1 1 0 20 -9 9 -9 9 1 0.1", 10),
        ("9 1 8", "9 7 1 -8 0 0 0 1 1 -20 0 -9 9 -9 9 2 0", 10),  # backward
    ],
)
def test_a_dc_line_may_lead_to_a_bus_with_no_branch(tmp_path, grid, bus, dcline, more_mw):
    text = CASE + f"mpc.bus(3, :) = [{bus} 0 0 0 1 1 0 0 1 1.1 0.9]; mpc.dcline = [{dcline}]; mpc.bus_name = {{}};"
    net = read(tmp_path, text)
    result = ppd.run_opf(net, grid=grid)
    assert result.cost == pytest.approx(COST + 30 * more_mw, rel=1e-6)
    if grid == "ac":
        replay(net, result)


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("name", ["mpc", "results", None])
def test_a_mat_file_reads(tmp_path, name, compressed):
    case = pypower_case("case33bw")
    case["bus_name"] = np.array([[f"N{number}"] for number in range(33)], dtype=object)
    savemat(tmp_path / "case.mat", {name: case} if name else case, do_compression=compressed)
    net = ppd.read_matpower(tmp_path / "case.mat")
    pp.runpp(net, numba=False)
    assert (1000 * net.res_line.pl_mw.sum(), net.bus.name[33]) == (pytest.approx(202.68, abs=0.005), "N32")


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("case.raw", b"0, 100.00, 33 / PSS(R)E\n", "psse2mpc"),
        ("case.mat", b"MATLAB 7.3 MAT-file" + bytes(200), "HDF5.*-v7"),
        ("case.mat", b"# Created by Octave\n# name: mpc\n", "no .mat file.*-v7"),
        ("case.mat", b"MATLAB 5.0".ljust(124) + b"\0\1IM\x0f\0\0\0\x08\0\0\0no zlib!", "damaged"),
    ],
)
def test_other_formats_say_how_to_convert(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ppd.InputError, match=cause):
        ppd.read_matpower(tmp_path / name)


def test_a_file_that_is_or_unpacks_too_large_is_refused(tmp_path):
    savemat(tmp_path / "case.mat", {"bus": np.zeros((1000, 1000))}, do_compression=True)
    with pytest.raises(ppd.InputError, match="unpacked it has at least .* past the limit of 1 MB"):
        ppd.read_matpower(tmp_path / "case.mat", max_size_mb=1)
    with pytest.raises(ppd.InputError, match="past the limit of 0.01 MB"):
        ppd.read_matpower(matpower_file("case300"), max_size_mb=0.01)


def test_two_reference_buses_in_one_island_are_reported(tmp_path):
    with pytest.warns(ppd.DispatchWarning, match="reference buses 1, 7"):
        read(tmp_path, CASE.replace("7 2 90", "7 3 90"))
