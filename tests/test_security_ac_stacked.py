"""N-1 security on AC against one independent program that stacks every outage, and that against pandapower."""

import copy

import pandapower as pp
import pandapower.networks as pn
import pytest
import stacked_ac
from contingency_analysis import outages

import ppdispatch as ppd


def triangle():
    """A cheap grid, a dear gen at the load, and one of middling price between them."""
    net = pp.create_empty_network(sn_mva=100)
    pp.create_buses(net, 3, 110, min_vm_pu=0.95, max_vm_pu=1.05)
    for ends, length_km in (((0, 1), 20), ((1, 2), 30), ((0, 2), 40)):
        pp.create_line_from_parameters(net, *ends, length_km, 0.1, 0.4, 10, max_i_ka=0.4, max_loading_percent=100)
    pp.create_load(net, 2, 120, 30)
    pp.create_ext_grid(net, 0, vm_pu=1.03, min_p_mw=0, max_p_mw=130, min_q_mvar=-60, max_q_mvar=60)
    pp.create_poly_cost(net, 0, "ext_grid", 20, cp2_eur_per_mw2=0.05)
    for bus, price in ((1, 22), (2, 60)):
        gen = pp.create_gen(net, bus, 20, min_p_mw=0, max_p_mw=80, min_q_mvar=-60, max_q_mvar=60, controllable=True)
        pp.create_poly_cost(net, gen, "gen", price, cp2_eur_per_mw2=0.02)
    net.gen["ramp_up_mw_per_h"] = net.gen["ramp_down_mw_per_h"] = 60.0
    return net


def triangle_with_a_small_grid():
    net = triangle()
    net.ext_grid["max_p_mw"] = 80.0
    net.ext_grid["participation"] = 3.0
    net.gen["participation"] = [2.0, 1.0]
    return net


def nine_buses():
    net = pn.case9()
    net.line["max_loading_percent"] = 50.0
    net.line["max_loading_percent_nminus1"] = 75.0
    net.gen["ramp_up_mw_per_h"] = net.gen["ramp_down_mw_per_h"] = 20.0
    return net


def fourteen_buses():
    """Its ratings are far out, so it is voltages and Q that bind."""
    net = pn.case14()
    net.bus["min_vm_pu_nminus1"] = 0.93
    net.bus["max_vm_pu_nminus1"] = 1.08
    net.ext_grid["controllable"] = True
    net.gen["ramp_up_mw_per_h"] = net.gen["ramp_down_mw_per_h"] = 20.0
    return net


CASES = {
    "lines": (triangle, outages(line=[0, 1, 2]), {}),
    "a gen, with the slack at its limit": (triangle_with_a_small_grid, outages(gen=[0, 1]), {}),
    "given shares": (triangle_with_a_small_grid, outages(line=[0, 2], gen=[0]), {"participation": "given"}),
    "emergency ratings": (nine_buses, outages(line=[2, 4, 5, 7], gen=[1]), {}),
    "transformers and Q": (fourteen_buses, outages(line=[0, 2], trafo=[0, 2], gen=[0]), {}),
}


@pytest.mark.parametrize("security", ["preventive", "corrective"])
@pytest.mark.parametrize("name", CASES)
def test_the_cost_is_that_of_the_stacked_program(name, security):
    build, contingencies, keywords = CASES[name]
    net = build()
    plain = stacked_ac.solve(net, {})
    secure = stacked_ac.solve(net, contingencies, security, **keywords)
    assert secure.cost > 1.0005 * plain.cost

    result = ppd.run_opf(net, contingencies=contingencies, security=security, **keywords)
    assert result.cost == pytest.approx(secure.cost, rel=1e-5)
    assert result.security_cost == pytest.approx(secure.cost - plain.cost, abs=1e-5 * secure.cost)


def test_the_stacked_optimum_just_survives_in_pandapower():
    net = triangle()
    optimum = stacked_ac.solve(net, outages(line=[0, 1, 2]))
    net.gen["p_mw"] = [optimum.p_mw["gen", gen] for gen in net.gen.index]
    net.gen["vm_pu"] = [optimum.vm_pu["gen", gen] for gen in net.gen.index]
    loadings = []
    for line in net.line.index:
        after = copy.deepcopy(net)
        after.line.loc[line, "in_service"] = False
        pp.runpp(after, numba=False)
        loadings.append(after.res_line.loading_percent.max())
    assert max(loadings) == pytest.approx(100, abs=1e-4)
