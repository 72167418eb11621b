"""Several slacks in one island, transformers that follow tables, and limits on a transformer's power."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from conftest import add_gen, add_line, empty_net, quiet, refused, replay, supplied, values

import ppdispatch as ppd


def two_grids():
    net = empty_net()
    pp.create_buses(net, 3, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    for bus, price in ((0, 10), (2, 50)):
        pp.create_poly_cost(net, pp.create_ext_grid(net, bus, min_p_mw=0, max_p_mw=100), "ext_grid", price)
        add_line(net, bus, 1, x_ohm=4)
    pp.create_load(net, 1, 30)
    return net


@pytest.mark.parametrize("grid", ["ac", "dc"])
def test_two_ext_grids_keep_the_merit_order_and_replay(grid):
    net = two_grids()
    result = ppd.run_opf(net, grid=grid)
    assert result.cost == pytest.approx(300, abs=1e-3)
    result.apply(net)
    (pp.runpp if grid == "ac" else pp.rundcpp)(net, numba=False)
    assert net.res_ext_grid.p_mw.tolist() == pytest.approx([30, 0], abs=1e-4)


def test_slack_gens_cost_what_runopp_finds_and_replay():
    net = pn.case9()
    net.gen["slack"] = True
    peer = copy.deepcopy(net)
    pp.runopp(peer, numba=False)
    result = ppd.run_opf(net)
    assert result.cost == pytest.approx(peer.res_cost, rel=1e-5)
    np.testing.assert_allclose(replay(net, result).res_gen.p_mw, result["gen", "p_mw"].iloc[0], atol=1e-4)


def test_the_slack_moves_to_a_gen_that_runs():
    net = empty_net()
    pp.create_buses(net, 2, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    add_line(net, 0, 1, r_ohm=1)
    add_gen(net, 0, 100, 10, slack=True)
    add_gen(net, 0, 100, 20, bus=1)
    pp.create_load(net, 0, 30)
    result = ppd.run_probabilistic_opf(net, scenarios=ppd.Scenarios(values(("gen", "in_service"), _0=[0, 1])))
    for row in result.index:
        result.apply(net, row)
        pp.runpp(net, numba=False)
        np.testing.assert_allclose(net.res_gen.p_mw, result["gen", "p_mw"].loc[row], atol=1e-4)


def test_units_at_one_bus_whose_q_has_no_limits_share_it():
    net = supplied(10)
    net.load["q_mvar"] = 6.0
    add_gen(net, 0, 5, 20)
    ppd.run_opf(net)
    assert (net.res_gen.q_mvar[0], net.res_ext_grid.q_mvar[0]) == pytest.approx((3, 3), abs=0.01)


def substation(table_ids, steps=range(-9, 10)):
    """A transformer for each id. The first feeds a load with much Q, and the others one with none."""
    net = empty_net()
    pp.create_poly_cost(net, pp.create_ext_grid(net, pp.create_bus(net, 110)), "ext_grid", 50)
    for k in range(len(table_ids)):
        bus = pp.create_bus(net, 20, min_vm_pu=0.98, max_vm_pu=1.02)
        pp.create_transformer(net, 0, bus, "40 MVA 110/20 kV")
        pp.create_load(net, bus, 10, 15 * (k == 0))
    rows = [(table, step, 1 + 0.015 * step, 0.0, 16.0, 0.3) for table in sorted(set(table_ids)) for step in steps]
    columns = ["id_characteristic", "step", "voltage_ratio", "angle_deg", "vk_percent", "vkr_percent"]
    net["trafo_characteristic_table"] = pd.DataFrame(rows, columns=columns)
    net.trafo["tap_dependency_table"] = True
    net.trafo["id_characteristic_table"] = pd.array(table_ids, "Int64")
    return net


@pytest.mark.parametrize("setting", [{"tap_controllable": [True, False]}, {"tap_pos": [-4.0, 0.0]}])
def test_transformers_that_share_a_table_each_have_their_own_position(setting):
    own, shared = substation([0, 1]), substation([0, 0])
    own.trafo, shared.trafo = own.trafo.assign(**setting), shared.trafo.assign(**setting)
    with pytest.warns(ppd.DispatchWarning, match="trafo 0, 1 share rows"):
        result = ppd.run_opf(shared)
    replay(own, result)
    assert shared.trafo.id_characteristic_table.tolist() == [0, 0]


def test_a_tap_keeps_to_the_positions_that_its_table_lists():
    net = substation([0], steps=range(-4, 3))
    with pytest.warns(ppd.DispatchWarning, match="only the positions -4 to 2"):
        result = ppd.run_opf(net, optimize_taps=True)
    assert replay(net, result).trafo.tap_pos[0] in (-4, -3)
    with quiet(), pytest.raises(ppd.InfeasibleError):
        ppd.run_opf(substation([0], steps=range(-1, 3)), optimize_taps=True)


@pytest.mark.parametrize("at_star_point", [False, True])
def test_a_three_winding_transformers_table_moves_all_its_impedances(at_star_point):
    net = empty_net()
    for kv in (110, 20, 10):
        pp.create_bus(net, kv, min_vm_pu=0.9, max_vm_pu=1.06)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0), "ext_grid", 10)
    pp.create_transformer3w(net, 0, 1, 2, "63/25/38 MVA 110/20/10 kV", max_loading_percent=60)
    pp.create_loads(net, [1, 2], [18, 10], [4, 3])
    add_gen(net, 0, 20, 50, bus=1, min_q_mvar=0, max_q_mvar=0)
    step = np.arange(-3, 4)
    table = {"id_characteristic": 0, "step": step, "voltage_ratio": 1 + 0.015 * step, "angle_deg": 0.0}
    for side in ("hv", "mv", "lv"):
        table |= {f"vk_{side}_percent": 10.4 + 0.3 * step, f"vkr_{side}_percent": 0.3 + 0.02 * step}
    net["trafo_characteristic_table"] = pd.DataFrame(table)
    columns = {"tap_side": "mv", "tap_min": -3, "tap_max": 3, "tap_at_star_point": at_star_point}
    net.trafo3w = net.trafo3w.assign(
        **columns, tap_dependency_table=True, id_characteristic_table=pd.array([0], "Int64")
    )
    result = ppd.run_opf(net, optimize_taps=True)
    with np.errstate(invalid="ignore"):
        twin = replay(net, result)
    assert twin.trafo3w.tap_pos[0] != 0
    assert twin.res_trafo3w.loading_percent[0] == pytest.approx(60, abs=1e-4)


def test_a_position_that_a_table_lacks_is_refused():
    with refused(net := substation([0], steps=[-5, -4, 0, 1]), "no row for the tap_pos -3, -2, -1"):
        ppd.run_opf(net, optimize_taps=True)
    with refused(net := substation([0], steps=[1, 2]), "trafo 0.*no row for its tap_pos 0"):
        ppd.run_opf(net)


@pytest.mark.parametrize("grid", ["ac", "dc"])
@pytest.mark.parametrize("trafo_loading", ["current", "power"])
def test_a_transformers_limit_is_on_the_loading_that_is_reported(trafo_loading, grid):
    net = empty_net()
    pp.create_poly_cost(net, pp.create_ext_grid(net, pp.create_bus(net, 110), vm_pu=1.06), "ext_grid", 10)
    low = pp.create_bus(net, 21, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_transformer(net, 0, low, "40 MVA 110/20 kV", max_loading_percent=50)
    pp.create_load(net, low, 35)
    add_gen(net, 0, 50, 90, bus=low, min_q_mvar=0, max_q_mvar=0)
    result = ppd.run_opf(net, grid=grid, trafo_loading=trafo_loading)
    assert net.res_trafo.loading_percent[0] == pytest.approx(50, abs=1e-3)
    if grid == "ac":
        assert replay(net, result, trafo_loading=trafo_loading).res_trafo.loading_percent[0] == pytest.approx(50, 1e-4)
