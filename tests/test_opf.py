import copy
import itertools

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from conftest import GRIDS, add_line, empty_net, feeder, one_bus, quiet, refused, replay
from hypothesis import given, settings
from hypothesis import strategies as st

import ppdispatch as ppd


def every_element():
    """One of each element that a balanced power flow knows, with odd indices, an island and dead parts."""
    net = empty_net(sn_mva=7)
    for index, kv in {40: 110, 3: 110, 17: 110, 8: 20, 9: 20, 21: 10, 22: 20, 5: 20, 60: 20, 61: 20, 70: 20}.items():
        pp.create_bus(net, kv, index=index, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_bus(net, 20, index=71, in_service=False)
    pp.create_ext_grid(net, 40, 1.02, va_degree=5, index=4)
    pp.create_ext_grid(net, 60, 1.01, index=2)
    for a, b in ((40, 3), (3, 17), (17, 40)):
        pp.create_line(net, a, b, 12, "149-AL1/24-ST1A 110.0", max_loading_percent=80)
    for a, b in ((8, 9), (9, 22), (60, 61), (9, 71), (8, 70)):
        pp.create_line(net, a, b, 2, "NA2XS2Y 1x185 RM/25 12/20 kV", parallel=2, df=0.9, in_service=b != 70)
    pp.create_transformer(net, 3, 8, "25 MVA 110/20 kV", tap_pos=2, max_loading_percent=90, index=6)
    pp.create_transformer(net, 17, 9, "40 MVA 110/20 kV", index=1)
    pp.create_transformer3w(net, 17, 22, 21, "63/25/38 MVA 110/20/10 kV", tap_pos=-1, max_loading_percent=100)
    pp.create_impedance(net, 40, 17, 0.02, 0.1, 100, rtf_pu=0.03, xtf_pu=0.11, bf_pu=0.01)
    pp.create_switch(net, 9, 4, "l", closed=False)
    pp.create_switch(net, 3, 0, "l", in_ka=1.0)
    pp.create_switch(net, 9, 1, "t", closed=False)
    pp.create_switch(net, 8, 6, "t")
    pp.create_switch(net, 8, 5, "b")
    pp.create_switch(net, 60, 61, "b", z_ohm=0.4)
    pp.create_load(net, 9, 6, 2, scaling=0.8, const_z_p_percent=30, const_i_p_percent=20, const_z_q_percent=50)
    pp.create_load(net, 21, 12, 3)
    pp.create_load(net, 61, 2, 0.5)
    pp.create_load(net, 5, 1, 0, controllable=True, min_p_mw=0, max_p_mw=3, min_q_mvar=0, max_q_mvar=0, index=9)
    pp.create_load(net, 21, 99, in_service=False)
    pp.create_gen(net, 3, 5, min_p_mw=0, max_p_mw=30, min_q_mvar=-9, max_q_mvar=9, scaling=0.5, index=3)
    pp.create_gen(net, 21, 2, 1.03, controllable=False)
    pp.create_sgen(net, 22, 3, 1)
    pp.create_asymmetric_load(net, 22, 0.1, 0.2, 0.3, 0.1)
    pp.create_asymmetric_sgen(net, 22, 0.3, 0.1)
    ppd.create_battery(net, 8, 2, 4)
    pp.create_motor(net, 5, 0.5, 0.85, efficiency_percent=92, loading_percent=80)
    pp.create_shunt(net, 8, -1, 0.01, vn_kv=21, step=2, max_step=2)
    pp.create_ward(net, 17, 1, 0.5, 0.3, 0.2)
    pp.create_xward(net, 22, 1, 0.5, 0.3, 0.2, 1, 9, 1.01)
    reactive = {f"{side}_q_{end}_mvar": q for side, q in (("min", -1), ("max", 2)) for end in ("from", "to")}
    pp.create_dcline(net, 17, 61, 1, 2, 0.05, 1, 1, max_p_mw=1.5, **reactive)
    for element, et, price in ((4, "ext_grid", 40), (2, "ext_grid", 70), (9, "load", -60), (0, "dcline", 1)):
        pp.create_poly_cost(net, element, et, price)
    pp.create_poly_cost(net, 3, "gen", 30, cp2_eur_per_mw2=0.5, cq2_eur_per_mvar2=0.1)
    return net


def assert_same_tables(ours, theirs, tolerance=1e-5):
    for key in (key for key in theirs if key.startswith("res_") and key[4:] in theirs and len(theirs[key[4:]])):
        pd.testing.assert_frame_equal(
            ours[key][theirs[key].columns], theirs[key], atol=tolerance, obj=key, check_like=True
        )


@pytest.mark.parametrize(
    "options", [{}, {"trafo_model": "pi", "trafo_loading": "power", "trafo3w_losses": "star", "switch_rx_ratio": 1}]
)
def test_every_element_is_solved_and_reported_as_pandapower_does(options):
    net = every_element()
    before = {
        et: table.copy() for et, table in net.items() if isinstance(table, pd.DataFrame) and not et.startswith("res_")
    }
    result = ppd.run_opf(net, **options)
    for et, table in before.items():
        pd.testing.assert_frame_equal(net[et], table)
    assert_same_tables(net, replay(net, result, **options))
    assert (net.OPF_converged, net.res_cost) == (True, result.cost)
    assert net.res_dcline.p_from_mw[0] == pytest.approx(1.5, abs=1e-6)


def test_the_dc_dispatch_replays_in_pandapowers_dc_power_flow():
    net = every_element()
    net.asymmetric_load["in_service"] = net.asymmetric_sgen["in_service"] = False  # rundcpp leaves them out
    result = ppd.run_opf(net, grid="dc")
    twin = copy.deepcopy(net)
    result.apply(twin)
    pp.rundcpp(twin, numba=False)
    for table, column in (("bus", "va_degree"), ("line", "p_from_mw"), ("trafo3w", "p_mv_mw"), ("ext_grid", "p_mw")):
        np.testing.assert_allclose(net[f"res_{table}"][column], twin[f"res_{table}"][column], atol=1e-6)


@pytest.mark.parametrize("name", ["case9", "case30", "case39"])
@pytest.mark.parametrize(("grid", "peer"), [("ac", pp.runopp), ("dc", pp.rundcopp)])
def test_it_agrees_with_pandapowers_opf_where_that_converges(name, grid, peer):
    net = getattr(pn, name)()
    twin = copy.deepcopy(net)
    peer(twin, numba=False)
    assert ppd.run_opf(net, grid=grid).cost == pytest.approx(twin.res_cost, rel=1e-5)
    np.testing.assert_allclose(net.res_bus.lam_p, twin.res_bus.lam_p, rtol=5e-3)


@pytest.mark.parametrize("grid", GRIDS)
def test_units_run_at_equal_marginal_cost(grid):
    net = one_bus(100, (0, 200, 10, 0.1), (0, 200, 14, 0.05))
    result = ppd.run_opf(net, grid=grid)
    assert net.res_gen.p_mw.tolist() == pytest.approx([140 / 3, 160 / 3], abs=1e-5)
    assert result["bus", "lam_p"].iat[0, 0] == pytest.approx(10 + 28 / 3, abs=1e-5)


def test_a_copper_plate_needs_no_slack():
    net = one_bus(10, (0, 20, 3, 0))
    net.gen.slack = False
    assert ppd.run_opf(net, grid="copperplate").cost == pytest.approx(30)
    with refused(net, "no ext_grid and no gen with slack"):
        ppd.run_opf(net)


def test_a_net_with_nothing_to_decide_still_has_its_prices():
    net = feeder(r_ohm=10)
    cost = ppd.run_opf(net).cost
    price = net.res_bus.lam_p[1]
    net.load.p_mw += 1e-3
    assert price == pytest.approx((ppd.run_opf(net).cost - cost) / 1e-3, rel=1e-5)


def test_reactive_power_has_its_costs_too():
    net = feeder()
    net.load.q_mvar = 6.0
    net.poly_cost.cq1_eur_per_mvar = 3.0
    sgen = pp.create_sgen(net, 1, 0, controllable=True, min_p_mw=0, max_p_mw=0, min_q_mvar=0, max_q_mvar=9)
    pp.create_pwl_cost(net, sgen, "sgen", [[0, 4, 1], [4, 9, 5]], power_type="q")
    assert ppd.run_opf(net).cost == pytest.approx(500 + 4 * 1 + 2 * 3, abs=0.05)


@pytest.mark.parametrize(("flow_limit", "most"), [("current", 5 * 1.05), ("mva", 5)])
def test_a_branch_limit_is_on_current_or_on_power(flow_limit, most):
    net = feeder(mva=5)
    net.ext_grid.vm_pu = 1.05
    ppd.create_wind(net, 1, 20, cost_per_mwh=90)
    assert ppd.run_opf(net, flow_limit=flow_limit)["ext_grid", "p_mw"].iat[0, 0] == pytest.approx(most, abs=1e-4)


@pytest.mark.parametrize("grid", ["ac", "dc"])
def test_an_angle_limit_holds(grid):
    net = feeder(load_mw=100)
    net.line["max_angle_degree"] = 0.2
    ppd.create_wind(net, 1, 200, cost_per_mwh=90)
    ppd.run_opf(net, grid=grid)
    assert net.res_ext_grid.p_mw[0] == pytest.approx(110**2 * np.deg2rad(0.2), rel=1e-4)


def tapped(kind):
    net = feeder(load_mw=0)
    low = pp.create_bus(net, 20, min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_load(net, low, 20, 8)
    if kind == "trafo3w":
        pp.create_transformer3w(net, 1, low, pp.create_bus(net, 10), "63/25/38 MVA 110/20/10 kV")
        return net, "trafo3w"
    pp.create_transformer(net, 1, low, "25 MVA 110/20 kV")
    if kind == "lv":
        net.trafo.tap_side = "lv"
    if kind == "table":
        steps = np.arange(-9, 10)
        table = {"id_characteristic": 0, "step": steps, "voltage_ratio": 1 + 0.013 * steps, "angle_deg": 0.2 * steps}
        net["trafo_characteristic_table"] = pd.DataFrame(table | {"vk_percent": 12 + 0.1 * steps, "vkr_percent": 0.3})
        net.trafo[["tap_dependency_table", "id_characteristic_table", "tap_changer_type"]] = True, 0, "Tabular"
    return net, "trafo"


@pytest.mark.parametrize("kind", ["hv", "lv", "table", "trafo3w"])
def test_the_best_tap_position_is_that_of_brute_force(kind):
    net, et = tapped(kind)
    result, costs = ppd.run_opf(net, optimize_taps=True), {}
    replay(net, result)
    for position in range(-9, 10):
        net[et].tap_pos = position
        pp.runpp(net, numba=False)
        if 0.95 <= net.res_bus.vm_pu[2] <= 1.05:
            costs[position] = 50 * net.res_ext_grid.p_mw[0]
    assert result.cost == pytest.approx(min(costs.values()), rel=2e-5)
    assert result[et, "tap_pos"].iat[0, 0] in costs


def test_a_phase_shifter_steers_power_around_a_limit():
    net = feeder(load_mw=100, mva=55)
    net.line.x_ohm_per_km = 10.0
    shifter = {"tap_side": "hv", "tap_changer_type": "Ideal", "tap_step_degree": 0.5, "tap_neutral": 0, "tap_pos": 0}
    pp.create_transformer_from_parameters(
        net, 0, 1, 60, 110, 110, 0, 10, 0, 0, tap_min=-20, tap_max=20, max_loading_percent=100, **shifter
    )
    ppd.create_wind(net, 1, 100, cost_per_mwh=90)
    result = ppd.run_opf(net, optimize_taps=True)
    assert result.cost == pytest.approx(5000, rel=1e-6)
    assert ppd.run_opf(net).cost > 5500
    replay(net, result)


def test_it_is_a_run_function_of_run_timeseries(tmp_path):
    from pandapower.control import ConstControl
    from pandapower.timeseries import DFData, OutputWriter, run_timeseries

    net = feeder(mva=15)
    ConstControl(net, "load", "p_mw", 0, profile_name="p", data_source=DFData(pd.DataFrame({"p": [4.0, 20.0, 8.0]})))
    writer = OutputWriter(net, log_variables=[("res_ext_grid", "p_mw")])
    run_timeseries(net, range(3), run=ppd.run_opf, continue_on_divergence=True, verbose=False, grid="dc")
    assert writer.output["res_ext_grid.p_mw"][0][[0, 2]].tolist() == pytest.approx([4, 8])
    assert writer.output["Parameters"].powerflow_failed.tolist() == [False, True, False]


def test_a_misspelt_keyword_is_an_error():
    with pytest.raises(TypeError, match="Did you mean 'flow_limit'"):
        ppd.run_opf(feeder(), flow_limt="mva")


def _set(et, column, value):
    return lambda net: net[et].__setitem__(column, value)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda net: pp.create_svc(net, 1, 1, -10, 1, 90), "svc 0: this element is not modelled"),
        (lambda net: pp.set_user_pf_options(net, distributed_slack=True), "distributed_slack is not modelled"),
        (lambda net: pp.create_gen(net, 1, 1, reactive_capability_curve=True), "reactive_capability_curve"),
        (lambda net: pp.create_gen(net, 1, 1, min_p_mw=2, max_p_mw=1), "gen 0: min_p_mw is above max_p_mw"),
        (lambda net: pp.create_pwl_cost(net, pp.create_gen(net, 1, 1), "gen", [[0, 1, 5], [1, 2, 3]]), "Only convex"),
        (_set("load", "p_mw", np.nan), "load 0: p_mw is NaN"),
        (_set("load", "p_mw", "ten"), "load 0: p_mw must be a number"),
        (_set("load", "bus", 9), "load 0: bus is 9"),
        (_set("line", "x_ohm_per_km", 0.0), "line 0: the impedance is zero"),
        (_set("bus", "min_vm_pu", 1.2), "bus 0, 1: min_vm_pu is above"),
        (_set("ext_grid", "ramp_up_mw_per_h", -1), "ramp_up_mw_per_h must be at least 0"),
    ],
)
def test_what_is_wrong_or_not_modelled_is_refused_by_name(change, cause):
    net = feeder()
    change(net)
    with refused(net, cause):
        ppd.run_opf(net)


def test_a_net_without_costs_minimises_generation_and_says_so():
    net = feeder()
    net.poly_cost.drop(0, inplace=True)
    with pytest.warns(ppd.DispatchWarning, match="no costs"):
        assert ppd.run_opf(net).cost == pytest.approx(10)


def test_a_voltage_dependence_that_pandapower_would_average_is_reported():
    net = feeder(r_ohm=40)
    net.load.const_z_p_percent = 100.0
    pp.create_load(net, 1, 5)
    with pytest.warns(ppd.DispatchWarning, match="load 0: voltage-dependent"):
        ppd.run_opf(net)
    assert -net.res_line.p_to_mw[0] == pytest.approx(10 * net.res_bus.vm_pu[1] ** 2 + 5)


def random_net(rng):
    net, size, kv = empty_net(), rng.integers(2, 7), rng.choice([0.4, 20, 380])
    mw, ohm = kv**1.5 / 20, kv**0.5 / 4
    pp.create_buses(net, size, kv, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0), "ext_grid", 50)
    pairs = [(rng.integers(k), k) for k in range(1, size)] + [
        p for p in itertools.combinations(range(size), 2) if rng.random() < 0.2
    ]
    for a, b in pairs:
        add_line(net, a, b, mw * rng.uniform(0.5, 3), *(ohm * rng.uniform(0.1, 1, 2)))
    for bus in range(1, size):
        pp.create_load(net, bus, mw * rng.random(), mw * 0.2 * rng.random())
        limits = {"min_p_mw": 0, "max_p_mw": 2 * mw, "min_q_mvar": -mw, "max_q_mvar": mw, "controllable": True}
        et = rng.choice(["gen", "sgen"])
        pp.create_poly_cost(
            net, getattr(pp, f"create_{et}")(net, bus, 0, **limits), et, rng.uniform(20, 70), cp2_eur_per_mw2=5 / mw
        )
    return net


@settings(max_examples=12, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 2**32))
def test_random_nets_replay_and_do_not_depend_on_indices_or_base_power(seed):
    rng = np.random.default_rng(seed)
    net = random_net(rng)
    result = ppd.run_opf(net)
    replay(net, result)
    new = dict(zip(net.bus.index, 100 + 3 * rng.permutation(len(net.bus)), strict=True))
    pp.toolbox.reindex_buses(net, new)
    for et in ("gen", "sgen", "line", "load"):
        pp.toolbox.reindex_elements(net, et, 50 + rng.permutation(len(net[et])))
        net[et] = net[et].sort_index()
    net.sn_mva = 10 ** rng.uniform(-2, 3)
    with quiet():
        assert ppd.run_opf(net).cost == pytest.approx(result.cost, rel=1e-7, abs=1e-8)
    np.testing.assert_allclose(net.res_bus.vm_pu[list(new.values())], result["bus", "vm_pu"].iloc[0], atol=1e-5)
