"""Imbalance costs, against quadrature and the newsvendor's quantile; and Biswas's case."""

import numpy as np
import pandapower as pp
import pytest
from conftest import GRIDS, add_gen, refused, replay, supplied, values
from scipy import integrate, stats

import ppdispatch as ppd

WEIBULL = stats.weibull_min(2, scale=9)
SUN = stats.lognorm(0.6, scale=np.exp(6))
MODULE = ppd.PvModule()


def with_plant(distribution, variable, **plant):
    """A plant of 50 MW beside a grid at 2 per MWh. A shortfall costs 3, and a surplus 1.5."""
    net = supplied(60, price=2)
    (ppd.create_pv if variable == "irradiance_w_m2" else ppd.create_wind)(net, 0, 50, **plant)
    ppd.create_uncertainty(net, 0, "sgen", distribution, variable=variable)
    ppd.set_imbalance_cost(net, 0, "sgen", shortfall_per_mwh=3, surplus_per_mwh=1.5)
    return net


def cost_of(schedule, available):
    return 3 * np.maximum(schedule - available, 0) + 1.5 * np.maximum(available - schedule, 0)


def by_quadrature(schedule, density, power, corners):
    """Between the corners of the power curve, and the point at which it passes the schedule."""
    grid = np.linspace(corners[0], corners[-1], 200_001)
    passes = grid[np.flatnonzero(np.diff(power(grid) > schedule))]
    ends = np.unique([*corners, *passes, *(passes + grid[1] - grid[0])])
    parts = [
        integrate.quad(lambda x: cost_of(schedule, power(x)) * density(x), a, b, epsabs=1e-12, epsrel=1e-12)[0]
        for a, b in zip(ends[:-1], ends[1:], strict=True)
    ]
    return sum(parts)


def sun_without_cap(g):
    return 50 * g / 800 * np.minimum(g / 120, 1)


def of_module(g):
    return 50 * np.minimum(MODULE.power_w(g, 20) / MODULE.power_w(1000, 5), 1)


BANDED = ppd.Truncated(ppd.Mixture([stats.norm(15, 4), stats.uniform(30, 30)], [1, 3]), 10, 55)
BAND = stats.norm(15, 4).sf(10) / 4 + 0.75 * 25 / 30
CONTINUOUS = {
    "wind": (WEIBULL, "wind_speed_m_s", {}, WEIBULL.pdf, lambda v: ppd.wind_power(v, 50), [0, 3, 12, 25, 80]),
    "wind at the hub": (
        *(WEIBULL, "wind_speed_m_s", {"hub_height_m": 20, "shear_exponent": 1}, WEIBULL.pdf),
        *(lambda v: ppd.wind_power(2 * v, 50), [0, 1.5, 6, 12.5, 80]),
    ),
    "sun": (SUN, "irradiance_w_m2", {}, SUN.pdf, lambda g: ppd.pv_power(g, 50), [0, 150, 1000, 5e3, 1e5]),
    "sun without a cap": (
        *(SUN, "irradiance_w_m2", {"standard_w_m2": 800, "knee_w_m2": 120, "exceeds_rating": True}, SUN.pdf),
        *(sun_without_cap, [0, 120, 1000, 5e3, 1e5]),
    ),
    "sun with a heavy tail": (
        *(
            stats.pareto(1.2, scale=300),
            "irradiance_w_m2",
            {},
            lambda g: 1.2 * 300**1.2 / g**2.2 if g < 1e3 else 0.3**1.2,
        ),
        *(lambda g: ppd.pv_power(g, 50), [300, 1000, 1001]),
    ),
    "module": (stats.uniform(0, 1300), "irradiance_w_m2", {"module": MODULE}, lambda g: 1 / 1300, of_module, [0, 1300]),
    "beta": (stats.beta(0.7, 2, 0, 50), "p_mw", {}, stats.beta(0.7, 2, 0, 50).pdf, lambda p: p, [0, 50]),
    "clipped factor": (
        *(stats.norm(1, 0.5), "factor", {"p_mw": 30}, stats.norm(1, 0.5).pdf),
        *(lambda k: np.clip(30 * k, 0, 50), [-4, 0, 5 / 3, 6]),
    ),
    "truncated mixture": (
        *(BANDED, "p_mw", {}, lambda p: (stats.norm.pdf(p, 15, 4) / 4 + 0.75 / 30 * (p > 30)) / BAND),
        *(lambda p: np.minimum(p, 50), [10, 30, 50, 55]),
    ),
}


def costs_at(net, schedules):
    """The imbalance cost that the evaluator gives: its cost, less that of the grid."""
    cost = ppd.OpfProblem(net, grid="copperplate").evaluate(np.array(schedules)[:, None], return_values_of=["F"])
    return cost[:, 0] - 2 * (60 - np.array(schedules))


@pytest.mark.parametrize("name", CONTINUOUS)
def test_the_expectations_are_those_of_quadrature(name):
    distribution, variable, plant, *of_reference = CONTINUOUS[name]
    schedules = [0.0, 3.1, 27.0, 50.0]
    expected = [by_quadrature(schedule, *of_reference) for schedule in schedules]
    np.testing.assert_allclose(
        costs_at(with_plant(distribution, variable, **plant), schedules), expected, atol=1e-8, rtol=0
    )


@pytest.mark.parametrize(
    "distribution, variable, powers, weights",
    [
        (ppd.Recorded([2, 7.5, 14, 30], [1, 2, 3, 4]), "wind_speed_m_s", [0, 25, 50, 0], [0.1, 0.2, 0.3, 0.4]),
        (stats.binom(3, 0.5, loc=20), "p_mw", [20, 21, 22, 23], [0.125, 0.375, 0.375, 0.125]),
        (ppd.Truncated(ppd.Recorded([5, 10, 60]), 8, 99), "p_mw", [10, 50], [0.5, 0.5]),
    ],
)
def test_point_masses_are_summed_and_the_optimum_is_on_one(distribution, variable, powers, weights):
    net = with_plant(distribution, variable)
    schedules = np.array([*powers, 0, 21.5, 50], dtype=float)
    expected = cost_of(schedules[:, None], np.array(powers)) @ weights
    np.testing.assert_allclose(costs_at(net, schedules), expected, atol=1e-9)
    assert ppd.run_opf(net, grid="dc").cost == pytest.approx((expected + 2 * (60 - schedules)).min(), rel=1e-7)


@pytest.mark.parametrize("grid", GRIDS)
def test_the_schedule_is_the_newsvendors_quantile_whatever_the_forecast(grid):
    """P(W <= s) = (price + surplus) / (shortfall + surplus)"""
    distribution = stats.beta(2, 3, 0, 50)
    result = ppd.run_opf(with_plant(distribution, "p_mw", p_mw=5), grid=grid)
    schedule = distribution.ppf(3.5 / 4.5)
    assert result["sgen", "p_mw"].iloc[0, 0] == pytest.approx(schedule, rel=1e-6)
    assert result["imbalance_cost"].item() == pytest.approx(distribution.expect(lambda w: cost_of(schedule, w)), 1e-6)
    assert result["sgen", "curtailed_mw"].iloc[0, 0] == 0


@pytest.mark.parametrize("steps", [3, 300])
def test_a_factor_follows_each_steps_forecast(steps):
    """A long horizon goes to the batch kernel. With no forecast, all of a schedule is a shortfall."""
    forecast = np.resize([20.0, 0, 45], steps)
    net = with_plant(stats.uniform(0.5, 1), "factor", p_mw=10)
    result = ppd.run_schedule(net, values(("sgen", "p_mw"), _0=forecast), grid="dc")
    schedule = np.minimum(forecast * (0.5 + 3.5 / 4.5), 50)
    np.testing.assert_allclose(result["sgen", "p_mw"][0], schedule, atol=1e-3)
    available = np.minimum(forecast[:3, None] * np.linspace(0.5, 1.5, 100_001), 50)
    np.testing.assert_allclose(
        result["imbalance_cost"][:3], cost_of(schedule[:3, None], available).mean(axis=1), atol=1e-3
    )


def test_beside_commitment_the_gap_closes():
    """A cheap unit of at least 45 MW pays to start only because the plant's last MW are dear."""
    net = with_plant(stats.uniform(20, 20), "p_mw")
    ppd.set_commitment(net, add_gen(net, 45, 60, 0.5), "gen", start_cost=10, previous_on_h=-1)
    schedule = np.linspace(0, 50, 5001)
    imbalance = cost_of(schedule[:, None], 20 + 20 * (np.arange(2000) + 0.5) / 2000).mean(axis=1)
    least = min((imbalance + 2 * (60 - schedule)).min(), (imbalance + 10 + 0.5 * (60 - schedule))[schedule <= 15].min())
    result = ppd.run_opf(net, grid="dc", gap=1e-6)
    assert result.cost == pytest.approx(least, rel=1e-5)
    assert result.gap <= 1e-6


def test_scenarios_of_other_things_keep_it_and_a_plant_that_is_out_pays_none():
    net = with_plant(stats.uniform(0, 45), "p_mw")
    scenarios = ppd.Scenarios(values(("load", "p_mw"), _0=[60, 20, 60]) | values(("sgen", "in_service"), _0=[1, 1, 0]))
    result = ppd.run_probabilistic_opf(net, grid="dc", scenarios=scenarios)
    expected = [(3 * s**2 + 1.5 * (45 - s) ** 2) / 90 for s in (35, 20)]
    np.testing.assert_allclose(result["imbalance_cost"], [*expected, 0], atol=1e-4)


@pytest.mark.parametrize(
    "study",
    [
        ppd.run_probabilistic_opf,
        ppd.run_two_stage,
        ppd.run_probabilistic_dispatch,
        ppd.run_probabilistic_power_flow,
        ppd.run_chance_constrained_opf,
        ppd.run_adequacy,
        lambda net: ppd.run_pareto(net, method="2pem", objectives=("cost", "losses")),
        lambda net: ppd.run_rolling(net, values(("sgen", "p_mw"), _0=[10, 20]), horizon=2),
        lambda net: ppd.run_schedule(net, values(("sgen", "p_mw"), _0=[10, 20])),
    ],
)
def test_a_study_that_sets_the_power_itself_refuses_it(study):
    net = with_plant(WEIBULL, "wind_speed_m_s")
    with refused(net, "imbalance cost"):
        study(net)


def test_bad_input_is_refused():
    net = with_plant(WEIBULL, "wind_speed_m_s")
    certain = ppd.create_wind(net, 0, 10)
    with refused(net, "sgen 1: an imbalance cost needs an uncertain power"):
        ppd.set_imbalance_cost(net, [0, certain], "sgen", shortfall_per_mwh=9)
    with refused(net, "shortfall_per_mwh"):
        ppd.set_imbalance_cost(net, 0, "sgen", shortfall_per_mwh=-1)
    with refused(net, "exceeds_rating needs the plain curve"):
        ppd.create_pv(net, 0, 5, module=MODULE, exceeds_rating=True)
    net.sgen.loc[certain, "surplus_per_mwh"] = 1.0
    with refused(net, "sgen 1: an imbalance cost needs an uncertain power"):
        ppd.run_opf(net)
    net = with_plant(WEIBULL, "wind_speed_m_s")
    ppd.set_reserve_offer(net, 0, "sgen", ppd.create_reserve(net, "up", mw=1))
    with refused(net, "no firm power to offer"):
        ppd.run_opf(net)
    with pytest.raises(ppd.InputError, match="too heavy a tail"):
        with_plant(stats.pareto(1.1), "irradiance_w_m2", exceeds_rating=True)


def test_a_plant_that_exceeds_its_rating_does_so_in_scenarios_too():
    net = supplied(100)
    ppd.create_pv(net, 0, 50, exceeds_rating=True)
    result = ppd.run_probabilistic_opf(net, scenarios=ppd.Scenarios(values(("sgen", "irradiance_w_m2"), _0=[1200])))
    assert result["sgen", "p_mw"].iloc[0, 0] == pytest.approx(60)


@pytest.mark.parametrize("tax, cost", [(0, 782.277), (20, 811.000)])
def test_biswass_case(tax, cost):
    net = pp.from_json_string(pp.to_json(ppd.networks.ieee30_wind_solar()))
    result = ppd.run_opf(net, emission_price=tax)
    assert result.cost == pytest.approx(cost, abs=1e-3)
    twin = replay(net, result)
    if not tax:
        by_bus = {
            bus: p
            for et in ("ext_grid", "gen", "sgen")
            for bus, p in zip(net[et].bus, twin[f"res_{et}"].p_mw, strict=True)
        }
        np.testing.assert_allclose(
            [by_bus[bus] for bus in (1, 2, 5, 8, 11, 13)], [134.908, 28.097, 43.516, 10, 36.738, 35.917], atol=2e-3
        )
