"""A limit on the sum of two gens in every study, and constraints over time. Expected values are closed forms."""

import numpy as np
import pandas as pd
import pytest
from conftest import GRIDS, days, one_bus, quiet, supplied, values
from pytest import approx
from scipy import stats

import ppdispatch as ppd

VALUE = ("constraint", "value")
PRICE = ("constraint", "shadow_price")
LOAD = ("load", "p_mw")
TIMES = pd.Timestamp("2024-06-01", tz="Europe/Berlin") + pd.to_timedelta([0, 1, 3], "h")
HOURS = np.array([1, 2, 2])
LOADS = np.array([100.0, 120, 90])
PROFILES = {LOAD: pd.DataFrame({0: LOADS}, TIMES)}
SCENARIOS = ppd.Scenarios(values(LOAD, _0=LOADS), weights=HOURS)
PLATE = {"grid": "copperplate"}


def pair(x):
    return x["gen", "p_mw", 1] + x["gen", "p_mw", 2]


EXTRA = [ppd.Constraint("pair", pair, upper=60)]


def three_gens():
    """The slack asks 50 per MWh. The pair's power P costs 10 P + 0.05 P**2, so it would serve all of the load."""
    return one_bus(100, (0, 200, 50, 0), (0, 100, 10, 0.1), (0, 100, 10, 0.1))


def cost(load, of_pair=60):
    return 50 * (load - of_pair) + 10 * of_pair + 0.05 * of_pair**2


def saving(of_pair=60):
    return 40 - 0.1 * of_pair


def assert_dispatch(result, load, of_pair=60, price=None):
    """In each row, the pair is held to this power."""
    of_pair = np.broadcast_to(of_pair, len(result))
    assert result["gen", "p_mw"][[1, 2]].sum(axis=1).to_numpy() == approx(of_pair, abs=1e-3)
    assert result[VALUE].pair.to_numpy() == approx(of_pair, abs=1e-3)
    assert result["cost"].to_numpy() == approx(cost(load, of_pair), rel=1e-5)
    assert result[PRICE].pair.to_numpy() == approx(saving(of_pair) if price is None else price, rel=1e-3)


@pytest.mark.parametrize("grid", GRIDS)
def test_opf(grid):
    assert_dispatch(ppd.run_opf(three_gens(), grid=grid, extra=EXTRA), 100)


@pytest.mark.parametrize("grid", GRIDS)
def test_probabilistic_opf(grid):
    result = ppd.run_probabilistic_opf(three_gens(), grid=grid, scenarios=SCENARIOS, extra=EXTRA)
    assert_dispatch(result, LOADS)
    assert result.binding().query("et == 'constraint'").probability.tolist() == [approx(1)]


def test_probabilistic_dispatch():
    net = three_gens()
    ppd.create_uncertainty(net, 0, "load", stats.uniform(0.9, 0.2))
    result = ppd.run_probabilistic_dispatch(net, states=5, extra=EXTRA)
    assert_dispatch(result, result[LOAD][0].to_numpy())


@pytest.mark.parametrize("grid", GRIDS)
def test_two_stage(grid):
    result = ppd.run_two_stage(three_gens(), grid=grid, scenarios=SCENARIOS, extra=EXTRA)
    assert result.total_cost == approx(cost(np.average(LOADS, weights=HOURS)), rel=1e-6)
    assert result[VALUE].pair.item() < 60.001
    assert result[PRICE].pair.item() == approx(saving(), rel=1e-3)
    assert_dispatch(result.real_time, LOADS)


@pytest.mark.parametrize("search", [{}, {"search": "ga", "population": 8, "generations": 3}])
def test_two_stage_with_a_pair_that_keeps_its_schedule(search):
    net = three_gens()
    net.gen["adjustable"] = [True, False, False]
    with quiet():
        result = ppd.run_two_stage(net, scenarios=SCENARIOS, extra=EXTRA, **PLATE, **search)
    assert result.total_cost == approx(cost(np.average(LOADS, weights=HOURS)), rel=1e-6)
    assert result.real_time[VALUE].pair.tolist() == approx([60] * 3, abs=1e-3)


def test_evaluate_schedule():
    schedule = {("gen", "p_mw"): {1: 10.0}}
    result = ppd.evaluate_schedule(three_gens(), schedule, scenarios=SCENARIOS, extra=EXTRA, **PLATE)
    assert result["gen", "p_mw"].iloc[0].tolist() == approx([40, 10, 50], abs=1e-3)
    assert_dispatch(result.real_time, LOADS)


@pytest.mark.parametrize("search", [{"points": 3}, {"search": "moia", "points": 6, "evaluations": 120}])
def test_pareto(search):
    net = three_gens()
    for gen in (1, 2):
        ppd.set_emission(net, gen, "gen", t_per_mwh=1)
    front = ppd.run_pareto(net, extra=EXTRA, **PLATE, **search)
    of_pair = front[VALUE].pair.to_numpy()
    assert of_pair == approx(front["gen", "p_mw"][[1, 2]].sum(axis=1).to_numpy())
    assert of_pair.max() < 60.001
    if "search" not in search:
        assert (of_pair.min(), of_pair.max()) == approx((0, 60), abs=1e-2)
        assert front["cost"].to_numpy() == approx(cost(100, of_pair), rel=1e-5)


def rolling(net, profiles, horizon=2, **more):
    return ppd.run_rolling(net, profiles, horizon=horizon, forecast="perfect", **more)


@pytest.mark.parametrize("study", [ppd.run_schedule, rolling])
@pytest.mark.parametrize("grid", GRIDS)
def test_over_time(study, grid):
    assert_dispatch(study(three_gens(), PROFILES, grid=grid, extra=EXTRA), LOADS)


@pytest.mark.parametrize("study", [ppd.run_schedule, rolling])
def test_a_bound_by_step_goes_by_its_index(study):
    most = pd.Series([20, np.inf, 70, 5], TIMES.append(TIMES[:1] - pd.Timedelta("1h")))[::-1].tz_convert("UTC")
    result = study(three_gens(), PROFILES, extra=[ppd.Constraint("pair", pair, lower=1, upper=most)], **PLATE)
    assert_dispatch(result, LOADS, [20, 120, 70], price=[saving(20), 0, saving(70)])


def test_a_bound_by_step_in_two_stages():
    extra = [ppd.Constraint("pair", pair, upper=pd.Series([20, 50, 70], TIMES))]
    scenarios = ppd.Scenarios(values(("load", "factor"), _0=[0.9, 1.1]))
    result = ppd.run_two_stage(three_gens(), profiles=PROFILES, scenarios=scenarios, extra=extra, **PLATE)
    assert result.total_cost == approx(HOURS @ cost(LOADS, np.array([20, 50, 70])), rel=1e-6)
    assert result.real_time[VALUE].pair.tolist() == approx([20, 50, 70] * 2, abs=1e-3)


@pytest.mark.parametrize(
    ("bound", "message"),
    [
        (pd.Series([1, 2], TIMES[:2]), "lacks the step 2024-06-01 03:00"),
        (pd.Series([1, 2, 3]), "lacks the step"),
        (pd.Series([1, 2, 3], TIMES.tz_localize(None)), "lacks the step"),
        (pd.Series([1, 2, 3], TIMES[[0, 1, 1]]), "twice"),
        (pd.Series([1, None, 3], TIMES), "is nan at 2024-06-01 01:00"),
        (pd.Series([1, "much", 3], TIMES), "is much at"),
        (pd.Series([1, -1, 3], TIMES), r"above upper \(-1\) at 2024-06-01 01:00"),
    ],
)
def test_a_bad_bound_by_step(bound, message):
    with pytest.raises(ppd.InputError, match=f"Constraint 'pair'.*{message}"):
        ppd.run_schedule(three_gens(), PROFILES, extra=[ppd.Constraint("pair", pair, lower=0, upper=bound)])


def fuel(most):
    return [ppd.Constraint("pair", pair, upper=most, over="horizon")]


@pytest.mark.parametrize("study", [ppd.run_schedule, rolling])
def test_a_sum_over_uneven_steps_is_spread_evenly(study):
    result = study(three_gens(), PROFILES, extra=fuel(250), **PLATE)
    assert_dispatch(result, LOADS, 50)
    assert result.binding().query("et == 'constraint'").limit.tolist() == ["upper"]


def test_a_sum_over_one_step_counts_its_hours():
    assert_dispatch(ppd.run_opf(three_gens(), duration_h=4, extra=fuel(200)), 100, 50)


def test_a_sum_holds_in_each_scenario():
    profiles = values(LOAD, _0=[100, 100])
    scenarios = ppd.Scenarios(days(LOAD, [100, 100], [20, 100]))
    result = ppd.run_two_stage(three_gens(), profiles=profiles, scenarios=scenarios, extra=fuel(100), **PLATE)
    assert result.real_time[VALUE].pair.tolist() == approx([50, 50, 20, 80], abs=1e-3)
    assert result.real_time[PRICE].pair.tolist() == approx([saving(50)] * 2 + [saving(80)] * 2, rel=1e-3)


def test_a_sum_refuses_scenarios_of_single_steps():
    by_step = dict.fromkeys(TIMES, SCENARIOS)
    with pytest.raises(ppd.InputError, match="Constraint 'pair', by its sum"):
        ppd.run_two_stage(three_gens(), profiles=PROFILES, scenarios=by_step, extra=fuel(100), **PLATE)


def test_a_sum_that_cannot_be_kept_is_listed_once():
    extra = [ppd.Constraint("pair", pair, lower=600, over="horizon")]
    with pytest.raises(ppd.InfeasibleError) as error:
        ppd.run_schedule(three_gens(), PROFILES, extra=extra, **PLATE)
    (found,) = error.value.violations.itertuples()
    assert (found.name, found.limit, found.step) == ("pair", "lower", TIMES[-1])
    assert found.excess == approx(600 - HOURS @ LOADS, rel=1e-3)


def test_a_window_may_use_more_than_its_share_where_it_must():
    net = three_gens()
    net.gen.loc[0, "max_p_mw"] = 100
    with quiet():
        result = rolling(net, values(LOAD, _0=[180, 90, 90]), horizon=1, extra=fuel(120), **PLATE)
    assert result[VALUE].pair.sum() == approx(120, abs=1e-3)


def test_a_resumed_run_has_only_what_is_left():
    def forecast(past, times):
        if interrupts and times[0] == TIMES[1]:
            raise KeyboardInterrupt
        return {LOAD: PROFILES[LOAD].loc[times]}

    arguments = {"horizon": 2, "forecast": forecast, "extra": fuel(250), **PLATE}
    interrupts = True
    with quiet():
        first = ppd.run_rolling(three_gens(), PROFILES, **arguments)
    assert len(first) == 1
    interrupts = False
    assert_dispatch(ppd.run_rolling(three_gens(), PROFILES, resume=first, **arguments), LOADS, 50)


@pytest.mark.parametrize("study", [ppd.run_schedule, lambda *given, **more: rolling(*given, horizon=3, **more)])
def test_a_battery_keeps_a_charge_in_reserve(study):
    """It would sell all at the dear first step, and buy it back later."""
    net = supplied(10)
    ppd.create_battery(net, 0, 10, 10, soc_percent=50, discharge_efficiency=0.8)
    profiles = values(("ext_grid", "price_per_mwh"), _0=[100, 30, 20])
    extra = [ppd.Constraint("backup", lambda x: x["storage", "soc_percent", 0], lower=pd.Series([30, 40, 0]))]
    result = study(net, profiles, extra=extra, **PLATE)
    assert result["storage", "soc_percent"][0].tolist() == approx([30, 40, 50], abs=1e-2)
    assert result[VALUE].backup.tolist() == approx([30, 40, 50], abs=1e-2)
    assert result.total_cost == approx(1500 - 160 + 30 + 20, rel=1e-5)
    if study is ppd.run_schedule:  # a percent is 0.1 MWh
        assert result[PRICE].backup.tolist() == approx([8 - 3, 3 - 2, 0], abs=1e-3)
