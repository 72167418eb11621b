"""A ramp never forces a unit above what is available, in any study."""

import numpy as np
import pandapower as pp
import pytest
from conftest import add_gen, days, supplied, values

import ppdispatch as ppd

WIND, LOAD = ("sgen", "p_mw"), ("load", "p_mw")
SAME_LOAD = values(LOAD, _0=[100])
ONE_STEP = {
    "opf": lambda net: ppd.run_opf(net, grid="dc"),
    "probabilistic": lambda net: ppd.run_probabilistic_opf(net, grid="dc", scenarios=ppd.Scenarios(SAME_LOAD)),
    "two_stage": lambda net: ppd.run_two_stage(net, grid="dc", scenarios=ppd.Scenarios(SAME_LOAD)).real_time,
    "schedule": lambda net: ppd.run_schedule(net, SAME_LOAD, grid="dc"),
    "rolling": lambda net: ppd.run_rolling(net, SAME_LOAD, grid="dc", horizon=1),
    "dispatch": ppd.run_probabilistic_dispatch,
}


def with_ramp(net, et, previous):
    net[et][["ramp_up_mw_per_h", "ramp_down_mw_per_h", "previous_p_mw"]] = 10.0, 10.0, previous
    return net


def windy(previous, available=50):
    net = supplied(100, most=200)
    ppd.create_wind(net, 0, 50, p_mw=available)
    return with_ramp(net, "sgen", previous)


@pytest.mark.parametrize("study", ONE_STEP)
def test_wind_that_falls_faster_than_its_ramp_gives_what_there_is(study):
    assert ONE_STEP[study](windy(40.0, available=5))["cost"].iloc[0] == pytest.approx(95 * 50, abs=0.01)


@pytest.mark.parametrize("study", ONE_STEP)
@pytest.mark.parametrize("least", [0, 30])
def test_a_derated_gen_gives_its_new_maximum(study, least):
    net = supplied(100, most=200)
    add_gen(net, least, 30, 70)
    assert ONE_STEP[study](with_ramp(net, "gen", 80.0))["cost"].iloc[0] == pytest.approx(30 * 70 + 70 * 50, abs=0.01)


@pytest.mark.parametrize("study", ONE_STEP)
def test_a_controllable_load_takes_no_more_than_its_maximum(study):
    net = supplied(100, most=200)
    pump = pp.create_load(net, 0, 0, controllable=True, min_p_mw=0, max_p_mw=20)
    net.load.loc[pump, ["ramp_down_mw_per_h", "previous_p_mw"]] = 10.0, 60.0
    assert ONE_STEP[study](net)[LOAD][pump].iloc[0] == pytest.approx(20, abs=1e-4)


@pytest.mark.parametrize("study", ONE_STEP)
def test_a_battery_that_runs_empty_is_not_forced_on(study):
    net = supplied(100, most=200)
    ppd.create_battery(net, 0, 40, 100, soc_percent=5, end_soc_percent=0)
    result = ONE_STEP[study](with_ramp(net, "storage", -40.0))
    assert result["storage", "p_mw"].iloc[0, 0] == pytest.approx(-5, abs=1e-4)


@pytest.mark.parametrize("study", ["opf", "two_stage", "schedule", "rolling"])
@pytest.mark.parametrize("most", [30, 80])
def test_a_minimum_that_a_ramp_cannot_reach_is_diagnosed(study, most):
    net = supplied(100, most=200)
    add_gen(net, 30, most, 70)
    with pytest.raises(ppd.InfeasibleError) as error:
        ONE_STEP[study](with_ramp(net, "gen", 0.0))
    (found,) = error.value.violations.query("et == 'gen'").drop_duplicates("limit").itertuples()
    assert (found.limit, found.excess) == ("ramp_up_mw_per_h", pytest.approx(20, rel=1e-3))


@pytest.mark.parametrize(("previous", "output"), [(50.0, [40, 30, 0, 10]), (np.nan, [20, 10, 0, 10])])
def test_a_schedule_ramps_down_ahead_of_a_fall_that_it_can_see(previous, output):
    net, lull = windy(previous), [50, 50, 0, 50]
    results = (
        ppd.run_schedule(net, values(WIND, _0=lull), grid="dc"),
        ppd.run_rolling(net, values(WIND, _0=lull), grid="dc", horizon=4, forecast="perfect"),
        ppd.run_two_stage(net, grid="dc", scenarios=ppd.Scenarios(days(WIND, lull, [50] * 4))).real_time,
    )
    for result in results:
        assert result[WIND][0].iloc[:4].tolist() == pytest.approx(output, abs=1e-3)


def test_a_lull_that_was_not_foreseen_does_not_stop_a_rolling_run():
    result = ppd.run_rolling(windy(50.0), values(WIND, _0=[50, 50, 0, 50]), grid="dc", horizon=2)
    assert result[WIND][0].tolist() == pytest.approx([50, 50, 0, 10], abs=1e-3)
