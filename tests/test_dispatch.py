import itertools

import numpy as np
import pandas as pd
import pytest
from conftest import feeder, one_bus, quiet, refused, values
from scipy import stats

import ppdispatch as ppd

pytestmark = pytest.mark.filterwarnings("ignore:.*(shed|spilled):ppdispatch.DispatchWarning")


def by_bisection(demand, low, high, linear, square):
    """An independent economic dispatch of each row, by the equal marginal cost."""
    below, above = np.zeros((len(demand), 1)), np.full((len(demand), 1), 1e3)
    for _ in range(45):
        price = (below + above) / 2
        p = np.clip((price - linear) / (2 * square), low, high)
        short = p.sum(axis=1, keepdims=True) < demand[:, None]
        below, above = np.where(short, price, below), np.where(short, above, price)
    return p


def fleet_of(net):
    """The gens' limits and cost coefficients."""
    costs = net.poly_cost.query("et == 'gen'")[["cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"]]
    return *net.gen[["min_p_mw", "max_p_mw"]].to_numpy().T, *costs.to_numpy().T


def wind_at_midpoints(distribution, count):
    return distribution.ppf((np.arange(count) + 0.5) / count)


def test_the_island_with_its_concave_unit():
    """Brute force over the concave unit's output. The other four share the rest, and wind is curtailed for free."""
    net = ppd.networks.island_5_unit()
    low, high, constant, linear, square = fleet_of(net)
    demand = net.load.p_mw[0] - wind_at_midpoints(stats.beta(1.4, 3.1, 0, 0.6), 400)
    fifth = np.linspace(low[4], high[4], 201)
    rest = (demand[:, None] - fifth).ravel()
    p = np.column_stack([by_bisection(rest, low[:4], high[:4], linear[:4], square[:4]), np.tile(fifth, 400)])
    cost = (constant + linear * p + square * p**2).sum(axis=1)
    cost = np.where(rest <= high[:4].sum(), cost, np.inf).reshape(400, -1)

    result = ppd.run_probabilistic_dispatch(net)
    assert result.mean("generation_cost") == pytest.approx(cost.min(axis=1).mean(), rel=1e-4)
    assert result.mean(("gen", "p_mw"))[4] == pytest.approx(fifth[cost.argmin(axis=1)].mean(), abs=2e-4)
    np.testing.assert_allclose(result.pdf(("gen", "p_mw")).sum(), 1)


@pytest.mark.parametrize("load", [35, 60, 95, 140])
def test_concave_costs_reach_the_optimum_of_brute_force(load):
    units = (5, 60, 30, -0.15), (10, 50, 27, -0.1), (0, 80, 18, 0.1)
    a, b = np.meshgrid(np.linspace(5, 60, 1101), np.linspace(10, 50, 801))
    costs = sum(unit[2] * p + unit[3] * p**2 for unit, p in zip(units, (a, b, load - a - b), strict=True))
    with quiet():
        result = ppd.run_probabilistic_dispatch(one_bus(load, *units), spill_cost_per_mwh=1e3)
    assert result.mean("cost") == pytest.approx(costs[np.abs(load - a - b - 40) <= 40 + 1e-9].min(), rel=1e-6)


def test_a_concave_unit_may_end_inside_its_range():
    """30 - 0.1 a = 10 + 0.6 (50 - a) at a = 20, and the sum of both costs is convex there."""
    result = ppd.run_probabilistic_dispatch(one_bus(50, (0, 60, 30, -0.05), (0, 60, 10, 0.3)))
    assert result.mean(("gen", "p_mw")).tolist() == pytest.approx([20, 30])


def test_the_ten_units_without_outages_with_them_and_by_convolution():
    """Against all 1,024 states of the units, each with 100 of the wind."""
    net = ppd.networks.thermal_10_unit()
    low, high, constant, linear, square = fleet_of(net)
    rate = net.gen.forced_outage_rate.to_numpy()
    running = np.repeat(list(itertools.product((True, False), repeat=10)), 100, axis=0)
    weight = np.where(running, 1 - rate, rate).prod(axis=1) / 100
    demand = np.tile(net.load.p_mw[0] - wind_at_midpoints(stats.beta(1.6, 6.3, 150, 350), 100), 1024)
    p = by_bisection(demand, low * running, high * running, linear, square)
    cost = ((constant + linear * p + square * p**2) * running).sum(axis=1)
    unserved = np.maximum(demand - running @ high, 0)

    none, again, convolved = (
        ppd.run_probabilistic_dispatch(net, outages=o) for o in ("none", "redispatch", "convolution")
    )
    assert none.mean("generation_cost") == pytest.approx(cost[:100].mean(), rel=1e-4)
    assert again.mean("generation_cost") == pytest.approx(weight @ cost, rel=1e-4)
    assert again.mean("unserved_mw") == pytest.approx(weight @ unserved, rel=1e-3)
    assert again.lolp == pytest.approx(weight @ (unserved > 0), rel=5e-3)
    assert again.error_bound < 1e-5
    assert convolved.mean("unserved_mw") == pytest.approx(rate @ high, rel=1e-4)


def test_chained_steps_with_ramps_and_outages_agree_with_monte_carlo():
    low, high, linear, square = np.array([[20, 150, 10, 0.02], [10, 100, 14, 0.05], [0, 60, 30, 0.1]]).T
    ramp, rate, wind = np.array([12.0, 15, 40]), np.array([0.03, 0.05, 0.1]), stats.beta(2, 3, 0, 90)
    net = one_bus(190, *zip(low, high, linear, square, strict=True))
    net.gen["ramp_up_mw_per_h"] = net.gen["ramp_down_mw_per_h"] = ramp
    net.gen["forced_outage_rate"] = rate
    ppd.create_uncertainty(net, ppd.create_wind(net, 0, 90, p_mw=36), "sgen", wind, variable="p_mw")
    first = ppd.run_probabilistic_dispatch(net, outages="none")
    net.load["p_mw"] = 225.0
    second = ppd.run_probabilistic_dispatch(net, previous=first, states=401)

    random = np.random.default_rng(0)
    before = by_bisection(190 - wind.rvs(50_000, random_state=random), low, high, linear, square)
    demand, running = 225 - wind.rvs(50_000, random_state=random), random.random((50_000, 3)) > rate
    least, most = np.maximum(low, before - ramp) * running, np.minimum(high, before + ramp) * running
    p = by_bisection(demand, least, most, linear, square)
    assert np.isclose(p, before + ramp)[:, 0].mean() > 0.2
    unserved = np.maximum(demand - most.sum(axis=1), 0)
    assert second.lolp == pytest.approx((unserved > 0).mean(), abs=0.007)
    assert second.mean("unserved_mw") == pytest.approx(unserved.mean(), rel=0.04)
    np.testing.assert_allclose(second.mean(("gen", "p_mw")), p.mean(axis=0), atol=0.35)
    levels = [0.2, 0.5, 0.8]
    np.testing.assert_allclose(second.quantile(("gen", "p_mw"), levels), np.quantile(p, levels, axis=0), atol=1.2)
    assert second.weights.sum() == pytest.approx(1)
    papers = ppd.run_probabilistic_dispatch(net, previous=first, previous_method="quantiles", previous_states=7)
    np.testing.assert_allclose(papers.mean(("gen", "p_mw")), p.mean(axis=0), atol=6)


def test_wind_is_curtailed_before_power_is_dumped():
    net = one_bus(100, (70, 200, 10, 0))
    ppd.create_wind(net, 0, 50, p_mw=40)
    ppd.create_uncertainty(net, 0, "load", ppd.Recorded([0.6, 1.0, 2.5]))
    result = ppd.run_probabilistic_dispatch(net, spill_cost_per_mwh=5)
    assert result.mean(("sgen", "curtailed_mw"))[0] == pytest.approx((40 + 10) / 3)
    assert (result.mean("spilled_mw"), result.mean("unserved_mw")) == pytest.approx((10 / 3, 10 / 3))
    assert result.mean("cost") == pytest.approx((750 + 700 + 102_000) / 3)


def test_cauchy_errors_need_no_variance():
    net, error = one_bus(100, (0, 90, 10, 0)), stats.cauchy(20, 3)
    ppd.create_uncertainty(net, ppd.create_wind(net, 0, 50, p_mw=20), "sgen", error, variable="p_mw")
    with quiet():
        assert ppd.run_probabilistic_dispatch(net).lolp == pytest.approx(error.cdf(10), rel=5e-3)


def test_sampled_outage_states_keep_within_their_bound():
    net = one_bus(520, *[(0, 20, 10 + k, 0) for k in range(30)])
    net.gen["forced_outage_rate"] = 0.08
    with quiet():
        result = ppd.run_probabilistic_dispatch(net, outage_states=4000)
    assert abs(result.lolp - stats.binom.sf(4, 30, 0.08)) < result.error_bound < 0.03


def test_the_reliability_test_system():
    result = ppd.run_adequacy(ppd.networks.rts79())
    assert (result.lole_h, result.eens_mwh) == pytest.approx((9.39418, 1176.3), rel=5e-4)


def test_adequacy_with_wind_equals_enumeration():
    sizes, rates, demand = np.array([50, 30, 30]), np.array([0.1, 0.05, 0.2]), [60, 95]
    net = one_bus(0, *[(0, size, 1, 0) for size in sizes])
    net.gen["forced_outage_rate"] = rates
    ppd.create_uncertainty(net, ppd.create_wind(net, 0, 20, p_mw=10), "sgen", ppd.Recorded([0, 20]), variable="p_mw")
    result = ppd.run_adequacy(net, values(("load", "p_mw"), _0=demand))
    states = pd.DataFrame(
        (np.prod(np.where(up, 1 - rates, rates)) / 2, load - sizes @ up - wind)
        for up, wind, load in itertools.product(np.ndindex(2, 2, 2), (0, 20), demand)
    )
    assert (result.lole_h, result.eens_mwh) == pytest.approx(
        (states[0] @ (states[1] > 0), states[0] @ states[1].clip(0))
    )
    assert result.capacity_table.probability.sum() == pytest.approx(1)


def test_a_grid_without_a_limit_loses_no_load():
    with pytest.warns(ppd.DispatchWarning, match="ext_grid 0 has no max_p_mw"):
        result = ppd.run_adequacy(feeder(10))
    assert (result.lole_h, result["load_mw"].iloc[0]) == (0, 10)


def test_bad_rates_and_too_many_inputs_are_refused():
    net = ppd.networks.ieee30_hybrid(independent_loads=True)
    with refused(net, "run_probabilistic_opf"):
        ppd.run_probabilistic_dispatch(net)
    net = one_bus(10, (0, 20, 1, 0))
    net.gen["forced_outage_rate"] = 1.2
    for study in (ppd.run_probabilistic_dispatch, ppd.run_adequacy):
        with refused(net, "forced_outage_rate"):
            study(net)
