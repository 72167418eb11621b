"""Operating reserves, against sums that can be done by hand and MATPOWER's case."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from committed import coal_and_gas, load, on
from conftest import GRIDS, matpower_file, one_bus, quiet, refused, values

import ppdispatch as ppd

PRICE = ("reserve", "price_per_mw_h")
by_grid = pytest.mark.parametrize("grid", GRIDS)


def two_units(load_mw=100, **reserve):
    """Units of 100 MW at 10 and at 30. The cheap one offers the reserve "r" at 1."""
    net = one_bus(load_mw, (0, 100, 10, 0), (0, 100, 30, 0))
    ppd.set_reserve_offer(net, 0, "gen", ppd.create_reserve(net, "r", **reserve), cost_per_mw_h=1)
    return net


def held(result, et="gen", name="r"):
    return result[et, f"reserve_{name}_mw"].to_numpy()


def required(*mw):
    return {("reserve", "mw"): pd.DataFrame({"r": mw}, dtype=float)}


def test_matpowers_two_zones():
    with quiet():
        net = ppd.read_matpower(matpower_file("case30").parents[1] / "lib" / "t" / "t_case30_userfcns.m")
    units = [("ext_grid", 0), *(("gen", gen) for gen in net.gen.index)]
    ppd.create_reserve(net, "all", mw=40)
    ppd.create_reserve(net, "zone", mw=20)
    for place, ((et, element), price) in enumerate(zip(units, [1.9, 2, 3, 4, 5, 5.5], strict=True)):
        for name in ("all", "zone") if place >= 4 else ("all",):
            ppd.set_reserve_offer(net, element, et, name, cost_per_mw_h=price, max_mw=25)
    result = ppd.run_opf(net)
    in_all = sum(np.append(held(result, "ext_grid", name), held(result, "gen", name)) for name in ("all", "zone"))
    assert in_all == pytest.approx([25, 15, 0, 0, 19.3906, 0.6094], abs=1e-4)
    assert result["reserve_cost"].iloc[0] == pytest.approx(177.8047, abs=1e-4)
    assert result[PRICE].iloc[0].tolist() == pytest.approx([2, 5.5], abs=1e-5)


@by_grid
def test_the_price_is_the_offer_and_what_the_room_costs(grid):
    result = ppd.run_opf(two_units(mw=5, share_of_load=0.1), grid=grid)
    assert result["gen", "p_mw"].iloc[0].tolist() == pytest.approx([85, 15])
    assert result[PRICE].loc[0, "r"] == pytest.approx(21)
    assert result.cost == pytest.approx(850 + 450 + 15)
    assert {("reserve", "r", "mw"), ("gen", 0, "max_p_mw")} <= set(
        result.binding()[["et", "element", "limit"]].itertuples(False, None)
    )


def test_a_down_reserve_keeps_a_unit_above_its_minimum():
    net = one_bus(100, (0, 100, 10, 0), (5, 100, 30, 0))
    ppd.set_reserve_offer(net, 1, "gen", ppd.create_reserve(net, "r", mw=12, direction="down"))
    assert ppd.run_opf(net, grid="dc")["gen", "p_mw"].iloc[0].tolist() == pytest.approx([83, 17])


def test_each_mw_is_sold_once_and_only_what_is_required_is_reported():
    net = two_units(mw=10)
    ppd.set_reserve_offer(net, 0, "gen", ppd.create_reserve(net, "second", mw=7))
    ppd.set_reserve_offer(net, 1, "gen", ppd.create_reserve(net, "free", mw=3))
    result = ppd.run_opf(net, grid="dc")
    assert result["gen", "p_mw"].iloc[0].tolist() == pytest.approx([83, 17])
    assert held(result, name="free")[0] == pytest.approx([0, 3])


@pytest.mark.parametrize("steps", [3, 600])
def test_a_profile_varies_it_by_step_also_in_a_batch(steps):
    mw = np.resize([0, 10, 30], steps)
    result = ppd.run_schedule(two_units(mw=99), required(*mw), grid="dc", duration_h=0.5)
    assert held(result)[:, 0] == pytest.approx(mw, abs=1e-5)
    assert result[PRICE].r.to_numpy() == pytest.approx(np.where(mw, 21, 0), abs=1e-4)
    assert result.total_cost == pytest.approx(0.5 * (1000 + 21 * mw).sum())


def test_a_controllable_load_counts_and_may_offer():
    net = two_units(load_mw=20, share_of_load=0.5)
    flexible = pp.create_load(net, 0, 0, min_p_mw=10, max_p_mw=40, controllable=True)
    pp.create_poly_cost(net, flexible, "load", -100)
    ppd.set_reserve_offer(net, flexible, "load", "r", max_mw=25)
    result = ppd.run_opf(net, grid="dc")
    assert result["reserve", "required_mw"].loc[0, "r"] == pytest.approx(30)
    assert held(result, "load")[0] == pytest.approx([0, 25])


def test_an_interruptible_load_offers():
    net = two_units(mw=10)
    ppd.set_reserve_offer(net, ppd.create_interruptible_load(net, 0, 6, cost_per_mwh=500), "sgen", "r", cost_per_mw_h=4)
    assert ppd.run_opf(net, grid="dc")["reserve_cost"].iloc[0] == pytest.approx(6 * 4 + 4 * 1)


def test_within_a_time_a_unit_gives_what_it_ramps_for_all_that_is_due():
    net = two_units(load_mw=10, mw=10, within_min=10)
    ppd.set_reserve_offer(net, 0, "gen", ppd.create_reserve(net, "slow", mw=40, within_min=30), cost_per_mw_h=1)
    ppd.set_reserve_offer(net, 1, "gen", "r", cost_per_mw_h=9)
    ppd.set_reserve_offer(net, 1, "gen", "slow", cost_per_mw_h=5)
    net.gen[["ramp_up_mw_per_h", "previous_p_mw"]] = [[36.0, -26.0], [np.nan, np.nan]]
    result = ppd.run_opf(net, grid="dc")
    assert held(result)[0] == pytest.approx([6, 4])
    assert held(result, name="slow")[0] == pytest.approx([12, 28])


def test_without_a_time_it_counts_against_the_ramp():
    net = two_units(mw=10)
    net.gen[["ramp_up_mw_per_h", "previous_p_mw"]] = [[15.0, 40.0], [np.nan, np.nan]]
    assert ppd.run_opf(net, grid="dc")["gen", "p_mw"].iloc[0, 0] == pytest.approx(45)
    assert ppd.run_schedule(net, required(10, 0, 20), grid="dc")["gen", "p_mw"][0].tolist() == pytest.approx(
        [45, 60, 55]
    )


@pytest.mark.parametrize(("direction", "mw"), [("up", 0.8 * 6 / 2), ("down", 14 / 0.9 / 2)])
def test_a_battery_must_hold_the_energy_for_the_step(direction, mw):
    net = one_bus(50, (0, 100, 10, 0))
    battery = ppd.create_battery(net, 0, 10, 20, soc_percent=30, charge_efficiency=0.9, discharge_efficiency=0.8)
    ppd.create_reserve(net, "r", mw=10, direction=direction)
    ppd.set_reserve_offer(net, battery, "storage", "r")
    ppd.set_reserve_offer(net, 0, "gen", "r", cost_per_mw_h=0.1)
    result = ppd.run_schedule(net, required(10, 10), grid="dc", duration_h=2)
    assert held(result, "storage")[:, 0] == pytest.approx([mw, mw], abs=1e-4)


def test_a_shared_connection_must_carry_it():
    net = two_units(mw=10)
    plant = ppd.create_pv(net, 0, 10, p_mw=8)
    ppd.set_reserve_offer(net, ppd.create_battery(net, 0, 10, 100, soc_percent=0, behind=plant), "storage", "r")
    net.storage["soc_percent"] = 50.0
    net.storage["wear_cost_per_mwh"] = 100.0
    result = ppd.run_opf(net, grid="dc")
    assert held(result, "storage")[0] == pytest.approx([2], abs=1e-5)


def test_a_unit_must_be_on_and_keep_its_start_ramp():
    net = coal_and_gas(gas={"start_ramp_mw": 25, "previous_on_h": -1})
    ppd.set_reserve_offer(net, 1, "gen", ppd.create_reserve(net, "r"))
    assert on(ppd.run_schedule(net, required(0, 0, 5, 0), grid="dc"), 1) == [0, 0, 1, 0]
    assert on(ppd.run_schedule(net, required(0, 0, 6, 0), grid="dc"), 1) == [0, 1, 1, 0]


def test_formulas_may_name_it():
    net = two_units(load_mw=50, mw=10)
    ppd.set_reserve_offer(net, 1, "gen", "r")
    at_least = ppd.Constraint("spread", lambda x: x["gen", "reserve_r_mw", 1], lower=25)
    assert held(ppd.run_opf(net, grid="dc", extra=[at_least]))[0, 1] >= 25 - 1e-6


@by_grid
@pytest.mark.parametrize("is_committed", [False, True])
def test_a_reserve_that_cannot_be_met_is_named_with_its_step(grid, is_committed):
    net = two_units()
    if is_committed:
        ppd.set_commitment(net, [0, 1], "gen", min_up_h=2)
    with pytest.raises(ppd.InfeasibleError, match="step 1, reserve r: mw by 30") as error:
        ppd.run_schedule(net, required(10, 80, 10) | load(100, 150, 100), grid=grid)
    assert error.value.violations[["step", "et", "element", "limit"]].to_numpy().tolist() == [[1, "reserve", "r", "mw"]]


def test_no_hard_limit_is_blamed_for_keeping_a_unit_from_a_reserve():
    net = coal_and_gas(load_mw=58)
    ppd.set_reserve_offer(net, [0, 1], "gen", ppd.create_reserve(net, "r", mw=500))
    with pytest.raises(ppd.InfeasibleError) as error:
        ppd.run_opf(net, grid="dc")
    assert error.value.violations.limit.tolist() == ["mw"]
    assert error.value.violations.excess[0] == pytest.approx(500 - 42, rel=1e-3)


def test_a_reserve_without_offers_is_named():
    net = one_bus(50, (0, 100, 10, 0))
    ppd.create_reserve(net, "r", mw=5)
    with pytest.raises(ppd.InfeasibleError, match="reserve r: mw by 5"):
        ppd.run_opf(net)


def test_the_net_and_the_result_survive_files(tmp_path):
    net = pp.from_json_string(pp.to_json(two_units(mw=5, within_min=10)))
    pp.runpp(net, numba=False)
    result = ppd.run_opf(net)
    result.save(tmp_path / "result.zip")
    pd.testing.assert_frame_equal(ppd.load_result(tmp_path / "result.zip")[PRICE], result[PRICE])
    assert net.ppdispatch_format == 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda net: ppd.set_reserve_offer(net, 0, "gen", "rr"), "has no reserve 'rr'.*Did you mean 'r'"),
        (lambda net: ppd.set_reserve_offer(net, 0, "load", "r"), "load 0: .*must be controllable"),
        (lambda net: ppd.set_reserve_offer(net, 0, "gen", "r", cost_per_mw_h=-1), "cost_per_mw_h is -1"),
        (lambda net: ppd.create_reserve(net, "r"), "that no reserve has"),
        (lambda net: ppd.create_reserve(net, "../r"), "letters and digits"),
        (lambda net: ppd.create_reserve(net, "s", direction="Up"), "Did you mean 'up'"),
        (lambda net: ppd.create_reserve(net, "s", share_of_load=10), "at most 1"),
        (lambda net: ppd.create_reserve(net, "s", within_min=0), "within_min is 0"),
        (lambda net: ppd.run_schedule(net, values(("reserve", "mw"), _0=[1, 2])), "columns must be names"),
        (lambda net: ppd.run_schedule(net, required(1, -2)), "below zero"),
        (lambda net: ppd.run_chance_constrained_opf(net), "operating reserve is not modelled"),
    ],
)
def test_bad_input_is_refused(call, message):
    net = two_units(mw=5)
    with refused(net, message):
        call(net)


def test_an_offer_whose_reserve_is_gone_is_refused():
    net = two_units(mw=5)
    del net["operating_reserve"]
    with refused(net, "gen 0 has an offer, but net.operating_reserve has no reserve 'r'"):
        ppd.run_opf(net)
