"""A battery's self-discharge in each study, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from conftest import GRIDS, days, one_bus, quiet, refused, supplied, values

import ppdispatch as ppd

COLUMN = "self_discharge_percent_per_day"
LOAD, PRICE = ("load", "p_mw"), ("ext_grid", "price_per_mwh")
POWER, SOC = ("storage", "p_mw"), ("storage", "soc_percent")
UNEVEN = np.array([1.0, 5.0, 12.0, 3.0, 3.0])  # hours; a day in all
LOSSY = {"charge_efficiency": 0.9, "discharge_efficiency": 0.8}
IDLE = {"wear_cost_per_mwh": 1000, "end_soc_percent": 0}  # too dear to run, and free to run down
AT_FLOOR = {"min_soc_percent": 50}


def kept(hours):
    return 0.8 ** (hours / 24)


def with_battery(net=None, **columns):
    """100 MWh, so that a percent is a MWh. It starts half full, and loses a fifth of its charge in a day."""
    net = supplied(200, most=1000) if net is None else net
    ppd.create_battery(net, 0, 150, 100, self_discharge_percent_per_day=20, **LOSSY, **columns)
    return net


def over(hours, key, numbers):
    starts = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.cumsum(hours) - hours, "h")
    return {key: pd.DataFrame({0: numbers}, starts, dtype=float)}


def assert_close(found, expected):
    np.testing.assert_allclose(np.ravel(found), expected, atol=1e-3)


@pytest.mark.parametrize(
    ("price", "columns", "power", "charge"),
    [
        pytest.param(50, IDLE, 0, 50 * kept(6), id="idle"),
        pytest.param(50, {}, -50 * kept(6) * 0.8 / 6, 0, id="gives what is left"),
        pytest.param(-50, {}, (100 - 50 * kept(6)) / 0.9 / 6, 100, id="fills the room that the loss makes"),
        pytest.param(50, AT_FLOOR, 50 * (1 - kept(6)) / 0.9 / 6, 50, id="charges to keep its floor"),
    ],
)
def test_a_single_step(price, columns, power, charge):
    result = ppd.run_opf(with_battery(supplied(200, most=1000, price=price), **columns), duration_h=6)
    assert_close(result[POWER], power)
    assert_close(result[SOC], charge)


@pytest.mark.parametrize("hours", [UNEVEN, np.full(2, 12.0), np.full(24, 1.0)], ids=["uneven", "2 steps", "24 steps"])
def test_an_idle_day_costs_the_stated_share_whatever_the_steps(hours):
    result = ppd.run_schedule(with_battery(**IDLE), over(hours, PRICE, 50), grid="dc")
    assert_close(result[SOC], 50 * kept(np.cumsum(hours)))
    assert_close(result[SOC].iloc[-1], 40)


def test_each_battery_has_its_own_rate_and_a_fixed_one_loses_too():
    net = with_battery(with_battery(with_battery(**IDLE), **IDLE), **IDLE)
    net.storage[COLUMN] = [np.nan, 20, 50]
    net.storage["controllable"] = [True, True, False]
    assert_close(ppd.run_schedule(net, over(UNEVEN, PRICE, 50), grid="dc")[SOC].iloc[-1], [50, 40, 25])


CYCLE_PRICES = [10, 50, 50, 200, 190]
CYCLE_POWER = np.array([(100 - 50 * kept(1)) / 0.9, 0, 0, -100 * kept(20) * 0.8 / 3, 0])
CYCLE_CHARGE = [100, 100 * kept(5), 100 * kept(17), 0, 0]
CYCLE_COST = (200 + CYCLE_POWER) * UNEVEN @ CYCLE_PRICES


def cycling():
    """It fills in the cheap step, and empties in the dearest. Its wear makes topping up in between too dear."""
    return with_battery(end_soc_percent=0, wear_cost_per_mwh=60), over(UNEVEN, PRICE, CYCLE_PRICES)


def assert_cycles(result):
    assert_close(result[POWER], CYCLE_POWER)
    assert_close(result[SOC], CYCLE_CHARGE)
    assert result.total_cost == pytest.approx(CYCLE_COST + 60 * np.abs(CYCLE_POWER) @ UNEVEN, rel=1e-6)


@pytest.mark.parametrize("grid", GRIDS)
def test_a_schedule_cycles_over_uneven_steps(grid):
    assert_cycles(ppd.run_schedule(*cycling(), grid=grid))


def test_the_end_charge_is_made_up_as_late_as_possible():
    result = ppd.run_schedule(with_battery(), over(UNEVEN, PRICE, 50), grid="dc")
    assert_close(result[POWER], [0, 0, 0, 0, 10 / 0.9 / 3])
    assert_close(result[SOC].iloc[-1], 50)


def test_a_battery_at_its_floor_charges_in_every_step():
    result = ppd.run_schedule(with_battery(**AT_FLOOR), over(UNEVEN, PRICE, 50), grid="dc")
    assert_close(result[POWER], 50 * (1 - kept(UNEVEN)) / 0.9 / UNEVEN)
    assert_close(result[SOC], 50)


def test_a_floor_without_power_to_keep_it_has_no_solution():
    with pytest.raises(ppd.InfeasibleError, match="min_e_mwh"):
        ppd.run_opf(with_battery(supplied(200, most=200), **AT_FLOOR), grid="dc")


@pytest.mark.parametrize("adjustable", [False, True])
@pytest.mark.parametrize(
    ("columns", "power", "charge"),
    [
        pytest.param(IDLE, [0, 0, 0], 50 * kept(np.array([8, 16, 24])), id="idle"),
        pytest.param(
            {},
            [(100 - 50 * kept(8)) / 0.9 / 8, -100 * kept(8) * 0.8 / 8, 50 / 0.9 / 8],
            [100, 0, 50],
            id="cycling",
        ),
    ],
)
def test_a_two_stage_day(adjustable, columns, power, charge):
    net = with_battery(adjustable=adjustable, **columns)
    prices = [10, 200, 20]
    scenarios = ppd.Scenarios(days(LOAD, [180] * 3, [220] * 3))
    result = ppd.run_two_stage(net, profiles=values(PRICE, _0=prices), scenarios=scenarios, duration_h=8, grid="dc")
    assert_close(result.real_time[POWER], np.tile(power, 2))
    assert_close(result.real_time[SOC], np.tile(charge, 2))
    assert result.total_cost == pytest.approx(8 * (200 + np.array(power)) @ prices, rel=1e-6)


def test_rolling_with_a_perfect_forecast_of_the_whole_run_equals_the_schedule():
    assert_cycles(ppd.run_rolling(*cycling(), horizon=5, forecast="perfect", grid="dc", gap=1e-6))


def test_rolling_carries_an_idle_loss_from_window_to_window():
    result = ppd.run_rolling(with_battery(**IDLE), over(UNEVEN, PRICE, 50), horizon=2, forecast="perfect", grid="dc")
    assert_close(result[SOC], 50 * kept(np.cumsum(UNEVEN)))


def island(**columns):
    return with_battery(one_bus(80, (0, 100, 30, 0)), **AT_FLOOR, **columns)


@pytest.mark.parametrize(("adjustable", "horizon"), [(False, 3), (True, 1)])
def test_rolling_on_an_island_sheds_load_to_keep_the_floor(adjustable, horizon):
    """In two steps the load takes all that the generator has, and more."""
    load = np.array([80, 100, 110, 80, 80])
    with quiet():
        result = ppd.run_rolling(island(adjustable=adjustable), values(LOAD, _0=load), horizon=horizon, grid="dc")
    assert result.finished
    upkeep = 50 * (1 - kept(1)) / 0.9
    assert_close(result[POWER].iloc[:3], upkeep)  # after the shortage it may charge ahead
    assert_close(result[SOC].clip(upper=50), 50)
    assert_close(result["unserved_mw"], np.maximum(load + upkeep - 100, 0))


def test_rolling_on_an_island_goes_on_when_nothing_can_charge_the_battery():
    net = island()
    net.gen["max_p_mw"] = 0.0
    with quiet():
        result = ppd.run_rolling(net, values(LOAD, _0=[80, 80, 80]), horizon=2, grid="dc")
    assert result.finished
    assert_close(result[SOC], 50 * kept(np.array([1, 2, 3])))
    assert_close(result["storage", "missed_end_mwh"].iloc[-1], 50 * (1 - kept(3)))


def test_a_resumed_run_goes_on_from_the_charge_that_was_left():
    profiles = over(UNEVEN, LOAD, [200, 210, 190, 220, 200])

    def flat(past, times):
        return {LOAD: pd.DataFrame({0: 200.0}, times)}

    def interrupted(past, times):
        if len(past[LOAD]) == 3:
            raise KeyboardInterrupt
        return flat(past, times)

    net = with_battery(**IDLE)
    with pytest.warns(ppd.DispatchWarning, match="3 of 5"):
        part = ppd.run_rolling(net, profiles, horizon=2, forecast=interrupted, grid="dc")
    resumed = ppd.run_rolling(net, profiles, horizon=2, forecast=flat, grid="dc", resume=part)
    assert_close(resumed[SOC], 50 * kept(np.cumsum(UNEVEN)))


@pytest.mark.parametrize(
    ("columns", "power"),
    [
        pytest.param(IDLE, 0, id="idle"),
        pytest.param({}, -50 * kept(6) * 0.8 / 6, id="gives what is left"),
        pytest.param(AT_FLOOR, 50 * (1 - kept(6)) / 0.9 / 6, id="charges to keep its floor"),
    ],
)
def test_a_probabilistic_dispatch(columns, power):
    net = with_battery(**columns)
    ppd.create_uncertainty(net, 0, "load", ppd.Recorded([0.9, 1.1], [1, 1]))
    result = ppd.run_probabilistic_dispatch(net, duration_h=6)
    assert_close(result.mean(POWER), power)
    assert result.mean("cost") == pytest.approx(50 * (200 + power), rel=1e-6)


@pytest.mark.parametrize("percent", [-1, 100, 101, np.inf, "much"])
def test_other_values_are_refused_by_name(percent):
    net = supplied(200)
    with refused(net, COLUMN):
        ppd.create_battery(net, 0, 1, 1, self_discharge_percent_per_day=percent)
    ppd.create_battery(net, 0, 1, 1)
    net.storage[COLUMN] = percent
    with refused(net, f"storage 0: {COLUMN}"):
        ppd.run_opf(net, grid="dc")


def test_only_a_net_that_has_the_column_takes_the_new_format():
    net = supplied(200, most=1000)
    ppd.create_battery(net, 0, 1, 1)
    assert COLUMN not in net.storage
    assert net.ppdispatch_format == 1
    with_battery(net)
    assert net.ppdispatch_format == 2
    np.testing.assert_array_equal(net.storage[COLUMN], [np.nan, 20])
