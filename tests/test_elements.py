import numpy as np
import pandapower as pp
import pytest
from conftest import GRIDS, feeder, one_bus, quiet, refused
from scipy import stats

import ppdispatch as ppd


def test_the_power_curves_have_their_corners():
    assert ppd.wind_power([0, 3, 10, 12, 25, 25.1], 45) == pytest.approx([0, 0, 35, 45, 45, 0])
    assert ppd.pv_power([-5, 75, 150, 500, 1200], 40) == pytest.approx([0, 40 * 75**2 / 150e3, 6, 20, 40])


@pytest.mark.parametrize("grid", GRIDS)
def test_a_plant_gives_its_forecast_unless_the_line_cannot_carry_it(grid):
    net = feeder(load_mw=10, mva=15)
    wind = ppd.create_wind(net, 1, 45, wind_speed_m_s=10, cost_per_mwh=5)
    assert ppd.run_opf(net, grid=grid)["sgen", "p_mw"].at[0, wind] == pytest.approx(
        35 if grid == "copperplate" else 25, abs=1e-3
    )


def test_a_plant_supports_the_voltage_within_its_reactive_limits():
    net = feeder(r_ohm=5)
    net.load.q_mvar = 8.0
    ppd.create_pv(net, 1, 5, irradiance_w_m2=0, min_q_mvar=-3, max_q_mvar=3)
    ppd.run_opf(net)
    assert net.res_sgen.q_mvar[0] == pytest.approx(3, abs=1e-4)


@pytest.mark.parametrize(
    ("price", "hours", "p_mw", "soc"), [(50, 1, -3 * 0.9 * 0.95, 20), (-50, 2, 4 / (0.75 * 0.95) / 2, 90)]
)
def test_a_battery_runs_to_its_charge_limit_through_its_efficiencies(price, hours, p_mw, soc):
    net = feeder(price=price)
    efficiencies = {"charge_efficiency": 0.75, "discharge_efficiency": 0.9, "inverter_efficiency": 0.95}
    ppd.create_battery(net, 1, 8, 10, min_soc_percent=20, max_soc_percent=90, **efficiencies)
    result = ppd.run_opf(net, duration_h=hours)
    assert result["storage", "p_mw"].iat[0, 0] == pytest.approx(p_mw, abs=1e-5)
    assert result["storage", "soc_percent"].iat[0, 0] == pytest.approx(soc, abs=1e-4)


def test_a_battery_shares_its_plants_connection_also_after_reindexing():
    net = feeder(load_mw=50)
    pv = ppd.create_pv(net, 1, 20, p_mw=18)
    ppd.create_battery(net, 1, 10, 100, behind=pv, cost_per_mwh=1)
    pp.toolbox.reindex_elements(net, "sgen", [7])
    ppd.run_opf(net)
    assert (net.res_sgen.p_mw[7], net.res_storage.p_mw[0]) == pytest.approx((18, -2), abs=1e-5)


def test_a_connection_limits_what_its_battery_takes_too():
    net = feeder(load_mw=50, price=-10)
    pv = ppd.create_pv(net, 1, 20, p_mw=0, max_connection_mw=4)
    ppd.create_battery(net, 1, 10, 100, behind=pv)
    assert ppd.run_opf(net)["storage", "p_mw"].iloc[0, 0] == pytest.approx(4, abs=1e-5)


def test_load_is_shed_at_its_power_factor():
    net = one_bus(100, (0, 75, 10, 0))
    net.load["q_mvar"] = 40.0
    with pytest.warns(ppd.DispatchWarning, match="25 MW of load is shed"):
        ppd.run_opf(net, lost_load_cost_per_mwh=1000)
    assert (net.res_load.q_mvar[0], net.res_gen.q_mvar[0]) == pytest.approx((30, 30), abs=1e-4)


def test_ramps_start_from_the_previous_output():
    net = one_bus(100, (0, 200, 10, 0), (0, 200, 30, 0))
    net.gen["ramp_up_mw_per_h"], net.gen["previous_p_mw"] = 40.0, [20, np.nan]
    assert ppd.run_opf(net, duration_h=0.5)["gen", "p_mw"].iloc[0].tolist() == pytest.approx([40, 60], abs=1e-5)


def test_all_of_it_survives_json(hybrid):
    hybrid.gen["ramp_up_mw_per_h"], hybrid.gen["previous_p_mw"] = 5.0, 25.0
    ppd.create_uncertainty(hybrid, 3, "load", ppd.Truncated(stats.gamma(400, scale=1 / 400), lower=0.9))
    ppd.create_uncertainty(hybrid, 4, "load", ppd.Recorded([0.9, 1.0, 1.2], [1, 2, 1]))
    ppd.set_correlation(hybrid, "wind", "sun", -0.3)
    reopened = pp.from_json_string(pp.to_json(hybrid))
    with quiet():
        before, after = ppd.run_two_stage(hybrid), ppd.run_two_stage(reopened)
    assert after.check.mean("cost") == pytest.approx(before.check.mean("cost"), rel=1e-6)
    assert after.total_cost == pytest.approx(before.total_cost, rel=1e-8)
    pp.runpp(reopened, numba=False)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda net: ppd.create_wind(net, 9, 10), "no bus 9"),
        (lambda net: ppd.create_wind(net, 1, -10), "rated_mw is -10"),
        (lambda net: ppd.create_wind(net, 1, 10, wind_speed_m_s=np.nan), "wind_speed_m_s is nan"),
        (lambda net: ppd.create_wind(net, 1, 10, wind_speed_m_s=5, p_mw=3), "leave one out"),
        (lambda net: ppd.create_wind(net, 1, 10, cut_in_m_s=13), "rated_m_s"),
        (lambda net: ppd.create_pv(net, 1, 10, p_mw=11), "at most 10"),
        (lambda net: ppd.create_pv(net, 1, 10, min_q_mvar=2, max_q_mvar=1), "min_q_mvar .2. is above"),
        (lambda net: ppd.create_battery(net, 1, 1, 1, charge_efficiency=1.2), "charge_efficiency"),
        (lambda net: ppd.create_battery(net, 1, 1, 1, soc_percent=10, min_soc_percent=20), "soc_percent is 10"),
        (lambda net: ppd.create_battery(net, 1, 1, 1, behind=4), "no sgen 4"),
        (lambda net: ppd.set_adjustment_cost(net, 0, "ext_grid", per_mwh=-1), "per_mwh is -1"),
        (lambda net: ppd.set_adjustment_cost(net, 0, "extgrid"), "Did you mean 'ext_grid'"),
        (lambda net: ppd.create_uncertainty(net, [0, 5], "load", stats.norm()), "no load 5"),
        (lambda net: ppd.create_uncertainty(net, 0, "load", stats.norm), "frozen"),
        (lambda net: ppd.create_uncertainty(net, 0, "load", stats.norm(1, -1)), "scale above 0"),
        (lambda net: ppd.create_uncertainty(net, 0, "load", stats.norm(), variable="wind_speed_m_s"), "no power curve"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(call, cause):
    net = feeder()
    with refused(net, cause):
        call(net)


def test_a_net_from_a_newer_release_is_refused():
    net = feeder()
    net["ppdispatch_format"] = 99
    with refused(net, "Upgrade ppdispatch"):
        ppd.run_opf(net)
