"""`run_opf` in the place of `pp.runopp`: its keywords and its result tables."""

import copy
import re

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from conftest import add_gen, empty_net, feeder, quiet
from pandapower.pypower.ppoption import ppoption

import ppdispatch as ppd


def test_every_keyword_that_steers_runopps_solver_is_taken():
    keywords = {name: value for name, value in ppoption().items() if name not in ("PF_DC", "VERBOSE", "OPF_FLOW_LIM")}
    assert set(re.findall(r"\b(?:OPF|PDIPM|SCPDIPM)_\w+", pp.runopp.__doc__)) <= set(keywords)
    assert ppd.run_opf(feeder(), init="pf", delta=1e-8, numba=False, **keywords).cost == pytest.approx(500)


@pytest.mark.parametrize(
    ("keyword", "hint"), [("OPF_VIOLATON", "'OPF_VIOLATION'"), ("options", "each of pandapower's")]
)
def test_an_unknown_keyword_gets_a_true_hint(keyword, hint):
    with pytest.raises(ppd.InputError, match=hint):
        ppd.run_opf(feeder(), **{keyword: 1})


def test_pypowers_keywords_that_change_the_problem_do_so():
    net = feeder(10, mva=5)
    net.ext_grid["vm_pu"] = 1.05
    add_gen(net, 0, 10, 100, bus=1, min_q_mvar=-1, max_q_mvar=1)
    assert ppd.run_opf(net, OPF_FLOW_LIM=0).cost == pytest.approx(1000 - 50 * 5, abs=1e-3)
    assert ppd.run_opf(net, OPF_FLOW_LIM=2).cost == pytest.approx(1000 - 50 * 5 * 1.05, abs=1e-3)
    for wrong in ({"OPF_FLOW_LIM": 1}, {"OPF_FLOW_LIM": 0, "flow_limit": "current"}):
        with pytest.raises(ppd.InputError, match="OPF_FLOW_LIM is"):
            ppd.run_opf(net, **wrong)
    net.line["max_angle_degree"] = 0.0
    assert ppd.run_opf(net, grid="dc").cost == pytest.approx(1000)
    assert ppd.run_opf(net, grid="dc", OPF_IGNORE_ANG_LIM=True).cost == pytest.approx(750)


def test_all_result_tables_equal_those_of_the_power_flow():
    net = pn.example_multivoltage()  # two transformers of 150° each lead to its low voltage
    net.gen["controllable"] = False
    net.line["temperature_degree_celsius"] = np.linspace(20, 80, len(net.line))
    net.line["alpha"] = 0.004
    net.line.loc[3, "parallel"] = 2
    expected = copy.deepcopy(net)
    pp.runpp(expected, consider_line_temperature=True, tolerance_mva=1e-9, numba=False)
    with quiet():
        ppd.run_opf(net, consider_line_temperature=True)
    assert "r_ohm_per_km" in net.res_line
    for name, table in expected.items():
        if name.startswith("res_") and len(table):
            ours = net[name].drop(columns=["lam_p", "lam_q"], errors="ignore")
            pd.testing.assert_frame_equal(ours, table, atol=1e-4, check_index_type=False)


def test_a_formula_has_the_angle_that_the_result_shows():
    net = empty_net()
    hv, mv, lv = (pp.create_bus(net, kv, min_vm_pu=0.9, max_vm_pu=1.1) for kv in (110, 20, 0.4))
    pp.create_poly_cost(net, pp.create_ext_grid(net, hv), "ext_grid", 1)
    pp.create_transformer(net, hv, mv, "25 MVA 110/20 kV")
    pp.create_transformer(net, mv, lv, "0.4 MVA 20/0.4 kV")
    pp.create_load(net, lv, 0.3)
    add_gen(net, 0, 0.3, 100, bus=lv, min_q_mvar=0, max_q_mvar=0)
    ppd.run_opf(net, extra=[ppd.Constraint("angle", lambda x: x["bus", "va_degree", lv], lower=59)])
    assert net.res_bus.va_degree[lv] == pytest.approx(59, abs=1e-5)
