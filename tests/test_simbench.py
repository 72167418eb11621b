"""Nets with SimBench's habits: empty flags, its own columns on batteries, and relative profiles. All are synthetic."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from conftest import feeder, quiet, supplied, values

import ppdispatch as ppd

PRICE = ("ext_grid", "price_per_mwh")


def with_empty_flags(net, et):
    for column in (
        ("controllable", "reactive_capability_curve", "current_source") if et == "sgen" else ("controllable",)
    ):
        net[et][column] = pd.Series(np.nan, net[et].index, dtype=object)


@pytest.mark.parametrize(
    "call",
    [
        lambda net: ppd.create_pv(net, 1, 5, cost_per_mwh=1),
        lambda net: ppd.create_wind(net, 1, 5),
        lambda net: ppd.create_battery(net, 1, 1, 2),
        lambda net: ppd.create_interruptible_load(net, 1, 1),
        lambda net: ppd.create_vpp(net, "pool", {"sgen": 1}),
        lambda net: ppd.set_emission(net, 1, "sgen", t_per_mwh=1),
        lambda net: ppd.set_interval(net, 1, "sgen", 0, 1, degree=0.5),
        lambda net: ppd.set_adjustment_cost(net, 1, "sgen", per_mwh=1),
    ],
)
def test_no_call_changes_another_row(call):
    net = feeder()
    pp.create_sgens(net, [1, 1], 1.0)
    pp.create_storage(net, 1, 0.5, 1)
    for et in ("sgen", "storage"):
        with_empty_flags(net, et)
    before = {et: net[et].loc[0].dropna().to_dict() for et in ("sgen", "storage", "poly_cost")}
    call(net)
    assert {et: net[et].loc[0].dropna().to_dict() for et in before} == before
    with quiet():
        assert ppd.run_opf(net, grid="dc")["sgen", "p_mw"].iat[0, 0] == 1


def test_an_empty_flag_is_its_default_on_every_table():
    net = pn.example_multivoltage()
    pp.create_poly_cost(net, 0, "ext_grid", 1)
    with quiet():
        cost = ppd.run_opf(net).cost
        for et in ("bus", "line", "trafo", "trafo3w", "switch", "shunt", "impedance", "xward", "gen", "sgen", "load"):
            for column in net[et].select_dtypes(bool).columns.drop("controllable", errors="ignore"):
                usual = column in ("in_service", "closed")
                net[et][column] = net[et][column].astype(object).where(net[et][column] != usual, np.nan)
        assert ppd.run_opf(net).cost == cost


def test_applying_a_result_makes_no_slack_of_an_empty_flag():
    net = feeder()
    pp.create_gens(net, [1, 1], 1.0, min_p_mw=0, max_p_mw=1, controllable=True)
    net.gen["slack"] = [True, np.nan]
    net.gen["in_service"] = [True, False]
    ppd.run_opf(net).apply(net)
    assert net.gen.slack.tolist() == [False, False]


# Batteries


def with_battery(**columns):
    """A grid, a load of 1 MW, and an empty battery of 1 MW and 10 MWh."""
    net = supplied(1)
    pp.create_storage(net, 0, 0, 10, soc_percent=0, min_p_mw=-1, max_p_mw=1, controllable=True)
    for name, value in columns.items():
        net.storage[name] = value
    return net


@pytest.mark.parametrize(
    ("columns", "given_back"),
    [
        ({"efficiency_percent": 0.95}, 0.95**2),
        ({"efficiency_percent": 95.0}, 0.95**2),
        ({"efficiency_percent": 0.95, "charge_efficiency": 0.8}, 0.8 * 0.95),
        ({"efficiency_percent": 0.0, "charge_efficiency": 0.8, "discharge_efficiency": 1.0}, 0.8),
        ({"self-discharge_percent_per_day": 24.0}, 0.76 ** (1 / 24)),
        ({"self-discharge_percent_per_day": 24.0, "self_discharge_percent_per_day": 0.0}, 1),
    ],
)
def test_simbenchs_columns_count_where_ours_are_empty(columns, given_back):
    result = ppd.run_schedule(with_battery(**columns), values(PRICE, _0=[10, 100]), grid="dc")
    assert result.total_cost == pytest.approx(2 * 10 + (1 - given_back) * 100, abs=1e-5)


@pytest.mark.parametrize(
    ("columns", "reason"),
    [
        ({"controllable": np.nan}, "not controllable"),
        ({"max_e_mwh": 0.0}, "no room"),
        ({"min_p_mw": 0.0, "max_p_mw": 0.0}, "no power"),
        ({"max_p_mw": 0.0}, "no charging"),
        ({"max_p_mw": 0.0, "soc_percent": 50.0}, "no charging"),
        ({"min_p_mw": 0.0, "soc_percent": 100.0}, "it is full"),
    ],
)
def test_a_battery_that_can_never_move_is_named(columns, reason):
    with pytest.warns(ppd.DispatchWarning, match=f"storage 0: .*never move.*{reason}"):
        result = ppd.run_schedule(with_battery(**columns), values(PRICE, _0=[10, 100]), grid="dc")
    assert result.total_cost == pytest.approx(110)


def test_a_battery_that_can_move_one_way_or_by_a_profile_is_not():
    prices = values(PRICE, _0=[10, 100])
    emptying = with_battery(max_p_mw=0.0, soc_percent=50.0, end_soc_percent=0.0)
    assert ppd.run_schedule(emptying, prices, grid="dc").total_cost == pytest.approx(0, abs=1e-5)
    freed = prices | values(("storage", "max_p_mw"), _0=[1, 1])
    assert ppd.run_schedule(with_battery(max_p_mw=0.0), freed, grid="dc").total_cost == pytest.approx(20, abs=1e-5)


def test_a_leak_that_simbenchs_limits_cannot_make_up_for_is_reported_and_stops_nothing():
    net = with_battery(max_p_mw=0.0, soc_percent=50.0, **{"self-discharge_percent_per_day": 0.13})
    with pytest.warns(ppd.DispatchWarning) as caught:
        assert ppd.run_schedule(net, values(PRICE, _0=[10, 100]), grid="dc").total_cost == pytest.approx(110)
    assert "self-discharge_percent_per_day is ignored" in str(caught[0].message)


# Profiles


def relative_profiles(stamps):
    return {
        "load": pd.DataFrame({"time": stamps, "H0_pload": 0.5, "H0_qload": 0.25}),
        "renewables": pd.DataFrame({"time": stamps, "PV1": np.linspace(0, 1, len(stamps))}),
        "powerplants": pd.DataFrame({"time": stamps}),
        "storage": pd.DataFrame(columns=["time"]),
    }


def test_relative_profiles_scale_each_elements_power_through_the_clock_change():
    net = feeder(10)
    net.load[["q_mvar", "profile"]] = 4.0, "H0"
    pp.create_sgens(net, [1, 1], 2.0, profile=["PV1", None])
    times = pd.date_range("2016-10-30 01:30", periods=11, freq="15min", tz="Europe/Berlin")
    relative = relative_profiles(times.strftime("%d.%m.%Y %H:%M"))
    result = ppd.run_schedule(net, relative)
    assert result.index.tolist() == times.tolist()
    assert result.total_cost == pytest.approx(11 * 0.25 * 50 * (5 - 1 - 2))
    assert result["load", "q_mvar"].iat[0, 0] == 1
    assert ppd.run_rolling(net, relative, horizon=2, grid="dc").total_cost == pytest.approx(result.total_cost)
    net.sgen.loc[1, "profile"] = "WP9"
    with pytest.raises(ppd.InputError, match="no profile 'WP9', for sgen 1"):
        ppd.run_schedule(net, relative)


def test_a_plain_index_that_looks_like_quarter_hours_is_questioned():
    net = supplied(1)
    one_day = values(("load", "p_mw"), _0=2 + np.sin(np.arange(96) * 2 * np.pi / 96))
    four_days = values(("load", "p_mw"), _0=2 + np.sin(np.arange(96) * 2 * np.pi / 24))
    with pytest.warns(ppd.DispatchWarning, match="duration_h=0.25"):
        assert ppd.run_schedule(net, one_day, grid="dc").total_cost == pytest.approx(96 * 2 * 50)
    ppd.run_schedule(net, one_day, grid="dc", duration_h=1)
    ppd.run_schedule(net, four_days, grid="dc")
    net["profiles"] = relative_profiles(["01.01.2016 00:00"])
    with pytest.warns(ppd.DispatchWarning, match="SimBench's profiles are in quarter hours"):
        ppd.run_schedule(net, values(("load", "p_mw"), _0=[1, 2]), grid="dc")


# Columns that look like ours


@pytest.fixture(scope="module")
def every_table():
    net = pn.case9()
    pp.create_sgen(net, 4, 1)
    pp.create_storage(net, 4, 0, 10, soc_percent=50)
    return net


@pytest.mark.parametrize(
    ("et", "column", "hint"),
    [
        ("gen", "ramp_up_mw_per_hour", "ramp_up_mw_per_h"),
        ("gen", "Ramp Down MW/h", "ramp_down_mw_per_h"),
        ("gen", "ramp_up", "ramp_up_mw_per_h"),
        ("gen", "max_connection_mw", "only read on sgen"),
        ("gen", "emission_CO2_t_per_mwh", "emission_co2_t_per_mwh"),
        ("load", "emission_co2_t_per_mwh", "only read on ext_grid"),
        ("bus", "forced_outage_rate", "only read on"),
        ("line", "max_loading", "max_loading_percent"),
        ("sgen", "controlable", "controllable"),
        ("storage", "charging_efficiency", "'charge_efficiency'"),
        ("storage", "min_soc_percent", "min_e_mwh"),
    ],
)
def test_a_stray_column_is_named_with_what_was_meant(every_table, et, column, hint):
    net = copy.deepcopy(every_table)
    net[et][column] = np.nan
    ppd.run_opf(net, grid="dc")
    net[et][column] = 1.0
    with pytest.warns(ppd.DispatchWarning, match=f"net.{et} has the column '{column}', which is ignored.*{hint}"):
        ppd.run_opf(net, grid="dc")


def test_pandapowers_and_simbenchs_own_columns_are_not(every_table):
    net = copy.deepcopy(every_table)
    theirs = "voltLvl subnet profile phys_type p_disp_mw slack_weight max_loading_percent_nminus1 min_vm_pu_nminus1 "
    theirs += "s_sc_max_mva rx_max cos_phi max_q_from_mvar min_e_mwh max_e_mwh max_step tap_min endtemp_degree"
    for et in ("bus", "line", "gen", "sgen", "load", "ext_grid"):
        net[et][theirs.split()] = 1.0
    ppd.run_opf(net, grid="dc")
