import numpy as np
import pandas as pd
import pytest
from conftest import GRIDS, one_bus, quiet, refused, replay, values
from scipy import stats

import ppdispatch as ppd

LOAD, WIND = ("load", "p_mw"), ("sgen", "p_mw")
DEMAND = ppd.Scenarios(values(LOAD, _0=[80, 90, 100, 110, 120]), [0.15, 0.2, 0.3, 0.2, 0.15])
GUSTS = ppd.Scenarios(values(WIND, _0=[10, 30]))
SMALL_GA = {"population": 16, "generations": 25}


def newsvendor():
    """A unit at 10 that is fixed a day ahead, and one at 12.5 that follows: the first covers the 20 % quantile."""
    net = one_bus(100, (0, 200, 12.5, 0), (0, 200, 10, 0))
    net.gen["adjustable"] = [True, False]
    return net


def market():
    """Scheduling s MW of wind costs 20 (100 - s) + 4 (s - 10)² / 2, which is least at s = 15."""
    net = one_bus(100, (0, 200, 20, 0))
    ppd.create_wind(net, 0, 40, p_mw=20)
    ppd.set_adjustment_cost(net, 0, "gen", per_mw2h=4)
    net["settlement"] = "schedule"
    return net


@pytest.mark.parametrize("grid", GRIDS)
def test_the_newsvendors_closed_form(grid):
    with pytest.warns(ppd.DispatchWarning, match="spill"):
        result = ppd.run_two_stage(
            newsvendor(), grid=grid, scenarios=DEMAND, spill_cost_per_mwh=0, perfect_information=True
        )
    assert result["gen", "p_mw"].iloc[0].tolist() == pytest.approx([10, 90], abs=1e-3)
    assert result.total_cost == pytest.approx(1043.75, rel=1e-6)
    assert result.value_of_stochastic_solution == pytest.approx(1062.5 - 1043.75, abs=1e-2)
    assert result.value_of_perfect_information == pytest.approx(43.75, abs=1e-2)
    assert result.averaged_imbalance_mw.tolist() == pytest.approx([20, 10, 0, -10, -20], abs=1e-3)
    assert result.check is None


@pytest.mark.parametrize(("search", "grid"), [*(("direct", grid) for grid in GRIDS), ("ga", "ac"), ("ga", "dc")])
def test_a_market_with_bids_has_its_closed_form(search, grid):
    net = market()
    result = ppd.run_two_stage(net, grid=grid, search=search, scenarios=GUSTS, **SMALL_GA)
    assert net.res_sgen.p_mw[0] == pytest.approx(15, abs=0.02)
    assert result.total_cost == pytest.approx(1750, rel=1e-6)
    assert (result.conventional.generation_cost, result.conventional.adjustment_cost) == pytest.approx((1600, 200))


def test_on_delivery_units_are_paid_for_what_they_give():
    net = market()
    ppd.set_adjustment_cost(net, 0, "gen", per_mwh=3)
    result = ppd.run_two_stage(net, grid="dc", scenarios=GUSTS, settlement="delivery")
    assert (result.generation_cost, result.adjustment_cost) == pytest.approx((1600, 30), rel=1e-5)
    assert result[WIND].iloc[0, 0] == pytest.approx(20, abs=1e-2)  # any schedule from 10 to 20 MW costs the same


def test_a_plant_that_cannot_adjust_gives_its_schedule_or_what_there_is():
    net = market()
    net.sgen["adjustable"] = False
    result = ppd.run_two_stage(net, grid="dc", scenarios=GUSTS)
    assert result.real_time[WIND][0].tolist() == pytest.approx([10, 15], abs=0.02)
    assert result.total_cost == pytest.approx(1750, rel=1e-4)


@pytest.mark.parametrize(("search", "weight"), [("direct", 0.5), ("direct", 1.0), ("ga", 1.0)])
def test_risk_aversion_schedules_less_wind(search, weight):
    """The CVaR at 0.5 is the calm scenario, whose weight thus grows from 0.5 to (1 + weight) / 2."""
    options = {"risk_weight": weight, "cvar_level": 0.5, "search": search, **SMALL_GA}
    result = ppd.run_two_stage(market(), grid="dc", scenarios=GUSTS, **options)
    assert result[WIND].iloc[0, 0] == pytest.approx(10 + 5 / (1 + weight), abs=0.02)


@pytest.mark.parametrize("search", ["direct", "ga"])
def test_an_emission_cap_holds_for_the_expected_value(search):
    net = one_bus(100, (0, 200, 30, 0.1), (0, 200, 10, 0.1))
    net.gen["adjustable"] = [True, False]
    ppd.set_emission(net, 0, "gen", t_per_mwh=0.5)
    ppd.set_emission(net, 1, "gen", t_per_mwh=1.0)
    result = ppd.run_two_stage(net, grid="dc", scenarios=DEMAND, emission_cap=70, search=search, **SMALL_GA)
    assert result["gen", "p_mw"].iloc[0, 1] == pytest.approx(40, abs=0.1)
    assert result.real_time.mean("emission") <= 70 + 1e-4 < result.real_time["emission"].max()


def test_load_that_cannot_be_served_is_shed_at_its_price_and_reported():
    net = one_bus(100, (0, 110, 10, 0))
    with pytest.warns(ppd.DispatchWarning, match="shed|unserved"):
        result = ppd.run_two_stage(net, scenarios=DEMAND, lost_load_cost_per_mwh=500)
    assert result.real_time["unserved_mw"].tolist() == pytest.approx([0, 0, 0, 0, 10], abs=1e-4)
    assert result.total_cost == pytest.approx(985 + 0.15 * 10 * 500, rel=1e-6)


def test_the_check_finds_the_true_mean_and_warns_of_an_estimate_far_from_it():
    net = market()
    ppd.create_uncertainty(net, 0, "sgen", stats.uniform(0, 40), variable="p_mw")
    with pytest.warns(ppd.DispatchWarning, match="check"):
        result = ppd.run_two_stage(net, grid="dc")
    s = result[WIND].iloc[0, 0]
    assert len(result.check) >= 256
    assert abs(result.check.total_cost - 20 * (100 - s) - 4 * s**3 / 120) < 4 * result.check.total_cost_stderr < 5


def test_any_schedule_can_be_costed():
    net = market()
    assert ppd.evaluate_schedule(net, {WIND: {0: 12}}, scenarios=GUSTS).total_cost == pytest.approx(1768, rel=1e-5)
    assert ppd.evaluate_schedule(net, ppd.run_opf(net), scenarios=GUSTS).total_cost == pytest.approx(1800, rel=1e-5)
    with pytest.raises(ppd.InfeasibleError, match="does not balance"):
        ppd.evaluate_schedule(net, {WIND: {0: 12}, ("gen", "p_mw"): {0: 50}}, scenarios=GUSTS)


def test_whole_days_and_sets_by_hour_agree_where_nothing_links_the_hours():
    net, options = market(), {"grid": "dc", "profiles": values(WIND, _0=[20, 30])}
    days = pd.DataFrame({0: [10.0, 20, 30, 40]}, pd.MultiIndex.from_product([["calm", "windy"], [0, 1]]))
    hours = {0: GUSTS, 1: ppd.Scenarios(values(WIND, _0=[20, 40]))}
    for scenarios in (ppd.Scenarios({WIND: days}), hours):
        result = ppd.run_two_stage(net, scenarios=scenarios, **options)
        assert result[WIND][0].tolist() == pytest.approx([15, 25], abs=1e-3)
        assert result.total_cost == pytest.approx(1750 + 1550, rel=1e-6)
    came = ppd.evaluate_schedule(net, result, actual=values(WIND, _0=[13, 35]), **options)
    assert came.total_cost == pytest.approx(20 * (85 + 75) + 4 * 2**2, rel=1e-5)


@pytest.fixture(scope="module")
def direct(_hybrid):
    with quiet():
        return ppd.run_two_stage(ppd.networks.ieee30_hybrid())


def test_schedule_and_scenarios_replay_within_limits(hybrid, direct):
    assert (replay(hybrid, direct).trafo.tap_pos.dropna() % 1 == 0).all()
    for stage, row in [*((direct.real_time, row) for row in direct.real_time.index), (direct.check, 7)]:
        twin = replay(hybrid, stage, row)
        np.testing.assert_allclose(twin.trafo.tap_pos, direct["trafo", "tap_pos"].iloc[0])


def test_it_costs_more_a_day_ahead_and_less_in_all_than_the_conventional_schedule(direct):
    assert direct.generation_cost > direct.conventional.generation_cost
    assert direct.total_cost < direct.conventional.total_cost
    assert direct.check.mean("cost") < direct.conventional.check.mean("cost")


def test_the_total_starts_at_the_opf_and_rises_with_the_uncertainty(hybrid, direct):
    with quiet():
        none, more = (
            ppd.run_two_stage(ppd.networks.ieee30_hybrid(wind_band=band, pv_band=band, load_band=band / 4)).total_cost
            for band in (0, 0.3)
        )
    assert none == pytest.approx(ppd.run_opf(hybrid).cost, rel=1e-5)
    assert none < direct.total_cost < more


def test_the_ga_reaches_the_direct_total_whatever_the_workers(hybrid, direct):
    with quiet():
        alone, shared = (ppd.run_two_stage(hybrid, search="ga", generations=25, n_jobs=n) for n in (1, 2))
    assert alone.total_cost == pytest.approx(direct.total_cost, rel=1e-3)
    assert alone.history.best.is_monotonic_decreasing
    assert alone.history["mean"].iloc[0] > 1.005 * direct.total_cost
    assert alone.history.equals(shared.history)
    replay(hybrid, alone)


@pytest.mark.parametrize(
    ("arguments", "match"),
    [
        ({"method": "2m+1"}, "negative weight"),
        ({"method": "2pme"}, "2pem"),
        ({"search": "genetic"}, "'ga'"),
        ({"settlement": "spot"}, "delivery"),
        ({"risk_weight": 2}, "risk_weight"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"sample": 3}, "sample"),
    ],
)
def test_bad_arguments_are_refused(hybrid, arguments, match):
    with refused(hybrid, match):
        ppd.run_two_stage(hybrid, **arguments)


def test_a_unit_without_a_bid_would_give_free_energy():
    net = one_bus(100, (0, 200, 20, 0))
    with refused(net, "gen 0.*bid"):
        ppd.run_two_stage(net, scenarios=DEMAND, settlement="schedule")
